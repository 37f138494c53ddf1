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
module symsplit;
import :linear_fit;

namespace symsplit {

vector<> minimizer_in_span(linear_fit& problem, double tolerance, std::uint64_t seed) {
  const std::size_t n = problem.size();
  problem.count(2 * n);
  matrix<> l = as_matrix(problem.rows().total(job::row_gram), n);
  for (std::size_t i = 0; i < n; ++i) l(i, i) = l(i, i) == 0 ? 1e-100 : l(i, i) * (1 + 1e-13);
  if (!kernels::cholesky(span_of(l), n)) return zeros(0);
  if (!std::ranges::all_of(l.storage(), [](double entry) { return std::isfinite(entry); })) return zeros(0);
  const coefficient_layout layout = problem.shape().layout;
  linear_options<> settings{
      .l2 = problem.l2(), .intercept = layout.intercept, .weights = zeros(n), .classes = layout.outputs};
  auto labels = zeros(n);
  const vector<> both = problem.rows().total(job::labels_and_weights);
  std::copy_n(both.data(), n, labels.data());
  std::copy_n(both.data() + n, n, settings.weights.data());
  const linear_problem<> small(problem.loss(), l, labels, settings);
  const fit_observer go_on = [](const snapshot<>&) { return false; };
  const vector<> w = run_fit(small, {.tolerance = tolerance / 10, .seed = seed}, go_on).x;

  auto x = zeros(layout.size());
  for (std::size_t k = 0; k < layout.outputs; ++k) {
    auto a = zeros(n);
    std::copy_n(&w(k * small.layout().width()), n, a.data());
    kernels::solve_transposed(span_of(l), span_of(a));
    std::ranges::copy(span_of(problem.rows().total(job::row_combination, {}, a)), &x(k * layout.width()));
    if (layout.has_intercept()) x(k * layout.width() + layout.columns) = w(k * small.layout().width() + n);
  }
  return x;
}

}  // namespace symsplit
