module;
#include <bzlib.h>
#include <lzma.h>
#include <zlib.h>
#ifdef SYMSPLIT_HAS_ZSTD
#include <zstd.h>
#include <zstd_errors.h>
#endif

#include <cstdint>
#include <memory>
#include <new>
#include <span>
#include <string_view>
module symsplit.io;
import :unpacker;

namespace symsplit {
namespace {

struct gzip {
  using stream = z_stream;
  static constexpr int going = Z_OK, ended = Z_STREAM_END, out_of_memory = Z_MEM_ERROR;
  static int start(stream* s) { return inflateInit2(s, MAX_WBITS + 16); }
  static int step(stream* s) { return inflate(s, Z_NO_FLUSH); }
  static void finish(stream* s) { inflateEnd(s); }
};

struct bzip2 {
  using stream = bz_stream;
  static constexpr int going = BZ_OK, ended = BZ_STREAM_END, out_of_memory = BZ_MEM_ERROR;
  static int start(stream* s) { return BZ2_bzDecompressInit(s, 0, 0); }
  static int step(stream* s) { return BZ2_bzDecompress(s); }
  static void finish(stream* s) { BZ2_bzDecompressEnd(s); }
};

struct xz {
  using stream = lzma_stream;
  static constexpr int going = LZMA_OK, ended = LZMA_STREAM_END, out_of_memory = LZMA_MEM_ERROR;
  // The format allows a dictionary of 4 GiB. Only the part that the data fill is ever touched.
  static int start(stream* s) { return lzma_stream_decoder(s, UINT64_MAX, 0); }
  static int step(stream* s) { return lzma_code(s, LZMA_RUN); }
  static void finish(stream* s) { lzma_end(s); }
};

/// Serves zlib, bzip2 and liblzma, whose streams have fields of the same names.
template <class Library>
class library_unpacker final : public unpacker {
 public:
  library_unpacker() {
    if (Library::start(&stream_) != Library::going) throw std::bad_alloc();
  }
  library_unpacker(const library_unpacker&) = delete;
  ~library_unpacker() override { Library::finish(&stream_); }

  outcome unpack(std::span<char>& in, std::span<char>& out) override {
    stream_.next_in = reinterpret_cast<decltype(stream_.next_in)>(in.data());
    stream_.avail_in = static_cast<unsigned>(in.size());
    stream_.next_out = reinterpret_cast<decltype(stream_.next_out)>(out.data());
    stream_.avail_out = static_cast<unsigned>(out.size());
    const int status = Library::step(&stream_);
    const bool moved = stream_.avail_in < in.size() || stream_.avail_out < out.size();
    in = in.last(stream_.avail_in);
    out = out.last(stream_.avail_out);
    if (status == Library::out_of_memory) return outcome::lacks_memory;
    if (status == Library::ended) return outcome::ended;
    return status == Library::going && moved ? outcome::going : outcome::damaged;
  }

 private:
  Library::stream stream_{};
};

#ifdef SYMSPLIT_HAS_ZSTD
class zstd_unpacker final : public unpacker {
 public:
  zstd_unpacker() {
    if (!stream_) throw std::bad_alloc();
    // By default the library refuses the large windows of zstd --long.
    ZSTD_DCtx_setParameter(stream_.get(), ZSTD_d_windowLogMax,
                           ZSTD_dParam_getBounds(ZSTD_d_windowLogMax).upperBound);
  }

  outcome unpack(std::span<char>& in, std::span<char>& out) override {
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const std::size_t status = ZSTD_decompressStream(stream_.get(), &to, &from);
    in = in.subspan(from.pos);
    out = out.subspan(to.pos);
    if (status == 0) return outcome::ended;
    const ZSTD_ErrorCode error = ZSTD_getErrorCode(status);
    if (error == ZSTD_error_memory_allocation) return outcome::lacks_memory;
    if (error == ZSTD_error_dictionary_wrong) return outcome::lacks_dictionary;
    return error == ZSTD_error_no_error && from.pos + to.pos > 0 ? outcome::going : outcome::damaged;
  }

 private:
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> stream_{ZSTD_createDCtx(), ZSTD_freeDCtx};
};

/// Recognises a data frame, or a skippable frame such as pzstd writes first.
bool is_zstd(std::string_view opening) {
  return opening.starts_with("\x28\xb5\x2f\xfd") ||
         (opening.size() > 3 && (opening[0] & 0xf0) == 0x50 && opening.substr(1).starts_with("\x2a\x4d\x18"));
}
#endif

}  // namespace

std::unique_ptr<unpacker> unpacker_for(std::string_view opening) {
  if (opening.starts_with("\x1f\x8b")) return std::make_unique<library_unpacker<gzip>>();
  if (opening.starts_with("\3757zXZ")) return std::make_unique<library_unpacker<xz>>();
#ifdef SYMSPLIT_HAS_ZSTD
  if (is_zstd(opening)) return std::make_unique<zstd_unpacker>();
#endif
  // Plain text could start with "BZh". So the signature of the first block, or of the stream's end, must
  // follow.
  const auto block = opening.substr(opening.size() > 4 && opening.starts_with("BZh") ? 4 : opening.size());
  if (block.starts_with("1AY&SY") || block.starts_with("\x17rE8P"))
    return std::make_unique<library_unpacker<bzip2>>();
  return nullptr;
}

}  // namespace symsplit
