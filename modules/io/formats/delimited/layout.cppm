/// How a delimited file is laid out. `detect_layout`, at the end, asks three questions of the first rows:
/// which rows are a title, whether the next is a header, and whether the first column only numbers the rows.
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
import :commented_header;
import :diagnostic;
import :header_rules;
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
  bool could_be_prose = false;     ///< The names are from a comment, which may not be a header at all.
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

/// Whether row i looks like a header above an index. If it is all numbers, it may also be a row that lacks
/// its id.
bool could_head_an_index(const sample& top, std::size_t i) {
  constexpr std::size_t least_rows = 10;  // Fewer cells may all differ by chance.
  return starts_unnamed(top.rows()[i].cells) && top.rows().size() > i + least_rows && has_index_below(top, i);
}

// The header

/// R's header is one cell short, since it has none above the row names. It quotes names that are numbers.
bool is_short_header(const sample& top, std::size_t i) {
  const sample_row& row = top.rows()[i];
  return row.filled + 1 == top.width() && (is_word(row.cells[0]) || row.quoted[0]) && has_index_below(top, i);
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

  // The last of them may be R's short header. A single cell must be a model's feature, in R's quotes.
  if (count > 0 && !rows[count - 1].fits(top.width()) && is_short_header(top, count - 1)) {
    const bool is_quoted = rows[count - 1].quoted[0] && rows[count].quoted[0];
    if (top.width() > 2 || (is_quoted && name_evidence(rows[count - 1].cells, schema).spells_all()))
      return count - 1;
  }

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
  if (kind != row_kind::data) return kind;
  const sample_row& row = top.rows()[i];
  // It is R's header of numbers, or a broken row.
  if (!row.fits(top.width()) && !is_word(row.cells[0])) return row_kind::unclear;
  // If the empty cell would be refused anyway, this is the better question.
  const bool needs_every_cell = !schema && options.missing == missing_policy::error && options.drop.empty();
  if (needs_every_cell && could_head_an_index(top, i)) return row_kind::unclear;
  return judge_repeated_words(top, i, names);
}

/// Why row i, which was taken for data, could be the header. Null if there is no reason.
const char* doubt_about_data(const sample& top, std::size_t i, const std::vector<std::string>& names,
                             const data_schema* schema) {
  if (name_evidence(names, schema).spells_them()) return "it holds the names of the model's features";
  if (stands_apart(top, i)) return "its numbers are far from those below";
  return could_head_an_index(top, i) ? "its empty first cell could stand above row numbers" : nullptr;
}

/// Whether the comment's names are a likelier header than the first row.
bool prefers_comment(const sample& top, const comment_names& comment, const read_options& options,
                     const data_schema* schema) {
  const auto first = as_names(top, 0);
  if (!first || options.header == false) return false;
  if (schema) {
    const name_evidence seen(comment.names, schema);
    return (comment.is_cut_like_rows ? seen.spells_them() : seen.spells_all()) &&
           !name_evidence(*first, schema).has_word;
  }
  // A comment that is separated unlike the rows is weak evidence, and gives way to any sign of a header.
  if (!comment.is_cut_like_rows && (options.header || stands_apart(top, 0) || starts_unnamed(*first)))
    return false;
  const header_evidence seen = weigh_header(top, 1, *first);
  return judge_header(seen) == row_kind::data ||
         (seen.words == 0 && seen.numbers == 0 && comment.names[0] == "#");
}

/// Returns whether a comment above the first row gave the layout its names.
bool take_names_from_comment(delimited_layout& layout, const sample& top, const read_options& options,
                             const data_schema* schema) {
  const auto comment = names_above_rows(top, schema);
  if (!comment) return false;
  if (!prefers_comment(top, *comment, options, schema)) {
    if (options.header == true && std::ranges::none_of(top.rows()[0].cells, is_word))
      layout.notices.emplace_back(
          "took line {} for the header, and not the comment above it; leave out {} if it is data",
          layout.first_line, option{"header", "true"});
    return false;
  }
  layout.names = comment->names;
  layout.header_line = comment->line;
  layout.top_lines = top.top_comments().back().second;
  layout.could_be_prose =
      top.style().separator == ' ' || !comment->is_cut_like_rows ||
      std::ranges::any_of(layout.names, [](const std::string& name) { return name.find(' ') != nowhere; });
  layout.notices.emplace_back("took the columns' names from the comment on line {}", comment->line);
  if (!schema && layout.could_be_prose && (options.header || stands_apart(top, 0)))
    layout.notices.emplace_back("took line {} for data; give {} and {} if it is the header",
                                layout.first_line, option{"skip", std::to_string(layout.first_line - 1)},
                                option{"header", "true"});
  return true;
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

  if (first == 0 && take_names_from_comment(layout, top, options, schema)) return layout;
  const auto names = as_names(top, first);
  if (!names) return layout;  // The reader will report the row's length.
  const row_kind kind = choose_header(top, first, *names, options, schema);
  if (kind == row_kind::unclear)
    in.fail(layout.first_line, diagnostic("this row could be a header or data; {}", ask_about_header()));
  if (kind == row_kind::data) {
    if (const char* doubt = options.header ? nullptr : doubt_about_data(top, first, *names, schema))
      layout.notices.emplace_back("took line {} for data, though {}; give {} if it is the header",
                                  layout.first_line, doubt, option{"header", "true"});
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
