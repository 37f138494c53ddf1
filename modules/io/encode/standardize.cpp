// Scales a dataset that has been read already. The new scaling composes with any that the schema holds.
module;
#include <fmt/core.h>

#include <cstddef>
#include <functional>
#include <span>
#include <stdexcept>
#include <vector>
module symsplit.io;
import :moments;

namespace symsplit {
namespace {

void standardize_dense(matrix<>& dense, data_schema& schema, const process_sum& sum) {
  std::vector<moments> all(dense.shape(1));
  const auto for_each_cell = [&](const auto& visit) {
    for (std::size_t i = 0; i < dense.shape(0); ++i)
      for_each_numeric_column(schema, [&](std::size_t j, const column_rule&) { visit(j, dense(i, j)); });
  };
  for_each_cell([&](std::size_t j, double value) { all[j].first_pass(value); });
  moments::pool_first_pass(all, sum);
  for (moments& each : all) each.end_first_pass();
  for_each_cell([&](std::size_t j, double value) { all[j].second_pass(value); });
  moments::pool_second_pass(all, sum);

  std::vector<double> divisors(all.size());
  for_each_numeric_column(schema, [&](std::size_t j, column_rule& rule) {
    divisors[j] = all[j].divisor(all[j].count());
    rule.center += rule.scale * all[j].mean();
    rule.scale *= divisors[j];
    rule.fill = rule.center;
  });
  for_each_cell([&](std::size_t j, double& value) { value = (value - all[j].mean()) / divisors[j]; });
}

void standardize_sparse(sparse_matrix<>& sparse, data_schema& schema, const process_sum& sum) {
  std::vector<double> divisors;
  divisors.reserve(sparse.columns);
  for (const moments& each : sparse_moments(sparse, sum)) divisors.push_back(each.divisor(each.count()));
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
  if (data.schema.sparse)
    standardize_sparse(data.sparse, data.schema, sum);
  else
    standardize_dense(data.dense, data.schema, sum);
}

}  // namespace symsplit
