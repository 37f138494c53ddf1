/// Decompresses gzip, bzip2, xz and zstd.
module;
#include <cstddef>
#include <memory>
#include <span>
#include <string_view>
module symsplit.io:unpacker;

namespace symsplit {

struct unpacker {
  enum class outcome { going, ended, damaged, lacks_dictionary, lacks_memory };

  virtual ~unpacker() = default;

  /// Advances `in` and `out` past the bytes read and written. A stream's checksum is tested at its end.
  virtual outcome unpack(std::span<char>& in, std::span<char>& out) = 0;
};

/// The unpacker for a stream that starts with these bytes. Null if they show none of the four formats.
std::unique_ptr<unpacker> unpacker_for(std::string_view opening);

}  // namespace symsplit
