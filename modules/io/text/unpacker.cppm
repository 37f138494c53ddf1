/// gzip, bzip2, xz and zstd.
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

  /// Moves `in` and `out` past what it has read and written. Its checksum is tested when a stream ends.
  virtual outcome unpack(std::span<char>& in, std::span<char>& out) = 0;
};

/// For a stream that starts with these bytes. Null if it is none of the four.
std::unique_ptr<unpacker> unpacker_for(std::string_view opening);

}  // namespace symsplit
