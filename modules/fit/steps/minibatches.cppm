/// The first stage of `fit` if it is given a batch size: Nesterov's method with svrg, in the metric. A period
/// that fails to lower F is undone, and tried again with half the step. Curvatures here are relative to the
/// metric, and so about 1.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
module symsplit:minibatch_stage;
import :any_ordering;
import :batches;
import :preconditioner;
import :epoch_map;
import :descent;
import :fit;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :local_hessian;
import :methods;
import :preconditioner_plan;
import :orderings;
import :state;
import :vector;

namespace symsplit {

/// Another integrator, following M⁻¹g instead of g.
template <class I>
struct preconditioned {
  I method;
  const preconditioner* metric;
  vector<> solved{};

  void step(state<>& s, double h, auto&& gradient) {
    method.step(s, h,
                [&](const vector<>& x) -> const vector<>& { return solved = metric->solve(gradient(x)); });
  }
};

/// `svrg`, anchored where the problem's gradient g was last taken.
struct anchored_problem {
  fit_problem& problem;
  const vector<>&anchor, &g;

  std::size_t size() const { return problem.size(); }
  std::size_t dimension() const { return problem.dimension(); }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    out = plus(problem.sum_changes(rows, x, anchor), static_cast<double>(rows.size()), g);
  }
};

class minibatch_stage {
 public:
  minibatch_stage(fit_problem& problem, const fit_options<>& options)
      : problem_(problem), options_(options), ordering_(options.ordering) {}

  /// Returns false instead if x seems to be the minimiser, or these periods have ceased to pay.
  bool run_period(snapshot<>& run, fit_state& state) {
    // After a retry the sample is larger, as it may have missed the few rows that curve some direction.
    const preconditioner metric(problem_, run.x, options_.seed,
                                {problem_.step_use(), std::min(state.retries, 3.0)});
    const vector<> g = problem_.gradient(run.x);
    if (is_done(run.x, g, metric, state)) return false;

    batch_list batches(problem_.size(), options_.batch_size.value_or(problem_.size()));
    draw_period(ordering_, batches,
                {.seed = options_.seed, .period = run.epochs / ordering_.period().epochs});
    symsplit::state<> trial{.x = run.x, .v = run.v};
    const anchored_problem anchored{problem_, run.x, g};
    epoch_map(anchored, preconditioned<nesterov>{{state.friction}, &metric})(trial, state.step, batches);
    trial.x = problem_.normalized(trial.x);
    run.step = state.step;

    // The move s and the gradient's change y say whether F fell, and how curved it is along the way.
    vector<> s = trial.x;
    add_scaled(s, -1, run.x);
    vector<> y = problem_.gradient(trial.x);
    add_scaled(y, -1, g);
    if (!is_lost_in_rounding(metric.hessian(), run.x, trial.x, -dot(g, s)) &&
        objective_fell(run.x, trial.x, dot(g, s), dot(g, s) + dot(y, s))) {
      tune(state, dot(s, y) / metric.square(s), batches.size());
      run.x = trial.x;
      run.v = problem_.rounded(trial.v);
    } else {
      ++state.retries;
      state.step /= 2;
      run.v.fill(0);
    }
    return true;
  }

 private:
  bool is_done(const vector<>& x, const vector<>& g, const preconditioner& metric, fit_state& state) {
    const vector<> s = metric.solve(g);
    const double decrement = dot(g, s);
    state.progress.note(decrement, 0.25);
    if (state.progress.is_stagnant()) return true;
    if (!(problem_.relative_gradient(x) <= options_.tolerance) || norm(s) > options_.tolerance * norm(x))
      return false;
    // F is less than the baseline. The next stage will hold the decrement against F itself.
    const double baseline = std::abs((problem_.linear() ? problem_.linear()->baseline() : 0));
    return baseline == 0 || decrement <= std::pow(options_.tolerance, 2) * baseline / 4;
  }

  /// Given F's slopes at the two ends of the move. By convexity it fell if it still falls. Near X* its values
  /// differ by less than their rounding, but there it is quadratic, and the mean slope is exact.
  bool objective_fell(const vector<>& from, const vector<>& to, double first_slope, double last_slope) const {
    if (!std::isfinite(last_slope) || first_slope + last_slope >= 0) return false;
    if (last_slope <= 0 || !problem_.shape().has_objective) return true;
    const double before = problem_.objective(from);
    return -first_slope < 1e-3 * std::abs(before) || problem_.objective(to) < before;
  }

  /// After a period of this many steps along which F had this curvature. Once the fast modes have gone that
  /// is the slowest one's, and the friction should damp it critically.
  static void tune(fit_state& state, double curvature, std::size_t steps) {
    const double progress = std::min(1.0, state.friction * state.step * static_cast<double>(steps) / 2);
    if (curvature > 0) state.friction = std::sqrt(state.friction * std::min(2 * std::sqrt(curvature), 2.0));
    state.step = std::min(1.0, state.step * std::pow(1.2, progress));
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  any_ordering ordering_;
};

}  // namespace symsplit
