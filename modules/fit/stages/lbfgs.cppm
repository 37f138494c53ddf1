/// L-BFGS, which does most of `fit`'s work. A preconditioner M is its first guess of the Hessian.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <deque>
#include <functional>
#include <optional>
#include <utility>
#include <vector>
module symsplit:lbfgs;
import :convergence;
import :line_search;
import :linear_fit;
import :preconditioner;
import :second_order_check;
import :stage;

namespace symsplit {

/// The last few steps s, and the changes y that they made in the gradient (Nocedal and Wright,
/// algorithm 7.4).
class lbfgs_history {
 public:
  /// Beyond the first two, the pairs take at most a third of the data's memory, or of 8 MB if that is more.
  lbfgs_history(const preconditioner& m, const problem_shape& shape)
      : m_(m),
        capacity_(
            std::clamp(std::max(shape.entries, 1e6) / 3 / (2 * static_cast<double>(shape.layout.size())),
                       least_pairs, most_pairs)) {}

  /// −H⁻¹g, for the Hessian H that the pairs approximate.
  vector<> step(vector<> g) const {
    std::vector<double> alpha(pairs_.size());
    for (std::size_t k = pairs_.size(); k-- > 0;) {
      alpha[k] = dot(pairs_[k].s, g) / pairs_[k].curvature;
      add_scaled(g, -alpha[k], pairs_[k].y);
    }
    vector<> s = m_.solve(std::move(g));
    scale(s, -gamma_);
    for (std::size_t k = 0; k < pairs_.size(); ++k)
      add_scaled(s, -alpha[k] - dot(pairs_[k].y, s) / pairs_[k].curvature, pairs_[k].s);
    return s;
  }

  bool remember(vector<> s, vector<> y) {
    const double curvature = dot(s, y);
    if (!(curvature > 0)) return false;
    if (static_cast<double>(pairs_.size() + 1) > capacity_) pairs_.pop_front();
    pairs_.push_back({std::move(s), std::move(y), curvature});
    rescale();
    return true;
  }

  void rescale() {
    if (!pairs_.empty()) gamma_ = pairs_.back().curvature / dot(pairs_.back().y, m_.solve(pairs_.back().y));
  }

 private:
  static constexpr double least_pairs = 2, most_pairs = 16;

  struct pair {
    vector<> s, y;
    double curvature;
  };

  const preconditioner& m_;
  double capacity_;
  std::deque<pair> pairs_;
  double gamma_ = 1;
};

/// Steps with one preconditioner, on all the rows or on a sample. They move the fit's x.
class lbfgs_steps {
 public:
  using gradient_map = std::function<const vector<>&(const vector<>&)>;
  using move_test = std::function<bool(const vector<>& to, move_slopes)>;

  /// What `gradient` returns must last until its next call.
  lbfgs_steps(fit_context& fit, const preconditioner& m, gradient_map gradient)
      : fit_(fit),
        x_(fit.run.x),
        m_(m),
        gradient_(std::move(gradient)),
        history_(m, fit.problem.shape()),
        g_(&gradient_(x_)) {
    find_step();
  }

  const vector<>& step() const { return step_; }
  double decrement() const { return decrement_; }  ///< Twice the fall that the step predicts.
  double length() const { return length_; }        ///< Of the last move, in steps.

  /// Whether M is only a diagonal that gives the coordinates' units. The history then holds more of the
  /// Hessian than a new M would.
  bool is_rough() const { return !fit_.is_convex && m_.plan().kind == preconditioner_kind::diagonal; }

