/// A guess about the header rests on the first rows. The whole file may contradict it.
module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>
module symsplit.io:header_guess;
import :diagnostic;
import :layout;
import :table;

namespace symsplit {

/// The rows that are the same as the first, with it.
std::size_t count_first_rows(table& cells) {
  std::size_t count = 0;
  std::span<const double> first;
  cells.store().for_each([&](std::size_t i, const double* row) {
    if (i == 0) first = {row, cells.store().width()};
    count += i == 0 || std::equal(first.begin(), first.end(), row) ? 1 : 0;
  });
  return count;
}

void confirm_header_guess(table& cells, const delimited_layout& layout) {
  if (cells.log.has_faults()) return;
  // For each copy of the first. With fewer, its words may be rare by chance.
  constexpr std::size_t least_rows = 10;
  std::vector<const table_column*> texts;
  bool any_numbers = false;
  for (const table_column& column : cells.columns) {
    any_numbers |= column.numbers.count > 0;
    if (!column.levels.empty() && !column.categorical) texts.push_back(&column);
  }
  if (layout.names.empty() && !texts.empty()) {
    const std::size_t copies = count_first_rows(cells);
    const auto is_unique = [&](const table_column* column) {
      return column->levels[0].count == copies && column->levels[0].line == layout.first_line &&
             2 * column->levels.size() < cells.rows() && (copies == 1 || column->levels.size() > 2);
    };
    if (cells.rows() >= least_rows * copies && std::ranges::all_of(texts, is_unique))
      cells.log.fail(diagnostic("the words of line {} appear in no other row, so it could be a header; {}",
                                layout.first_line, ask_about_header()));
  }
  for (const table_column& column : cells.columns)
    if (const auto again = column.codes.find(column.name);
        !layout.names.empty() && !any_numbers && again != column.codes.end())
      cells.log.fail(column.levels[again->second].line, column,
                     diagnostic("the header's word is also a value; {}", ask_about_header()));
}

}  // namespace symsplit
