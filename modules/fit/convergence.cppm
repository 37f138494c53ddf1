/// The tests by which `fit` stops, or changes from cheap steps to costly ones. It can converge in four ways:
///
///   linear, with λ > 0 or a penalty   `bound_holds` or `bound_shows_all`: a small duality gap
///   convex                            `newton_test`: a small decrement, with the true Hessian
///   perhaps not convex                `second_order_test`: that, and no negative curvature
///   least squares                     `gauss_newton_test`: the same, with the decrement of JᵀJ
///
/// The decrement gᵀH⁻¹g is twice the fall in F that Newton's step predicts. It does not depend on units.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <vector>
module symsplit:convergence;
import :conjugate_gradient;
import :fit_message;
import :linear_fit;
import :preconditioner;
import :qr_preconditioner;

namespace symsplit {

/// The accuracy that the tolerance asks for. `scale` is the size of F.
struct goal {
  fit_problem* problem;
  double tolerance, scale;

  /// An exact fit has F* = 0, so the scale is at least a small share of the constant model's F₀.
  static goal of_size(fit_problem& problem, double tolerance, double objective) {
    constexpr double least_share = 1e-4;
    return {&problem, tolerance, std::max(std::abs(objective), least_share * std::abs(baseline_of(problem)))};
  }

  /// A user's F may include any constant, unless it is a sum of squares. So its scale is φ/2, where φ is the
  /// mean of a row's gⱼ²/Hⱼⱼ.
  static goal at(fit_problem& problem, double tolerance, const vector<>& x, const local_hessian& h) {
    return of_size(problem, tolerance,
                   problem.shape().has_natural_zero ? problem.value(x) : h.dispersion / 2);
  }

  /// The promise: F(x) − F* is at most this.
  double allowed_gap() const { return std::max(tolerance, problem->epsilon()) * scale; }

  /// The steps aim for a far smaller gap. F is quadratic near its minimum, so an error of `tolerance` in the
  /// margins is `tolerance²` in F. The steps then go on until x itself is within the tolerance.
  double aim() const { return tolerance * tolerance * scale; }
  bool is_small_step(double length, const vector<>& x) const { return length <= tolerance * norm(x); }

  /// The second promise, for a convex F. ‖∇F‖ depends on units, so its rounding alone can exceed any
  /// tolerance. This promise is therefore waived at the minimum, unless the tolerance is below ε.
  bool has_small_gradient(const vector<>& x) const { return problem->relative_gradient(x) <= tolerance; }
  bool allows_rounding() const { return tolerance >= problem->epsilon(); }
};

inline bool could_be_rounding(double decrement, double rounding) {
  return decrement <= correlated_errors * correlated_errors * rounding;
}

/// Multiplies the decrement due to rounding. This allows for an error of about 30 times the usual size.
constexpr double rounding_margin = 1e3;

/// Whether a linear problem's F is higher at x than for the constant model. So far out, every row may have
/// lost its curvature, and a small decrement means nothing.
bool is_far_out(fit_problem& problem, const vector<>& x, double noise) {
  return problem.linear() && problem.linear()->is_above_constant_model(x, noise);
}

/// Counts the periods since the last real gain. The counts are doubles so that a snapshot can store them.
struct stagnation {
  static constexpr double patience = 3;  // A new preconditioner may need a period or two to help.
  /// A period is a gain if it cuts the decrement to this share of the least so far.
  static constexpr double of_one_step = 0.5, of_many_steps = 0.25;
  // A period is also a gain if F falls by this share of its scale. A curved valley is slow to follow.
  static constexpr double convex_fall = 0.25, other_fall = 0.01;
  static constexpr double checked_fall = 1e-4;  // Between second-order checks, after which the fit stalls.

  double idle = 0;
  double least_decrement = -1;  ///< Negative until the first period.
  /// How far F has fallen since it last fell by `enough`. The stages add to it.
  double fall = 0;

  void note(double decrement, double ratio, double enough = HUGE_VAL) {
    const bool has_fallen = !has_begun() || fall > enough;
    const bool gained = has_fallen || decrement < ratio * least_decrement;
    if (has_fallen) fall = 0;
    if (gained) least_decrement = std::abs(decrement);
    idle = gained ? 0 : idle + 1;
  }

  std::vector<double*> numbers(std::vector<double*> others) {
    others.insert(others.end(), {&idle, &least_decrement, &fall});
    return others;
  }