  /// Moves along the step, to a point that passes `accepts`. Returns whether there is a next step.
  bool advance(const move_test& accepts) {
    if (!(decrement_ > 0)) return false;
    vector<> change = *g_;
    vector<> trial;
    double longest = 0;
    double latest = 0;
    const auto slope_at = [&](double t) {
      trial = point_at(latest = t);
      if (is_lost_in_rounding(fit_.problem, m_.hessian(), x_, trial, t * decrement_)) return HUGE_VAL;
      longest = std::max(longest, t);
      if (is_rough()) return rough_slope(trial, t);
      return fit_.is_convex ? slope(trial) : guarded_slope(trial, t, t < longest);
    };
    const auto is_lower = [&](double t, double last) {
      if (t != latest) slope_at(t);  // A strict search may fall back on an earlier trial.
      return accepts(trial, {-t * decrement_, t * decrement_ * last});
    };
    const search_rule& unsure = is_rough() ? learning_search : wolfe_search;
    length_ = line_search(fit_.is_convex ? convex_search : unsure, slope_at, is_lower);
    if (length_ == 0) return false;

    x_ = std::move(trial);
    scale(step_, length_);
    scale(change, -1);
    add_scaled(change, 1, *g_);
    if (!history_.remember(std::move(step_), std::move(change))) return false;
    find_step();
    return true;
  }

  void follow_preconditioner() {
    history_.rescale();
    find_step();
  }

 private:
  void find_step() {
    step_ = fit_.problem.projected(history_.step(*g_));
    decrement_ = -dot(*g_, step_);
    if (!fit_.is_convex) steepness_ = std::max(steepness(), long_share * m_.hessian().dispersion);
  }

  vector<> point_at(double t) const { return fit_.problem.normalized(plus(x_, t, step_)); }
  double slope(const vector<>& at) { return dot(*(g_ = &gradient_(at)), step_) / decrement_; }
  double steepness() const { return dot(*g_, m_.solve(*g_)); }

  /// The slope for the line search. A move that is long or was cut counts as too long if it jumps a valley,
  /// or ends where F is far steeper.
  double guarded_slope(const vector<>& trial, double t, bool was_cut) {
    constexpr double wall = 30;  // Times the steepness at the move's start.
    if (!was_cut && !is_long_move(m_.hessian(), x_, plus(trial, -1, x_), t * decrement_)) return slope(trial);
    const double halfway = slope(point_at(t / 2));
    const double last = slope(trial);
    return steepness() <= wall * steepness_ ? valley_slope(halfway, last) : std::max(last, 1.0);
  }

  /// With a rough M, a move is checked halfway only if it is longer than x itself, and its end is acceptable.
  double rough_slope(const vector<>& trial, double t) {
    const double last = slope(trial);
    if (!(learning_search.steepest <= last && last <= learning_search.greatest) ||
        m_.hessian().square_in_diagonal(step_, t) <= m_.hessian().square_in_diagonal(x_))
      return last;
    kept_gradient_ = *g_;
    const double halfway = slope(point_at(t / 2));
    g_ = &kept_gradient_;
    return falling_slope(halfway, last);
  }

  const fit_context& fit_;
  vector<>& x_;
  const preconditioner& m_;
  gradient_map gradient_;
  lbfgs_history history_;
  const vector<>* g_;
  vector<> kept_gradient_;
  vector<> step_;
  double decrement_ = 0, steepness_ = 0, length_ = 1;
};

/// Works in rounds. A round builds a preconditioner M, and takes steps until x seems to be the minimiser or a
/// new M would pay. Each step counts as an epoch.
class lbfgs_stage final : public stage {
 public:
  using stage::stage;

  bool can_be_stored() const override { return !round_; }
  std::vector<double*> own_numbers() override { return {&least_, &greatest_}; }

  outcome advance() override {
    if (!round_ && starts_at_minimizer()) return {next::converged};
    if (!round_) start_round();
    const double before = round_->taken;
    std::optional<next> wish = before == 0 ? judge() : std::nullopt;
    for (std::size_t k = 0; !wish && k < fit_.options.ordering.period().epochs; ++k) wish = take_step();
    const bool has_moved = round_->taken > before;
    if (has_moved && !fit_.options.batch_size) fit_.run.step = 1;
    if (wish == next::same_stage) round_.reset();
    return {wish.value_or(next::same_stage), has_moved || wish == next::same_stage};
  }

 private:
  struct round {
    preconditioner m;
    lbfgs_steps steps;
    double first_decrement = steps.decrement(), taken = 0, fall = 0;
    double renewed_at = 0;  ///< The steps taken before M was built. The fall counts from then.
    std::optional<double> known_objective{};  ///< The last that was computed.
    early_check early{};

