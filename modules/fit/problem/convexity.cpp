// A bound on F(x) − F* that needs no Hessian. Any slopes rᵢ give a lower bound on F* (the dual objective),
// provided that they sum to zero where the intercept is free. At the slopes of x the gap is ‖∇F(x)‖²/2λ. To
// make those sum to zero, the rows of a sample take theirs from an intercept that is shifted by −δ.
module;
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit;
import :linear_fit;
import :row_curvatures;
import :row_sample;

namespace symsplit {
namespace {

/// The δ for which these rows' mean slopes change by g's entries for the intercepts.
template <class T>
std::vector<double> intercept_shift(const row_curvatures<T>& sample, const coefficient_layout& layout,
                                    const vector<>& g) {
  std::vector<double> shift(layout.outputs);
  for (std::size_t k = 0; k < layout.outputs; ++k) shift[k] = g(k * layout.width() + layout.columns);
  const matrix<> c = sample.margin_hessian();
  kernels::solve({c.data(), c.size()}, shift);
  return shift;
}

}  // namespace

template <class T>
double convexity_bound(const linear_problem<T>& problem, const constant_model& constant, const vector<>& x,
                       vector<> g, double objective, std::uint64_t seed) {
  constexpr double none = std::numeric_limits<double>::infinity();
  if (problem.l2() == 0) return none;
  const coefficient_layout layout = problem.layout();
  const auto rows = sample_rows(
      problem.size(), std::clamp<std::size_t>(problem.size() / 16, 100, 4000) + 10 * layout.outputs, seed, 2);
  auto point = precision_cast<T>(x);
  const row_curvatures sample(problem, rows, point);

  double gap = 0;
  if (layout.intercept == intercept_kind::free) {
    const double share = static_cast<double>(rows.size()) / static_cast<double>(problem.size());
    const std::vector<double> shift = intercept_shift(sample, layout, g);
    for (std::size_t k = 0; k < layout.outputs; ++k) {
      const std::size_t b = k * layout.width() + layout.columns;
      gap += shift[k] / share * g(b);  // Twice the shift's cost, as it may halve the curvature.
      point(b) -= static_cast<T>(shift[k] / share);
    }
    const auto keeps_half = [](double before, double after) { return after >= before / 2; };
    if (!is_finite(point) ||
        !std::ranges::equal(sample.factors(), row_curvatures(problem, rows, point).factors(), keeps_half))
      return none;
    sample.subtract_response(shift, g);
  }

  // Rounding: in g, a hundred times what independent errors would give; and in the margins.
  const double epsilon = std::numeric_limits<T>::epsilon();
  const double row_square = problem.mean_squared_row_norm() + 1;
  double curvature = problem.loss().traits().greatest_curvature * constant.greatest_weight;
  if (!std::isfinite(curvature))
    curvature = std::ranges::max(sample.factors()) * constant.greatest_weight / constant.weight;
  const double in_gradient = 100 * epsilon * std::sqrt(2 * std::abs(objective) * curvature * row_square);
  const double in_margins = curvature * row_square * std::pow(4 * epsilon * norm(x), 2);
  const double bound = std::abs(gap) + std::pow(norm(g) + in_gradient, 2) / (2 * problem.l2()) + in_margins;
  return std::isnan(bound) ? none : bound;
}

template double convexity_bound(const linear_problem<float>&, const constant_model&, const vector<>&,
                                vector<>, double, std::uint64_t);
template double convexity_bound(const linear_problem<double>&, const constant_model&, const vector<>&,
                                vector<>, double, std::uint64_t);

}  // namespace symsplit
