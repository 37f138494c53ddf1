// From a sparse file's entries to a matrix. Scaling divides by the deviation but does not centre, since
// centring would make the matrix dense.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :convert;
import :diagnostic;
import :moments;
import :table;

namespace symsplit {
namespace {

void learn_columns(const table& cells, const sparse_matrix<>& sparse, data_schema& schema) {
  for (const auto& each : cells.readers().gathered<std::size_t>({&sparse.columns, 1}))
    schema.sparse_columns = std::max(schema.sparse_columns, each.at(0));
  if (!cells.options().compact || schema.sparse_columns <= 1 << 16) return;
  std::vector<bool> is_used(schema.sparse_columns);
  std::vector<std::uint32_t> used;
  const auto note = [&](const std::vector<std::uint32_t>& columns) {
    for (const std::uint32_t j : columns) {
      if (!is_used[j]) used.push_back(j);
      is_used[j] = true;
    }
  };
  note(sparse.column_indices);
  for (const auto& each : cells.readers().gathered<std::uint32_t>(used)) note(each);
  if (used.empty() || 4 * used.size() > schema.sparse_columns) return;
  std::ranges::sort(used);
  schema.sparse_columns = used.size();
  schema.kept_columns = std::move(used);
}

/// Drops the entries whose column is not in the schema, and returns their number.
std::size_t renumber(sparse_matrix<>& sparse, const data_schema& schema) {
  const auto& kept = schema.kept_columns;
  const bool fits = kept.empty() && sparse.columns <= schema.sparse_columns;
  sparse.columns = schema.sparse_columns;
  if (fits) return 0;
  std::size_t size = 0;
  std::size_t k = 0;
  for (std::size_t& end : sparse.row_starts) {
    for (; k < end; ++k) {
      const std::uint32_t index = sparse.column_indices[k];
      const auto j = kept.empty()
                         ? index
                         : static_cast<std::uint32_t>(std::ranges::lower_bound(kept, index) - kept.begin());
      if (j >= sparse.columns || (!kept.empty() && kept[j] != index)) continue;
      sparse.column_indices[size] = j;
      sparse.values[size++] = sparse.values[k];
    }
    end = size;
  }
  sparse.column_indices.resize(size);
  sparse.values.resize(size);
  return k - size;
}

}  // namespace

void convert_sparse(table& cells, dataset& data) {
  sparse_matrix<>& sparse = data.sparse = std::move(*cells.sparse);
  if (!cells.schema()) learn_columns(cells, sparse, data.schema);
  if (const std::size_t unknown = renumber(sparse, data.schema); unknown > 0)
    cells.log.notices.push_back(fmt::format("ignored {} whose indices are {} the training data",
                                            counted(unknown, "value"),
                                            data.schema.kept_columns.empty() ? "past those of" : "not in"));
  if (sparse.columns == 0) cells.log.fail("no row has any features");
  const bool learn_scales = !cells.schema() && cells.options().scale == scaling::standard;
  const auto gaps = cells.readers().total(static_cast<std::size_t>(
      std::ranges::count_if(sparse.values, [](double value) { return std::isnan(value); })));
  if (gaps > 0 && cells.schema())
    cells.log.fail(diagnostic("a sparse model keeps no means to fill in missing values; give {}",
                              option{"missing", "drop"}));
  const auto all = learn_scales || gaps > 0 ? sparse_moments(sparse, cells.weights, sum_over(cells.readers()))
                                            : std::vector<moments>{};
  std::vector<double>& scales = data.schema.sparse_scales;
  for (std::size_t j = 0; j < all.size() && learn_scales; ++j)
    scales.push_back(all[j].divisor(static_cast<double>(cells.all_rows), cells.rounding));
  for (std::size_t k = 0; k < sparse.values.size(); ++k) {
    if (std::isnan(sparse.values[k])) sparse.values[k] = all[sparse.column_indices[k]].mean();
    if (!scales.empty()) sparse.values[k] /= scales[sparse.column_indices[k]];
  }
}

}  // namespace symsplit
