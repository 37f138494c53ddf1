// From a dense file's feature columns to a matrix: learns each column's rule unless a schema gives it, and
// applies it.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit.io;
import :cells;
import :convert;
import :diagnostic;
import :moments;
import :table;

namespace symsplit {
namespace {

/// If one-hot coding would add more cells than this (2 GiB), the features are always stored sparsely.
constexpr std::size_t most_one_hot_cells = 1 << 28;

/// Gives a notice of the first category that may be a typing slip. Below 20 rows, a category of one row is
/// too ordinary to mention.
void note_doubtful_category(table& cells, const table_column& column) {
  std::set<std::string> folded;
  for (const auto& [name, count] : column.counts) {
    const bool twin = !folded.insert(fold_case(name)).second;
    if (!twin && (count > 1 || cells.all_rows < 20)) continue;
    cells.log.notices.push_back(
        fmt::format("column {}: {} is a category of its own, though it {}", column.number(), in_quotes(name),
                    twin ? "differs from another only in case" : "is in one row only"));
    return;
  }
}

void learn_categories(table& cells, const table_column& column, column_rule& rule, data_schema& schema) {
  note_doubtful_category(cells, column);
  for (std::size_t commonest = 0; const auto& [name, count] : column.counts) {
    if (count > commonest) rule.fill = static_cast<double>(rule.categories.size());
    commonest = std::max(commonest, count);
    rule.categories.push_back(name);
    schema.literal_codes |= parse_number(name).has_value();
  }
}

/// The moments of each column, over the rows of nonzero weight. Each column is summed by one thread, so the
/// result does not depend on the number of threads.
std::vector<moments> dense_moments(table& cells, const std::vector<table_column*>& features,
                                   bool deviations) {
  std::vector<moments> all(features.size());
  const auto take_pass = [&](auto pass) {
    const std::size_t parts = 1 + features.size() / 64;
    kernels::for_each_piece(features.size(), (features.size() + parts - 1) / parts,
                            [&](std::size_t first, std::size_t last) {
                              std::vector<moments> own(all.data() + first, all.data() + last);
                              std::vector<std::size_t> slots(own.size());
                              for (std::size_t j = 0; j < own.size(); ++j)
                                slots[j] = features[first + j]->slot;
                              cells.store().for_each([&](std::size_t i, const double* row) {
                                if (!cells.has_weight(i)) return;
                                for (std::size_t j = 0; j < own.size(); ++j) pass(own[j], row[slots[j]]);
                              });
                              std::ranges::copy(own, &all[first]);
                            });
  };
  take_pass([](moments& each, double value) { each.first_pass(value); });
  moments::pool_first_pass(all, sum_over(cells.readers()));
  for (moments& each : all) each.end_first_pass();
  if (deviations) take_pass([](moments& each, double value) { each.second_pass(value); });
  moments::pool_second_pass(all, sum_over(cells.readers()));
  return all;
}

/// Returns which columns are to be taken as constant.
std::vector<bool> learn_rules(table& cells, const std::vector<table_column*>& features, data_schema& schema) {
  const bool standard = cells.options().scale != scaling::none;
  const std::vector<moments> all = dense_moments(cells, features, standard);
  std::vector<bool> flat(features.size());
  schema.categories = cells.options().categories;
  schema.columns.resize(features.size());
  for (std::size_t j = 0; j < features.size(); ++j) {
    table_column& column = *features[j];
    column_rule& rule = schema.columns[j];
    column.rule = &rule;
    rule.name = column.name;
    rule.position = cells.position(column);
    if (const option drop = column.as_option("drop"); all[j].count() == 0 || !std::isfinite(all[j].mean()))
      cells.log.report(diagnostic("column {} has {}; give {}", column.number(),
                                  all[j].count() == 0 ? "no values in the rows that are kept and have weight"
                                                      : "values too large to add up",
                                  drop),
                       {drop});
    if (column.is_text()) {
      learn_categories(cells, column, rule, schema);
      continue;
    }
    rule.fill = all[j].mean();
    rule.center = standard ? all[j].mean() : 0;
    rule.scale = all[j].divisor(static_cast<double>(cells.all_rows), cells.rounding);
    flat[j] = standard && all[j].varies() && all[j].is_flat(cells.rounding);
    if (flat[j])
      cells.log.notices.push_back(column.title() + " varies only by rounding, so is taken as constant");
  }
  cells.log.raise_faults();
  return flat;
}

/// The number of the word's category, or -1 if it is unknown. A spreadsheet saves the code 007 as 7, so 7
/// matches 007 if no other category has that value.
double category_of(const std::vector<std::string>& known, const std::string& word) {
  for (const std::string& name : {word, with_plain_spaces(word)})
    if (const auto found = std::ranges::lower_bound(known, name); found != known.end() && *found == name)
      return static_cast<double>(found - known.begin());
  const auto value = parse_number(word);
  if (!value || word != number_name(*value) || std::abs(*value) > 1e15 ||
      std::ranges::count(known, value, parse_number) != 1)
    return -1;
  return static_cast<double>(std::ranges::find(known, value, parse_number) - known.begin());
}

/// Turns a column's cell into one feature's number and value. The column's other features are zero.
class column_coder {
 public:
  column_coder(table& cells, const table_column& column, std::size_t first, bool one_hot, bool flat)
      : slot_(column.slot),
        first_(first),
        center_(column.rule->center),
        scale_(flat ? std::numeric_limits<double>::infinity() : column.rule->scale),
        fill_(column.rule->fill),
        is_text_(!column.rule->categories.empty()),
        one_hot_(one_hot) {
    const auto& known = column.rule->categories;
    sighting unseen;
    std::size_t labels = 0;
    for (const sighting& level : column.levels) {
      categories_.push_back(category_of(known, level.text));
      if (categories_.back() >= 0 || level.count == 0) continue;
      if (unseen.count == 0) unseen = {0, level.line, level.text};
      unseen.count += level.count;
      labels += cells.schema() && cells.schema()->class_of(level.text) ? level.count : 0;
    }
    if (labels == cells.rows() && labels > 1 && !(cells.named() && cells.schema()->named))
      cells.log.fail(unseen.line, column,
                     "the column holds the model's labels, and none of its categories; is a column missing?");
    cells.log.add_notice(
        unseen,
        fmt::format("column {}: gave no weight to {{}} whose category was not in the training data",
                    column.number()),
        "cell");
  }

