// From the feature columns to a matrix: learns each column's rule unless a schema gives it, and applies it.
module;
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit.io;
import :cells;
import :complaint;
import :convert;
import :moments;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_one_hot_cells = 1 << 28;

/// Names a category that may be a slip for another: one seen just once, or one that differs only in case.
void note_doubtful_category(table& cells, const table_column& column,
                            const std::map<std::string, std::size_t>& counts) {
  std::set<std::string> folded;
  for (const auto& [name, count] : counts) {
    const bool twin = !folded.insert(fold_case(name)).second;
    if (!twin && (count > 1 || cells.rows() < 20)) continue;
    cells.notices.push_back(fmt::format("column {}: {} is a category of its own, though it {}",
                                        column.place + 1, in_quotes(name),
                                        twin ? "differs from another only in case" : "is in one row only"));
    return;
  }
}

void learn_categories(table& cells, const table_column& column, column_rule& rule) {
  std::map<std::string, std::size_t> counts;
  for (const sighting& level : column.levels)
    if (level.count > 0) counts[level.text] += level.count;
  if (!column.categorical && counts.size() >= 5 && 10 * counts.size() > 8 * cells.rows())
    cells.fail(column.words.line, column,
               complaint("the column has {} different values, such as {}, in {} rows, like an id or a date; "
                         "give {}, or {} to keep it",
                         counts.size(), in_quotes(column.words.text), cells.rows(),
                         option{"drop", column.number()}, option{"categorical", column.number()}));
  note_doubtful_category(cells, column, counts);
  for (std::size_t commonest = 0; const auto& [name, count] : counts) {
    if (count > commonest) rule.fill = static_cast<double>(rule.categories.size());
    commonest = std::max(commonest, count);
    rule.categories.push_back(name);
  }
}

/// Of each dense column. The threads share the columns out, so the bits do not depend on their number.
std::vector<moments> dense_moments(const table& cells, const std::vector<table_column*>& features,
                                   bool deviations) {
  std::vector<moments> all(features.size());
  const std::size_t parts = 1 + features.size() / 64;
  kernels::parallel_for(parts, [&](std::size_t p) {
    const std::size_t first = features.size() * p / parts;
    std::vector<moments> own(features.size() * (p + 1) / parts - first);
    std::vector<std::size_t> slots(own.size());
    for (std::size_t j = 0; j < own.size(); ++j) slots[j] = features[first + j]->slot;
    cells.for_each_row([&](std::size_t, const double* row) {
      for (std::size_t j = 0; j < own.size(); ++j) own[j].first_pass(row[slots[j]]);
    });
    for (moments& each : own) each.end_first_pass();
    if (deviations)
      cells.for_each_row([&](std::size_t, const double* row) {
        for (std::size_t j = 0; j < own.size(); ++j) own[j].second_pass(row[slots[j]]);
      });
    std::ranges::copy(own, &all[first]);
  });
  return all;
}

void learn_rules(table& cells, const std::vector<table_column*>& features, data_schema& schema) {
  const auto rows = static_cast<double>(cells.rows());
  const bool standard = cells.options().scale != scaling::none;
  const std::vector<moments> all = dense_moments(cells, features, standard);
  schema.categories = cells.options().categories;
  schema.columns.resize(features.size());
  for (std::size_t j = 0; j < features.size(); ++j) {
    table_column& column = *features[j];
    column_rule& rule = schema.columns[j];
    column.rule = &rule;
    rule.name = column.name;
    rule.position = cells.position(column);
    if (all[j].count() == 0 || !std::isfinite(all[j].mean()))
      cells.fail(complaint("column {} has {}; give {}", column.number(),
                           all[j].count() == 0 ? "no values" : "values too large to add up",
                           option{"drop", column.number()}));
    if (column.is_text()) {
      learn_categories(cells, column, rule);
      continue;
    }
    rule.fill = all[j].mean();
    rule.center = standard ? all[j].mean() : 0;
    rule.scale = all[j].divisor(rows);
  }
}

