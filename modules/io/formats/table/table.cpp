// Gathers a table's cells, and refuses those that do not suit their columns.
module;
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "kernels/memory.hpp"
#include "kernels/threads.hpp"
module symsplit.io;
import :cells;
import :complaint;
import :decoder;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_categories = 10'000;

}  // namespace

table::table(std::string file, const read_options& options, const data_schema* schema, std::size_t width,
             const std::vector<std::string>& names, bool row_numbers)
    : columns(width),
      file_(std::move(file)),
      options_(options),
      schema_(schema),
      named_(!names.empty()),
      first_column_(row_numbers ? 1 : 0) {
  name_columns(names);
  if (schema)
    match_schema();
  else
    assign_roles();
  for (table_column& column : columns) {
    if (column.role == column_role::unused) continue;
    column.slot = row_.size();
    row_.push_back(0);
  }
}

table_column* table::with_role(column_role role) {
  const auto found = std::ranges::find(columns, role, &table_column::role);
  return found == columns.end() ? nullptr : &*found;
}

std::string table::describe(const table_column& column) const {
  return named_ ? fmt::format("column {} ({})", column.number(), in_quotes(column.name))
                : "column " + column.number();
}

void table::fail(std::size_t line, const std::string& where, const complaint& problem) const {
  problem.raise(fmt::format("{}, {} {}, {}", file_, line_word, line, where));
}

void table::fail(std::size_t line, const table_column& column, const complaint& problem) const {
  fail(line, describe(column), problem);
}

void table::add_unusual_number(table_column& column, double value, std::string_view text) {
  if (std::isnan(value))
    add_missing(column, text.empty() ? "NaN" : text);
  else if (std::isfinite(value))
    add_word(column, number_name(value));
  else if (column.categorical)
    add_word(column, text.empty() ? "inf" : text);
  else
    fail(line_, column,
         complaint("{} is infinite or too large; correct it, or give {}",
                   in_quotes(text.empty() ? "inf" : text), option{"drop", column.number()}));
}

void table::note_first_number(table_column& column, double value) const {
  column.numbers = {.count = 1, .line = line_, .text = number_name(value)};
}

void table::add_word(table_column& column, std::string_view text) {
  auto code = column.codes.find(text);
  if (code == column.codes.end()) {
    const auto word = to_utf8(text);
    if (!word) fail(line_, column, "the cell is not text; is this a binary file?");
    if (!column.categorical && resembles_number(*word))
      fail(line_, column,
           complaint(
               "{} is not a plain number; remove thousands separators and units, check {} and {}, or give {}",
               in_quotes(*word), option{"separator"}, option{"decimal"},
               option{"categorical", column.number()}));
    if (column.levels.size() == most_categories) {
      check_kind(column);
      fail(line_, column,
           complaint("the column has more than the limit of {} categories; give {}", most_categories,
                     option{"drop", column.number()}));
    }
    code = column.codes.emplace(text, column.levels.size()).first;
    column.levels.push_back({.count = 0, .line = line_, .text = *word});
  }
  column.words.note(line_, column.levels[code->second].text);
  row_[column.slot] = static_cast<double>(code->second);
}

void table::note_missing(const std::string& where, std::string_view text) {
  if (options_.missing == missing_policy::error)
    fail(line_, where,
         complaint("the value is missing ({}); give {} or {}", text.empty() ? "empty" : in_quotes(text),
                   option{"missing", "drop"}, option{"missing", "mean"}));
  drop_row_ |= options_.missing == missing_policy::drop;
  ++filled_;
}

void table::add_missing(table_column& column, std::string_view text) {
  row_[column.slot] = missing_cell;
  if (schema_ && column.role == column_role::label) return;
  note_missing(describe(column), text);
  if (column.role == column_role::feature) return;
  drop_row_ = true;  // A label or a weight is never made up.
  --filled_;
}

bool table::end_row() {
  if (drop_row_) {
    dropped_rows.push_back(rows_ + dropped_rows.size());
    return false;
  }
  // Blocks double up to 32 MiB, a size that allocators return to the system as soon as it is freed.
  if (blocks_.empty() || blocks_.back().capacity() - blocks_.back().size() < row_.size())
    kernels::reserve_on_huge_pages(
        blocks_.emplace_back(),
        std::max(row_.size(), std::min<std::size_t>((rows_ + 1) * row_.size(), 4 << 20)));
  blocks_.back().insert(blocks_.back().end(), row_.begin(), row_.end());
  ++rows_;
  return true;
}

void table::consume_rows(const std::function<void(std::size_t, const double*)>& visit) {
  const std::size_t width = row_.size();
  for (std::size_t first = 0; std::vector<double>& stored : blocks_) {
    const std::vector<double> block = std::move(stored);
    const std::size_t count = block.size() / width;
    const std::size_t parts = 1 + block.size() / (1 << 19);
    kernels::parallel_for(parts, [&](std::size_t p) {
      for (std::size_t i = count * p / parts; i < count * (p + 1) / parts; ++i)
        visit(first + i, &block[i * width]);
    });
    first += count;
  }
}

void table::check_kind(const table_column& column) const {
  const bool targets =
      column.role == column_role::label && options_.loss && !any_loss(*options_.loss).classifies();
  const bool needs_numbers =
      column.role == column_role::weight || (schema_ && !column.categorical) || targets;
  if (needs_numbers && column.words.count > 0)
    fail(column.words.line, column, fmt::format("{} is not a number", in_quotes(column.words.text)));
  if (column.numbers.count == 0 || column.words.count == 0) return;
  const bool stray_word = column.words.count <= column.numbers.count;
  const sighting& stray = stray_word ? column.words : column.numbers;
  const complaint near_the_top(" (or {}, if this line is above the data)", option{"skip"});
  fail(stray.line, column,
       complaint("{} is {}; correct it, or give {}{}", in_quotes(stray.text),
                 stray_word ? "a word among numbers" : "a number among words",
                 option{"categorical", column.number()}, stray.line < 10 ? near_the_top : complaint("")));
}

void table::finish() {
  if (rows_ == 0)
    fail(dropped_rows.empty() ? "the file has no rows of data" : "every row has a missing value");
  std::vector<table_column*> texts;
  for (table_column& column : columns) {
    check_kind(column);
    if (column.is_text()) texts.push_back(&column);
  }
  if (!texts.empty())
    for_each_row([&](std::size_t, const double* row) {
      for (table_column* column : texts)
        if (!std::isnan(row[column->slot]))
          ++column->levels[static_cast<std::size_t>(row[column->slot])].count;
    });
  if (!dropped_rows.empty())
    notices.push_back(fmt::format("dropped {} rows with missing values", dropped_rows.size()));
  if (options_.missing == missing_policy::mean && filled_ > 0)
    notices.push_back(fmt::format("filled in {} missing values", filled_));
}

}  // namespace symsplit
