/// Newton's step s = −H⁻¹g for the true Hessian, and what it says about the distance to the minimum. The
/// decrement gᵀH⁻¹g is twice the fall in F that the step predicts, and does not depend on units or offsets.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <vector>
module symsplit:newton;
import :preconditioner;
import :erased_problem;
import :error_budget;
import :descent;
import :fit;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :local_hessian;
import :preconditioner_plan;
import :vector;

namespace symsplit {

class newton_step {
  static constexpr double infinity = std::numeric_limits<double>::infinity();
  static constexpr double reduction = 30;           // Of a solve's residual. The next step corrects the rest.
  static constexpr double least_curvature = 1e-20;  // In the metric. A direction with less is null.
  static constexpr int usual_steps = 8;             // Conjugate gradients take no more with a good sample.

 public:
  newton_step(fit_problem& problem, const vector<>& x, const fit_options<>& options, const fit_state& state)
      : objective(problem.objective(x)),
        neglected(!problem.linear()
                      ? 0
                      : problem.linear()->trim(
                            state.trimming() *
                            tolerated_gap(problem, objective, std::min(options.tolerance, 1e-4)))),
        is_precise(state.stage == fit_stage::thorough),
        step(zeros(x.size())),
        gradient_(gradient_at(problem, x)) {
    const preconditioner metric(problem, x, options.seed,
                                {hessian_use::confirming, state.widening, is_precise});
    budget = error_budget::at(problem, x, objective, options.tolerance, metric, is_precise);
    quality = metric.quality();
    is_vanishing =
        problem.linear() && problem.linear()->may_be_separable() && objective <= budget.allowed_gap / 2;
    scales_ = {.epsilon = problem.epsilon(), .magnitudes = metric.hessian().magnitudes};
    if (norm(gradient_) != 0) solve(problem, x, metric);
  }

  /// Whether F(x) − F* is within the promise, whatever the rest of the solve and rounding could add to it.
  bool is_close() const {
    // Where rounding x alone could break the promise, it also spoils the products that gave the decrement.
    const double doubt = budget.rounding > budget.allowed_gap ? 10 : 1;
    const double gap =
        std::pow(std::sqrt(doubt * decrement + unsolved_) + std::sqrt(budget.uncertainty), 2) / 2;
    if (!std::isfinite(budget.allowed_gap)) return false;
    return is_vanishing || (!quality.is_doubtful && gap + neglected + quality.null_gap <= budget.allowed_gap);
  }

  /// How far to go along the step: to where F's slope has lost half its size, and F is no higher. Slopes keep
  /// their digits long after F's values have lost theirs.
  double length(fit_problem& problem, const vector<>& x) const {
    const double fall = -dot(gradient_, step);
    const bool trusts_slopes = budget.uncertainty <= budget.allowed_gap;
    double low = 0;
    double high = infinity;
    double t = 1;
    for (int tries = 0; fall > 0 && tries < 60 && high > 1.01 * low; ++tries) {
      vector<> trial = x;
      add_scaled(trial, t, step);
      const bool is_too_far = is_lost_in_rounding(scales_, x, trial, std::min(fall * t, std::abs(objective)));
      const double slope = is_too_far ? infinity : dot(gradient_at(problem, trial), step);
      const bool is_safe = (slope <= 0 && trusts_slopes) || fall * t <= budget.objective_noise;
      if (std::abs(slope) <= fall / 2 && (is_safe || problem.objective(trial) <= objective)) return t;
      (slope < 0 ? low : high) = t;
      t = between(low, high);
    }
    return trusts_slopes ? low : 0;
  }

  double objective;
  double neglected;  ///< The most that the terms left out of the gradient and Hessian can add to F.
  bool is_precise;
  vector<> step;
  double decrement = 0;
  error_budget budget;
  preconditioner_quality quality;
  bool is_vanishing;             ///< F is next to 0, the least that it could be: the classes are separable.
  bool needs_more_rows = false;  ///< The metric's sample was a poor guide.

 private:
  vector<> gradient_at(fit_problem& problem, const vector<>& x) const {
    return problem.linear() ? problem.linear()->trimmed_gradient(x, is_precise) : problem.gradient(x);
  }

  /// The right length may be many powers of ten from 1.
  static double between(double low, double high) {
    if (high == infinity) return 4 * low;
    return low > 0 ? std::sqrt(low * high) : high * std::min(high, 0.5);
  }

  /// Conjugate gradients, preconditioned by the metric. They go on until the residual has had its reduction,
  /// and near the minimum until it can hide nothing that matters.
  void solve(fit_problem& problem, const vector<>& x, const preconditioner& metric) {
    const linear_map product = problem.hessian_product(x);
    const int most_steps = metric.plan().kind == preconditioner_kind::qr ? 30 : 1000;
    vector<> residual = gradient_;
    vector<> direction = step;
    double goal = 0;
    double previous = 1;
    double extent = 0;  // dᵀMd for the direction d.
    int steps = 0;
    for (;; ++steps) {
      const vector<> solved = metric.solve(residual);
      const double size = std::max(dot(residual, solved), 0.0);
      if (steps == 0) goal = std::max(size / (reduction * reduction), std::min(budget.sum_noise, size / 2));
      unsolved_ = most_hidden(metric, residual, size);
      const bool is_settled = decrement > 2 * budget.allowed_gap || budget.is_negligible(unsolved_);
      if ((size <= goal && is_settled) || size == 0 || steps == most_steps) break;

      scale(direction, size / previous);
      add_scaled(direction, -1, solved);
      extent = size + extent * std::pow(size / previous, 2);
      previous = size;
      const vector<> image = product(problem.projected(direction));
      const double curvature = dot(direction, image);
      if (!(curvature > extent * std::max(metric.least_ratio() / 100, least_curvature)))
        break;  // H's null space.
      add_scaled(step, size / curvature, direction);
      add_scaled(residual, size / curvature, image);
      decrement += size * (size / curvature);
    }
    step = problem.projected(decrement > 0 ? step : direction);
    needs_more_rows = metric.is_sampled() && steps > usual_steps;
  }

  /// A bound on rᵀH⁻¹r for a residual r with rᵀM⁻¹r = size. Where H is null, there is none unless r is only
  /// rounding, for which this allows 100 times the usual size there, and 30 times elsewhere.
  double most_hidden(const preconditioner& metric, const vector<>& residual, double size) const {
    if (!(metric.along_null_space(residual) <= 1e4 * budget.dispersion)) return infinity;
    // If rounding gives as much, no more can be known.
    if (size <= 1e3 * budget.sum_noise && metric.diagonal_size(residual) <= 1e3 * budget.sum_noise)
      return size;
    return size / metric.least_ratio();
  }

  vector<> gradient_;
  local_hessian scales_;  // Only its magnitudes.
  double unsolved_ = 0;
};

}  // namespace symsplit