  bool has_begun() const { return least_decrement >= 0; }
  bool has_set_in() const { return idle >= patience; }
};

// Tests for the cheap steps. They end a stage, but do not confirm a minimum.

/// When to stop fitting a sample. The minimiser of n rows is itself about φd/n above F*, in d dimensions.
/// That is the `noise`, and a closer fit would be wasted.
struct sample_test {
  static constexpr double near = 3, far = 100;  // Times the noise.
  double noise, first_decrement;

  /// This is typical of a warm start. A step would then only add noise.
  bool starts_within_noise() const { return first_decrement <= near * noise; }
  bool is_within_noise(double decrement) const {
    constexpr double far_within = 30;  // The next sample is only 16 times as large.
    return !(decrement > noise / far_within);
  }
  bool is_met(double decrement) const {
    constexpr double enough_reduction = 300;  // Then a larger sample is worth its cost.
    return is_within_noise(decrement) || decrement <= first_decrement / enough_reduction;
  }
  /// Where F is not convex the minimiser may be far away, and steps are cheapest on a sample.
  bool is_still_travelling(double decrement) const {
    return first_decrement > far * noise || decrement > noise;
  }
};

/// Minibatches do not compute F, so F₀ gives the scale if it is known. L-BFGS then tests x against F itself.
bool minibatches_are_done(fit_problem& problem, double tolerance, const vector<>& x, const vector<>& step,
                          double decrement) {
  const goal wanted{&problem, tolerance, std::abs(baseline_of(problem))};
  return wanted.has_small_gradient(x) && wanted.is_small_step(norm(step), x) &&
         (wanted.scale == 0 || decrement <= wanted.aim());
}

/// For quasi-Newton steps, whose decrement is only an estimate.
struct descent_test {
  static constexpr double reserve = 1e6;  // How far past its aim the estimate may be taken.

  /// Whether the decrement is down to rounding, or far past the aim. More steps could then run far along
  /// columns that differ only by rounding.
  bool is_at_floor;
  bool meets_aim;

  descent_test(const goal& wanted, bool is_convex, const vector<>& x, double step_length, double decrement,
               double rounding)
      : is_at_floor(!(decrement / 2 > std::max(wanted.aim() / reserve, rounding))),
        meets_aim(decrement / 2 <= wanted.aim() && (is_at_floor || wanted.is_small_step(step_length, x)) &&
                  (!is_convex || wanted.has_small_gradient(x))) {}

  bool is_met() const { return is_at_floor || meets_aim; }
};

// The duality gap, for a linear problem with λ > 0 or a penalty.

bool bound_holds(const goal& wanted, double bound) { return bound <= wanted.allowed_gap(); }

/// Whether more cheap steps could make the bound hold.
bool bound_is_within_reach(const goal& wanted, double bound) {
  return bound_holds(wanted, bound / descent_test::reserve);
}

/// A start may be so good that the bound alone also shows the aim to be met, in F and in x.
bool bound_shows_all(const goal& wanted, double bound, double l2, const vector<>& x) {
  return bound <=
         std::min({wanted.allowed_gap(), wanted.aim(), l2 / 2 * std::pow(wanted.tolerance * norm(x), 2)});
}

// Newton's test, for a convex F.

/// How much of the allowed gap rounding could use up. An error e in the gradient is measured like the
/// decrement, as eᵀH⁻¹e. With D the Hessian's diagonal before centring, there are two errors:
///
///   margin error, also that of x itself:   ε² Σ Dⱼ xⱼ²
///   sum error, from adding up the rows:    ε² φ trace(D H⁻¹)
struct error_budget {
  double allowed_gap = 0;
  double slope_scatter = 0;  ///< φ: the mean of ℓ′² over that of ℓ″, roughly.
  double null_rounding = 0;  ///< The greatest squared slope along the null space that may be only rounding.
  double in_margins = 0;
  double rounding = 0;         ///< Margin error + sum error, with the ε of the problem's number type.
  double uncertainty = 0;      ///< The same with the gradient's ε, which may be long double's.
  double sum_noise = 0;        ///< The sum error, with the gradient's ε.
  double entry_noise = 0;      ///< The squared sum error in entry j of the gradient, over Dⱼ.
  double floor = 0;            ///< The uncertainty + the error of x, which keeps the problem's ε.
  double objective_noise = 0;  ///< A change in the computed F that is too small to trust.

