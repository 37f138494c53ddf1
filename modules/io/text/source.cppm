/// A stream as bytes, or as lines of text in any of the usual encodings and line endings.
module;
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <istream>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
module symsplit.io:source;
import :complaint;
import :decoder;

namespace symsplit {

struct text_line {
  std::string_view text;
  std::size_t number;
};

class source {
  static constexpr std::size_t chunk = 1 << 19;

 public:
  static constexpr std::size_t longest_line = 16 << 20;

  source(std::istream& stream, std::string name) : stream_(stream), name_(std::move(name)) {
    read_chunk(raw_);
  }

  const std::string& name() const { return name_; }

  [[noreturn]] void fail(const complaint& problem) const { problem.raise(name_); }
  [[noreturn]] void fail(std::size_t line, const complaint& problem) const {
    problem.raise(fmt::format("{}, line {}", name_, line));
  }

  /// The first bytes, until any are consumed.
  std::string_view opening() const { return raw_; }

  /// The next bytes, fewer only at the end. Memory grows with what arrives, not with what is asked for.
  std::string_view bytes(std::size_t count) {
    if (raw_.size() - next_ < count) raw_.erase(0, std::exchange(next_, 0));
    while (raw_.size() - next_ < count && read_chunk(raw_)) {
    }
    const auto taken = std::string_view(raw_).substr(next_, count);
    next_ += taken.size();
    return taken;
  }

  /// How many bytes are left, unless this is a pipe.
  std::optional<std::size_t> bytes_left() {
    if (stream_.eof()) return raw_.size() - next_;
    const auto here = stream_.tellg();
    if (here < 0) return std::nullopt;
    const auto end = stream_.seekg(0, std::ios::end).tellg();
    stream_.seekg(here);
    return raw_.size() - next_ + static_cast<std::size_t>(end - here);
  }

  /// Detects the encoding. Call it once, before reading lines.
  void start_text() {
    using namespace std::string_view_literals;
    constexpr std::array<std::pair<std::string_view, const char*>, 5> marks{{{"\xef\xbb\xbf"sv, nullptr},
                                                                             {"\xff\xfe\0\0"sv, "UTF-32LE"},
                                                                             {"\0\0\xfe\xff"sv, "UTF-32BE"},
                                                                             {"\xff\xfe"sv, "UTF-16LE"},
                                                                             {"\xfe\xff"sv, "UTF-16BE"}}};
    const auto* mark =
        std::ranges::find_if(marks, [&](const auto& each) { return raw_.starts_with(each.first); });
    if (mark != marks.end()) {
      raw_.erase(0, mark->first.size());
      if (mark->second) decoder_.emplace(mark->second);
    } else if (raw_.size() >= 4 && (raw_[0] == 0) != (raw_[1] == 0) && (raw_[0] == 0) == (raw_[2] == 0) &&
               (raw_[1] == 0) == (raw_[3] == 0)) {
      decoder_.emplace(raw_[0] == 0 ? "UTF-16BE" : "UTF-16LE");
    }
    decode();
  }

  /// The next line without its ending, valid until the next call.
  std::optional<text_line> line() {
    std::size_t end = text_.find('\n', next_);
    while (end == std::string::npos && text_.size() - next_ <= longest_line) {
      if (!marked_) text_.erase(0, std::exchange(next_, 0));
      const std::size_t searched = text_.size();
      if (!read_chunk(raw_)) {
        if (!raw_.empty()) fail(lines_ + 1, "the file ends in the middle of a character");
        if (next_ == text_.size()) return std::nullopt;
        text_ += '\n';
      }
      decode();
      end = text_.find('\n', searched);
    }
    if (end - next_ > longest_line) fail(lines_ + 1, "the line is longer than the limit of 16 MiB");
    const auto text = std::string_view(text_).substr(next_, end - next_);
    last_line_ = std::exchange(next_, end + 1);
    return text_line{text, ++lines_};
  }

  std::size_t lines() const { return lines_; }  ///< Given so far.

  /// The line given last, and what has been read beyond it. Its whole lines stay valid until all are given.
  std::string_view buffered_from_last_line() const { return std::string_view(text_).substr(last_line_); }

  /// Calls `look`, and then takes back the lines that it read.
  auto look_ahead(const auto& look) {
    const auto place = std::pair(next_, lines_);
    marked_ = true;
    auto seen = look();
    marked_ = false;
    std::tie(next_, lines_) = place;
    return seen;
  }

 private:
  bool read_chunk(std::string& out) {
    const std::size_t before = out.size();
    out.resize(before + (stream_.eof() ? 0 : chunk));
    stream_.read(out.data() + before, static_cast<std::streamsize>(out.size() - before));
    if (stream_.bad()) fail("reading failed");
    out.resize(before + static_cast<std::size_t>(stream_.gcount()));
    return out.size() > before;
  }

  /// Moves the raw bytes to the text, with every line ending as LF.
  void decode() {
    const std::size_t before = text_.size();
    if (!decoder_) {
      text_ += raw_;
      raw_.clear();
    } else if (!decoder_->convert(raw_, text_)) {
      fail("the text is not valid in the encoding that it starts in; save it as UTF-8");
    }
    if (!after_return_ && text_.find('\r', before) == std::string::npos) return;
    std::size_t kept = before;
    for (const char c : std::string_view(text_).substr(before)) {
      if (c != '\n' || !after_return_) text_[kept++] = c == '\r' ? '\n' : c;
      after_return_ = c == '\r';
    }
    text_.resize(kept);
  }

  std::istream& stream_;
  std::string name_, raw_, text_;
  std::optional<decoder> decoder_;
  std::size_t next_ = 0, last_line_ = 0, lines_ = 0;
  bool after_return_ = false, marked_ = false;
};

}  // namespace symsplit
