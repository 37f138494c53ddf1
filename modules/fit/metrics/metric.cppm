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

/// It works in the centred coordinates of a local_hessian. `solve(g)` is g ← M⁻¹g, and `square(s)` is sᵀMs,
/// which may overwrite s.
template <class M>
concept Metric = requires(const M& metric, std::span<double> g) {
  metric.solve(g);
  { metric.square(g) } -> std::same_as<double>;
};

/// How far M can be trusted as a stand-in for the H that it was built from.
struct metric_quality {
  double least_ratio = 0;    ///< A μ for which H ⪰ μM outside H's null space. 0 if none is known.
  double amplification = 0;  ///< eᵀM⁻¹e, for errors of relative size 1 in the terms of the gradient.
  double null_gap = 0;       ///< The most that the penalty could still fall along the null space.
  bool doubtful = false;     ///< Some columns are independent only in their last few digits.
  std::vector<std::size_t> weakest{};  ///< The columns that are nearest to dependent, if any are near.
};

/// An entry of H's diagonal, and how much of it rounding in the data could account for.
struct diagonal_entry {
  double curvature = 0, blur = 0, epsilon = 0;

  /// Whether it has no curvature at all.
  inline bool is_flat() const {
    if (!std::isfinite(curvature)) reject("the curvature", curvature, "finite (scale the features down)");
    return !(curvature + blur >= std::numeric_limits<double>::min());
  }

  /// Hⱼⱼ, or a curvature that holds the coordinate still if its column is constant, to rounding.
  inline double unit() const {
    if (is_flat()) return 1;
    return curvature <= blur ? blur / (epsilon * epsilon) : curvature;
  }

  /// With a ridge that keeps the rounding in a gradient from moving x far along dependent columns.
  inline double stiffened() const { return unit() + 10 * std::sqrt(blur * std::abs(curvature)); }
};

inline diagonal_entry entry_of(const local_hessian& h, std::size_t j) {
  return {h.diagonal(j), h.blur(j), h.epsilon};
}

/// A quick factor is of H + this × its diagonal, which hides the weakest directions.
inline double quick_shift(const local_hessian& h) { return std::pow(h.epsilon, 0.7); }

}  // namespace symsplit
