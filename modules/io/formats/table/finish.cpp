// What can be settled only once all of a table's rows are known.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
import :sharing;
import :table;

namespace symsplit {

void table::require_same_columns() {
  if (!readers().gather) return;
  std::string shape =
      sparse ? "LIBSVM" : fmt::format("{}s of {}", line_word, counted(file_columns(), "column"));
  for (std::size_t j = first_column_; named_ && j < columns.size(); ++j)
    shape += " '" + columns[j].name + "'";
  const std::string first = readers().gather(shape)[0];
  const auto start = static_cast<std::size_t>(std::ranges::mismatch(shape, first).in1 - shape.begin());
  const std::size_t from = start < 20 ? 0 : start - 20;
  if (shape != first)
    fail(fmt::format(
        "the files must have the same columns in the same order, but this has {} where the first has {}",
        in_quotes(shape.substr(from)), in_quotes(first.substr(from))));
}

/// One cell too many is a header, unless it is like the others.
void table::add_label_file() {
  if (options().labels.empty()) return;
  const std::vector<std::string> cells = read_column(options().labels);
  const bool has_header =
      cells.size() == rows_seen_ + 1 && !parse_number(cells[0]) && std::ranges::count(cells, cells[0]) == 1;
  if (cells.size() != rows_seen_ && !has_header)
    fail(fmt::format("there are {}, but {} has {}", counted(rows_seen_, "row"), options().labels,
                     counted(cells.size(), "label")));
  table_column& column = columns.back();
  column.numbers = {};
  store_.for_each([&](std::size_t i, double* row) {
    line_ = 1 + i * readers().stride + readers().offset + (has_header ? 1 : 0);
    row_ = row;
    add_text(column, cells[line_ - 1]);
  });
}

void table::drop_empty_columns() {
  std::vector<double> filled;
  for (const table_column& column : columns)
    if (column.role == column_role::feature)
      filled.push_back(static_cast<double>(rows() - column.missing.count));
  readers().sum(filled);
  for (std::size_t k = 0; table_column& column : columns) {
    if (column.role != column_role::feature || filled[k++] > 0) continue;
    column.role = column_role::unused;
    notices.push_back(fmt::format("dropped {}, which has no values", describe(column)));
  }
}

/// A label or a weight is never made up, so a row without one goes under any policy.
void table::drop_rows() {
  std::vector<std::size_t> slots;
  sighting filled = options().missing == missing_policy::mean ? missing_features_ : sighting{};
  sighting cause = options().missing == missing_policy::drop ? missing_features_ : sighting{};
  for (const table_column& column : columns) {
    if (column.role == column_role::unused || column.missing.count == 0 ||
        (schema() && column.role == column_role::label))
      continue;
    const bool drops = column.role != column_role::feature || options().missing == missing_policy::drop;
    if (drops) slots.push_back(column.slot);
    sighting& kind = drops ? cause : filled;
    if (kind.count == 0) kind = {0, column.missing.line, column.missing.text};
    kind.count += column.missing.count;
  }
  if (!slots.empty())
    store_.erase_if([&](std::size_t i, const double* row) {
      const bool lacks = std::ranges::any_of(slots, [&](std::size_t slot) { return std::isnan(row[slot]); });
      if (lacks) dropped_rows.push_back(i);
      return lacks;
    });
  cause.count = dropped_rows.size();
  add_notice(cause, "dropped {} with missing values", "row");
  add_notice(filled, "filled in {}", "missing value");
}

void table::count_words() {
  std::vector<table_column*> texts;
  std::vector<double> kinds;  // For each column in use: whether any reader has words in it.
  for (const table_column& column : columns)
    if (column.role != column_role::unused) kinds.push_back(column.is_text() ? 1 : 0);
  readers().sum(kinds);
  for (std::size_t k = 0; table_column& column : columns)
    if (column.role != column_role::unused && kinds[k++] > 0) texts.push_back(&column);
  if (texts.empty()) return;
  store_.for_each([&](std::size_t i, const double* row) {
    for (table_column* column : texts)
      if (has_weight(i) && column->numbers.count == 0 && !std::isnan(row[column->slot]))
        ++column->levels[static_cast<std::size_t>(row[column->slot])].count;
  });
  for (table_column* column : texts) {
    for (const sighting& level : column->levels)
      if (level.count > 0) column->counts[with_plain_spaces(level.text)] += level.count;
    column->counts = readers().total(column->counts);
  }
}

void table::finish() {
  require_same_columns();
  for (table_column& column : file_cells())
    if (column.takes_numbers() && numeric_rows_ > 1) column.numbers.count += numeric_rows_ - 1;
  add_label_file();
  if (readers().total(rows() + dropped_rows.size()) == 0) fail("the file has no rows of data");
  if (!schema()) drop_empty_columns();
  drop_rows();
  if (const table_column* column = with_role(column_role::weight))
    store_.for_each([&](std::size_t, const double* row) { weights.push_back(row[column->slot]); });
  all_rows_ = readers().total(rows() - static_cast<std::size_t>(std::ranges::count(weights, 0.0)));
  count_words();
  for (table_column& column : columns)
    if (column.role != column_role::unused && check_kind(column)) check_missing(column);
  if (readers().total(rows()) > 0) return;
  is_curable_ = false;
  raise_faults();
  fail("every row has a missing value");
}

}  // namespace symsplit
