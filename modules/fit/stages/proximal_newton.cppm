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
import :quadratic_model;
import :stage;
import :working_set;

namespace symsplit {

class proximal_round {
 public:
  proximal_round(fit_context& fit, const working_set& set, stagnation& progress)
      : fit_(fit),
        progress_(progress),
        problem_(fit.problem),
        x_(fit.run.x),
        set_(set),
        h_(set.hessian()),
        model_(set),
        g_(h_.centred_gradient(problem_.gradient(x_))),
        wanted_(goal::at(problem_, fit.options.tolerance, x_, h_)) {}

  /// Takes steps until a new working set would pay. Returns whether x is ready for its check instead.
  bool run() {
    constexpr double changing_share = 0.05;  // Of F. After such a fall the Hessian has changed.
    constexpr double good_reduction = 1e-4;  // A full model that has gained less had too small a sample.
    constexpr double least_steps = 2;        // The first has no correction to go by.
    double first_decrement = 0;
    for (double taken = 0;; ++taken) {
      propose();
      const double decrement = decrement_;
      if (descent_test(wanted_, fit_.is_convex, x_, distance(to_, x_), decrement, h_.rounding_at(x_) / 2)
              .is_met())
        return fall_ <= wanted_.scale;  // After a greater fall, the aim was set by a stale F.
      const bool has_paid = taken >= std::max(least_steps, set_.passes());
      const bool is_stale = fall_ > changing_share * wanted_.scale;
      if (model_.is_full() || (has_paid && is_stale) || !move()) {
        if (model_.is_full() && decrement > good_reduction * first_decrement) ++fit_.widening;
        progress_.note(decrement, stagnation::of_many_steps, stagnation::other_fall * wanted_.scale);
        return progress_.has_set_in() || taken == 0;
      }
      if (taken == 0) first_decrement = decrement;
    }
  }

 private:
  /// Sets the step, the point that it leads to, and its decrement.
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

  /// Returns false if it cannot move.
  bool move() {
    constexpr double short_share = 0.25;  // Of F. The model is good enough for that much.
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
      return is_guarded ? valley_slope(halfway, last) : last;
    };
    const auto is_lower = [&](double t, double last) {
      return !fit_.is_convex || lowers_convex(problem_, x_, trial, {-t * decrement_, last * t * decrement_},
                                              short_share * wanted_.scale);
    };
    const double t = line_search(fit_.is_convex ? convex_search : cautious_search, slope_at, is_lower);
    if (t == 0) return false;
    const double fall = t * decrement_ * (1 - slope(g)) / 2;
    for (double* const total : {&fall_, &progress_.fall, &fit_.checks.fall}) *total += fall;
    scale(step_, t);
    model_.learn(step_, set_.part_of(plus(g, -1, g_)));
    x_ = std::move(trial);
    g_ = std::move(g);
    fit_.run.step = 1;
    return true;
  }

  /// Of F + R along the step, where F has this centred gradient. At the start it is about −decrement.
  double slope(const vector<>& g) const { return dot(step_, set_.part_of(plus(g, -1, g_))) / decrement_ - 1; }

  fit_context& fit_;
  stagnation& progress_;
  fit_problem& problem_;
  vector<>& x_;
  const working_set& set_;
  const local_hessian& h_;
  quadratic_model model_;
  vector<> g_, step_, to_;
  goal wanted_;
  double decrement_ = 0, fall_ = 0;
};

class proximal_newton_stage final : public stage {
 public:
  using stage::stage;

  outcome advance() override {
    working_set set = fit_.choose_working_set();
    if (!proximal_round(fit_, set, progress_).run()) return {next::same_stage, true};
    // A user's F takes its scale from the Hessian, so its check needs one at the new x.
    if (problem_.linear()) fit_.handed_over = std::move(set);
    return {next::confirmation};
  }
};

}  // namespace symsplit
