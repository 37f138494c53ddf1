/// numpy.savetxt writes its header as a comment. It copies the header as it was typed, so the names need not
/// be separated like the rows' cells.
module;
#include <cstddef>
#include <optional>
#include <ranges>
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
  bool is_cut_like_rows = true;
};

struct top_names : comment_names {
  std::size_t line = 0;
};

/// Each way to cut a comment into a different name for every column, the likeliest first.
std::vector<comment_names> ways_to_cut(std::string_view comment, const sample& top) {
  std::vector<comment_names> ways;
  const auto attempt = [&](std::string_view text, bool like_rows) {
    cell_splitter splitter({like_rows ? top.style().separator : ' ', top.style().quote});
    const auto cells = splitter.split(text, top.width());
    if (filled_cells(cells) != top.width() || cells[0].empty()) return;
    std::vector<std::string> names(cells.begin(), cells.begin() + static_cast<std::ptrdiff_t>(top.width()));
    if (std::set(names.begin(), names.end()).size() == names.size())
      ways.push_back({std::move(names), like_rows});
  };
  const std::string_view line = trim(comment);
  const std::string_view text = trim(line.substr(1));
  // Settings such as "seed=1, n=40" are no names.
  const std::string words = text.find_first_of("=:") == nowhere ? replaced(text, {","}, " ") : "";
  const bool would_keep_commas = top.style().separator == ' ' && words != text;
  if (would_keep_commas) attempt(words, false);
  attempt(text, true);
  attempt(line, true);  // The # may be the first name.
  if (!would_keep_commas) attempt(words, false);
  return ways;
}

/// The last of the top comments that names all of a model's features. A line of units may follow it.
std::optional<top_names> models_names_above_rows(const sample& top, const data_schema& schema) {
  for (const auto& [text, line] : std::views::reverse(top.top_comments()))
    for (const comment_names& way : ways_to_cut(text, top))
      if (const name_evidence known(way.names, &schema);
          known.has_word && known.spells_all() && !weigh_header(top, 0, way.names).recurs)
        return top_names{way, line};
  return std::nullopt;
}

/// A model's names in any top comment, or else the names in the last one, if it has any.
std::optional<top_names> names_above_rows(const sample& top, const data_schema* schema) {
  if (top.top_comments().empty()) return std::nullopt;
  if (auto known = schema ? models_names_above_rows(top, *schema) : std::nullopt) return known;
  const auto& [text, line] = top.top_comments().back();
  for (const comment_names& way : ways_to_cut(text, top)) {
    const header_evidence seen = weigh_header(top, 0, way.names);
    if (!seen.recurs &&
        (judge_header(seen) == row_kind::header || name_evidence(way.names, schema).spells_them()))
      return top_names{way, line};
  }
  return std::nullopt;
}

}  // namespace symsplit
