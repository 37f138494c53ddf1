/// How far to go along Newton's step. Under a penalty the line ends at the first kink.
module;
#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>
module symsplit:newton_line;
import :active_set;
import :convergence;
import :line_search;
import :newton_step;

namespace symsplit {

struct newton_move {
  vector<> to;
  double t = 0;
  bool meets_kink = false;
};

class newton_line {
 public:
  newton_line(fit_problem& problem, const vector<>& x, const newton_solver& solver, const newton_step& newton)
      : problem_(problem),
        x_(x),
        solver_(solver),
        newton_(newton),
        test_(newton.test),
        fall_(-dot(newton.gradient, newton.step)),
        cut_(newton.active.first_kink(x, 1, newton.step)) {}

  bool is_cut() const { return cut_.has_value(); }  ///< The whole step would pass a kink.

  newton_move search() const {
    if (!(fall_ > 0)) return {x_};
    if (std::optional<newton_move> past = past_kinks()) return std::move(*past);
    const double t = line_search(
        strong_wolfe_search, [&](double length) { return slope_at(move_by(length)); },
        [&](double length, double slope) { return is_lower(move_by(length), slope); },
        cut_ && cut_->t > 0 ? cut_->t : 1);
    return t > 0 ? move_by(t) : newton_move{x_};
  }

 private:
  /// Tries to bring many coordinates to their kinks in one move. The first try is the whole step, with each
  /// coordinate stopped at its kink. The second snaps to their kinks the coordinates that are too near for F
  /// to notice, as cut steps often leave them.
  std::optional<newton_move> past_kinks() const {
    if (!cut_) return std::nullopt;
    if (auto whole = if_lower({newton_.active.projected_move(x_, 1, newton_.step), 1, true}, 0)) return whole;
    const double unnoticed = margin_ulps * problem_.epsilon() * std::abs(test_.objective);
    const std::vector<kink> near =
        newton_.active.kinks_along(x_, std::min(std::sqrt(unnoticed / fall_), 1.0), newton_.step);
    if (near.size() < 2) return std::nullopt;
    newton_move move = move_by(cut_->t);
    for (const kink& met : near) move.to(met.place) = met.value;
    return if_lower(std::move(move), unnoticed);
  }

  /// Returns the move if it lowers F as much as stopping at the first kink would, to within `slack`.
  std::optional<newton_move> if_lower(newton_move move, double slack) const {
    const double fall = cut_->t * (1 - cut_->t / 2) * fall_;
    move.to = problem_.normalized(std::move(move.to));
    if (!(problem_.value(move.to) < test_.objective - fall + slack) ||
        is_lost_in_rounding(problem_, newton_.scales, x_, move.to, fall))
      return std::nullopt;
    return move;
  }

  newton_move move_by(double t) const {
    const std::optional<kink> met =
        cut_ && t >= cut_->t ? cut_ : newton_.active.first_kink(x_, t, newton_.step);
    if (met) t = met->t;
    vector<> to = plus(x_, t, newton_.step);
    if (met) to(met->place) = met->value;
    return {problem_.normalized(allowed_by(problem_.penalty(), std::move(to))), t, met.has_value()};
  }

  /// A move that ends at a kink is never too short.
  double slope_at(const newton_move& move) const {
    if (is_lost_in_rounding(problem_, newton_.scales, x_, move.to,
                            std::min(fall_ * move.t, std::abs(test_.objective))))
      return HUGE_VAL;
    const double slope = dot(solver_.gradient_at(move.to, newton_.active), newton_.step) / fall_;
    return move.meets_kink && slope < 0 ? 0 : slope;
  }

  /// Far along dependent columns the slopes may be only rounding, so a linear problem compares values. The
  /// next step needs F anyway.
  bool is_lower(const newton_move& move, double slope) const {
    if (problem_.linear()) return problem_.value(move.to) <= test_.greatest_next_objective();
    return lowers_convex(problem_, x_, move.to, {-fall_ * move.t, fall_ * move.t * slope},
                         test_.budget.objective_noise);
  }

  fit_problem& problem_;
  const vector<>& x_;
  const newton_solver& solver_;
  const newton_step& newton_;
  const newton_test& test_;
  double fall_;  // Twice the fall that the step predicts.
  std::optional<kink> cut_;
};

}  // namespace symsplit