    explicit round(fit_context& fit)
        : m(fit.precondition(
              {fit.prefers_rough() ? hessian_use::rough_steps : fit.step_use(), fit.widening})),
          steps(fit, m, [&](const vector<>& at) -> const vector<>& { return fit.problem.gradient(at); }) {}
  };

  goal goal_for(double least, double greatest) const {
    return goal::of_size(problem_, steering_tolerance(fit_), std::max({least, -greatest, 0.0}));
  }
  goal wanted() const { return goal_for(least_, greatest_); }
  double greatest_size() const { return std::max(greatest_, -least_); }
  double dual_bound() const { return problem_.linear()->dual_bound(x_, greatest_size(), fit_.options.seed); }

  bool starts_at_minimizer() {
    const bool knows_objective = least_ <= greatest_;
    if (fit_.is_convex && !knows_objective) least_ = greatest_ = problem_.objective(x_);
    if (!problem_.linear() || !wanted().has_small_gradient(x_)) return false;
    const double bound = dual_bound();
    if (bound_shows_all(wanted(), bound, problem_.linear()->l2(), x_)) fit_.run.objective_gap = bound;
    return fit_.run.objective_gap.has_value();
  }

  void start_round() {
    round_.emplace(fit_);
    if (!fit_.is_convex) measure_scale();
  }

  void measure_scale() {
    least_ = greatest_ = goal::at(problem_, fit_.options.tolerance, x_, round_->m.hessian()).scale;
  }

  /// This and `judge` return nothing while the round should go on.
  std::optional<next> take_step() {
    const bool has_next = round_->steps.advance([&](const vector<>& to, move_slopes slopes) {
      if (!(fit_.is_convex ? lowers_bracket(to, slopes) : lowers_any(to, slopes))) return false;
      ++round_->taken;
      for (double* const total : {&round_->fall, &progress_.fall, &fit_.checks.fall}) *total += slopes.fall();
      return true;
    });
    if (!has_next) return end_round();
    if (const std::optional<next> verdict = judge()) return verdict;
    if (round_->steps.is_rough()) return go_on_roughly();
    if (!has_poor_sample() && !is_stale()) return std::nullopt;
    if (has_poor_sample()) ++fit_.widening;
    return end_round();
  }

  /// Renews a rough M and keeps the history. That is done when the steps slow down after a large fall in F,
  /// since such a fall changes the coordinates' units and F's scale.
  std::optional<next> go_on_roughly() {
    // A checkpoint lacks the history, so a resumed fit repeats a round.
    constexpr double longest_round = 200;
    constexpr double least_steps = 12;                      // Four times what M costs.
    constexpr double large_share = 0.5, slow_share = 0.01;  // Of F's scale, and of the fall.
    if (round_->taken >= longest_round) return end_round();
    if (round_->taken >= round_->renewed_at + least_steps && round_->fall > large_share * wanted().scale &&
        round_->steps.decrement() < slow_share * round_->fall) {
      round_->m = fit_.precondition({hessian_use::rough_steps});
      round_->steps.follow_preconditioner();
      round_->renewed_at = round_->taken;
      round_->fall = 0;
      measure_scale();
    }
    return std::nullopt;
  }

  std::optional<next> judge() {
    const double decrement = round_->steps.decrement();
    const double rounding = round_->m.hessian().rounding_at(x_) + round_->m.data_rounding(greatest_size());
    const double length = norm(round_->steps.step()) * (fit_.is_convex ? steps_still_to_come() : 1);
    const descent_test test(wanted(), fit_.is_convex, x_, length, decrement, rounding);
    if (!test.is_met()) return round_->early.verdict(fit_, wanted(), length, decrement);
    if (!test.meets_aim || !problem_.linear()) return next::confirmation;
    const double bound = dual_bound();
    if (bound_holds(wanted(), bound)) {
      fit_.run.objective_gap = std::clamp(decrement / 2, 0.0, bound);
      return next::converged;
    }
    if (!test.is_at_floor && bound_is_within_reach(wanted(), bound)) return std::nullopt;
    return next::confirmation;
  }

