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
import :complaint;
import :source;

namespace symsplit {

constexpr std::size_t most_columns = 1 << 20;

bool is_comment(std::string_view line) {
  return trim(line).starts_with('#') && !trim(line).starts_with("#N/A");
}

/// The end of the quoted cell that opens at `open`: its closing quote, or npos.
std::size_t closing_quote(std::string_view text, std::size_t open) {
  std::size_t at = text.find('"', open + 1);
  while (at != std::string_view::npos && text.substr(at).starts_with("\"\"")) at = text.find('"', at + 2);
  return at;
}

/// Gives the lines that are not blank, joining those that a quoted cell spans.
class record_reader {
 public:
  explicit record_reader(source& in) : in_(in) {}

  std::optional<text_line> next() {
    auto line = in_.line();
    while (line && trim(line->text).empty()) line = in_.line();
    if (!line || is_comment(line->text) || !ends_in_quotes(line->text, false)) return line;
    joined_ = line->text;
    for (bool open = true; open;) {
      const auto more = in_.line();
      if (!more || joined_.size() > source::longest_line)
        in_.fail(line->number, "a quote opens here and is never closed");
      joined_.append("\n").append(more->text);
      open = ends_in_quotes(more->text, true);
    }
    return text_line{joined_, line->number};
  }

 private:
  /// A quote opens only at the start of a cell, so 5" is plain text.
  static bool ends_in_quotes(std::string_view text, bool starts_inside) {
    std::size_t at = starts_inside ? closing_quote(text, std::string_view::npos) : std::string_view::npos;
    if (starts_inside && at == std::string_view::npos) return true;
    while ((at = text.find('"', at + 1)) != std::string_view::npos) {
      if (at > 0 && std::string_view(",;\t| ").find(text[at - 1]) == std::string_view::npos) continue;
      at = closing_quote(text, at);
      if (at == std::string_view::npos) return true;
    }
    return false;
  }

  source& in_;
  std::string joined_;
};

/// The number of cells, less the empty ones at the end.
std::size_t filled_cells(std::span<const std::string_view> cells) {
  while (!cells.empty() && cells.back().empty()) cells = cells.first(cells.size() - 1);
  return cells.size();
}

class cell_splitter {
 public:
  explicit cell_splitter(char separator) : separator_(separator) {}

  /// The trimmed, unquoted cells, valid until the next call. If the row's width is given, a " #" that starts
  /// in or after its last cell starts a comment.
  std::span<const std::string_view> split(std::string_view record, std::size_t width) {
    cells_.clear();
    unquoted_.clear();
    unquoted_.reserve(record.size());  // So that the cells which point into it stay valid.
    for (bool more = true; more && cells_.size() <= most_columns;) {
      while (!record.empty() && is_blank(record[0]) && (separator_ == ' ' || record[0] != separator_))
        record.remove_prefix(1);
      if (separator_ == ' ' && record.empty()) break;
      const std::size_t close = record.starts_with('"') ? closing_quote(record, 0) : std::string_view::npos;
      const std::size_t after_quotes = close + 1;  // 0 without any.
      if (cells_.size() + 1 == width) record = without_comment(record, after_quotes);
      const std::size_t end = separator_ == ' ' ? record.find_first_of(" \t", after_quotes)
                                                : record.find(separator_, after_quotes);
      const std::string_view cell = trim(record.substr(0, end));
      cells_.push_back(after_quotes > 0 && cell.size() == after_quotes ? unquote(cell) : cell);
      more = end != std::string_view::npos;
      if (more) record.remove_prefix(end + 1);
    }
    return cells_;
  }

 private:
  /// "item #3" is a value, not a comment.
  static std::string_view without_comment(std::string_view rest, std::size_t from) {
    const std::size_t mark = rest.find('#', from);
    const bool comment = mark != std::string_view::npos && mark > 0 && is_blank(rest[mark - 1]) &&
                         (mark + 1 == rest.size() || !is_digit(rest[mark + 1]));
    return comment ? rest.substr(0, mark) : rest;
  }

  std::string_view unquote(std::string_view cell) {
    const std::size_t first = unquoted_.size();
    for (std::size_t k = 1; k + 1 < cell.size(); k += cell[k] == '"' ? 2 : 1) unquoted_ += cell[k];
    return trim(std::string_view(unquoted_).substr(first));
  }

  char separator_;
  std::vector<std::string_view> cells_;
  std::string unquoted_;
};

}  // namespace symsplit
