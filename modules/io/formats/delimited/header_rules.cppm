/// Whether a row is a header, judged by the rows below it.
module;
#include <algorithm>
#include <cstddef>
#include <set>
#include <span>
#include <string>
#include <vector>
module symsplit.io:header_rules;
import :cells;
import :diagnostic;
import :sample;

namespace symsplit {

enum class row_kind { header, data, unclear };

/// How a row's cells compare with the columns below them.
struct header_evidence {
  std::size_t words = 0;     ///< Words above numeric columns, which speak for a header.
  std::size_t numbers = 0;   ///< Numbers above numeric columns, or above nothing, which speak for data.
  std::size_t counting = 0;  ///< Cells that are their column's place: 0, 1, 2 …
  bool any_word = false;
  bool recurs = false;     ///< A cell comes again in its column of words, which speaks for data.
  bool fractions = false;  ///< A numeric column holds something other than whole numbers from 0.
  bool all_numbers = false;
};

/// Compares the names with the columns from row i on.
header_evidence weigh_header(const sample& top, std::size_t i, const std::vector<std::string>& names) {
  header_evidence seen;
  const std::size_t first = names[0].empty() ? 1 : 0;  // Passes over row numbers.
  for (std::size_t j = first; j < top.width(); ++j) {
    const auto column = top.column_from(i, j);
    const bool numeric = is_numeric(column);
    if (numeric && is_word(names[j])) ++seen.words;
    if ((numeric || column.empty()) && is_number(names[j])) ++seen.numbers;
    if (parse_count(names[j]) == j - first) ++seen.counting;
    seen.any_word |= is_word(names[j]);
    seen.recurs |= !numeric && std::ranges::count(column, names[j]) > 0;
    seen.fractions |= numeric && !std::ranges::all_of(column, is_whole_number);
  }
  seen.all_numbers = seen.numbers == top.width();
  return seen;
}

/// The first rule that applies decides.
row_kind judge_header(const header_evidence& seen) {
  // Without numbers, a header has words above numbers, or words that never come again.
  const bool fresh_words = seen.any_word && !seen.recurs;
  if (seen.numbers == 0) return seen.words > 0 || fresh_words ? row_kind::header : row_kind::data;

  // pandas names unnamed columns 0, 1, 2 …. Such a row is surely a header if there are fractions below it,
  // and one of its cells is not a number.
  const bool counts_columns = seen.counting == seen.numbers && seen.numbers >= 2 && !seen.recurs;
  if (counts_columns && seen.fractions && !seen.all_numbers) return row_kind::header;

  // The row is unclear if some cells suggest a header and others data. So is a run 0, 1, 2 … that is unlikely
  // by chance: three cells above fractions, or five above whole numbers.
  const bool long_count = counts_columns && seen.numbers >= (seen.fractions ? 3 : 5);
  return seen.words > 0 || long_count ? row_kind::unclear : row_kind::data;
}

/// Reconsiders a row that seems to be data because its words recur. If they recur only in copies of the row,
/// it may be the header of joined files. It is a header if the other rows share values in different
/// combinations, as data do. If they do not, the row is unclear when it is much rarer than they are.
row_kind judge_repeated_words(const sample& top, std::size_t i, const std::vector<std::string>& names) {
  constexpr std::size_t rarer = 2;  // At most half as frequent as the average distinct row.
  const sample rest = top.without_copies_of(i);
  const auto below = std::span(rest.rows()).subspan(i + 1);
  // A copy directly below the row suggests sorted data, not joined files.
  const bool is_sorted_data = below.empty() || below[0].line != top.rows()[i + 1].line;
  if (is_sorted_data || judge_header(weigh_header(rest, i + 1, names)) != row_kind::header)
    return row_kind::data;
  std::set<std::vector<std::string>> others;
  for (const sample_row& row : below) others.insert(row.cells);
  for (std::size_t j = 0; j < rest.width(); ++j)
    if (const auto column = rest.column_from(i + 1, j);
        std::set(column.begin(), column.end()).size() < others.size())
      return row_kind::header;
  const std::size_t times = 1 + top.rows().size() - rest.rows().size();
  return others.size() > 1 && rarer * times * others.size() <= below.size() ? row_kind::unclear
                                                                            : row_kind::data;
}

/// Whether most of row i's numbers are far from those below them, as years or wavelengths in a header are.
bool stands_apart(const sample& top, std::size_t i) {
  constexpr std::size_t least_rows = 4;  // Fewer say little about a column's range.
  if (top.rows().size() <= i + least_rows || !top.rows()[i].fits(top.width())) return false;
  const sample rest = top.without_copies_of(i);
  std::size_t far = 0;
  for (std::size_t j = 0; j < top.width(); ++j)
    far += number_range(rest.column_from(i + 1, j)).is_far_from(top.rows()[i].cells[j]) ? 1 : 0;
  return 2 * far > top.width();
}

diagnostic ask_about_header() {
  return {"give {} or {}", option{"header", "true"}, option{"header", "false"}};
}

}  // namespace symsplit
