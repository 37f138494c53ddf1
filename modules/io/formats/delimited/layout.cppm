/// How a delimited file is laid out. `detect_layout`, at the end, asks three questions of the first rows, and
/// each has its rules in a section here: which rows are a title, whether the next is a header, and whether
/// the first column only numbers the rows.
///
///     Results, 2024       a title
///     ;size;sold          a header, which leaves the row numbers unnamed
///     0;1,5;yes           data, separated by semicolons
///     1;2,5;no
module;
#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:layout;
import :cells;
import :diagnostic;
import :known_names;
import :numbers;
import :options;
import :records;
import :sample;
import :schema;
import :source;

namespace symsplit {

struct delimited_layout {
  std::size_t width = 1;
  std::size_t first_line = 0;  ///< The first line of data.
  std::size_t header_line = 0;
  std::size_t top_lines = 0;  ///< The header and any title end here. Empty rows may follow before the data.
  std::vector<std::string> names;  ///< Empty without a header.
  bool could_be_prose = false;     ///< The names are from a comment that may be prose.
  bool row_numbers = false;        ///< The first column only numbers the rows.
  std::vector<diagnostic> notices;
};

// Row numbers

/// Whether the first column below the header in row i could number or name the rows. Its cells must differ,
/// and none may be a fraction. They may start again where joined files repeat the header.
bool has_index_below(const sample& top, std::size_t i) {
  const auto header = spelt_cells(top.rows()[i].cells);
  std::set<std::string_view> seen;
  for (const sample_row& row : std::span(top.rows()).subspan(i + 1)) {
    const std::string& cell = row.cells[0];
    if (are_the_same_words(spelt_cells(row.cells), header))
      seen.clear();
    else if (row.fits(top.width()) && !((is_whole_number(cell) || is_word(cell)) && seen.insert(cell).second))
      return false;
  }
  return true;
}

/// R and pandas leave the column of row numbers unnamed.
bool starts_unnamed(const std::vector<std::string>& names) {
  return names.size() > 1 && (names[0].empty() || names[0] == "Unnamed: 0");
}

// The header

/// R's header is one cell short, since it has none above the row names.
bool is_short_header(const sample& top, std::size_t i) {
  const sample_row& row = top.rows()[i];
  return row.filled + 1 == top.width() && top.width() > 2 && is_word(row.cells[0]) && has_index_below(top, i);
}

/// The name that row i would give each column. Nothing if it has the wrong length for a header.
std::optional<std::vector<std::string>> as_names(const sample& top, std::size_t i) {
  auto names = top.rows()[i].cells;
  if (!top.rows()[i].fits(top.width())) {
    if (!is_short_header(top, i)) return std::nullopt;
    names.insert(names.begin(), "");
  }
  names.resize(top.width());
  return names;
}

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

diagnostic ask_about_header() {
  return {"give {} or {}", option{"header", "true"}, option{"header", "false"}};
}

/// The names in a comment above the first row, as numpy.savetxt writes them, or with # as the first of them.
std::optional<std::vector<std::string>> commented_names(const sample& top, const data_schema* schema) {
  if (!top.top_comment()) return std::nullopt;
  const std::string_view line = trim(top.top_comment()->first);
  cell_splitter splitter(top.style());
  for (const std::string_view text : {trim(line.substr(1)), line}) {
    const auto cells = splitter.split(text, top.width());
    if (filled_cells(cells) != top.width() || cells[0].empty()) continue;
    std::vector<std::string> names(cells.begin(), cells.begin() + static_cast<std::ptrdiff_t>(top.width()));
    const header_evidence seen = weigh_header(top, 0, names);
    if (std::set(names.begin(), names.end()).size() == names.size() && !seen.recurs &&
        (judge_header(seen) == row_kind::header || name_evidence(names, schema).spells_them()))
      return names;
  }
  return std::nullopt;
}

// The title

/// A title row has a word, and either has the wrong length or is a single cell in a wider table.
bool could_be_title(const sample_row& row, std::size_t width) {
  return std::ranges::any_of(row.cells, is_word) && (!row.fits(width) || (row.filled == 1 && width > 1));
}

/// The number of rows that form a title. The first rule that applies decides.
std::size_t title_rows(const sample& top, const data_schema* schema) {
  const auto& rows = top.rows();
  std::size_t count = 0;
  while (count + 1 < rows.size() && could_be_title(rows[count], top.width())) ++count;

  // Above a clear header, all such rows are a title.
  const auto names = as_names(top, count);
  if (names && (judge_header(weigh_header(top, count + 1, *names)) == row_kind::header ||
                name_evidence(*names, schema).spells_them()))
    return count;

  // The last of them may be R's short header.
  if (count > 0 && !rows[count - 1].fits(top.width()) && is_short_header(top, count - 1)) return count - 1;

  // Otherwise only rows of one cell are a title, or a broken first row of data would be skipped.
  std::size_t phrases = 0;
  while (phrases < count && rows[phrases].cells.size() == 1) ++phrases;
  return phrases;
}

// The whole layout. An option overrides what the file declares or a schema knows, and those override a guess.

row_kind choose_header(const sample& top, std::size_t i, std::vector<std::string> names,
                       const read_options& options, const data_schema* schema) {
  if (options.header) return *options.header ? row_kind::header : row_kind::data;
  if (const auto kind = judge_by_names(top, i, names, {names, schema})) return *kind;
  for (std::string& name : names)
    if (options.missing_values && std::ranges::count(*options.missing_values, name) > 0) name = "?";
  const header_evidence seen = weigh_header(top, i + 1, names);
  if (schema && seen.words == 0 && holds_a_known_word(names, *schema)) return row_kind::data;
  const row_kind kind = judge_header(seen);
  return kind == row_kind::data ? judge_repeated_words(top, i, names) : kind;
}

/// Whether the comment's names are a likelier header than the first row.
bool prefers_comment(const sample& top, const std::vector<std::string>& names, const read_options& options,
                     const data_schema* schema) {
  const auto first = as_names(top, 0);
  if (!first || options.header == false) return false;
  if (schema) return name_evidence(names, schema).spells_them() && !name_evidence(*first, schema).has_word;
  const header_evidence seen = weigh_header(top, 1, *first);
  return judge_header(seen) == row_kind::data || (seen.words == 0 && seen.numbers == 0 && names[0] == "#");
}

delimited_layout detect_layout(const source& in, const sample& top, const read_options& options,
                               const data_schema* schema) {
  delimited_layout layout;
  if (top.rows().empty()) in.fail("the file has no data");
  layout.width = top.width();

  const std::size_t first = title_rows(top, schema);
  layout.first_line = top.rows()[first].line;
  layout.top_lines = first > 0 ? layout.first_line - 1 : in.lines();
  if (first > 0)
    layout.notices.emplace_back(fmt::format("skipped the title above line {}", layout.first_line));

  if (const auto names = commented_names(top, schema);
      first == 0 && names && prefers_comment(top, *names, options, schema)) {
    layout.names = *names;
    layout.top_lines = layout.header_line = top.top_comment()->second;
    layout.could_be_prose =
        top.style().separator == ' ' ||
        std::ranges::any_of(*names, [](const std::string& name) { return name.find(' ') != nowhere; });
    layout.notices.emplace_back(
        fmt::format("took the columns' names from the comment on line {}", layout.header_line));
    return layout;
  }
  const auto names = as_names(top, first);
  if (!names) return layout;  // The reader will report the row's length.
  const row_kind kind = choose_header(top, first, *names, options, schema);
  if (kind == row_kind::unclear)
    in.fail(layout.first_line, diagnostic("this row could be a header or data; {}", ask_about_header()));
  if (kind == row_kind::data) {
    if (!options.header && name_evidence(*names, schema).spells_them())
      layout.notices.emplace_back(
          "took line {} for data, though it holds the names of the model's features; give {} if it is the "
          "header",
          layout.first_line, option{"header", "true"});
    return layout;
  }
  layout.names = *names;
  layout.top_lines = layout.header_line = layout.first_line++;
  if (schema && !options.header && std::ranges::none_of(*names, is_word))
    layout.notices.emplace_back(
        "took the numbers on line {} for the columns' names; give {} if they are data", layout.header_line,
        option{"header", "false"});

  layout.row_numbers = starts_unnamed(*names) && has_index_below(top, first);
  if (layout.row_numbers)
    layout.notices.emplace_back("dropped the unnamed first column, which numbers the rows");
  return layout;
}

}  // namespace symsplit
