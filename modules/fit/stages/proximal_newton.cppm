/// The cheap steps under a penalty R. Each minimises R plus a quadratic model of F, on a working set. A
/// period is a round of steps on one set.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>
module symsplit:proximal_newton;
import :convergence;
import :line_search;
import :model_solver;
import :penalty_gap;
import :quadratic_model;
import :second_order_check;
import :stage;
import :working_set;

namespace symsplit {

class proximal_round {
 public:
  proximal_round(fit_context& fit, const working_set& set, stagnation& progress, double& damping)
      : fit_(fit),
        progress_(progress),
        damping_(damping),
        problem_(fit.problem),
        x_(fit.run.x),
        set_(set),
        h_(set.hessian()),
        model_(set, damping),
        g_(h_.centred_gradient(problem_.gradient(x_))),
        wanted_(goal::at(problem_, steering_tolerance(fit), x_, h_)) {}

  /// Takes steps until x seems to be the minimiser, or a new working set would pay.
  next run() {
    // If the model fills up before the decrement falls to this share, its sample was too small.
    constexpr double good_reduction = 1e-4;
    // The set is too narrow once the coordinates outside it would gain this many times more.
    constexpr double outside_lead = 10;
    // The share of F's scale that counts as progress for an exact model. It is small because these steps pass
    // many kinks at once, where Newton's stage would take a step for each.
    constexpr double exact_fall = 1e-6;
    double first_decrement = 0;
    for (double taken = 0;; ++taken) {
      // A cut step has met rows that the model lacked, and a new model will include them.
      if (was_cut_ && set_.is_exact() && taken >= set_.passes())
        return end_round(decrement_, wanted_.allowed_gap());
      propose();
      const double outside = set_.violation_outside(problem_.penalty(), x_, g_);
      if (const std::optional<next> verdict = judge(decrement_ + outside)) return *verdict;
      if (taken == 0) first_decrement = decrement_;
      if (model_.is_full() && decrement_ > good_reduction * first_decrement) ++fit_.widening;
      const bool is_too_narrow = taken > 0 && outside > outside_lead * decrement_;
      if (!model_.is_full() && !is_stale(taken) && !is_too_narrow && move()) continue;
      if (taken == 0) return next::confirmation;
      return end_round(decrement_ + outside,
                       (set_.is_exact() ? exact_fall : stagnation::other_fall) * wanted_.scale);
    }
  }

 private:
  /// Whether a new model would gain more than it costs. A new exact model gives Newton's own step.
  bool is_stale(double taken) const {
    constexpr double changing_share = 0.05;  // Of F. After such a fall the Hessian has changed.
    constexpr double least_steps = 2;        // The first step has no BFGS correction yet.
    return taken >= std::max(least_steps, set_.passes()) &&
           (fall_ > changing_share * wanted_.scale || was_cut_ || set_.is_exact());
  }

  next end_round(double decrement, double enough_fall) {
    progress_.note(decrement, stagnation::of_many_steps, enough_fall);
    return progress_.has_set_in() ? next::confirmation : next::same_stage;
  }

  /// Returns nothing while the steps should go on.
  std::optional<next> judge(double decrement) {
    const descent_test test(wanted_, fit_.is_convex, x_, distance(to_, x_), decrement,
                            h_.rounding_at(x_) / 2);
    if (!test.is_met()) return early_.verdict(fit_, wanted_, distance(to_, x_), decrement);
    if (fall_ > wanted_.scale / 2) return next::same_stage;  // The aim was set by a stale F.
    if (!test.meets_aim || !problem_.linear()) return next::confirmation;
    // With λ = 0 and bounds alone, the duality gap helps only in an exact fit, where Newton gets more digits.
    if (problem_.linear()->l2() == 0 && excess_penalty(problem_, x_) == 0) return next::confirmation;
    // Computing F takes a pass, so F at the round's start is used until the gap is small enough.
    const auto bound_at = [&](double objective) {
      return problem_.linear()->dual_bound(x_, objective, fit_.options.seed);
    };
    const double estimate = bound_at(first_objective_);
    if (bound_holds(wanted_, estimate)) {
      const double objective = problem_.objective(x_);
      const double bound = objective <= first_objective_ ? estimate : bound_at(objective);
      if (bound_holds(goal::at(problem_, fit_.options.tolerance, x_, h_), bound)) {
        fit_.run.objective_gap = std::min(decrement / 2, bound);
        return next::converged;
      }
    }
    if (!test.is_at_floor && bound_is_within_reach(wanted_, estimate)) return std::nullopt;
    // The gap is too weak, as it is under a penalty near the size of the gradient's rounding.
    return next::confirmation;
  }

