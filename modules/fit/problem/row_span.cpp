// With λ > 0 the minimiser lies in the span of the rows. If Y Yᵀ = L Lᵀ, the columns of YᵀL⁻ᵀ are an
// orthonormal basis of that span, in which the features are the N × N matrix L.
module;
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
#include "kernels/products.hpp"
#include "kernels/threads.hpp"
module symsplit;
import :linear_fit;
import :problem_shape;

namespace symsplit {
namespace {

/// L. A ridge at the level of rounding allows for rows that repeat.
template <class T>
std::optional<matrix<>> features_in_span(const matrix_view<T>& y) {
  const std::size_t n = y.rows();
  matrix<> l(matrix<>::shape_type{n, n}, 0.0);
  const kernels::strided<const T> rows{y.values().data(), n, y.columns(), y.row_stride()};
  kernels::add_product({l.data(), n, n, n}, 1, rows, rows, kernels::fill::lower_triangle);
  for (std::size_t i = 0; i < n; ++i) l(i, i) = l(i, i) == 0 ? 1e-100 : l(i, i) * (1 + 1e-13);
  if (!kernels::cholesky({l.data(), l.size()}, n)) return std::nullopt;
  if (!std::ranges::all_of(l.storage(), [](double entry) { return std::isfinite(entry); }))
    return std::nullopt;
  return l;
}

}  // namespace

template <class T>
vector<> minimizer_in_span(const linear_problem<T>& problem, double tolerance, std::uint64_t seed) {
  const std::size_t n = problem.size();
  const auto l = features_in_span(problem.features());
  if (!l) return zeros(0);
  const coefficient_layout layout = problem.layout();
  linear_options<> settings{
      .l2 = problem.l2(), .intercept = layout.intercept, .weights = zeros(n), .classes = layout.outputs};
  auto labels = zeros(n);
  std::ranges::copy(problem.labels(), labels.data());
  for (std::size_t i = 0; i < n; ++i) settings.weights(i) = problem.weight(i);
  const linear_problem<> small(problem.loss(), *l, labels, settings);
  const fit_observer go_on = [](const snapshot<>&) { return false; };
  vector<> w = run_fit(small, {.tolerance = tolerance / 10, .seed = seed}, go_on).x;

  auto x = zeros(layout.size());
  for (std::size_t k = 0; k < layout.outputs; ++k) {
    const std::span weights(&w(k * small.layout().width()), small.layout().width());
    kernels::solve_transposed({l->data(), l->size()}, weights.first(n));
    double* const coefficients = &x(k * layout.width());
    kernels::for_each_piece(layout.columns, 2048, [&](std::size_t first, std::size_t last) {
      for (std::size_t i = 0; i < n; ++i) {
        const T* const y = &problem.features().values()[i * problem.features().row_stride()];
        const double weight = weights[i];
        for (std::size_t j = first; j < last; ++j) coefficients[j] += weight * y[j];
      }
    });
    if (layout.has_intercept()) coefficients[layout.columns] = weights.back();
  }
  return x;
}

template vector<> minimizer_in_span(const linear_problem<float>&, double, std::uint64_t);
template vector<> minimizer_in_span(const linear_problem<double>&, double, std::uint64_t);

}  // namespace symsplit
