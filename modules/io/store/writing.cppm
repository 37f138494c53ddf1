/// Writing that never leaves half a file.
module;
#include <string>
#include <string_view>
export module symsplit.io:writing;

namespace symsplit {

/// Replaces a file atomically: after a failure or a kill, it holds either all of the old text or all of the
/// new. It keeps its mode and its access control list, and its owner and group where the system allows. One
/// that is read-only is refused. A pipe, a device or /dev/stdout is written to as it is.
export void write_file(const std::string& path, std::string_view text);

}  // namespace symsplit
