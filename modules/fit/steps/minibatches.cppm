/// The quick stage of `fit`: Nesterov's method with svrg, in the metric. A period that fails to lower F is
/// undone, and tried again with a smaller step or larger batches.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
module symsplit:minibatch_stage;
import :any_ordering;
import :batches;
import :chosen_metric;
import :epoch_map;
import :fit;
import :fit_problem;
import :fit_state;
import :methods;
import :orderings;
import :state;
import :tuning;
import :vector;

namespace symsplit {

/// Another integrator, following M⁻¹g instead of g.
template <class I>
struct preconditioned {
  I method;
  const chosen_metric* metric;
  vector<> solved{};

  void step(state<>& s, double h, auto&& gradient) {
    method.step(s, h,
                [&](const vector<>& x) -> const vector<>& { return solved = metric->solve(gradient(x)); });
  }
};

class minibatch_stage {
 public:
  minibatch_stage(fit_problem& problem, const fit_options<>& options)
      : problem_(problem), options_(options), ordering_(options.ordering) {}

  /// In a diagonal metric, it takes conjugate gradients to cope with correlated columns.
  bool is_wanted() const { return options_.batch_size || chosen_metric::factors(problem_); }

  std::size_t batch_size(const tuning& settings) const {
    const std::size_t n = problem_.size();
    return std::min(
        n, options_.batch_size.value_or(is_wanted() ? settings.batch_size(n, problem_.dimension()) : n));
  }

  /// Whether x, with gradient g, seems to be the minimiser, or these periods have ceased to pay.
  bool is_done(const vector<>& x, const vector<>& g, bool gradient_is_small, fit_state& state) {
    if (!metric_) build_metric(state);
    const vector<> s = metric_->solve(g);
    const double decrement = dot(g, s);
    state.progress.note(decrement, 0.25);
    if (state.progress.is_stagnant()) return true;
    if (!gradient_is_small || norm(s) > options_.tolerance * norm(x)) return false;
    // F is less than the baseline. Newton's stage will hold the decrement against F itself.
    const double baseline = problem_.baseline();
    return baseline == 0 || decrement <= std::pow(options_.tolerance, 2) * baseline / 4;
  }

  void run_period(snapshot<>& run, const vector<>& g, fit_state& state) {
    tuning& settings = state.settings;
    if (const std::size_t n = batch_size(settings); !batches_ || batches_->batch_size() != n)
      batches_.emplace(problem_.size(), n);
    draw_period(ordering_, *batches_,
                {.seed = options_.seed, .period = run.epochs / ordering_.period().epochs});
    symsplit::state<> trial{.x = run.x, .v = run.v};
    epoch_map(problem_, preconditioned<nesterov>{{settings.friction}, &*metric_})(trial, settings.step,
                                                                                  *batches_);
    trial.x = problem_.normalized(trial.x);
    run.step = settings.step;

    // The move s and the gradient's change y say whether F fell, and how curved it is along the way.
    vector<> s = trial.x;
    add_scaled(s, -1, run.x);
    vector<> y = problem_.anchor(trial.x);
    add_scaled(y, -1, g);
    const bool fell = !metric_->hessian().drowns(run.x, trial.x, -dot(g, s)) &&
                      objective_fell(run.x, trial.x, dot(g, s), dot(g, s) + dot(y, s), state.known_objective);
    const double curvature = dot(y, metric_->solve(y)) / dot(s, y);
    if (fell) {
      settings.accept(dot(s, y) / metric_->square(s), batches_->size());
      run.x = trial.x;
      run.v = problem_.rounded(trial.v);
    } else {
      settings.reject(curvature, options_.batch_size || batches_->batch_size() == problem_.size());
      run.v.fill(0);
    }

    const bool fits = fell && curvature > 0.8 && curvature < 1.25;
    const auto epochs = static_cast<double>(run.epochs + ordering_.period().epochs);
    if (fits || epochs <= 1.2 * state.metric_epoch) return;
    state.metric_point = run.x;
    state.metric_epoch = epochs;
    state.widening = settings.retries;  // The sample may have missed the few rows that curve some direction.
    metric_.reset();
  }

 private:
  void build_metric(const fit_state& state) {
    metric_.emplace(problem_, state.metric_point, options_.seed, metric_effort{.widening = state.widening});
  }

  /// Given F's slopes at the two ends of the move. By convexity it fell if it still falls. Near X* its values
  /// differ by less than their rounding, but there it is quadratic, and the mean slope is exact.
  bool objective_fell(const vector<>& from, const vector<>& to, double first_slope, double last_slope,
                      double& known) const {
    if (!std::isfinite(last_slope) || first_slope + last_slope >= 0) return false;
    if (last_slope <= 0 || -first_slope < 1e-3 * known) return true;
    known = problem_.objective(from);
    return -first_slope < 1e-3 * known || problem_.objective(to) < known;
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  any_ordering ordering_;
  std::optional<chosen_metric> metric_;
  std::optional<batch_list> batches_;
};

}  // namespace symsplit
