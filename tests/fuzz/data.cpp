// Any bytes give either a file_error or a dataset that makes a valid problem.
#include <cstdint>
#include <sstream>
import symsplit.io;
using namespace symsplit;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  const std::string text(bytes, bytes + size);
  read_options options{.missing = static_cast<missing_policy>(size % 3)};
  if (size % 5 == 0) options.loss = loss_kind::squared;
  if (size % 7 == 0) options.categorical = {"1"};
  if (size % 11 == 0) options.missing_values.emplace(2, "0");
  if (size % 13 == 0) options.weights = "2";
  if (size % 17 == 0) options.offset = "1";
  if (size % 19 == 0) options.encoding = size % 2 == 0 ? "CP932" : "CP1258";
  options.compact = true;  // Or one far index would take most of the time.
  try {
    std::istringstream first(text);
    const dataset data = read_dataset(first, "in", options);
    make_linear_problem(data);
    data.schema.feature_names(100);
    std::istringstream again(text);
    read_dataset(again, "in", options, &data.schema);
  } catch (const file_error&) {
    return 0;
  }
  return 0;
}
