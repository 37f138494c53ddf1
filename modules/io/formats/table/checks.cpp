// What can be wrong with a table's columns.
module;
#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <string>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
import :numbers;
import :table;

namespace symsplit {
namespace {

diagnostic about_mixture(const table_column& column, const option& categorical) {
  const bool stray_word = column.words.count > 0 && column.words.count <= column.numbers.count;
  const sighting& stray = stray_word ? column.words : column.numbers;
  return {"{} is {}; correct it, or give {}{}{}",
          in_quotes(stray.text),
          stray_word ? "a word among numbers" : "a number among words",
          categorical,
          stray.line < 10 ? diagnostic(" (or {}, if this line is above the data)", option{"skip"}) : "",
          stray_word ? diagnostic(", or {} if it marks a missing value", option{"missing_values"}) : ""};
}

/// Returns whether the column is plainly numbers or plainly categories.
bool check_kind(table& cells, table_column& column) {
  const bool is_label = column.role == column_role::label;
  if (cells.schema() && is_label) return false;  // Its labels need not be known.
  const bool can_go = column.role == column_role::feature && !cells.schema();
  const option drop = column.as_option("drop");
  const option categorical = column.as_option("categorical");
  const auto refuse = [&](std::size_t line, const diagnostic& problem) {
    cells.log.report(line, column, problem, can_go ? std::vector{drop} : std::vector<option>{});
    column.is_faulty = true;
    return false;
  };
  const diagnostic or_drop = can_go ? diagnostic(", or give {}", drop) : "";
  const bool needs_numbers =
      column.role == column_role::weight || column.role == column_role::offset ||
      (cells.schema() && !column.categorical) ||
      (is_label && cells.options().loss && !any_loss(*cells.options().loss).classifies());

  if (column.disguised.count > 0)
    return refuse(
        column.disguised.line,
        diagnostic("{} is not a plain number; remove units and stray thousands separators, check {} "
                   "and {}, or give {}",
                   shown(column.disguised), option{"separator"}, option{"decimal"}, categorical));
  if (needs_numbers && column.words.count > 0)
    return refuse(column.words.line, shown(column.words) + " is not a number");
  if (column.infinite.count > 0)
    return refuse(column.infinite.line,
                  diagnostic("{} is infinite or too large; correct it{}", shown(column.infinite), or_drop));
  if (column.numbers.count > 0 && column.is_text())
    return refuse(column.words.count > 0 && column.words.count <= column.numbers.count ? column.words.line
                                                                                       : column.numbers.line,
                  about_mixture(column, categorical));
  if (column.surplus.count > 0)
    return refuse(column.surplus.line,
                  diagnostic("the column has more than the limit of {} categories{}", most_categories,
                             can_go ? diagnostic("; give {}", drop) : ""));
  if (can_go && !column.categorical && column.words.count > 0 && column.counts.size() >= 5 &&
      10 * column.counts.size() > 8 * cells.all_rows)
    return refuse(column.words.line,
                  diagnostic("the column has {} different values, such as {}, in {} rows, like an id or a "
                             "date; give {}, or {} to keep it",
                             column.counts.size(), shown(column.words), cells.all_rows, drop, categorical));
  return true;
}

void check_missing(table& cells, const table_column& column) {
  const bool lacks_labels =
      column.role == column_role::label && column.missing.count == cells.rows_seen() && cells.rows_seen() > 0;
  if (lacks_labels && cells.sparse)
    cells.log.report("no line starts with a label, or with what could only be label:weight");
  else if (lacks_labels)
    cells.log.report(
        diagnostic("the label, {}, has no values; choose another with {}", column.title(), option{"label"}));
  else if (column.missing.count > 0 && cells.options().missing == missing_policy::error)
    cells.log.report(column.missing.line, column, about_missing(cells, column.missing),
                     {{"missing", "mean"}});
}

}  // namespace

diagnostic about_missing(const table& cells, const sighting& seen) {
  const bool could_be_a_word =
      !seen.text.empty() && !is_spreadsheet_error(seen.text) && !cells.missing_values();
  return {"the value is missing ({}){}; give {} or {}{}",
          shown(seen),
          seen.count > 1 ? fmt::format(", in {} rows in all", seen.count) : "",
          option{"missing", "drop"},
          option{"missing", "mean"},
          could_be_a_word ? diagnostic(", or {} without it if it is a value", option{"missing_values"}) : ""};
}

void note_blank_lines(table& cells, const sighting& among_rows) {
  if (cells.schema())
    cells.log.add_notice(among_rows, "made no prediction for {} among the rows", "blank line");
}

void check_columns(table& cells) {
  cells.log.features =
      static_cast<std::size_t>(std::ranges::count(cells.columns, column_role::feature, &table_column::role));
  for (table_column& column : cells.columns)
    if (column.role != column_role::unused && check_kind(cells, column)) check_missing(cells, column);
}

}  // namespace symsplit
