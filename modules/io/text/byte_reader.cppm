/// A stream's bytes in chunks, unpacked if it is compressed.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <iostream>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "kernels/descriptors.hpp"
module symsplit.io:byte_reader;
import :diagnostic;
import :unpacker;

namespace symsplit {

class byte_reader {
  static constexpr std::size_t chunk = 1 << 19;
  // A file that unpacks beyond both limits is refused as a decompression bomb. Real tables shrink 3 to 50
  // times.
  static constexpr std::size_t small_size = 64 << 20, most_ratio = 250;

 public:
  byte_reader(std::istream& stream, std::string name) : stream_(stream), name_(std::move(name)) {
    read_stream(held_);
    unpacker_ = unpacker_for(held_);
    is_packed_ = unpacker_ != nullptr;
  }

  const std::string& name() const { return name_; }
  [[noreturn]] void fail(const diagnostic& problem) const { diagnostic("{}: {}", name_, problem).raise(); }

  /// Appends a chunk, which is short only at the end. Returns whether there was any.
  bool read(std::string& out) {
    const std::size_t before = out.size();
    if (is_packed_)
      unpack(out);
    else if (held_.empty())
      read_stream(out);
    else
      out += std::exchange(held_, {});
    return out.size() > before;
  }

  /// How many bytes are left, unless this is a pipe or compressed.
  std::optional<std::size_t> left() {
    if (is_packed_) return std::nullopt;
    if (stream_.eof()) return held_.size();
    const auto here = stream_.tellg();
    if (here < 0) return std::nullopt;
    const auto end = stream_.seekg(0, std::ios::end).tellg();
    stream_.seekg(here);
    return held_.size() + static_cast<std::size_t>(end - here);
  }

 private:
  void read_stream(std::string& out) {
    std::size_t filled = out.size();
    out.resize(filled + (stream_.eof() ? 0 : chunk));
    do {
      stream_.read(out.data() + filled, static_cast<std::streamsize>(out.size() - filled));
      if (stream_.bad()) fail("reading failed");
      filled += static_cast<std::size_t>(stream_.gcount());
    } while (filled < out.size() && has_only_paused());
    out.resize(filled);
  }

  /// Whether a short read of std::cin should be retried. std::cin reports any failure as the end of the file,
  /// even when a non-blocking pipe merely has no data yet.
  bool has_only_paused() {
    if (&stream_ != &std::cin || std::ferror(stdin) == 0) return false;
    if (!kernels::may_retry(STDIN_FILENO, POLLIN)) fail("reading failed");
    std::clearerr(stdin);
    stream_.clear();
    return true;
  }

  void unpack(std::string& out) {
    out.resize(out.size() + chunk);
    std::span<char> room = std::span(out).last(chunk);
    while (!room.empty() && has_packed_stream()) {
      auto in = std::span(held_).subspan(used_);
      const auto outcome = unpacker_->unpack(in, room);
      packed_ += held_.size() - in.size() - used_;
      used_ = held_.size() - in.size();
      if (outcome == unpacker::outcome::damaged) fail("the compressed data are damaged or cut short");
      if (outcome == unpacker::outcome::lacks_dictionary)
        fail("the data were compressed with a dictionary; unpack them with it");
      if (outcome == unpacker::outcome::lacks_memory)
        fail("the compressed data ask for more memory than there is");
      if (outcome == unpacker::outcome::ended) unpacker_.reset();
    }
    out.resize(out.size() - room.size());
    unpacked_ += chunk - room.size();
    if (unpacked_ > std::max(small_size, most_ratio * packed_))
      fail(fmt::format(
          "the file unpacks to over {} times its size and over {} MiB, which is the limit; if you trust "
          "the file, unpack it, or pipe it in unpacked",
          most_ratio, small_size >> 20));
  }

  /// Refills the compressed input, and returns whether there is more to unpack. Several streams may follow
  /// each other, with zeros as padding.
  bool has_packed_stream() {
    for (;; ++used_) {
      if (held_.size() - used_ < 16 && !stream_.eof()) {
        held_.erase(0, std::exchange(used_, 0));
        read_stream(held_);
      }
      if (unpacker_ || used_ == held_.size()) return unpacker_ != nullptr;
      if (held_[used_] != 0) break;
    }
    unpacker_ = unpacker_for(std::string_view(held_).substr(used_));
    if (!unpacker_) fail("the compressed data are followed by something else");
    return true;
  }

  std::istream& stream_;
  std::string name_, held_;
  std::unique_ptr<unpacker> unpacker_;
  bool is_packed_ = false;
  std::size_t used_ = 0, packed_ = 0, unpacked_ = 0;
};

}  // namespace symsplit