/// For each of the column's words, the number of its category.
std::vector<double> category_numbers(const table& cells, const table_column& column) {
  const auto& known = column.rule->categories;
  std::vector<double> numbers;
  for (const sighting& level : column.levels) {
    const auto found = std::ranges::lower_bound(known, level.text);
    if (level.count > 0 && (found == known.end() || *found != level.text))
      cells.fail(level.line, column,
                 fmt::format("the category {} was not in the training data", in_quotes(level.text)));
    numbers.push_back(static_cast<double>(found - known.begin()));
  }
  return numbers;
}

/// Writes one cell's features, and returns their end.
double* write_features(const column_rule& rule, category_coding coding, const std::vector<double>& numbers,
                       double cell, double* out) {
  if (rule.categories.empty()) {
    *out = ((std::isnan(cell) ? rule.fill : cell) - rule.center) / rule.scale;
    return out + 1;
  }
  const double category = std::isnan(cell) ? rule.fill : numbers[static_cast<std::size_t>(cell)];
  if (coding == category_coding::ordinal) {
    *out = category;
    return out + 1;
  }
  for (std::size_t k = 0; k < rule.categories.size(); ++k)
    *out++ = static_cast<double>(k) == category ? 1 : 0;
  return out;
}

void convert_dense(table& cells, dataset& data) {
  std::vector<table_column*> features;
  for (table_column& column : cells.columns)
    if (column.role == column_role::feature) features.push_back(&column);
  if (features.empty())
    cells.fail(complaint("there is no column besides the label; check {} and {}", option{"separator"},
                         option{"drop"}));
  if (!cells.schema()) learn_rules(cells, features, data.schema);
  std::ranges::sort(features, {}, &table_column::rule);  // Into the schema's order.

  const data_schema& schema = data.schema;
  const std::size_t width = schema.features();
  if ((width - features.size()) * cells.rows() > most_one_hot_cells)
    cells.fail(
        complaint("one-hot coding would make {} rows of {} columns, past the limit of {} added cells; give "
                  "{}, or {} columns of many categories",
                  cells.rows(), width, most_one_hot_cells, option{"categories", "ordinal"}, option{"drop"}));
  std::vector<std::vector<double>> numbers;
  numbers.reserve(features.size());
  for (const table_column* column : features) numbers.push_back(category_numbers(cells, *column));

  data.dense = allocate_matrix(cells.rows(), width);
  cells.consume_rows([&](std::size_t i, const double* row) {
    double* out = data.dense.data() + i * width;
    for (std::size_t j = 0; j < features.size(); ++j)
      out = write_features(schema.columns[j], schema.categories, numbers[j], row[features[j]->slot], out);
  });
}

/// Scaling divides by the deviation but does not centre, which would fill the matrix.
void convert_sparse(table& cells, dataset& data) {
  sparse_matrix<>& sparse = data.sparse = std::move(*cells.sparse);
  if (sparse.columns == 0) cells.fail("no row has any features");
  const bool learn_scales = !cells.schema() && cells.options().scale == scaling::standard;
  const bool gaps = std::ranges::any_of(sparse.values, [](double value) { return std::isnan(value); });
  if (gaps && cells.schema())
    cells.fail(complaint("a sparse model keeps no means to fill in missing values; give {}",
                         option{"missing", "drop"}));
  const auto all = learn_scales || gaps ? sparse_moments(sparse) : std::vector<moments>{};
  const auto rows = static_cast<double>(cells.rows());
  std::vector<double>& scales = data.schema.sparse_scales;
  for (std::size_t j = 0; j < all.size() && learn_scales; ++j) scales.push_back(all[j].divisor(rows));
  for (std::size_t k = 0; k < sparse.values.size(); ++k) {
    if (std::isnan(sparse.values[k])) sparse.values[k] = all[sparse.column_indices[k]].mean();
    if (!scales.empty()) sparse.values[k] /= scales[sparse.column_indices[k]];
  }
}

}  // namespace

void convert_features(table& cells, dataset& data) {
  if (data.schema.sparse)
    convert_sparse(cells, data);
  else
    convert_dense(cells, data);
}

}  // namespace symsplit
