/// The metric of `fit`: a positive definite M near the Hessian, which makes steps independent of units.
module;
#include <cmath>
#include <concepts>
#include <cstddef>
#include <limits>
#include <span>
#include <vector>
module symsplit:metric;
import :errors;
import :local_hessian;

namespace symsplit {

/// How far M can be trusted as a stand-in for the H that it was built from.
struct metric_quality {
  double least_ratio = 0;    ///< A μ for which H ⪰ μM outside H's null space. 0 if none is known.
  double amplification = 0;  ///< eᵀM⁻¹e, for errors of relative size 1 in the terms of the gradient.
  double null_gap = 0;       ///< The most that the penalty could still fall along the null space.
  bool doubtful = false;     ///< Some columns are independent only in their last few digits.
  std::vector<std::size_t> weakest{};  ///< The columns that are nearest to dependent, if any are near.
};

/// It works in the centred coordinates of a local_hessian. `solve(g)` is g ← M⁻¹g, and `square(s)` is sᵀMs.
/// `along_null_space(g)` is the square of g's part that H cannot answer, in units of what rounding could
/// give.
template <class M>
concept Metric = requires(const M& metric, std::span<double> g) {
  metric.solve(g);
  { metric.square(g) } -> std::same_as<double>;
  { metric.along_null_space(g) } -> std::same_as<double>;
  { metric.quality() } -> std::convertible_to<metric_quality>;
};

/// Whether coordinate j has no curvature at all.
inline bool is_flat(const local_hessian& h, std::size_t j) {
  if (!std::isfinite(h.diagonal(j)))
    reject("the curvature", h.diagonal(j), "finite (scale the features down)");
  return !(h.diagonal(j) + h.blur(j) >= std::numeric_limits<double>::min());
}

/// Hⱼⱼ, or a curvature that holds the coordinate still if its column is constant, to rounding.
inline double unit_of(const local_hessian& h, std::size_t j) {
  if (is_flat(h, j)) return 1;
  return h.diagonal(j) <= h.blur(j) ? h.blur(j) / (h.epsilon * h.epsilon) : h.diagonal(j);
}

}  // namespace symsplit
