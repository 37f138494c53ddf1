/// The gradient of the whole sum.
module;
#include <algorithm>
#include <cstddef>
#include <numeric>
#include <vector>
export module symsplit:gradient;
import :batches;
import :by_value;
import :concepts;
import :errors;
import :refinements;
import :vector;

namespace symsplit {

template <FiniteSumProblem P>
void require_usable(const P& problem) {
  static_assert(!SumOutputIsCopy<P, vector<scalar_of<P>>>,
                "sum_gradients takes its output by value, so the gradient is lost; write `vector<>& out`");
  if (problem.size() == 0) reject("the problem's size()", 0, "at least 1");
  if (problem.dimension() == 0) reject("the problem's dimension()", 0, "at least 1");
}

/// The mean over all N rows of what `sum(rows, out)` adds up, taken in pieces to bound the memory.
template <class T>
vector<T> mean_over_rows(std::size_t size, std::size_t dimension, auto sum) {
  std::vector<std::size_t> rows(std::min<std::size_t>(size, 1 << 17));
  auto total = zeros<T>(dimension);
  auto piece = total;
  for (std::size_t first = 0; first < size; first += rows.size()) {
    std::iota(rows.begin(), rows.end(), first);
    sum(batch(rows).first(std::min(rows.size(), size - first)), piece);
    require_size("the gradient", piece.size(), dimension);
    add_scaled(total, 1 / static_cast<double>(size), piece);
  }
  return total;
}

/// ∇F(x), the mean gradient over all the rows.
export template <FiniteSumProblem P>
vector<scalar_of<P>> full_gradient(const P& problem, const vector<scalar_of<P>>& x) {
  require_usable(problem);
  require_size("x", x.size(), problem.dimension());
  if constexpr (SpreadsRows<P>)
    return problem.mean_gradient(x);
  else
    return mean_over_rows<scalar_of<P>>(problem.size(), x.size(),
                                        [&](batch rows, auto& out) { problem.sum_gradients(rows, x, out); });
}

}  // namespace symsplit