  error_budget(const goal& wanted, const vector<>& x, double objective, const preconditioner& m,
               bool is_precise) {
    constexpr double slope_rounding = 1e-16;  // A row's slope is a double, whatever it is summed in.
    const local_hessian& h = m.hessian();
    const linear_fit* const linear = wanted.problem->linear();
    in_margins = h.rounding_at(x);
    const double unavoidable = linear ? linear->label_rounding(h) : in_margins;
    const auto precise_epsilon = static_cast<double>(std::numeric_limits<long double>::epsilon());
    const double gain = is_precise && linear ? std::pow(precise_epsilon / h.epsilon, 2) : 1;

    // The promise allows for rounding that no x avoids, such as that of labels with a large mean.
    allowed_gap = wanted.allowed_gap() + margin_ulps * margin_ulps * unavoidable;
    slope_scatter = h.loss_curvature > 0 ? 2 * std::abs(objective) / h.loss_curvature : 0;
    null_rounding = correlated_errors * correlated_errors * slope_scatter;
    // If the loss's slope is bounded, F overstates it. The bound holds even for correlated errors.
    if (linear)
      null_rounding =
          std::fmin(null_rounding, correlated_errors * linear->greatest_slope_square() / h.loss_curvature);
    const double in_sums = h.epsilon * h.epsilon * slope_scatter * m.quality().amplification;
    entry_noise = gain * h.epsilon * h.epsilon * slope_scatter;
    rounding = in_sums + in_margins;
    sum_noise =
        gain * in_sums + slope_rounding * slope_rounding * slope_scatter * static_cast<double>(x.size());
    uncertainty = sum_noise + std::max(gain * in_margins, unavoidable);
    floor = uncertainty + in_margins;
    objective_noise = std::max(allowed_gap, std::sqrt(in_margins * slope_scatter));
  }

  bool is_negligible(double error) const {
    constexpr double share = 0.01;  // Several such errors still leave most of the gap to the decrement.
    return error <= share * allowed_gap;
  }

  bool is_at_floor(double decrement) const {
    constexpr double ulps = 0.25;  // The typical error in each coordinate of the best representable x.
    return decrement <= ulps * ulps * floor;
  }

  bool slopes_along_null_space(const preconditioner& m, const vector<>& g) const {
    return !(m.along_null_space(g) <= null_rounding);
  }

  /// Bounds rᵀH⁻¹r, the part of the decrement that the solve has not yet found. The bound is infinite if r
  /// has more than rounding in H's null space. If all of r could be rounding, no more can be known. With λ =
  /// 0 and no QR factor, only that case gives a bound, and it can miss columns that differ only past their
  /// twelfth digit.
  double most_hidden(const preconditioner& m, const conjugate_gradient_state& solve) const {
    if (slopes_along_null_space(m, solve.residual)) return HUGE_VAL;
    const double noise = rounding_margin * sum_noise;
    return solve.residual_square <= noise && m.diagonal_size(solve.residual) <= noise
               ? solve.residual_square
               : solve.residual_square / m.least_ratio();
  }

  /// Conjugate gradients need only gain a digit and a half, since the next step corrects the rest. Near the
  /// minimum they go on until the `hidden` part of the decrement is negligible.
  bool is_solved(const conjugate_gradient_state& solve, double hidden) const {
    constexpr double reduction = 30;
    const double enough =
        std::max(solve.first_square / (reduction * reduction), std::min(sum_noise, solve.first_square / 2));
    return solve.residual_square <= enough && (solve.decrement / 2 > allowed_gap || is_negligible(hidden));
  }
};

/// What Newton's step says about x.
struct newton_test {
  goal wanted;
  double objective;
  double least;    ///< A lower bound on the objective, or NaN.
  double trimmed;  ///< The most that the terms left out of the gradient and Hessian can add to F.
  error_budget budget;
  preconditioner_quality quality;
  double decrement = 0, hidden = 0;

  /// Whether F is close to its lower bound, as when the classes are separable.
  bool is_vanishing() const { return objective - least <= budget.allowed_gap / 2; }

  /// Whether F(x) − F* is within the promise, whatever the rest of the solve and rounding could add to it.
  bool is_close() const {
    // Where rounding x alone could break the promise, it also spoils the products that gave the decrement.
    constexpr double lost_digit = 10;
    const double doubt = budget.rounding > budget.allowed_gap ? lost_digit : 1;
    const double gap = std::pow(std::sqrt(doubt * decrement + hidden) + std::sqrt(budget.uncertainty), 2) / 2;
    if (!std::isfinite(budget.allowed_gap)) return false;
    return is_vanishing() || (!quality.is_doubtful && gap + trimmed + quality.null_gap <= budget.allowed_gap);
  }

