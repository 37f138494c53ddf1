/// A solver with nothing to tune: Nesterov's method with svrg, in a metric taken from the Hessian. A period
/// that fails to lower F is undone, and tried again with a smaller step or larger batches.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <utility>
export module symsplit:fit;
import :any_ordering;
import :batches;
import :concepts;
import :epoch_map;
import :errors;
import :gradient;
import :methods;
import :metric;
import :orderings;
import :refinements;
import :run;
import :state;
import :svrg;
import :tuning;
import :vector;

export namespace symsplit {

template <class T = double>
struct fit_options {
  /// Stop once ‖∇F(x)‖ ≤ tolerance ‖∇F(0)‖. Up to ten more periods follow while the estimated relative error
  /// of x is above ten times the tolerance, as it can be when columns are badly scaled.
  double tolerance = std::same_as<T, float> ? 1e-5 : 1e-8;
  std::size_t epochs = 2000;  ///< Give up after this many.
  std::uint64_t seed = 0;
  any_ordering ordering = ordering_named("sms");
  std::optional<std::size_t> batch_size{};  ///< Fixes it.
  std::optional<snapshot<T>> resume{};      ///< Continue a fit that had these options from here.
};

/// `stop` is `converged` only if the tolerance was met. `step`, `friction` and `batch_size` are the last
/// used.
template <class T = double>
struct fit_result : result<T> {
  double friction = 0;
  std::size_t batch_size = 0;
  std::string_view preconditioner{};  ///< "cholesky" or "conjugate-gradient".
  std::size_t retries = 0;            ///< Periods that were undone.
  double relative_gradient = 0;       ///< ‖∇F(x)‖ / ‖∇F(0)‖
};

}  // namespace symsplit

namespace symsplit {

template <HasCurvature P>
class fit_driver {
  using T = scalar_of<P>;

  // All that adapts lives in the snapshot's memory, so a fit resumes exactly: the point at which the metric
  // was built, and then these.
  enum slot : std::size_t {
    step,
    friction,
    margin,
    retries,
    metric_retries,
    metric_epoch,
    known_objective,
    polished,
    slots
  };

 public:
  fit_driver(const P& problem, const fit_options<T>& options)
      : problem_(problem),
        options_(options),
        ordering_(options.ordering),
        reduced_(problem),
        metric_(problem, options.seed) {
    require_non_negative("tolerance", options.tolerance);
    const auto origin = zeros<T>(problem.dimension());
    run_ = first_snapshot(origin, options.resume);
    first_norm_ = norm(reduced_.anchor(origin));
    if (options.resume) {
      require_size("the resumed memory", run_.memory.size(), origin.size() + slots);
    } else {
      run_.memory = zeros<T>(origin.size() + slots);
      save({});
    }
    build_metric();
  }

  const snapshot<T>& run() const { return run_; }

  /// Tries one period, unless there is a reason not to.
  std::optional<stop_reason> advance() {
    const vector<T> g = reduced_.anchor(run_.x);
    tuning settings = load();
    const bool met = norm(g) <= options_.tolerance * first_norm_;
    const bool over = run_.epochs >= options_.epochs || settings.stalled();
    if (met && (over || at(polished) >= 10 || norm(solved(g)) <= 10 * options_.tolerance * norm(run_.x)))
      return stop_reason::converged;
    if (over) return settings.stalled() ? stop_reason::stalled : stop_reason::completed;
    if (met) ++at(polished);

    const std::size_t period = ordering_.period().epochs;
    if (const std::size_t n = batch_size(); !batches_ || batches_->batch_size() != n)
      batches_.emplace(problem_.size(), n);
    draw_period(ordering_, *batches_, {.seed = options_.seed, .period = run_.epochs / period});
    state<T> trial{.x = run_.x, .v = run_.v};
    epoch_map(reduced_, preconditioned<nesterov, P>{{settings.friction}, &metric_})(trial, settings.step,
                                                                                    *batches_);
    problem_.normalize(trial.x);
    run_.epochs += period;
    run_.step = settings.step;

    // The move s and the gradient's change y say whether F fell, and how curved it is along the way.
    vector<T> s = trial.x;
    add_scaled(s, -1, run_.x);
    vector<T> y = reduced_.anchor(trial.x);
    add_scaled(y, -1, g);
    const bool fell = objective_fell(trial.x, dot(g, s), dot(g, s) + dot(y, s));
    const double curvature = metric_.is_factored() ? dot(y, solved(y)) / dot(s, y) : 0;
    if (fell) {
      settings.accept(dot(s, y) / metric_.square(s), batches_->size());
      run_.x = trial.x;
      run_.v = trial.v;
    } else {
      settings.reject(curvature, options_.batch_size || batches_->batch_size() == problem_.size());
      run_.v.fill(0);
    }
    save(settings);
    const bool fits = fell && curvature > 0.8 && curvature < 1.25;
    if (!metric_.is_factored() || (!fits && static_cast<double>(run_.epochs) > 1.2 * at(metric_epoch)))
      move_metric();
    return std::nullopt;
  }

