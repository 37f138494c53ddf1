/// How far to go along a step. The search uses F's slope, which every problem has, and which stays accurate
/// long after differences of F are lost in rounding. Slopes are scaled to be −1 at the start of the line.
module;
#include <algorithm>
#include <cmath>
#include <functional>
module symsplit:line_search;
import :linear_fit;

namespace symsplit {

struct search_rule {
  double steepest = -HUGE_VAL;  ///< A step that ends on a steeper descent is too short.
  /// A step that ends on a steeper rise is too long. This stands in for Armijo's condition: at 0.5, a
  /// quadratic has made three quarters of its possible fall.
  double greatest = 0.5;
  bool is_strict = false;           ///< If false, `steepest` is waived once a step has been too long.
  double least_factor;              ///< An interpolation shortens the step to no less than this share.
  int most_halvings;                ///< Each cut halves the step once more than the last did, up to this.
  int tries;                        ///< Unless `is_strict`, only the first half may lengthen the step.
  double narrowest_bracket = 1.01;  ///< If no step suits in so narrow a bracket, the slope has a jump.
};

/// A convex F's slopes are a reliable guide, so one cut may shorten the step greatly.
constexpr search_rule convex_search{.least_factor = 1e-4, .most_halvings = 8, .tries = 20};
/// Where F is not convex, a steep slope far away says little of F nearby.
constexpr search_rule cautious_search{.least_factor = 0.25, .most_halvings = 2, .tries = 40};
/// With Wolfe's curvature condition, as is usual for quasi-Newton steps.
constexpr search_rule wolfe_search{.steepest = -0.9, .least_factor = 0.25, .most_halvings = 2, .tries = 40};
/// With a rough preconditioner, the L-BFGS history must learn all the curvature. So each step must show some,
/// and few steps are cut.
constexpr search_rule learning_search{.steepest = -0.9,
                                      .greatest = 0.9,
                                      .is_strict = true,
                                      .least_factor = 0.25,
                                      .most_halvings = 2,
                                      .tries = 40};
/// Newton's steps are costly, and beside an outlier the right length may be many powers of ten from 1. Where
/// a row enters the curved part of its loss, the slope may change sign within a tiny share of the step.
constexpr search_rule strong_wolfe_search{.steepest = -0.5,
                                          .is_strict = true,
                                          .least_factor = 1e-4,
                                          .most_halvings = 8,
                                          .tries = 100,
                                          .narrowest_bracket = 1 + 1e-12};

/// The length t at which `slope_at(t)` suits the rule and `accepts(t, slope)`, or 0 if it finds none. A
/// strict rule first falls back on a step that was too short. A slope that is not finite means that the step
/// is too long.
double line_search(const search_rule& rule, const std::function<double(double)>& slope_at,
                   const std::function<bool(double, double)>& accepts, double t = 1) {
  constexpr double growth = 3, blind_cut = 0.1;
  double too_short = 0;
  double too_long = HUGE_VAL;
  for (int tries = 0, cuts = 0; tries < rule.tries && too_long > rule.narrowest_bracket * too_short;
       ++tries) {
    const double slope = slope_at(t);
    const bool may_lengthen = rule.is_strict || (cuts == 0 && tries < rule.tries / 2);
    if (may_lengthen && std::isfinite(slope) && slope < rule.steepest)
      too_short = t;
    else if (std::isfinite(slope) && slope <= rule.greatest && accepts(t, slope))
      return t;
    else
      too_long = t;

    if (too_long == HUGE_VAL) {
      t *= growth;
    } else if (rule.is_strict && too_short > 0) {
      t = std::sqrt(too_short * too_long);
    } else {  // Cut to where the slope would vanish, and more each time, since a loss's slope may level off.
      const double secant = std::isfinite(slope) ? 1 / (1 + std::max(slope, rule.greatest)) : blind_cut;
      t *= std::ldexp(std::max(secant, rule.least_factor), -std::min(cuts++, rule.most_halvings));
      too_short = 0;
    }
  }
  return rule.is_strict && too_short > 0 && accepts(too_short, -1) ? too_short : 0;
}

/// The slopes of F + R at the two ends of a move, for a parameter that goes from 0 to 1.
struct move_slopes {
  double first, last;
  double fall() const { return -(first + last) / 2; }  ///< Exact for a quadratic.
};

/// Whether a move lowers a convex F + R. It does if the slope is still negative at its end. A move that
/// promises at most `short_fall` is taken to be quadratic, since the values might differ only by rounding.
bool lowers_convex(fit_problem& problem, const vector<>& from, const vector<>& to, move_slopes slopes,
                   double short_fall) {
  if (slopes.last <= 0 || -slopes.first <= short_fall) return slopes.fall() > 0;
  const double before = problem.value(from);
  return problem.value(to) <= before;
}

/// Whether a move makes x so large that its rounding would undo this fall in F. Doubling x is always allowed.
/// Along nearly dependent columns rounding can predict any fall, so the fall is capped at a linear problem's
/// F₀.
bool is_lost_in_rounding(fit_problem& problem, const local_hessian& h, const vector<>& from,
                         const vector<>& to, double fall) {
  if (baseline_of(problem) != 0) fall = std::min(fall, std::abs(baseline_of(problem)));
  return !(h.rounding_at(to) <= fall + 2 * 2 * h.rounding_at(from));
}

/// Where F is not convex, a move is long if it is a tenth of x, or promises a tenth of F's size.
constexpr double long_share = 0.1;

inline bool is_long_move(const local_hessian& h, const vector<>& x, const vector<>& move, double fall) {
  return fall > long_share * h.dispersion || h.square_in_diagonal(move) > h.square_in_diagonal(x, long_share);
}

/// A long move may have jumped a valley, and ended on a plateau or beyond a hill or a pole. The move is
/// trusted if the slope only steepens, and not wildly, or if the slope halfway is near the mean of those at
/// the ends. Returns `last` if so, and otherwise a slope that makes the search cut the step.
inline double valley_slope(double halfway, double last) {
  constexpr double steepest = -8;
  constexpr double greatest_bend = 0.35;  // A quartic that is followed to its minimum has 0.375.
  const bool only_steepens = steepest <= last && last <= halfway && halfway <= -1;
  const bool is_straight =
      std::abs(halfway - (last - 1) / 2) <= greatest_bend && (halfway <= 0 || last > halfway);
  return only_steepens || is_straight ? last : std::max(last, 1.0);
}

/// Replaces `valley_slope` under a rough preconditioner. The slope along such steps is seldom linear, and
/// rightly steepens off a saddle. So this only asks that F still falls halfway, which rules out a plateau or
/// a jumped valley.
inline double falling_slope(double halfway, double last) {
  // The slope halfway along a quadratic, on the longest step that `learning_search` allows.
  constexpr double level = -0.05;
  return halfway <= level ? last : std::max(last, 1.0);
}

}  // namespace symsplit
