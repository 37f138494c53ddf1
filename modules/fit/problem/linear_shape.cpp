module;
#include <algorithm>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>
module symsplit;
import :linear_fit;
import :problem_shape;

namespace symsplit {

template <class T>
problem_shape shape_of(const linear_problem<T>& problem) {
  constexpr std::size_t most_common = 4096;
  const matrix_view<T>& y = problem.features();
  problem_shape shape{.rows = y.rows(),
                      .layout = problem.layout(),
                      .entries = static_cast<double>(y.entries()),
                      .is_linear = true,
                      .is_sparse = !y.row_starts().empty(),
                      .convexity = problem.l2(),
                      .used_columns = y.columns()};
  if (!shape.is_sparse) return shape;

  std::vector<std::size_t> counts(y.columns());
  for (const std::uint32_t j : y.column_indices()) ++counts[j];
  std::vector<std::size_t> used = first_rows(y.columns());
  std::erase_if(used, [&](std::size_t j) { return counts[j] == 0; });
  shape.used_columns = used.size();
  shape.commonest.resize(std::min(used.size(), most_common));
  std::ranges::partial_sort_copy(used, shape.commonest, [&](std::size_t a, std::size_t b) {
    return counts[a] != counts[b] ? counts[a] > counts[b] : a < b;
  });
  for (double entries = 0; const std::size_t j : shape.commonest)
    shape.common_entries.push_back(entries += static_cast<double>(counts[j]));
  return shape;
}

template problem_shape shape_of(const linear_problem<float>&);
template problem_shape shape_of(const linear_problem<double>&);

}  // namespace symsplit
