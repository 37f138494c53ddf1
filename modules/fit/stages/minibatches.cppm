/// The first stage if `fit` is given a batch size: preconditioned Nesterov steps with svrg. Curvatures here
/// are relative to the preconditioner, and so about 1.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>
module symsplit:minibatches;
import :convergence;
import :epoch_map;
import :line_search;
import :methods;
import :orderings;
import :preconditioner;
import :stage;

namespace symsplit {

constexpr double critical_friction = 2;  ///< Damps a mode of curvature 1 critically.

class minibatch_stage final : public stage {
 public:
  using stage::stage;

  std::vector<double*> own_numbers() override { return {&step_}; }

  outcome advance() override {
    // After a retry the sample is larger, as it may have missed the few rows that curve some direction.
    constexpr double most_widening = 3;
    const preconditioner m =
        fit_.precondition({fit_.step_use(), std::min(static_cast<double>(run_.retries), most_widening)});
    const vector<> g = problem_.gradient(x_);
    const vector<> solved = m.solve(g);
    progress_.note(dot(g, solved), stagnation::of_many_steps);
    if (progress_.has_set_in() ||
        minibatches_are_done(problem_, fit_.options.tolerance, x_, solved, dot(g, solved)))
      return {next::descent};

    any_ordering ordering = fit_.options.ordering;
    batch_list batches(problem_.size(), run_.batch_size);
    draw_period(ordering, batches,
                {.seed = fit_.options.seed, .period = run_.epochs / ordering.period().epochs});
    const preconditioned_svrg directions{problem_, m, x_, g};
    state<> trial{.x = x_, .v = run_.v};
    epoch_map(directions, nesterov{run_.friction})(trial, run_.step = step_, batches);
    trial.x = problem_.normalized(trial.x);

    const vector<> s = plus(trial.x, -1, x_);
    const double first_slope = dot(g, s);
    const vector<> y = plus(problem_.gradient(trial.x), -1, g);
    if (!is_lost_in_rounding(problem_, m.hessian(), x_, trial.x, -first_slope) &&
        has_fallen(trial.x, {first_slope, first_slope + dot(y, s)})) {
      tune(dot(y, m.solve(y)) / dot(y, s), batches.size());
      x_ = trial.x;
      run_.v = problem_.rounded(trial.v);
    } else {
      ++run_.retries;
      step_ /= 2;
      run_.v.fill(0);
    }
    return {next::same_stage, true};
  }

 private:
  /// The batch sums of `svrg`, times M⁻¹. `g` is the full gradient at `anchor`.
  struct preconditioned_svrg {
    fit_problem& problem;
    const preconditioner& m;
    const vector<>&anchor, &g;

    std::size_t size() const { return problem.size(); }
    std::size_t dimension() const { return problem.dimension(); }
    void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
      out = m.solve(plus(problem.sum_changes(rows, x, anchor), static_cast<double>(rows.size()), g));
    }
  };

  bool has_fallen(const vector<>& to, move_slopes slopes) const {
    constexpr double short_share =
        1e-3;  // Of F. The steps are noisy, so only a very short move is quadratic.
    if (!std::isfinite(slopes.last) || !(slopes.fall() > 0)) return false;
    return slopes.last <= 0 || !problem_.shape().has_objective ||
           lowers_convex(problem_, x_, to, slopes, short_share * std::abs(problem_.objective(x_)));
  }

  /// Adapts the friction and step to the curvature that F showed over a period. Once the fast modes have died
  /// out, that is the slowest mode's curvature, which the friction should damp critically.
  void tune(double curvature, std::size_t steps) {
    constexpr double recovery = 1.2;  // The step's growth in a period that is long enough to test it.
    const double tried = std::min(1.0, run_.friction * step_ * static_cast<double>(steps) / 2);
    if (curvature > 0)
      run_.friction = std::sqrt(run_.friction * critical_friction * std::sqrt(std::min(curvature, 1.0)));
    step_ = std::min(1.0, step_ * std::pow(recovery, tried));
  }

  fit_result<>& run_ = fit_.run;
  double step_ = 1;
};

}  // namespace symsplit