  /// The possible error in entry j of the centred gradient, as predicted for the step's end. The error comes
  /// from the unfinished solve, and from rounding in that entry's sum.
  double error_in_slope(const local_hessian& h, std::size_t j) const {
    return std::sqrt(h.own_diagonal(j) * (hidden + rounding_margin * budget.uncertainty)) +
           std::sqrt(h.magnitudes(j) * rounding_margin * budget.entry_noise);
  }

  /// A step may raise F by what was trimmed and by its rounding, but never by more than F's own size.
  double greatest_next_objective() const {
    const double size = std::abs(objective);
    return objective + trimmed +
           std::min(budget.objective_noise + correlated_errors * wanted.problem->epsilon() * size, size);
  }

  /// The last remedies get more periods, since beside an outlier several steps in a row may gain nothing.
  /// More periods cannot help columns that are nearly dependent.
  bool needs_remedy(const stagnation& progress, bool is_thorough) const {
    constexpr double last_patience = 8;
    return is_thorough && !quality.is_doubtful ? progress.idle >= last_patience : progress.has_set_in();
  }

  bool is_at_rounding(const stagnation& progress) const {
    return progress.idle > 0 && could_be_rounding(decrement, budget.rounding);
  }

  /// Once F has met the aim, x gets only a few more steps, since along dependent columns it may never settle.
  bool meets_aim(const vector<>& x, const vector<>& step, double polishing_steps) const {
    constexpr double most_polishing = 3;
    if (budget.is_at_floor(decrement) || (is_vanishing() && wanted.problem->linear()->may_be_separable()))
      return true;
    return objective_meets_aim() &&
           (wanted.is_small_step(norm(step) / 2, x) || polishing_steps >= most_polishing);
  }
  bool objective_meets_aim() const {
    return decrement / 2 <= wanted.tolerance * wanted.tolerance * std::abs(objective);
  }

  /// The factor by which the step is lengthened to test its effect on the rows' curvature. Otherwise it could
  /// end exactly at a hinge, where rounding would decide the result.
  double overshoot() const {
    return decrement > 0 ? std::max(2.0, margin_ulps * std::sqrt(budget.in_margins / decrement)) : 1;
  }

  bool meets_gradient_promise(const vector<>& x, const stagnation& progress) const {
    return (is_at_rounding(progress) && wanted.allows_rounding()) || wanted.has_small_gradient(x);
  }

  stall_cause cause_of_stall() const {
    if (!is_close() && !quality.weakest.empty()) return stall_cause::dependent_columns;
    if (!wanted.allows_rounding() && could_be_rounding(decrement, budget.rounding))
      return stall_cause::tolerance;
    if (!budget.is_negligible(budget.floor) || is_vanishing()) return stall_cause::rounding;
    if (!is_close() && !budget.is_negligible(hidden) && !quality.is_factored) return stall_cause::unsolved;
    const linear_fit* const linear = wanted.problem->linear();
    const bool can_be_straight = linear && (linear->loss().classifies() || linear->has_robust_loss());
    return can_be_straight && (is_close() || !budget.is_negligible(hidden)) ? stall_cause::no_curvature
                                                                            : stall_cause::no_progress;
  }

