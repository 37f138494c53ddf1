/// The stage that does most of `fit`'s work. A round builds a metric, and takes quasi-Newton steps in it
/// until x seems to be the minimiser or a new metric would pay. A step is an epoch.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <utility>
module symsplit:quasi_newton_stage;
import :any_ordering;
import :batches;
import :preconditioner;
import :descent;
import :error_budget;
import :fit;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :local_hessian;
import :preconditioner_plan;
import :vector;

namespace symsplit {

class quasi_newton_stage {
  static constexpr double reserve = 1e6;  // How far past its aim the decrement may be taken.

 public:
  quasi_newton_stage(fit_problem& problem, const fit_options<>& options, vector<>& x, fit_state& state)
      : problem_(problem), options_(options), x_(x), state_(state) {}

  bool is_mid_round() const { return round_.has_value(); }
  void end_round() { round_.reset(); }

  /// Returns false if it left x as it was, for a later stage.
  bool run_period() {
    if (!round_ && !start_round()) return false;
    round& now = round_.value();
    const double before = now.taken;
    bool goes_on = before > 0 || !is_finished(now);
    for (std::size_t k = 0; goes_on && k < options_.ordering.period().epochs; ++k) goes_on = take_step(now);
    const bool has_moved = now.taken > before;
    if (goes_on) return true;
    if (state_.stage == fit_stage::quasi_newton) judge(now);
    end_round();
    return has_moved || state_.stage == fit_stage::quasi_newton;
  }

  /// Whether a confirmed state holds for this problem and tolerance too.
  bool confirms_again() {
    const objective_range stored =
        std::exchange(state_.objective, objective_range::exactly(problem_.objective(x_)));
    const bool holds = state_.gap <= aim() && bound() <= allowed_gap();
    if (holds) state_.objective = stored;
    return holds;
  }

 private:
  struct round {
    preconditioner metric;
    descent steps;
    double first_decrement;
    double taken = 0, fall = 0;

    round(fit_problem& problem, vector<>& x, const fit_options<>& options, const fit_state& state)
        : metric(problem, x, options.seed, {problem.step_use(), state.widening}),
          steps(problem, metric, x,
                [&](const vector<>& at) -> const vector<>& { return problem.gradient(at); }),
          first_decrement(steps.decrement()) {}
  };

  /// Returns false if x is confirmed without one. Where F is not convex its value gives no scale, so the
  /// rows' scatter takes its place.
  bool start_round() {
    if (problem_.is_convex) {
      if (!state_.objective.is_known()) state_.objective = objective_range::exactly(problem_.objective(x_));
      if (is_evident()) return false;
    }
    const round& made = round_.emplace(problem_, x_, options_, state_);
    if (!problem_.is_convex)
      state_.objective = objective_range::exactly(made.metric.hessian().dispersion / 2);
    known_objective_.reset();
    return true;
  }

  /// Returns whether the round goes on.
  bool take_step(round& now) {
    const bool has_next = now.steps.advance([&](const vector<>& to, move_slopes slopes) {
      if (!(problem_.is_convex ? lowers_convex(to, slopes) : lowers_any(to, slopes))) return false;
      ++now.taken;
      now.fall += slopes.fall();
      state_.fall += slopes.fall();
      return true;
    });
    if (!has_next || is_finished(now)) return false;
    const double cost = now.metric.plan().passes;
    // A step that was cut short met rows that the sample lacks.
    if (now.taken >= 40 + 4 * cost ||
        (now.metric.is_sampled() && now.steps.length() < 0.1 && problem_.is_convex)) {
      ++state_.widening;
      return false;
    }
    const double rate = std::max(std::log(now.first_decrement / now.steps.decrement()), 1e-3) / now.taken;
    const double steps_to_go = std::log(now.steps.decrement() / aim()) / rate;
    const bool is_stale = now.fall > size_of(state_.objective) / 100;
    return !(is_stale && now.taken >= cost && steps_to_go > 2 * cost + 4);
  }

