// Gathers a table's cells.
module;
#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
import :numbers;
import :row_store;
import :table;

namespace symsplit {

table::table(std::string file, const reading& asked, const table_shape& shape)
    : log(std::move(file), shape.line_word, asked.options),
      columns(shape.width + (asked.options.labels.empty() ? 0 : 1)),
      trusts_names(!shape.could_be_prose),
      asked_(asked),
      width_(shape.width),
      first_column_(shape.row_numbers ? 1 : 0) {
  if (shape.is_sparse) sparse.emplace();
  for (const std::string& spelling : missing_values().value_or(std::vector<std::string>{}))
    if (const auto value = parse_number(spelling); value && !std::isnan(*value))
      missing_numbers_.push_back(*value);
}

void table::allot_slots() {
  std::size_t slots = 0;
  for (table_column& column : columns)
    if (column.role != column_role::unused) column.slot = slots++;
  store_ = row_store(std::max<std::size_t>(slots, 1));
}

table_column* table::with_role(column_role role) {
  const auto found = std::ranges::find(columns, role, &table_column::role);
  return found == columns.end() ? nullptr : &*found;
}

bool table::is_missing(std::string_view text) const {
  if (!missing_values()) return symsplit::is_missing(text);
  return text.empty() || is_spreadsheet_error(text) || std::ranges::count(*missing_values(), text) > 0;
}

void table::add_text(table_column& column, std::string_view text) {
  if (is_missing(text) && !(column.rule && std::ranges::binary_search(column.rule->categories, text)))
    add_missing(column, text);
  else if (const auto value = parse_number(text))
    add_number(column, *value, text);
  else
    add_word(column, text);
}

void table::add_unusual_number(table_column& column, double value, std::string_view text) {
  const auto spelling = [&] { return text.empty() ? number_name(value) : std::string(text); };
  if (std::isnan(value) ? text.empty() || !missing_values()
                        : std::ranges::count(missing_numbers_, value) > 0) {
    add_missing(column, std::isnan(value) && text.empty() ? "NaN" : spelling());
  } else if (std::isnan(value) || (std::isinf(value) && column.categorical)) {
    add_word(column, spelling());
  } else if (column.categorical) {
    const bool by_value = schema() && !schema()->literal_codes;
    add_word(column, by_value ? number_name(value) : code_name(value, text));
  } else if (std::isinf(value)) {
    column.infinite.note(line_, spelling());
    row_[column.slot] = missing_cell;
  } else {
    store_number(column, value);
  }
}

void table::note_first_number(table_column& column, double value) const {
  column.numbers = {.count = 1, .line = line_, .text = number_name(value)};
}

bool table::add_numbers(const double* values) {
  // The first such row is refused. Adding it cell by cell records each column's first number.
  if (!missing_numbers_.empty() || numeric_rows_++ == 0) return false;
  if (values != row_) std::copy_n(values, store_.width(), row_);
  return true;
}

void table::add_word(table_column& column, std::string_view text) {
  row_[column.slot] = missing_cell;
  auto code = column.codes.find(text);
  if (code == column.codes.end()) {
    if (column.levels.size() == most_categories) return column.surplus.note(line_, text);
    const std::string word = log.decoded(text, [&](const diagnostic& problem) {
      log.fail(line_, column, diagnostic("the cell {}", problem));
    });
    if (!column.categorical && resembles_number(word)) column.disguised.note(line_, word);
    code = column.codes.emplace(text, column.levels.size()).first;
    column.levels.push_back({.count = 0, .line = line_, .text = word});
  }
  column.words.note(line_, column.levels[code->second].text);
  // When predicting, a word in a numeric label column is a placeholder, and stays missing.
  if (!schema() || column.role != column_role::label || column.categorical)
    row_[column.slot] = static_cast<double>(code->second);
}

void table::note_missing(const std::string& where, std::string_view text) {
  missing_features.note(line_, text);
  drop_row_ |= options().missing == missing_policy::drop;
  if (options().missing != missing_policy::error) return;
  log.report(line_, where, about_missing(*this, missing_features), {{"missing", "drop"}});
  log.raise_faults();
}

void table::add_missing(table_column& column, std::string_view text) {
  row_[column.slot] = missing_cell;
  column.missing.note(line_, text);
  if (!missing_values() && !text.empty() && !is_spreadsheet_error(text) && !missing_spellings.contains(text))
    missing_spellings.emplace(text);
  drop_row_ |= sparse && !schema();
}

bool table::end_row() {
  if (drop_row_)
    dropped_rows.push_back(rows() + dropped_rows.size());
  else
    store_.keep();
  return !drop_row_;
}

void table::end_rows() {
  for (table_column& column : file_cells())
    if (column.takes_numbers() && numeric_rows_ > 1) column.numbers.count += numeric_rows_ - 1;
}

}  // namespace symsplit
