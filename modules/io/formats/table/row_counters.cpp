// Finds features that only number the rows. In a file that is sorted by its label, a row's number gives the
// label away. But such a column could also be a time, so it is kept, with a notice.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <set>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
import :table;

namespace symsplit {
namespace {

/// Whether R, pandas, a database or a person might give this name to a column of row numbers.
bool is_name_of_an_index(std::string_view name) {
  constexpr std::array<std::string_view, 14> names{"id",       "idx",    "index",     "level0", "no",
                                                   "nr",       "obs",    "row",       "rowid",  "rowname",
                                                   "rownames", "rownum", "rownumber", "#"};
  const std::string plain = replaced(fold_case(name), {" ", "_", ".", "-"}, "");
  const auto ends_it = [&](std::string_view ending) { return name.ends_with(ending); };
  return std::ranges::count(names, plain) > 0 ||
         std::ranges::any_of(std::array{"Id", "ID", "_id", ".id", " id"}, ends_it) ||
         plain.starts_with("unnamed:") || name == "...1";
}

/// Ids need only be distinct, since the rows may have been shuffled or filtered after they were numbered.
bool could_be_ids(const std::vector<double>& values) {
  constexpr std::size_t least_rows = 3;
  return values.size() >= least_rows && std::set(values.begin(), values.end()).size() == values.size();
}

/// Whether most values are `step` more than the one before. Not all need be: a count may skip a row, or start
/// again where files were joined.
bool counts_by(const std::vector<double>& values, double step) {
  constexpr std::size_t least_rows = 10;  // A shorter run is often just a toy example's 1, 2, 3.
  constexpr double usual_share = 0.8;
  double steps = 0;
  for (std::size_t i = 1; i < values.size(); ++i) steps += values[i] - values[i - 1] == step ? 1 : 0;
  return values.size() >= least_rows && steps >= usual_share * static_cast<double>(values.size());
}

/// The column's values in the first rows. Empty unless they are all whole numbers.
std::vector<double> first_whole_numbers(const std::vector<const double*>& rows, const table_column& column) {
  std::vector<double> values;
  for (const double* row : rows) {
    if (row[column.slot] != std::floor(row[column.slot])) return {};
    values.push_back(row[column.slot]);
  }
  return values;
}

bool numbers_the_rows(const table& cells, const table_column& column, const std::vector<double>& values) {
  const auto step = static_cast<double>(cells.readers().stride);
  // The index of pandas repeats its values once tables have been stacked or resampled.
  const bool is_pandas_index = cells.starts_unnamed && column.place == 0 && !values.empty();
  return is_pandas_index || counts_by(values, step) || counts_by(values, -step) ||
         (is_name_of_an_index(column.name) && could_be_ids(values));
}

/// Whether a value is far from a column's training values. A year or a time that goes on from them is not.
bool is_far_from_training(double value, const column_rule& rule) {
  constexpr double deviations = 5;  // A count that goes on starts 1.7 deviations above its mean.
  // An unscaled column has no deviation on record, so the size of its mean stands in.
  const double deviation = rule.scale != 1 ? rule.scale : std::max(1.0, std::abs(rule.fill));
  return std::abs(value - rule.fill) > deviations * deviation;
}

/// If a file to predict is matched by position, row numbers and no labels make it as wide as the training
/// file. Every column is then taken for its neighbour.
bool could_shift_the_columns(const table& cells, const table_column& column, double first_value) {
  return column.place == 0 && cells.options().label.empty() && !(cells.named() && cells.schema()->named) &&
         cells.file_columns() == cells.schema()->file_columns &&
         (first_value == 0 || first_value == 1 || is_far_from_training(first_value, *column.rule));
}

}  // namespace

void note_row_counters(table& cells) {
  constexpr std::size_t enough_rows = 200;
  std::vector<const double*> top;
  cells.store().for_each([&](std::size_t i, const double* row) {
    if (i < enough_rows) top.push_back(row);
  });
  for (const table_column& column : cells.columns) {
    if (column.role != column_role::feature || column.is_text()) continue;
    const std::vector<double> values = first_whole_numbers(top, column);
    if (!numbers_the_rows(cells, column, values)) continue;
    if (!cells.schema())
      cells.log.add_notice(
          diagnostic("{} seems to number the rows, which in a sorted file gives the label away; give {} "
                     "unless it is meant as a feature",
                     column.title(), column.as_option("drop")));
    else if (could_shift_the_columns(cells, column, values[0]))
      cells.log.add_notice(
          diagnostic("column 1 seems to number the rows; remove it, or if it is a feature, give {} to "
                     "confirm that the file has labels",
                     option{"label"}));
  }
}

}  // namespace symsplit
