// The loop of `fit`, and its rule for stopping.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <optional>
#include <vector>
module symsplit;
import :chosen_metric;
import :fit_state;
import :minibatch_stage;
import :newton;

namespace symsplit {
namespace {

constexpr double barred_length = 1e-6;  // A Newton step cut this short met a term that its model left out.
constexpr double most_polishing = 3;

class fit_driver {
 public:
  fit_driver(fit_problem& problem, const fit_options<>& options)
      : problem_(problem), options_(options), minibatches_(problem, options) {
    require_non_negative("tolerance", options.tolerance);
    if (options.batch_size == 0U) reject("batch_size", 0, "at least 1");
    if (options.ordering.period().epochs == 0) reject("the ordering's epochs in a period", 0, "at least 1");
    const vector<> start = options.start.size() > 0 ? starting_point(options.start, problem.dimension())
                                                    : problem.default_start();
    static_cast<snapshot<>&>(done_) = first_snapshot(start, options.resume);
    if (!options.resume) save({.metric_point = start});
    first_norm_ = norm(problem.anchor(zeros(start.size())));
  }

  const snapshot<>& run() const { return done_; }

  /// Runs one period, unless there is a reason not to; and then it leaves the snapshot as it is.
  std::optional<stop_reason> advance() {
    fit_state state = fit_state::unpacked(done_.memory, done_.x);
    const bool is_over = done_.epochs >= options_.epochs;
    if (state.stage == fit_stage::fresh) {
      if (!is_over) state.metric_point = done_.x = problem_.usable_start(done_.x);
      state.enter(minibatches_.is_wanted() ? fit_stage::minibatches : fit_stage::newton);
    }
    if (is_over && !gradient_is_small()) return stop_reason::completed;
    if (state.stage == fit_stage::minibatches) {
      const vector<> g = problem_.anchor(done_.x);
      if (is_over || minibatches_.is_done(done_.x, g, gradient_is_small(), state))
        state.enter(fit_stage::newton);
      else
        minibatches_.run_period(done_, g, state);
    }
    if (state.stage != fit_stage::minibatches)
      if (const auto stop = newton_period(state, is_over)) return stop;
    done_.epochs += options_.ordering.period().epochs;
    save(state);
    return std::nullopt;
  }

  fit_result<> finish(stop_reason stop) {
    const fit_state state = fit_state::unpacked(done_.memory, done_.x);
    done_.stop = stop;
    done_.friction = state.settings.friction;
    done_.batch_size = minibatches_.batch_size(state.settings);
    const bool factored = chosen_metric::factors(problem_, state.stage == fit_stage::thorough);
    done_.preconditioner = factored ? "cholesky" : "conjugate-gradient";
    done_.retries = static_cast<std::size_t>(state.settings.retries);
    done_.relative_gradient = first_norm_ == 0 ? 0 : norm(problem_.anchor(done_.x)) / first_norm_;
    done_.separating_columns = problem_.separating_columns();
    return done_;
  }

 private:
  bool gradient_is_small() { return norm(problem_.anchor(done_.x)) <= options_.tolerance * first_norm_; }

  std::optional<stop_reason> newton_period(fit_state& state, bool is_over) {
    newton_step newton(problem_, done_.x, options_, state);
    if (!newton.is_precise && !newton.budget.is_negligible(newton.budget.uncertainty)) {
      state.enter(fit_stage::thorough);
      newton = newton_step(problem_, done_.x, options_, state);
    }
    state.progress.note(newton.decrement, 0.5, newton.objective, newton.budget.objective_noise);
    const bool is_stagnant = state.progress.is_stagnant();
    const bool at_rounding = state.progress.idle > 0 && newton.budget.could_be_rounding(newton.decrement);
    if ((is_over || is_stagnant || at_rounding || is_sharp(newton, state)) &&
        has_converged(newton, at_rounding))
      return stop_reason::converged;
    if (is_over) return stop_reason::completed;
    if (is_stagnant && !try_harder(state, newton)) {
      if (!newton.is_close()) done_.dependent_columns = newton.quality.weakest;
      return stop_reason::stalled;
    }
    if (newton.needs_more_rows) ++state.widening;

    const double t = newton.length(problem_, done_.x);
    // An outlier's row can be fitted almost perfectly and still be what holds its coefficient back.
    const bool is_barred = t < barred_length && newton.decrement > newton.budget.allowed_gap &&
                           !newton.budget.could_be_rounding(newton.decrement);
    if (is_barred && state.trimming_changes == 0) state.change_trimming();
    if (t > 0) {
      add_scaled(done_.x, t, newton.step);
      done_.x = problem_.normalized(done_.x);
      done_.step = t;
    }
    done_.v.fill(0);
    return std::nullopt;
  }

  /// Moves to the next remedy for stagnation, if there is one.
  static bool try_harder(fit_state& state, const newton_step& newton) {
    if (state.stage != fit_stage::thorough)
      state.enter(fit_stage::thorough);
    else if (newton.neglected > 0 && state.trimming_changes < 2)
      state.change_trimming();
    else
      return false;
    return true;
  }

  /// The aim is far inside the promise: the tolerance holds for the error of the margins, and so its square
  /// for F. A few more steps follow until it holds for x itself.
  bool is_sharp(const newton_step& newton, fit_state& state) const {
    if (newton.budget.is_at_floor(newton.decrement) || newton.is_vanishing) return true;
    if (!(newton.decrement <= 2 * std::pow(options_.tolerance, 2) * std::abs(newton.objective))) return false;
    return norm(newton.step) <= 2 * options_.tolerance * norm(done_.x) || state.polished++ >= most_polishing;
  }

  bool has_converged(const newton_step& newton, bool at_rounding) {
    if (!newton.is_close()) return false;
    // ‖∇F‖ depends on units, so at the minimum its rounding alone can exceed any tolerance.
    const bool is_waived = at_rounding && options_.tolerance >= problem_.epsilon();
    if (!is_waived && !gradient_is_small()) return false;
    if (newton.is_vanishing) {
      done_.objective_gap = newton.objective;
      return true;
    }
    const step_effect effect = problem_.effect_of(done_.x, newton.step);
    if (!effect.keeps_curvature) return false;
    done_.objective_gap =
        (newton.decrement + newton.budget.uncertainty) / 2 + effect.neglected + newton.quality.null_gap;
    return true;
  }

  void save(fit_state state) {
    const bool is_float = problem_.epsilon() > std::numeric_limits<double>::epsilon();
    done_.memory = problem_.rounded(
        state.packed(is_float ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max()));
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  minibatch_stage minibatches_;
  fit_result<> done_;
  double first_norm_;
};

}  // namespace

fit_result<> run_fit(fit_problem& problem, const fit_options<>& options, const fit_observer& observer) {
  fit_driver loop(problem, options);
  for (;;) {
    if (const auto stop = loop.advance()) return loop.finish(*stop);
    if (observer(loop.run())) return loop.finish(stop_reason::stopped);
  }
}

}  // namespace symsplit
