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
namespace {

/// Reads the labels from their own file, if they have one. If there is one label too many, the first is a
/// header, unless it is a number or occurs again.
void add_label_file(table& cells) {
  if (cells.options().labels.empty()) return;
  const std::vector<std::string> labels = read_column(cells.options().labels, cells.options().encoding);
  const bool has_header = labels.size() == cells.rows_seen() + 1 && !parse_number(labels[0]) &&
                          std::ranges::count(labels, labels[0]) == 1;
  if (labels.size() != cells.rows_seen() && !has_header)
    cells.log.fail(fmt::format("there are {}, but {} has {}", counted(cells.rows_seen(), "row"),
                               cells.options().labels, counted(labels.size(), "label")));
  table_column& column = cells.columns.back();
  column.numbers = {};
  cells.store().for_each([&](std::size_t i, double* row) {
    const std::size_t line = 1 + i * cells.readers().stride + cells.readers().offset + (has_header ? 1 : 0);
    cells.resume_row(line, row);
    cells.add_text(column, labels[line - 1]);
  });
}

void drop_empty_columns(table& cells) {
  std::vector<double> filled;
  for (const table_column& column : cells.columns)
    if (column.role == column_role::feature)
      filled.push_back(static_cast<double>(cells.rows() - column.missing.count));
  cells.readers().sum(filled);
  for (std::size_t k = 0; table_column& column : cells.columns) {
    if (column.role != column_role::feature || filled[k++] > 0) continue;
    column.role = column_role::unused;
    cells.log.notices.push_back(fmt::format("dropped {}, which has no values", column.title()));
  }
}

/// Drops rows with missing values, as the policy asks. A label, a weight or an offset is never filled in, so
/// a training row without one is dropped under any policy.
void drop_rows(table& cells) {
  std::vector<std::size_t> slots;
  sighting filled = cells.options().missing == missing_policy::mean ? cells.missing_features : sighting{};
  sighting cause = cells.options().missing == missing_policy::drop ? cells.missing_features : sighting{};
  for (const table_column& column : cells.columns) {
    if (column.role == column_role::unused || column.missing.count == 0 ||
        (cells.schema() && column.role == column_role::label))
      continue;
    const bool drops = column.role != column_role::feature || cells.options().missing == missing_policy::drop;
    if (drops) slots.push_back(column.slot);
    sighting& kind = drops ? cause : filled;
    if (kind.count == 0) kind = {0, column.missing.line, column.missing.text};
    kind.count += column.missing.count;
  }
  if (!slots.empty())
    cells.store().erase_if([&](std::size_t i, const double* row) {
      const bool lacks = std::ranges::any_of(slots, [&](std::size_t slot) { return std::isnan(row[slot]); });
      if (lacks) cells.dropped_rows.push_back(i);
      return lacks;
    });
  cause.count = cells.dropped_rows.size();
  cells.log.add_notice(cause, "dropped {} with missing values", "row");
  cells.log.add_notice(filled, "filled in {}", "missing value");
}

void count_words(table& cells) {
  std::vector<table_column*> texts;
  std::vector<double> kinds;
  for (const table_column& column : cells.columns)
    if (column.role != column_role::unused)
      kinds.insert(kinds.end(),
                   {static_cast<double>(column.numbers.count), static_cast<double>(column.words.count)});
  cells.readers().sum(kinds);
  for (auto total = kinds.begin(); table_column& column : cells.columns) {
    if (column.role == column_role::unused) continue;
    column.all_numbers = static_cast<std::size_t>(*total++);
    column.all_words = static_cast<std::size_t>(*total++);
    if (column.all_words > 0) texts.push_back(&column);
  }
  if (texts.empty()) return;
  cells.store().for_each([&](std::size_t i, const double* row) {
    for (table_column* column : texts)
      if (cells.has_weight(i) && column->numbers.count == 0 && !std::isnan(row[column->slot]))
        ++column->levels[static_cast<std::size_t>(row[column->slot])].count;
  });
  for (table_column* column : texts) {
    for (const sighting& level : column->levels)
      if (level.count > 0) column->counts[with_plain_spaces(level.text)] += level.count;
    column->counts = cells.readers().total(column->counts);
  }
}

}  // namespace

void finish_table(table& cells) {
  cells.end_rows();
  add_label_file(cells);
  if (cells.readers().total(cells.rows() + cells.dropped_rows.size()) == 0)
    cells.log.fail("the file has no rows of data");
  if (!cells.schema()) drop_empty_columns(cells);
  note_row_counters(cells);
  drop_rows(cells);
  if (const table_column* column = cells.with_role(column_role::weight))
    cells.store().for_each(
        [&](std::size_t, const double* row) { cells.weights.push_back(row[column->slot]); });
  cells.all_rows =
      cells.readers().total(cells.rows() - static_cast<std::size_t>(std::ranges::count(cells.weights, 0.0)));
  count_words(cells);
  check_columns(cells);
  if (cells.readers().total(cells.rows()) > 0) return;
  cells.log.give_up_cure();
  cells.log.raise_faults();
  cells.log.fail("every row has a missing value");
}

}  // namespace symsplit