  inline std::pair<std::size_t, double> operator()(const double* row) const {
    const double cell = row[slot_];
    if (!is_text_) return {first_, ((std::isnan(cell) ? fill_ : cell) - center_) / scale_};
    const double category = std::isnan(cell) ? fill_ : categories_[static_cast<std::size_t>(cell)];
    if (category < 0) return {first_, 0};
    return one_hot_ ? std::pair(first_ + static_cast<std::size_t>(category), 1.0)
                    : std::pair(first_, category);
  }

 private:
  std::size_t slot_, first_;
  double center_, scale_, fill_;
  bool is_text_, one_hot_;
  std::vector<double> categories_;  // The category of each word's code; negative if not seen in training.
};

sparse_matrix<> sparse_features(row_store& rows, const std::vector<column_coder>& coders, std::size_t width) {
  sparse_matrix<> sparse{.columns = width};
  sparse.reserve(rows.size() * coders.size());
  sparse.values.resize(rows.size() * coders.size());
  sparse.column_indices.resize(sparse.values.size());
  for (std::size_t i = 1; i <= rows.size(); ++i) sparse.row_starts.push_back(i * coders.size());
  rows.consume([&](std::size_t i, const double* row) {
    for (std::size_t k = sparse.row_starts[i]; const column_coder& code : coders) {
      const auto [j, value] = code(row);
      sparse.column_indices[k] = static_cast<std::uint32_t>(j);
      sparse.values[k++] = value;
    }
  });
  return sparse;
}

matrix<> dense_features(row_store& rows, const std::vector<column_coder>& coders, std::size_t width) {
  matrix<> dense = allocate_matrix(rows.size(), width);
  rows.consume([&](std::size_t i, const double* row) {
    double* const out = dense.data() + i * width;
    if (width > coders.size()) std::fill_n(out, width, 0.0);
    for (const column_coder& code : coders) {
      const auto [j, value] = code(row);
      out[j] = value;
    }
  });
  return dense;
}

}  // namespace

void convert_dense(table& cells, dataset& data) {
  std::vector<table_column*> features;
  for (table_column& column : cells.columns)
    if (column.role == column_role::feature) features.push_back(&column);
  if (features.empty() && cells.with_role(column_role::offset))
    cells.log.fail(
        "there is no column besides the label and the offset; to fit the intercept alone, add a constant "
        "one");
  if (features.empty())
    cells.log.fail(diagnostic("there is no column besides the label; check {} and {}", option{"separator"},
                              option{"drop"}));
  const auto flat =
      cells.schema() ? std::vector<bool>(features.size()) : learn_rules(cells, features, data.schema);
  std::ranges::sort(features, {}, &table_column::rule);  // Into the schema's order.

  std::vector<column_coder> coders;
  std::size_t width = 0;
  for (const table_column* column : features) {
    const bool one_hot = is_one_hot(*column->rule, data.schema);
    coders.emplace_back(cells, *column, width, one_hot, flat[coders.size()]);
    width += one_hot ? column->rule->categories.size() : 1;
  }
  const bool pays = cells.options().compact && width > 256 && width > 8 * coders.size();
  if (pays || (width - coders.size()) * cells.all_rows > most_one_hot_cells)
    data.sparse = sparse_features(cells.store(), coders, width);
  else
    data.dense = dense_features(cells.store(), coders, width);
}

}  // namespace symsplit
