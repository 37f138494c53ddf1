/// numpy.savetxt writes its header as a comment. It copies the header as it was typed, so the names need not
/// be separated like the rows' cells.
module;
#include <cstddef>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io:commented_header;
import :cells;
import :header_rules;
import :known_names;
import :records;
import :sample;
import :schema;

namespace symsplit {

struct comment_names {
  std::vector<std::string> names;
  bool has_own_separator = false;
};

/// Each way to cut a comment into a different name for every column, the likeliest first.
std::vector<comment_names> ways_to_cut(std::string_view comment, const sample& top) {
  std::vector<comment_names> ways;
  const auto attempt = [&](std::string_view text, char separator) {
    cell_splitter splitter({separator, top.style().quote});
    const auto cells = splitter.split(text, top.width());
    if (filled_cells(cells) != top.width() || cells[0].empty()) return;
    std::vector<std::string> names(cells.begin(), cells.begin() + static_cast<std::ptrdiff_t>(top.width()));
    if (std::set(names.begin(), names.end()).size() == names.size())
      ways.push_back({std::move(names), separator != top.style().separator});
  };
  const std::string_view line = trim(comment);
  const std::string_view text = trim(line.substr(1));
  const std::string words = replaced(text, {","}, " ");
  if (top.style().separator == ' ') attempt(words, ' ');  // First, so that "a, b" leaves no comma in a name.
  attempt(text, top.style().separator);
  attempt(line, top.style().separator);  // The # may be the first name.
  if (top.style().separator != ' ') attempt(words, ' ');
  return ways;
}

/// The names in the comment above the first row, if it has any.
std::optional<comment_names> names_above_rows(const sample& top, const data_schema* schema) {
  if (!top.top_comment()) return std::nullopt;
  for (const comment_names& way : ways_to_cut(top.top_comment()->first, top)) {
    const header_evidence seen = weigh_header(top, 0, way.names);
    if (!seen.recurs &&
        (judge_header(seen) == row_kind::header || name_evidence(way.names, schema).spells_them()))
      return way;
  }
  return std::nullopt;
}

}  // namespace symsplit