  /// The estimate of F(x) − F*, if both promises hold. A small decrement proves nothing while a row's
  /// curvature is about to vanish, as an outlier's does once it is fitted. So the step must halve no row's
  /// curvature.
  std::optional<double> confirmed_gap(const vector<>& x, const vector<>& step,
                                      const stagnation& progress) const {
    if (!is_close() || !meets_gradient_promise(x, progress)) return std::nullopt;
    if (is_vanishing()) {
      const double gap = wanted.problem->linear()->precise_value(x) - least;
      return gap <= budget.allowed_gap ? std::optional(std::max(gap, 0.0)) : std::nullopt;
    }
    if (is_far_out(*wanted.problem, x, budget.objective_noise)) return std::nullopt;
    // If no row has curvature, the budget counts no rounding. Yet rounding may be all that puts a row past a
    // hinge, so F is computed again precisely.
    if (wanted.problem->linear() && budget.slope_scatter == 0 &&
        !(wanted.problem->linear()->precise_value(x) - objective <= budget.allowed_gap))
      return std::nullopt;
    const step_effect effect = wanted.problem->linear()
                                   ? wanted.problem->linear()->effect_of(x, plus(x, overshoot(), step))
                                   : step_effect{};
    if (!effect.keeps_curvature) return std::nullopt;
    return (decrement + budget.uncertainty) / 2 + effect.trimmed + quality.null_gap;
  }
};

// The second-order test, for an F that may not be convex. The stage must also find no negative curvature, and
// no other way down.

struct second_order_test {
  /// The aim is never looser than this tolerance. Farther from a minimiser F is not yet quadratic, and a
  /// curved valley may fall by far more than Newton's step predicts.
  static constexpr double loosest_aim = 1e-3;
  /// Multiplies the decrement of the estimated error in a finite-difference gradient. The true error may be
  /// three times the estimate.
  static constexpr double difference_margin = 10;

  goal wanted;
  double rounding;  ///< What the rounding of x and of F could add to the decrement.

  double allowed_gap() const { return wanted.allowed_gap() + rounding_margin * rounding; }

  /// A squared slope that can be ignored. The first term hides at most the allowed gap, even where the
  /// curvature is only ε. The second is what Hessian products with this relative `error` make of the
  /// gradient's rounding.
  double harmless_slope_square(double error) const {
    return wanted.problem->gradient_epsilon() * wanted.allowed_gap() +
           error * error * rounding_margin * rounding;
  }

  /// `hidden` is what the directions that could not be resolved may add to the decrement.
  bool is_close(double decrement, double hidden, bool is_stagnant, bool is_last) const {
    constexpr double slack = 10;  // The cheap steps met the aim only by their own estimate.
    const bool is_at_floor =
        (could_be_rounding(decrement, rounding) || is_stagnant) && wanted.allows_rounding();
    const bool meets_aim = decrement / 2 <= slack * wanted.aim() || is_last;
    const bool is_quadratic =
        decrement / 2 <= slack * loosest_aim * loosest_aim * wanted.scale + rounding_margin * rounding;
    return (decrement + hidden) / 2 <= allowed_gap() && is_quadratic && (is_at_floor || meets_aim);
  }

  /// Whether more of Newton's steps would finish sooner than new cheap ones.
  bool is_near(double decrement, double hidden) const {
    constexpr double quadratic_share = 1e-6;  // x then has three digits, and each step doubles them.
    return decrement <= quadratic_share * wanted.scale && hidden <= allowed_gap();
  }

  /// Whether a level valley has led so far that it is taken to fall for ever.
  static bool has_run_away(double x, double start) {
    constexpr double far = 1e6;  // Times the start. No one guesses a parameter that badly.
    return std::abs(x) > far * std::max(std::abs(start), 1.0);
  }
};

// The test for residuals. Its sizes are those of the sum of squares, ‖r‖².

struct gauss_newton_test {
  double epsilon, squares, decrement;
  double rounding, difference_noise;  ///< What each adds to the decrement.

  /// The residuals are all rounding, so no x is better.
  bool is_exact() const { return squares <= rounding_margin * rounding; }

  /// The model promises so little that x is near a point where the gradient vanishes.
  bool is_near() const {
    constexpr double share = 1e-2;
    return decrement <= share * squares;
  }

  /// Whether a change in ‖r‖² could be only noise. A step is then judged by the decrement instead.
  bool is_below_noise(double change) const {
    return change <= std::sqrt(epsilon) * squares + correlated_errors * std::sqrt(squares * rounding);
  }

  /// Only a step that the trust region did not shorten can be judged by the decrement alone.
  bool is_worth_trying(double fall, bool is_whole) const { return fall > (is_whole ? 0 : epsilon * squares); }

  bool meets_aim(double tolerance) const {
    const double aim = std::pow(std::min(tolerance, second_order_test::loosest_aim), 2) * squares;
    return decrement <= std::max({aim, rounding, difference_noise});
  }

  /// Newton's own decrement may be `understatement` times this one.
  bool is_close(const goal& wanted, double understatement) const {
    const double hidden = second_order_test::difference_margin * difference_noise;
    return second_order_test{wanted, rounding}.is_close(
        understatement * decrement, understatement * hidden,
        meets_aim(wanted.tolerance) || is_below_noise(decrement), false);
  }
};

}  // namespace symsplit
