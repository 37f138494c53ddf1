// Any bytes give either a file_error or a snapshot that can be resumed.
#include <cstdint>
#include <sstream>
import symsplit.io;
using namespace symsplit;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  // The run of the sample in tests/io/samples.
  static const auto problem = model_problem::unequal();
  run_options<> options{.step = 0.01, .epochs = 8, .seed = 7, .average_after = 2};
  static const checkpoint_file file("in", identify(problem, adam{}, sms{}, options));
  try {
    std::istringstream stream(std::string(bytes, bytes + size));
    options.resume = file.load(stream);
  } catch (const file_error&) {
    return 0;
  }
  minimize(problem, adam{}, sms{}, options);
  return 0;
}
