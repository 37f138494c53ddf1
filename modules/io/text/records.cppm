/// Cuts delimited text into records and cells, following RFC 4180 on quotes.
module;
#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:records;
import :cells;
import :diagnostic;
import :numbers;
import :source;

namespace symsplit {

constexpr std::size_t most_columns = 1 << 20;
constexpr std::size_t nowhere = std::string_view::npos;

struct dialect {
  char separator = ',';  ///< A space stands for any run of spaces and tabs.
  char quote = '"';

  bool separates(char c) const { return separator == ' ' ? is_blank(c) : c == separator; }
  std::size_t cell_end(std::string_view text, std::size_t from) const {
    return separator == ' ' ? text.find_first_of(" \t", from) : text.find(separator, from);
  }

  /// The quote that closes the cell opened at `open`, or `nowhere`.
  std::size_t closing_quote(std::string_view text, std::size_t open) const {
    std::size_t at = text.find(quote, open + 1);
    while (at != nowhere && at + 1 < text.size() && text[at + 1] == quote) at = text.find(quote, at + 2);
    return at;
  }

  /// Where tabs separate, a line of them is a row of empty cells.
  bool is_blank_line(std::string_view line) const {
    return trim(line).empty() && !(separator == '\t' && line.find('\t') != nowhere);
  }

  /// A line that starts with # is a comment, unless its first cell is a spreadsheet's error. The error ### is
  /// still taken for a comment if it is alone on the line, or if spaces separate the cells.
  bool is_comment(std::string_view line) const {
    line = trim(line);
    if (!line.starts_with('#')) return false;
    const std::string_view first = trim(line.substr(0, cell_end(line, 0)));
    return !is_spreadsheet_error(first) || (first.ends_with('#') && (separator == ' ' || first == line));
  }
};

/// Gives the lines that are not blank, joining those that a quoted cell spans.
class record_reader {
 public:
  record_reader(source& in, dialect style) : in_(in), style_(style) {}

  std::optional<text_line> next() {
    auto line = in_.line();
    while (line && style_.is_blank_line(line->text)) line = in_.line();
    if (!line || style_.is_comment(line->text) || !ends_in_quotes(line->text, 0)) return line;
    joined_ = line->text;
    for (bool open = true; open;) {
      const auto more = in_.line();
      if (!more || joined_.size() > source::longest_line)
        in_.fail(line->number, "a quote opens here and is never closed");
      joined_.append("\n").append(more->text);
      const std::size_t close = style_.closing_quote(more->text, nowhere);
      if (close != nowhere && !ends_cell(more->text.substr(close + 1)))
        in_.fail(line->number, diagnostic("a quote opens here, and closes in the middle of a cell on line {}",
                                          more->number));
      open = close == nowhere || ends_in_quotes(more->text, close + 1);
    }
    return text_line{joined_, line->number};
  }

 private:
  bool ends_cell(std::string_view rest) const {
    rest = trim(rest.substr(0, style_.cell_end(rest, 0)));
    return rest.empty() || rest[0] == '#';
  }

  /// A quote opens only at the start of a cell, so 5" and 12 " are plain text.
  bool ends_in_quotes(std::string_view text, std::size_t at) const {
    for (; (at = text.find(style_.quote, at)) != nowhere; ++at) {
      std::size_t start = at;
      while (start > 0 && is_blank(text[start - 1]) && !style_.separates(text[start - 1])) --start;
      if (start > 0 && !style_.separates(text[start - 1])) continue;
      at = style_.closing_quote(text, at);
      if (at == nowhere) return true;
    }
    return false;
  }

  source& in_;
  dialect style_;
  std::string joined_;
};

std::size_t filled_cells(std::span<const std::string_view> cells) {
  while (!cells.empty() && cells.back().empty()) cells = cells.first(cells.size() - 1);
  return cells.size();
}

class cell_splitter {
 public:
  explicit cell_splitter(dialect style) : style_(style) {}

  /// The trimmed, unquoted cells, valid until the next call. If the row's width is given, a comment may start
  /// in or after its last cell.
  std::span<const std::string_view> split(std::string_view record, std::size_t width) {
    cells_.clear();
    quoted_.clear();
    unquoted_.clear();
    unquoted_.reserve(record.size());  // So that the cells which point into it stay valid.
    doubtful_comment_ = {};
    const bool by_spaces = style_.separator == ' ';
    for (bool more = true; more && cells_.size() <= most_columns;) {
      while (!record.empty() && is_blank(record[0]) && (by_spaces || record[0] != style_.separator))
        record.remove_prefix(1);
      if (by_spaces && record.empty()) break;
      const std::size_t close = record.starts_with(style_.quote) ? style_.closing_quote(record, 0) : nowhere;
      const std::size_t after_quotes = close + 1;  // 0 without any.
      if (cells_.size() + 1 == width) record = without_comment(record, after_quotes);
      const std::size_t end = style_.cell_end(record, after_quotes);
      const std::string_view cell = trim(record.substr(0, end));
      quoted_.push_back(after_quotes > 0 && cell.size() == after_quotes);
      cells_.push_back(quoted_.back() ? unquote(cell) : cell);
      more = end != nowhere;
      if (more) record.remove_prefix(end + 1);
    }
    return cells_;
  }

  const std::vector<bool>& quoted() const { return quoted_; }
  /// The last record's comment, if it followed a word and so could have been part of that cell.
  std::string_view doubtful_comment() const { return doubtful_comment_; }

 private:
  /// Removes a comment from the end of a row. A comment starts at a # that follows a blank, but "item #3" and
  /// "team #b" are values.
  std::string_view without_comment(std::string_view rest, std::size_t from) {
    const std::size_t mark = rest.find('#', from);
    if (mark == nowhere || mark == 0 || !is_blank(rest[mark - 1])) return rest;
    const std::string_view before = trim(rest.substr(0, mark));
    const char next = mark + 1 < rest.size() ? rest[mark + 1] : ' ';
    const bool could_go_on = from == 0 && style_.cell_end(rest, 0) > mark && !is_number(before);
    if (is_digit(next) || (could_go_on && !is_blank(next))) return rest;
    if (could_go_on) doubtful_comment_ = rest.substr(mark);
    return before;
  }

  std::string_view unquote(std::string_view cell) {
    const std::size_t first = unquoted_.size();
    for (std::size_t k = 1; k + 1 < cell.size(); k += cell[k] == style_.quote ? 2 : 1) unquoted_ += cell[k];
    return trim(std::string_view(unquoted_).substr(first));
  }

  dialect style_;
  std::vector<std::string_view> cells_;
  std::vector<bool> quoted_;
  std::string unquoted_;
  std::string_view doubtful_comment_;
};

}  // namespace symsplit
