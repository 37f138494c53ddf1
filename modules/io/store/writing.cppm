/// Writing that never leaves half a file.
module;
#include <string>
#include <string_view>
export module symsplit.io:writing;

namespace symsplit {

/// Replaces a file atomically: after a failure or a kill, it holds either all of the old text or all of the
/// new. The file keeps its mode and access control list, and its owner and group where the system allows. A
/// read-only file is refused. A pipe, a device or /dev/stdout is written to directly.
export void write_file(const std::string& path, std::string_view text);

}  // namespace symsplit
