/// Other encodings into UTF-8.
module;
#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
module symsplit.io:decoder;
import :files;

namespace symsplit {

/// Converts an encoding to UTF-8.
class decoder {
 public:
  explicit decoder(const char* encoding) {
    iconv_t opened = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(opened) == -1)
      throw file_error(fmt::format("this system cannot decode {}", encoding));
    converter_.reset(opened);
  }

  /// Appends to `out`, and leaves in `in` only a character that is cut short. False at an invalid one.
  bool convert(std::string& in, std::string& out) {
    const std::size_t before = out.size();
    std::size_t in_left = in.size();
    std::size_t out_left = 3 * in.size();
    out.resize(before + out_left);
    char* from = in.data();
    char* to = out.data() + before;
    const bool valid =
        iconv(converter_.get(), &from, &in_left, &to, &out_left) != SIZE_MAX || errno == EINVAL;
    out.resize(out.size() - out_left);
    in.erase(0, in.size() - in_left);
    return valid;
  }

 private:
  struct closer {
    void operator()(void* converter) const { iconv_close(static_cast<iconv_t>(converter)); }
  };
  std::unique_ptr<void, closer> converter_;
};

/// The text in UTF-8, reading it as Windows-1252 if it is not that already. Nothing if it is not text.
std::optional<std::string> to_utf8(std::string_view text) {
  const auto is_control = [](unsigned char c) { return (c < ' ' && c != '\t' && c != '\n') || c == 0x7f; };
  if (std::ranges::any_of(text, is_control)) return std::nullopt;
  if (std::ranges::all_of(text, [](unsigned char c) { return c < 0x80; })) return std::string(text);
  const bool in_unicode = std::ranges::all_of(text, [](unsigned char c) { return c < 0xf4; });
  for (const char* encoding : {in_unicode ? "UTF-8" : "CP1252", "CP1252"}) {
    std::string in(text);
    if (std::string out; decoder(encoding).convert(in, out) && in.empty()) return out;
  }
  return std::nullopt;
}

}  // namespace symsplit
