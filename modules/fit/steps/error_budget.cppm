/// What `converged` promises at a point, and how much of that rounding could take.
module;
#include <algorithm>
#include <cmath>
module symsplit:error_budget;
import :preconditioner;
import :fit_problem;
import :linear_fit;
import :local_hessian;
import :vector;

namespace symsplit {

/// F's own scale. An exact fit has F* = 0, so F alone cannot be that.
double gap_scale(fit_problem& problem, double objective) {
  return std::max(std::abs(objective),
                  1e-4 * std::abs((problem.linear() ? problem.linear()->baseline() : 0)));
}

double tolerated_gap(fit_problem& problem, double objective, double tolerance) {
  return std::max(tolerance, problem.epsilon()) * gap_scale(problem, objective);
}

/// An error e in the gradient is measured like the decrement, as eᵀH⁻¹e. With D the Hessian's diagonal before
/// centring, and φ the dispersion, there are two:
///
///   in the margins, and in x itself:   ε² Σ Dⱼ xⱼ²
///   in the sums over the rows:         ε² φ trace(D H⁻¹)
///
/// `rounding` is their sum for the problem's ε, and `uncertainty` for the ε of the gradient in use.
struct error_budget {
  double allowed_gap = 0;
  double dispersion = 0;       ///< The mean of ℓ′² over that of ℓ″, roughly.
  double rounding = 0;         ///< The error of a gradient in the problem's number type.
  double uncertainty = 0;      ///< That of the gradient in use, which may be the precise one.
  double sum_noise = 0;        ///< The part of it that comes from adding up the rows.
  double floor = 0;            ///< With the rounding of x itself.
  double objective_noise = 0;  ///< A change in F's computed value that means nothing.

  bool is_negligible(double error) const { return error <= allowed_gap / 100; }

  /// The estimates are for errors that are independent. Sums of sorted rows can err a hundred times more.
  bool could_be_rounding(double decrement) const { return decrement <= 100 * 100 * rounding; }

  /// The best x errs by a quarter of ε in each coordinate, typically.
  bool is_at_floor(double decrement) const { return decrement <= floor / (4 * 4); }

  static error_budget at(fit_problem& problem, const vector<>& x, double objective, double tolerance,
                         const preconditioner& metric, bool is_precise) {
    const local_hessian& h = metric.hessian();
    const double granularity = problem.linear() ? problem.linear()->label_rounding(h) : h.rounding_at(x);
    const double gain =
        is_precise && problem.linear()
            ? std::pow(static_cast<double>(std::numeric_limits<long double>::epsilon()) / h.epsilon, 2)
            : 1;
    const double in_margins = h.rounding_at(x);

    error_budget made{.allowed_gap = tolerated_gap(problem, objective, tolerance) + 16 * granularity};
    made.dispersion = h.loss_curvature > 0 ? 2 * std::abs(objective) / h.loss_curvature : 0;
    const double in_sums = h.epsilon * h.epsilon * made.dispersion * metric.quality().amplification;
    const double in_slopes = 1e-32 * made.dispersion * static_cast<double>(x.size());  // They are doubles.
    made.rounding = in_sums + in_margins;
    made.sum_noise = gain * in_sums + in_slopes;
    made.uncertainty = made.sum_noise + std::max(gain * in_margins, granularity);
    made.floor = made.uncertainty + in_margins;
    made.objective_noise = std::max(made.allowed_gap, std::sqrt(in_margins * made.dispersion));
    return made;
  }
};

}  // namespace symsplit