  void propose() {
    const vector<> from = set_.part_of(x_);
    const auto [z, decrement] = model_solver(problem_, model_, from, set_.part_of(g_)).solve();
    step_ = plus(z, -1, from);
    decrement_ = decrement;
    to_ = x_;
    for (std::size_t k = 0; k < z.size(); ++k) to_(set_.coordinates()[k]) = z(k);
    to_ = problem_.normalized(h_.uncentred_end(x_, std::move(to_)));
  }

  /// A whole step keeps its exact zeros.
  vector<> point_at(double t) const { return t == 1 ? to_ : fit_.allowed(plus(x_, t, plus(to_, -1, x_))); }

  bool move() {
    constexpr double short_share = 0.25;  // Of F. A move that predicts less is taken to be quadratic.
    if (!(decrement_ > 0)) return false;
    vector<> g;
    vector<> trial;
    const auto slope_at = [&](double t) {
      trial = point_at(t);
      if (is_lost_in_rounding(problem_, h_, x_, trial, t * decrement_)) return HUGE_VAL;
      const bool is_guarded =
          !fit_.is_convex && (t < 1 || is_long_move(h_, x_, plus(to_, -1, x_), decrement_));
      const double halfway = is_guarded ? slope(problem_.gradient(point_at(t / 2))) : 0;
      g = h_.centred_gradient(problem_.gradient(trial));
      const double last = is_finite(g) ? slope(g) : HUGE_VAL;
      if (is_guarded) return valley_slope(halfway, last);
      return t == 1 ? std::max(last, 0.0) : last;  // A whole step is never too short.
    };
    const auto is_lower = [&](double t, double) {
      if (!is_same_point(trial, point_at(t))) slope_at(t);
      return !fit_.is_convex ||
             lowers_convex(problem_, x_, trial, {-t * decrement_, slope(g) * t * decrement_},
                           short_share * wanted_.scale);
    };
    const search_rule& rule = !fit_.is_convex   ? cautious_search
                              : set_.is_exact() ? strong_wolfe_search
                                                : convex_search;
    const double t = line_search(rule, slope_at, is_lower);
    if (t == 0) return false;
    adjust_damping(t);
    const double fall = t * decrement_ * (1 - slope(g)) / 2;
    for (double* const total : {&fall_, &progress_.fall, &fit_.checks.fall}) *total += fall;
    scale(step_, t);
    model_.learn(step_, set_.part_of(plus(g, -1, g_)));
    x_ = std::move(trial);
    g_ = std::move(g);
    fit_.run.step = 1;
    return true;
  }

  /// Sets the next model's Levenberg-Marquardt damping, after a step of length t. An exact model fails only
  /// along directions where rows are about to gain curvature. So the damping is a share of the curvature that
  /// the line search found.
  void adjust_damping(double t) {
    constexpr double deep_cut = 0.2;  // After a milder cut, a BFGS correction can mend the model.
    constexpr double share = 0.1;
    if (t == 1) damping_ *= share;
    if (t >= deep_cut) return;
    was_cut_ = true;
    if (set_.is_exact()) damping_ = std::min(1.0, share * decrement_ / t / model_.square_in_diagonal(step_));
  }

  /// The slope of F + R along the step, where F has the centred gradient g. It is scaled to −1 at the start.
  double slope(const vector<>& g) const { return dot(step_, set_.part_of(plus(g, -1, g_))) / decrement_ - 1; }

  fit_context& fit_;
  stagnation& progress_;
  double& damping_;  // For the next round.
  fit_problem& problem_;
  vector<>& x_;
  const working_set& set_;
  const local_hessian& h_;
  quadratic_model model_;
  vector<> g_, step_, to_;
  goal wanted_;
  double first_objective_ = problem_.linear() ? problem_.objective(x_) : 0;
  early_check early_;
  double decrement_ = 0, fall_ = 0;
  bool was_cut_ = false;  // Some step of this round was cut deeply.
};

class proximal_newton_stage final : public stage {
 public:
  using stage::stage;

  outcome advance() override {
    const working_set set = fit_.choose_working_set();
    const next wanted = proximal_round(fit_, set, progress_, damping_).run();
    return {wanted, wanted == next::same_stage};
  }

 private:
  std::vector<double*> own_numbers() override { return {&damping_}; }

  double damping_ = 0;
};

}  // namespace symsplit
