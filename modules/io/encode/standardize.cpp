// Scales a dataset that has been read already. The new scaling composes with any that the schema holds.
module;
#include <fmt/format.h>

#include <cstddef>
#include <functional>
#include <span>
#include <stdexcept>
#include <vector>
module symsplit.io;
import :moments;
import :table;

namespace symsplit {
namespace {

/// `for_each_cell(visit)` calls visit(row, feature, value) for the numeric columns of a dense file.
void standardize_numbers(const auto& for_each_cell, std::span<const double> weights, data_schema& schema,
                         const process_sum& sum) {
  std::vector<moments> all(schema.features());
  const auto times = [&](std::size_t i) { return weights.empty() || weights[i] != 0 ? 1 : 0; };
  for_each_cell([&](std::size_t i, std::size_t j, double value) { all[j].first_pass(value, times(i)); });
  moments::pool_first_pass(all, sum);
  for (moments& each : all) each.end_first_pass();
  for_each_cell([&](std::size_t i, std::size_t j, double value) {
    if (times(i) > 0) all[j].second_pass(value);
  });
  moments::pool_second_pass(all, sum);

  std::vector<double> divisors(all.size());
  for_each_numeric_column(schema, [&](std::size_t j, column_rule& rule) {
    divisors[j] = all[j].divisor(all[j].count(), usual_rounding);
    rule.center += rule.scale * all[j].mean();
    rule.scale *= divisors[j];
    rule.fill = rule.center;
  });
  for_each_cell([&](std::size_t, std::size_t j, double& value) {
    value = all[j].is_flat(usual_rounding) ? 0 : (value - all[j].mean()) / divisors[j];
  });
}

void standardize_sparse(sparse_matrix<>& sparse, std::span<const double> weights, data_schema& schema,
                        const process_sum& sum) {
  std::vector<double> divisors;
  divisors.reserve(sparse.columns);
  for (const moments& each : sparse_moments(sparse, weights, sum))
    divisors.push_back(each.divisor(each.count(), usual_rounding));
  schema.sparse_scales.resize(sparse.columns, 1);
  for (std::size_t j = 0; j < sparse.columns; ++j) schema.sparse_scales[j] *= divisors[j];
  for (std::size_t k = 0; k < sparse.values.size(); ++k)
    sparse.values[k] /= divisors[sparse.column_indices[k]];
}

}  // namespace

void standardize_columns(dataset& data, const std::function<void(std::span<double>)>& sum) {
  if (const std::size_t columns = data.features().columns(); columns != data.schema.features())
    throw std::invalid_argument(fmt::format("the number of columns must be the schema's {}, but is {}",
                                            data.schema.features(), columns));
  const std::span<const double> weights(data.weights.data(), data.weights.size());
  const std::size_t rows = data.features().rows();
  if (!weights.empty() && weights.size() != rows)
    throw std::invalid_argument(
        fmt::format("the size of weights must be {}, but is {}", rows, weights.size()));
  if (data.schema.sparse) {
    standardize_sparse(data.sparse, weights, data.schema, sum);
    return;
  }
  // A dense file that is stored sparsely has, in every row, one entry for each of its columns.
  const bool is_sparse = !data.features().row_starts().empty();
  const auto for_each_cell = [&](const auto& visit) {
    for (std::size_t i = 0; i < rows; ++i)
      for_each_numeric_column(data.schema, [&](std::size_t j, const column_rule& rule) {
        const auto place = static_cast<std::size_t>(&rule - data.schema.columns.data());
        visit(i, j, is_sparse ? data.sparse.values.at(data.sparse.row_starts[i] + place) : data.dense(i, j));
      });
  };
  standardize_numbers(for_each_cell, weights, data.schema, sum);
}

}  // namespace symsplit
