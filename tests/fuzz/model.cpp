// Any bytes give either a file_error or a model that can be saved and applied.
#include <cstdint>
#include <sstream>
import symsplit.io;
using namespace symsplit;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  try {
    std::istringstream stream(std::string(bytes, bytes + size));
    const linear_model model = load_model(stream, "in");
    to_string(model);
    std::istringstream data(model.schema.sparse ? "1 1:2\n" : "size,colour,log_years,sold\n1,red,0,yes\n");
    predict(model, read_dataset(data, "data", {}, &model.schema));
  } catch (const file_error&) {
    return 0;
  }
  return 0;
}
