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
import :problem_shape;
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

/// Takes from g what shifted slopes in the sample would, so that its intercepts' entries vanish, and returns
/// what that costs the bound. This is to first order, which holds if the shift halves no row's curvature.
template <class T>
std::optional<double> cancel_by_curvature(const linear_problem<T>& problem, batch rows,
                                          const row_curvatures<T>& sample, vector<T> point, vector<>& g) {
  const coefficient_layout layout = problem.layout();
  const double share = static_cast<double>(rows.size()) / static_cast<double>(problem.size());
  const std::vector<double> shift = intercept_shift(sample, layout, g);
  double cost = 0;
  for (std::size_t k = 0; k < layout.outputs; ++k) {
    const std::size_t b = k * layout.width() + layout.columns;
    cost += shift[k] / share * g(b);
    point(b) -= static_cast<T>(shift[k] / share);
  }
  const auto keeps_half = [](double before, double after) { return after >= before / 2; };
  if (!is_finite(point) ||
      !std::ranges::equal(sample.factors(), row_curvatures(problem, rows, point).factors(), keeps_half))
    return std::nullopt;
  sample.subtract_response(shift, g);
  return std::abs(cost);
}

/// The same for one margin and a loss with kinks: part of the way to the slopes of a shift that overshoots.
template <class T>
std::optional<double> cancel_by_slopes(const linear_problem<T>& problem, batch rows, const vector<T>& point,
                                       vector<>& g) {
  const std::size_t b = problem.layout().columns;
  auto before = point;
  auto change = point;
  problem.sum_gradients(rows, point, before);
  double shift = std::sqrt(std::numeric_limits<T>::epsilon()) * (1 + std::abs(point(b)));
  for (int tries = 0; tries < 12; ++tries, shift *= 8) {
    auto moved = point;
    moved(b) -= static_cast<T>(std::copysign(shift, g(b)));
    problem.sum_gradients(rows, moved, change);
    add_scaled(change, -1, before);
    const double part = -g(b) * static_cast<double>(problem.size()) / change(b);
    if (!(part >= 0 && part <= 1 &&
          std::abs(change(b)) > 1000 * std::numeric_limits<T>::epsilon() * std::abs(before(b))))
      continue;
    const double cost = shift * std::abs(g(b));
    add_scaled(g, -g(b) / change(b), precision_cast<double>(change));
    return cost;
  }
  return std::nullopt;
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
  const auto point = precision_cast<T>(x);
  const row_curvatures sample(problem, rows, point);

  std::optional<double> cost = 0;
  if (layout.intercept == intercept_kind::free) cost = cancel_by_curvature(problem, rows, sample, point, g);
  if (!cost && layout.outputs == 1) cost = cancel_by_slopes(problem, rows, point, g);
  if (!cost) return none;

  // Rounding: in g, a hundred times what independent errors would give; and in the margins.
  const double epsilon = std::numeric_limits<T>::epsilon();
  const double row_square = problem.mean_squared_row_norm() + 1;
  double curvature = problem.loss().traits().greatest_curvature * constant.greatest_weight;
  if (!std::isfinite(curvature))
    curvature = std::ranges::max(sample.factors()) * constant.greatest_weight / constant.weight;
  const double in_gradient = 100 * epsilon * std::sqrt(2 * std::abs(objective) * curvature * row_square);
  const double in_margins = curvature * row_square * std::pow(4 * epsilon * norm(x), 2);
  const double bound = *cost + std::pow(norm(g) + in_gradient, 2) / (2 * problem.l2()) + in_margins;
  return std::isnan(bound) ? none : bound;
}

template double convexity_bound(const linear_problem<float>&, const constant_model&, const vector<>&,
                                vector<>, double, std::uint64_t);
template double convexity_bound(const linear_problem<double>&, const constant_model&, const vector<>&,
                                vector<>, double, std::uint64_t);

}  // namespace symsplit
