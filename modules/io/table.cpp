module;
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "kernels/memory.hpp"
#include "kernels/threads.hpp"
module symsplit.io;
import :cells;
import :source;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_categories = 10'000;

/// How to name a column in an option.
std::string handle(const table_column& column) { return fmt::format("{}", column.place + 1); }

}  // namespace

table::table(source& in, const read_options& options, const data_schema* schema, std::size_t width,
             const std::vector<std::string>& names, bool row_numbers)
    : columns(width), in_(in), options_(options), schema_(schema), named_(!names.empty()) {
  std::set<std::string_view> seen;
  for (std::size_t j = 0; j < width; ++j) {
    table_column& column = columns[j];
    column.place = j;
    const auto name = named_ && !names[j].empty() ? to_utf8(names[j]) : handle(column);
    if (!name) fail("the header is not text; is this a binary file?");
    column.name = *name;
    if (j == 0 && row_numbers) {
      column.role = column_role::unused;
      column.name.clear();
    } else if (named_ && !seen.insert(column.name).second) {
      fail(fmt::format("two columns are named {}; rename one, or give --no-header if the first row is data",
                       in_quotes(column.name)));
    }
  }
  result.schema.named = named_;
  result.schema.file_columns = width - (row_numbers ? 1 : 0);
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

/// An exact match wins over one that differs in case.
table_column* table::find(std::string_view name) {
  if (const auto exact = std::ranges::find(columns, name, &table_column::name); exact != columns.end())
    return &*exact;
  table_column* found = nullptr;
  for (table_column& column : columns) {
    if (fold_case(column.name) != fold_case(trim(name))) continue;
    if (found)
      fail(fmt::format("{} could mean {} or {}", in_quotes(name), in_quotes(found->name),
                       in_quotes(column.name)));
    found = &column;
  }
  return found;
}

table_column& table::require(std::string_view name, std::string_view option) {
  if (table_column* column = find(name)) return *column;
  if (const auto position = parse_count(name); position && *position >= 1 && *position <= columns.size())
    return columns[*position - 1];
  std::string known = named_ ? "" : fmt::format(" numbered 1 to {}, with no header", columns.size());
  for (std::size_t j = 0; named_ && j < std::min<std::size_t>(columns.size(), 40); ++j)
    known += " " + in_quotes(columns[j].name);
  fail(fmt::format("{} names the column {}, but the columns are{}", option, in_quotes(name), known));
}

void table::assign_roles() {
  for (const auto& name : options_.drop) require(name, "--drop").role = column_role::unused;
  for (const auto& name : options_.categorical) require(name, "--categorical").categorical = true;
  const auto claim = [&](table_column& column, column_role role, std::string_view what) {
    if (column.role != column_role::feature)
      fail(fmt::format("{} cannot be the {}, as it is dropped or has another use; see --label",
                       describe(column), what));
    column.role = role;
  };
  if (!options_.weights.empty())
    claim(require(options_.weights, "--weights"), column_role::weight, "weights");
  claim(options_.label.empty() ? columns.back() : require(options_.label, "--label"), column_role::label,
        "label");
}

void table::match_schema() {
  for (table_column& column : columns) column.role = column_role::unused;
  const bool by_name = named_ && schema_->named;
  const bool labelled = result.schema.file_columns == schema_->file_columns;
  if (!by_name && !labelled && result.schema.file_columns + 1 != schema_->file_columns)
    fail(fmt::format(
        "there are {} columns and no names to match; the model needs {}, or one fewer without the label",
        result.schema.file_columns, schema_->file_columns));
  const auto at = [&](std::size_t position) {
    const bool shifted = !labelled && position > schema_->label_position;
    return &columns.at(position + columns.size() - result.schema.file_columns - std::size_t{shifted});
  };
  std::map<std::string_view, table_column*> exact;  // Keeps the matching of a wide file linear.
  for (table_column& column : columns) exact[column.name] = &column;
  for (const column_rule& rule : schema_->columns) {
    table_column* column = by_name ? exact[rule.name] : at(rule.position);
    if (!column) column = find(rule.name);
    if (!column || column->rule)
      fail(fmt::format("the column {}, which the model needs, is missing", in_quotes(rule.name)));
    column->role = column_role::feature;
    column->rule = &rule;
    column->categorical = !rule.categories.empty();
  }
  table_column* label = by_name ? find(schema_->label) : nullptr;
  if (!by_name && labelled) label = at(schema_->label_position);
  if (!options_.label.empty()) label = &require(options_.label, "--label");
  if (label && !label->rule) {
    label->role = column_role::label;
    label->categorical = schema_->loss != loss_kind::squared;
  }
  if (!by_name && (named_ || schema_->named))
    result.notices.emplace_back("matched the columns by position, for want of names");
}

std::string table::describe(const table_column& column) const {
  return named_ ? fmt::format("column {} ({})", handle(column), in_quotes(column.name))
                : "column " + handle(column);
}

void table::fail(std::size_t line, const std::string& where, std::string_view problem) const {
  throw file_error(fmt::format("{}, {} {}, {}: {}", in_.name(), line_word, line, where, problem));
}

void table::fail(std::size_t line, const table_column& column, std::string_view problem) const {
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
         fmt::format("{} is infinite or too large; correct it, or give --drop {}",
                     in_quotes(text.empty() ? "inf" : text), handle(column)));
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
           fmt::format("{} is not a plain number; remove thousands separators and units, check --separator "
                       "and --decimal, or give --categorical {}",
                       in_quotes(*word), handle(column)));
    if (column.levels.size() == most_categories) {
      check_kind(column);
      fail(line_, column,
           fmt::format("the column has more than the limit of {} categories; give --drop {}", most_categories,
                       handle(column)));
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
         fmt::format("the value is missing ({}); give --missing drop or --missing mean",
                     text.empty() ? "empty" : in_quotes(text)));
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
    result.dropped_rows.push_back(rows_ + result.dropped_rows.size());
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
  const bool needs_numbers = column.role == column_role::weight || (schema_ && !column.categorical) ||
                             (column.role == column_role::label && options_.loss == loss_kind::squared);
  if (needs_numbers && column.words.count > 0)
    fail(column.words.line, column, fmt::format("{} is not a number", in_quotes(column.words.text)));
  if (column.numbers.count == 0 || column.words.count == 0) return;
  const bool stray_word = column.words.count <= column.numbers.count;
  const sighting& stray = stray_word ? column.words : column.numbers;
  fail(stray.line, column,
       fmt::format("{} is {}; correct it, or give --categorical {}{}", in_quotes(stray.text),
                   stray_word ? "a word among numbers" : "a number among words", handle(column),
                   stray.line < 10 ? " (or --skip, if this line is above the data)" : ""));
}

void table::finish() {
  if (rows_ == 0)
    fail(result.dropped_rows.empty() ? "the file has no rows of data" : "every row has a missing value");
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
  if (!result.dropped_rows.empty())
    result.notices.push_back(fmt::format("dropped {} rows with missing values", result.dropped_rows.size()));
  if (options_.missing == missing_policy::mean && filled_ > 0)
    result.notices.push_back(fmt::format("filled in {} missing values", filled_));
}

}  // namespace symsplit
