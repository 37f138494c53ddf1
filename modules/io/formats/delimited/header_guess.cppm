/// Whether there is a header is guessed from the first rows. These checks test the guess against the whole
/// file.
module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>
module symsplit.io:header_guess;
import :cells;
import :diagnostic;
import :header_rules;
import :layout;
import :table;

namespace symsplit {

/// The number of rows that equal the first row, counting the first itself.
std::size_t count_first_rows(table& cells) {
  std::size_t count = 0;
  std::span<const double> first;
  cells.store().for_each([&](std::size_t i, const double* row) {
    if (i == 0) first = {row, cells.store().width()};
    count += i == 0 || std::equal(first.begin(), first.end(), row) ? 1 : 0;
  });
  return count;
}

/// Checks a first row that was taken for data. The row may be a header if its words occur only in it and in
/// exact copies of it.
void doubt_first_row(table& cells, std::size_t line) {
  // The rows needed for each copy of the first row. With fewer, its words may be rare by chance.
  constexpr std::size_t least_rows = 10;
  std::vector<const table_column*> texts;
  for (const table_column& column : cells.columns)
    if (!column.levels.empty() && !column.categorical) texts.push_back(&column);
  if (texts.empty()) return;
  const std::size_t copies = count_first_rows(cells);
  if (cells.rows() < least_rows * copies) return;
  const auto is_suspect = [&](const table_column* column) {
    return column->levels[0].count == copies && column->levels[0].line == line &&
           2 * column->levels.size() < cells.rows() && (copies == 1 || column->levels.size() > 2);
  };
  if (std::ranges::all_of(texts, is_suspect))
    cells.log.fail(diagnostic("the words of line {} appear in no other row, so it could be a header; {}",
                              line, ask_about_header()));
  if (const auto column = std::ranges::find_if(texts, is_suspect); column != texts.end() && copies > 1)
    cells.log.add_notice(
        diagnostic("{} appears only in {} copies of line {}; give {} if that is the header of joined files",
                   in_quotes((*column)->levels[0].text), copies, line, option{"header", "true"}));
}

/// Checks a first row that was taken for the header. In a table without numbers, the row may be data if a
/// column's name is also one of its values.
void doubt_header(table& cells) {
  if (std::ranges::any_of(cells.columns, [](const table_column& column) { return column.numbers.count > 0; }))
    return;
  for (const table_column& column : cells.columns)
    if (const auto again = column.codes.find(column.name); again != column.codes.end())
      cells.log.fail(column.levels[again->second].line, column,
                     diagnostic("the header's word is also a value; {}", ask_about_header()));
}

void confirm_header_guess(table& cells, const delimited_layout& layout) {
  if (cells.log.has_faults()) return;
  layout.names.empty() ? doubt_first_row(cells, layout.first_line) : doubt_header(cells);
}

}  // namespace symsplit
