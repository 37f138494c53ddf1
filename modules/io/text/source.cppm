/// A stream as bytes, or as lines of text in any of the usual encodings and line endings.
module;
#include <algorithm>
#include <array>
#include <istream>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
module symsplit.io:source;
import :byte_reader;
import :cells;
import :decoder;
import :diagnostic;

namespace symsplit {

struct text_line {
  std::string_view text;
  std::size_t number;
};

class source {
 public:
  static constexpr std::size_t longest_line = 16 << 20;

  source(std::istream& stream, std::string name) : bytes_(stream, std::move(name)) { bytes_.read(raw_); }

  const std::string& name() const { return bytes_.name(); }

  [[noreturn]] void fail(const diagnostic& problem) const { bytes_.fail(problem); }
  [[noreturn]] void fail(std::size_t line, const diagnostic& problem) const {
    diagnostic("{}, line {}: {}", name(), line, problem).raise();
  }

  /// The first bytes, until any are consumed.
  std::string_view opening() const { return raw_; }

  /// The next `count` bytes, or fewer at the end. Memory grows only as bytes arrive.
  std::string_view bytes(std::size_t count) {
    if (raw_.size() - next_ < count) raw_.erase(0, std::exchange(next_, 0));
    while (raw_.size() - next_ < count && bytes_.read(raw_)) {
    }
    const auto taken = std::string_view(raw_).substr(next_, count);
    next_ += taken.size();
    return taken;
  }

  std::optional<std::size_t> bytes_left() {
    const auto unread = bytes_.left();
    return unread ? std::optional(*unread + raw_.size() - next_) : std::nullopt;
  }

  /// Chooses the encoding. Call this once, before reading lines. A byte-order mark overrides `encoding`. With
  /// neither, zeros in alternate bytes of the first four mean UTF-16.
  void start_text(const std::string& encoding) {
    using namespace std::string_view_literals;
    constexpr std::array<std::pair<std::string_view, const char*>, 5> marks{{{byte_order_mark, nullptr},
                                                                             {"\xff\xfe\0\0"sv, "UTF-32LE"},
                                                                             {"\0\0\xfe\xff"sv, "UTF-32BE"},
                                                                             {"\xff\xfe"sv, "UTF-16LE"},
                                                                             {"\xfe\xff"sv, "UTF-16BE"}}};
    const auto* mark =
        std::ranges::find_if(marks, [&](const auto& each) { return raw_.starts_with(each.first); });
    if (mark != marks.end()) {
      raw_.erase(0, mark->first.size());
      if (mark->second) decoder_.emplace(mark->second);
    } else if (!encoding.empty()) {
      decoder_.emplace(encoding);
      invalid_ = diagnostic("the text is not valid {}; check {}", encoding, option{"encoding"});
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
      if (!std::exchange(is_ahead_, false) && !bytes_.read(raw_)) {
        if (!raw_.empty()) fail(lines_ + 1, "the file ends in the middle of a character");
        if (decoder_) decoder_->flush(text_);
        if (next_ == text_.size()) return std::nullopt;
        text_ += '\n';
      }
      decode();
      end = text_.find('\n', searched);
    }
    if (end - next_ > longest_line) fail(lines_ + 1, "the line is longer than the limit of 16 MiB");
    auto text = std::string_view(text_).substr(next_, end - next_);
    // Files that were concatenated can leave a byte-order mark at the start of any line.
    if (text.starts_with(byte_order_mark)) text.remove_prefix(byte_order_mark.size());
    last_line_ = std::exchange(next_, end + 1);
    return text_line{text, ++lines_};
  }

  std::size_t lines() const { return lines_; }

  /// The line returned last, and the buffered text after it. The whole lines in this view stay valid until
  /// line() has returned them all.
  std::string_view buffered_from_last_line() const { return std::string_view(text_).substr(last_line_); }

  /// Fetches the next chunk early. Other threads may read the buffered lines meanwhile.
  void read_ahead() { is_ahead_ = is_ahead_ || bytes_.read(raw_); }

  /// Calls `look`, and then rewinds so that its lines can be read again, even if it throws.
  auto look_ahead(const auto& look) {
    struct mark {
      source& in;
      std::size_t next, lines;
      ~mark() { std::tie(in.next_, in.lines_, in.marked_) = std::tuple(next, lines, false); }
    } const place{*this, next_, lines_};
    marked_ = true;
    return look();
  }

 private:
  /// Moves the raw bytes to the text, with every line ending as LF.
  void decode() {
    const std::size_t before = text_.size();
    if (!decoder_) {
      text_ += raw_;
      raw_.clear();
    } else if (!decoder_->convert(raw_, text_)) {
      fail(invalid_);
    }
    if (!after_return_ && text_.find('\r', before) == std::string::npos) return;
    std::size_t kept = before;
    for (std::string_view rest = std::string_view(text_).substr(before); !rest.empty();) {
      if (after_return_ && rest[0] == '\n') rest.remove_prefix(1);
      const std::size_t length = std::min(rest.find('\r'), rest.size());
      std::char_traits<char>::move(&text_[kept], std::to_address(rest.begin()), length);
      kept += length;
      after_return_ = length < rest.size();
      if (after_return_) text_[kept++] = '\n';
      rest.remove_prefix(length + (after_return_ ? 1 : 0));
    }
    text_.resize(kept);
  }

  byte_reader bytes_;
  std::string raw_, text_;
  std::optional<decoder> decoder_;
  diagnostic invalid_ = "the text is not valid in the encoding that it starts in; save it as UTF-8";
  std::size_t next_ = 0, last_line_ = 0, lines_ = 0;
  bool after_return_ = false, marked_ = false, is_ahead_ = false;
};

}  // namespace symsplit