  /// Leaves x to Newton's method if rounds have ceased to pay.
  void judge(const round& last) {
    state_.progress.note(last.steps.decrement(), 0.25, -state_.fall,
                         size_of(state_.objective) / (problem_.is_convex ? 4 : 100));
    if (last.taken == 0 || state_.progress.is_stagnant() || (state_.widening >= 12 && problem_.is_convex))
      state_.enter(fit_stage::newton);
  }

  double size_of(const objective_range& objective) const {
    return gap_scale(problem_, objective.least_size());
  }
  double allowed_gap() const {
    return tolerated_gap(problem_, state_.objective.least_size(), options_.tolerance);
  }
  /// The tolerance holds for the error of the margins, and so its square for F.
  double aim() const { return std::pow(options_.tolerance, 2) * size_of(state_.objective); }

  /// On F(x) − F*, if x passes the test of its gradient.
  double bound() const {
    if (!(problem_.relative_gradient(x_) <= options_.tolerance))
      return std::numeric_limits<double>::infinity();
    return problem_.linear()
               ? problem_.linear()->dual_bound(x_, state_.objective.greatest_size(), options_.seed)
               : HUGE_VAL;
  }

  bool confirm(double gap) {
    state_.enter(fit_stage::confirmed);
    state_.gap = gap;
    return true;
  }

  /// A start may be so good that the bound alone shows it, and that x itself is within the tolerance.
  bool is_evident() {
    const double gap = bound();
    const double for_x =
        (problem_.linear() ? problem_.linear()->l2() : 0) / 2 * std::pow(options_.tolerance * norm(x_), 2);
    return gap <= std::min({aim(), for_x, allowed_gap()}) && confirm(gap);
  }

  /// If so, the state is confirmed or left to Newton's method. Past the rounding in the data, the secants
  /// would lead far along columns that only that rounding sets apart.
  bool is_finished(const round& now) {
    const double estimate = now.steps.decrement() / 2;
    const double rounding =
        now.metric.hessian().rounding_at(x_) + now.metric.data_rounding(state_.objective.greatest_size());
    const bool is_spent = !(estimate > std::max(aim() / reserve, rounding));
    const bool is_sharp =
        estimate <= aim() && (is_spent || norm(now.steps.step()) <= options_.tolerance * norm(x_));
    if (is_sharp && problem_.is_convex && (problem_.relative_gradient(x_) <= options_.tolerance)) {
      const double gap = bound();
      if (gap <= allowed_gap()) return confirm(std::clamp(estimate, 0.0, gap));
      if (!is_spent && gap <= reserve * allowed_gap()) return false;
    } else if (!is_spent && (problem_.is_convex || !is_sharp)) {
      return false;
    }
    state_.enter(fit_stage::newton);
    return true;
  }

  /// F is convex, so its change lies between the slopes at the ends. It is computed only once that leaves too
  /// much doubt.
  bool lowers_convex(const vector<>& to, move_slopes slopes) {
    objective_range& objective = state_.objective;
    objective_range next{objective.low + slopes.first, objective.high + slopes.last};
    if (!(next.high - next.low <= size_of(next) / 2)) {
      next = objective_range::exactly(problem_.objective(to));
      if (!(next.high <= objective.high)) return false;
    }
    objective = next;
    return true;
  }

  /// A long move is checked against the objective, if there is one.
  bool lowers_any(const vector<>& to, move_slopes slopes) {
    if (!problem_.shape().has_objective || -slopes.first <= size_of(state_.objective) / 10) return true;
    if (!known_objective_) known_objective_ = problem_.objective(x_);
    const double value = problem_.objective(to);
    if (!(value <= *known_objective_ + 100 * problem_.epsilon() * std::abs(value))) return false;
    known_objective_ = value;
    return true;
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  vector<>& x_;
  fit_state& state_;
  std::optional<round> round_;
  std::optional<double> known_objective_;  // The last in this round.
};

}  // namespace symsplit