  /// The distance left, in steps. If each step is ρ times the last, they add up to 1/(1 − ρ) times the next.
  /// The result is half of that, and at least 1.
  double steps_still_to_come() const {
    constexpr double slowest = 0.99;
    if (round_->taken == 0) return 1;
    const double rho = std::pow(round_->steps.decrement() / round_->first_decrement, 0.5 / round_->taken);
    return std::max(1.0, 0.5 / (1 - std::fmin(rho, slowest)));
  }

  /// Whether M's sample seems too small. One sign is a round far longer than a good M needs, plus the cost of
  /// a larger M. The other is a step that was cut short, and so met rows that the sample lacks.
  bool has_poor_sample() const {
    constexpr double usual_steps = 40, short_step = 0.1;
    return round_->taken >= usual_steps + widening_factor * round_->m.plan().passes ||
           (fit_.is_convex && round_->m.is_sampled() && round_->steps.length() < short_step);
  }

  /// Whether a new M would pay: x has moved enough to change the Hessian, and many steps remain at this rate.
  bool is_stale() const {
    constexpr double changing_share = 0.01;  // Of F. After such a fall the Hessian has changed.
    constexpr double slowest_rate = 1e-3;    // Stands in where the decrement has not fallen.
    // A new M must save twice its cost, and needs a few steps itself.
    constexpr double payback = 2, steps_after = 4;
    const double cost = round_->m.plan().passes;
    const double decrement = round_->steps.decrement();
    const double rate = std::max(std::log(round_->first_decrement / decrement), slowest_rate) / round_->taken;
    const double steps_to_go = std::log(decrement / wanted().aim()) / rate;
    return round_->fall > changing_share * wanted().scale && round_->taken >= cost &&
           steps_to_go > payback * cost + steps_after;
  }

  next end_round() {
    constexpr double most_widening = 12;  // By then any sample is all the rows.
    const double share = fit_.is_convex ? stagnation::convex_fall : stagnation::other_fall;
    progress_.note(round_->steps.decrement(), stagnation::of_many_steps, share * wanted().scale);
    const bool pays =
        round_->taken > 0 && !progress_.has_set_in() && !(fit_.is_convex && fit_.widening >= most_widening);
    return pays ? next::same_stage : next::confirmation;
  }

  /// Whether to accept a move of a convex F. F's change lies between the slopes at the two ends, which
  /// brackets F without a pass. F is computed only when the bracket exceeds half of F's size.
  bool lowers_bracket(const vector<>& to, move_slopes slopes) {
    double least = least_ + slopes.first;
    double greatest = greatest_ + slopes.last;
    if (!(greatest - least <= goal_for(least, greatest).scale / 2)) {
      least = greatest = problem_.objective(to);
      if (!(greatest <= greatest_)) return false;
    }
    least_ = least;
    greatest_ = greatest;
    return true;
  }

  /// Whether to accept a move where F may not be convex. F's values, if there are any, check each long move.
  /// They check every move if the gradient comes from finite differences.
  bool lowers_any(const vector<>& to, move_slopes slopes) {
    // A likelihood's own scale is 1, whatever a sample of its rows suggests far from the minimum.
    const double scale = std::min(wanted().scale, problem_.user()->is_likelihood() ? 1 : HUGE_VAL);
    const bool is_short = -slopes.first <= long_share * scale;
    if (!problem_.shape().has_objective || (is_short && !problem_.user()->is_differenced())) return true;
    std::optional<double>& known = round_->known_objective;
    if (!known) known = problem_.objective(x_);
    const double value = problem_.objective(to);
    const double noise = correlated_errors * problem_.epsilon() * std::abs(value);
    if (!(value <= *known + noise + (is_short ? wanted().allowed_gap() : 0))) return false;
    known = value;
    return true;
  }

  // Bounds on F(x), with least_ > greatest_ until F is known. If F is not convex, both hold F's scale.
  double least_ = 1, greatest_ = 0;
  std::optional<round> round_;
};

}  // namespace symsplit
