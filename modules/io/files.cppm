module;
#include <fstream>
#include <stdexcept>
#include <string>
#include <string_view>
export module symsplit.io:files;

namespace symsplit {

/// A file cannot be read, understood or written. The message names it.
export struct file_error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Replaces a file atomically: after a failure or a kill, it holds either all of the old text or all of the
/// new.
export void write_file(const std::string& path, std::string_view text);

std::ifstream open_file(const std::string& path);

}  // namespace symsplit