  fit_result<T> finish(stop_reason stop) {
    fit_result<T> done{{run_, stop},
                       at(friction),
                       batch_size(),
                       metric_.is_factored() ? "cholesky" : "conjugate-gradient",
                       static_cast<std::size_t>(at(retries))};
    done.relative_gradient = first_norm_ == 0 ? 0 : norm(reduced_.anchor(run_.x)) / first_norm_;
    return done;
  }

 private:
  T& at(slot which) { return run_.memory(run_.x.size() + which); }
  tuning load() { return {at(step), at(friction), at(margin), at(retries)}; }
  void save(const tuning& t) {
    std::ranges::copy(std::array{t.step, t.friction, t.margin, t.retries}, &at(step));
  }

  vector<T> solved(vector<T> g) {
    metric_.solve(g);
    return g;
  }

  /// Conjugate gradients cost several passes a step, beside which a smaller batch would save nothing.
  std::size_t batch_size() {
    const std::size_t n = problem_.size();
    return std::min(
        n, options_.batch_size.value_or(metric_.is_factored() ? load().batch_size(n, run_.x.size()) : n));
  }

  /// Given F's slopes at the two ends of the move. By convexity it fell if it still falls. Near X* its values
  /// differ by less than their rounding, but there it is quadratic, and the mean slope is exact.
  bool objective_fell(const vector<T>& x, double first_slope, double last_slope) {
    if (!std::isfinite(last_slope) || first_slope + last_slope >= 0) return false;
    if (last_slope <= 0) return true;
    if (-first_slope < 1e-3 * at(known_objective)) return true;
    const double before = problem_.objective(run_.x);
    at(known_objective) = static_cast<T>(before);
    return -first_slope < 1e-3 * before || problem_.objective(x) < before;
  }

  void move_metric() {
    std::copy_n(run_.x.data(), run_.x.size(), run_.memory.data());
    at(metric_retries) = at(retries);
    at(metric_epoch) = static_cast<T>(run_.epochs);
    build_metric();
  }

  void build_metric() {
    auto point = run_.x;
    std::copy_n(run_.memory.data(), point.size(), point.data());
    metric_.move_to(point, at(metric_retries));
  }

  const P& problem_;
  const fit_options<T>& options_;
  any_ordering ordering_;
  svrg<P> reduced_;
  metric<P> metric_;
  std::optional<batch_list> batches_;
  snapshot<T> run_;
  double first_norm_;
};

/// Finds the minimiser of a built-in problem, choosing the batch size, step and friction itself.
export template <HasCurvature P, Observer<scalar_of<P>>... Observers>
fit_result<scalar_of<P>> fit(const P& problem, const fit_options<scalar_of<P>>& options = {},
                             Observers&&... observers) {
  require_non_empty(problem);
  fit_driver<P> loop(problem, options);
  for (;;) {
    if (const auto stop = loop.advance()) return loop.finish(*stop);
    if (notify(loop.run(), observers...)) return loop.finish(stop_reason::stopped);
  }
}

}  // namespace symsplit
