/// Other encodings into UTF-8.
module;
#include <fmt/format.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
module symsplit.io:decoder;
import :cells;
import :files;

namespace symsplit {

class decoder {
 public:
  explicit decoder(const std::string& encoding) {
    iconv_t opened = iconv_open("UTF-8", encoding.c_str());
    if (reinterpret_cast<std::intptr_t>(opened) == -1)
      throw file_error(
          fmt::format("this system knows no encoding {}; the program iconv lists those that it does",
                      in_quotes(encoding)));
    converter_.reset(opened);
  }

  /// Moves converted text from `in` to `out`. An incomplete last character stays in `in`. Returns false at an
  /// invalid character.
  bool convert(std::string& in, std::string& out) {
    const std::size_t before = out.size();
    std::size_t in_left = in.size();
    std::size_t out_left = most_growth * (in.size() + 1);
    out.resize(before + out_left);
    char* from = in.data();
    char* to = out.data() + before;
    const bool valid =
        iconv(converter_.get(), &from, &in_left, &to, &out_left) != SIZE_MAX || errno == EINVAL;
    out.resize(out.size() - out_left);
    in.erase(0, in.size() - in_left);
    return valid;
  }

  /// Call this at the end of the text. Some encodings hold a letter back, in case an accent follows.
  void flush(std::string& out) {
    std::array<char, 4 * most_growth> last{};
    char* to = last.data();
    std::size_t out_left = last.size();
    iconv(converter_.get(), nullptr, nullptr, &to, &out_left);
    out.append(last.data(), to);
  }

 private:
  static constexpr std::size_t most_growth = 4;  // The most bytes of a character in UTF-8.

  struct closer {
    void operator()(void* converter) const { iconv_close(static_cast<iconv_t>(converter)); }
  };
  std::unique_ptr<void, closer> converter_;
};

bool has_control_characters(std::string_view text) {
  return std::ranges::any_of(
      text, [](unsigned char c) { return (c < ' ' && c != '\t' && c != '\n') || c == 0x7f; });
}

/// The text in UTF-8. Text that is not valid UTF-8 is read as Windows-1252. Nothing if that fails too, or if
/// the text has control characters.
std::optional<std::string> to_utf8(std::string_view text) {
  if (has_control_characters(text)) return std::nullopt;
  if (std::ranges::all_of(text, [](unsigned char c) { return c < 0x80; })) return std::string(text);
  const bool in_unicode = std::ranges::all_of(text, [](unsigned char c) { return c < 0xf4; });
  for (const char* encoding : {in_unicode ? "UTF-8" : "CP1252", "CP1252"}) {
    std::string in(text);
    if (std::string out; decoder(encoding).convert(in, out) && in.empty()) return out;
  }
  return std::nullopt;
}

}  // namespace symsplit
