/// The confirming stage where a user's F may not be convex. The stage confirms a local minimiser, or else
/// moves on, by Newton's step or along a direction without positive curvature.
///
/// The check has two limits. Curvature below about ε times the diagonal's looks level, so an ill-conditioned
/// fit in float can be confirmed above its minimum. And a minimum at a bound may go unconfirmed if F has no
/// slope there and curves down in a forbidden direction, like uv at 0 with u, v ≥ 0.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>
module symsplit:second_order_check;
import :convergence;
import :face_curvature;
import :face_walks;
import :jacobian_witness;
import :level_directions;
import :level_probe;
import :line_search;
import :stage;
import :working_set;

namespace symsplit {

/// The check of one point. The constructor finds the face and its curvature, and `run` acts on them.
class second_order_check {
 public:
  second_order_check(fit_context& fit, double tolerance)
      : fit_(fit),
        problem_(fit.problem),
        x_(fit.run.x),
        set_(fit.choose_working_set(fit.prefers_rough() ? hessian_use::rough_steps
                                                        : hessian_use::proximal_steps)),
        h_(set_.hessian()),
        on_(problem_, h_, x_),
        wanted_(goal::at(problem_, tolerance, x_, h_)),
        test_{wanted_, own_rounding() + start_rounding_},
        length_(typical_length()),
        found_(face_curvature(problem_, x_, on_, set_, test_, length_)) {}
  second_order_check(const second_order_check&) = delete;  // Its members view each other.

  bool finds_negative_curvature() const { return !found_.concave.empty(); }

  /// Whether x is a minimiser to the fit's own tolerance, which may be looser than the check's. If not, the
  /// fit is left as it was.
  bool confirms(bool is_last) {
    constexpr double margin = 10;  // A solve that is cut short gives too low a decrement.
    second_order_test test = test_;
    test.wanted.tolerance = fit_.options.tolerance;
    return is_close_by(test, (is_last ? margin : 1) * decrement(), false, is_last) &&
           !finds_negative_curvature() && look_around(test, true, false).is_minimizer;
  }

  outcome run() {
    stagnation& checks = fit_.checks;
    checks.note(decrement(), stagnation::of_one_step, stagnation::checked_fall * wanted_.scale);
    const bool is_close = is_close_by(test_, decrement(), checks.has_set_in(), fit_.is_last);
    const auto [lower, lost, is_minimizer, is_too_noisy] = look_around(test_, is_close, checks.has_set_in());
    if (is_minimizer) return {next::converged};
    if (!lost.empty()) {
      fit_.run.dependent_columns = lost;
      fit_.cause = stall_cause::runaway;
      return {next::stalled};
    }
    if (fit_.is_last) return {next::completed};
    if (lower) {
      checks = {};
      fit_.run.x = *lower;
      fit_.run.step = 0;
      return {next::descent, true};
    }
    fit_.cause = is_too_noisy ? stall_cause::differences : stall_cause::no_progress;
    if (!wanted_.allows_rounding()) fit_.cause = stall_cause::tolerance;
    if (checks.has_set_in()) return {next::stalled};

    const face_walks walks(problem_, x_, on_);
    const double t = fit_.run.step = newton_length(walks, decrement());
    if (t > 0) fit_.run.x = walks.point(found_.step, t);
    if (t < 1) ++fit_.widening;
    return {t == 1 && test_.is_near(decrement(), hidden_) ? next::same_stage : next::descent, true};
  }

 private:
  struct surroundings {
    std::optional<vector<>> lower{};
    std::vector<std::size_t> runaways{};
    bool is_minimizer = false;
    bool is_too_noisy = false;
  };

  double decrement() const { return found_.decrement + on_.held_decrement; }

  /// `test.is_close`, with the start's rounding allowed in two cases only. Either x has all but vanished
  /// beside the start, or the fit is exact to that rounding and the steps gain no more.
  bool is_close_by(second_order_test test, double decrement, bool is_stagnant, bool is_last) const {
    const bool has_vanished = own_rounding() <= h_.epsilon * start_rounding_;
    const bool is_exact = wanted_.scale <= rounding_margin * test.rounding;
    if (!has_vanished && !(is_exact && fit_.checks.idle > 0)) test.rounding = own_rounding();
    return test.is_close(decrement, hidden_, is_stagnant, is_last);
  }

  /// x is a minimiser if Newton's step says that it is close, no direction leads down, and no coordinate has
  /// run away. This then sets `objective_gap`. Level directions are also probed before the fit gives up.
  surroundings look_around(const second_order_test& test, bool is_close, bool is_stagnant) {
    const face_walks walks(problem_, x_, on_);
    surroundings seen{way_down(walks, test, is_close)};
    if (seen.lower && !is_borne_out(*seen.lower, problem_.user()->is_differenced())) seen.lower.reset();
    std::optional<jacobian_witness> jacobian;
    if ((is_close || is_stagnant) && problem_.user()->has_small_jacobian())
      jacobian.emplace(fit_, test.wanted);
    const bool seems_minimal = is_close && !finds_negative_curvature() && has_finite_value() &&
                               !(jacobian && jacobian->shows_a_fall());
    const bool is_end = seems_minimal || is_stagnant;
    const level_directions level(fit_, on_, set_, test, found_);
    // Levenberg-Marquardt crawls along a curved valley that a probe can follow in strides. So residuals are
    // probed at every check.
    if (!seen.lower && (is_end || problem_.user()->has_residuals())) seen = probe(level, test);
    if (jacobian && !seen.lower && seen.runaways.empty() && !is_least_possible())
      seen.runaways = jacobian->runaways();
    if (!is_end) seen.runaways.clear();
    fit_.undetermined = jacobian && level.is_empty() ? jacobian->undetermined() : level.coordinates();
    seen.is_too_noisy = difference_noise_ / 2 > test.allowed_gap() || (jacobian && jacobian->is_too_noisy());
    seen.is_minimizer = seems_minimal && !seen.lower && seen.runaways.empty();
    if (seen.is_minimizer) fit_.run.objective_gap = decrement() / 2;
    return seen;
  }

  /// A gradient may be finite where F is not, like that of log x at x < 0.
  bool has_finite_value() const {
    return !problem_.shape().has_objective || std::isfinite(problem_.objective(x_));
  }

  /// Whether F's values support a move. Finite-difference slopes can show a fall that is only noise, so such
  /// moves are checked, and so are a likelihood's. Unless `must_fall`, it is enough that F does not rise.
  bool is_borne_out(const vector<>& to, bool must_fall) const {
    if (!problem_.user()->is_differenced() &&
        !(problem_.user()->is_likelihood() && problem_.shape().has_objective))
      return true;
    const double here = problem_.value(x_);
    const double noise = correlated_errors * h_.epsilon * std::abs(here);
    return problem_.probe_value(to) <
           here + (must_fall ? -noise : noise + std::min(test_.allowed_gap(), std::abs(here)));
  }

  surroundings probe(const level_directions& level, const second_order_test& test) const {
    if (level.is_empty() || is_least_possible()) return {};
    const level_probe found(fit_, h_, test, level);
    surroundings seen{found.lower};
    for (const vector<>& point : found.as_low)
      if (!seen.lower) seen.lower = way_down_from(point);
    if (seen.lower) return seen;
    seen.runaways = found.lost;
    for (const auto& [coordinates, rise] : found.open_valleys)
      if (seen.runaways.empty() && is_on_the_floor(rise)) seen.runaways = coordinates;
    return seen;
  }

  /// No sum of squares is below 0.
  bool is_least_possible() const {
    return problem_.user()->has_residuals() && problem_.value(x_) <= rounding_margin * test_.rounding;
  }

  std::unique_ptr<second_order_check> check_at(const vector<>& point) const {
    fit_.run.x = point;
    auto there = std::make_unique<second_order_check>(fit_, wanted_.tolerance);
    fit_.run.x = x_;
    return there;
  }

  /// Whether this point is on the valley's floor, so that the valley itself has risen. A step across the
  /// valley would then undo little of the rise.
  bool is_on_the_floor(const path_point& at) const {
    constexpr double little = 0.1;  // A height from slopes may be out by a factor of two or three.
    if (!is_finite(problem_.gradient(at.x))) return false;
    const auto there = check_at(at.x);
    return (there->decrement() - there->found_.level_decrement) / 2 < little * at.height;
  }

  /// Returns a point lower than `point`, if F curves down there. `point` may lie a little off the valley's
  /// floor, which hides faint curvature. So there is a second look, after Newton's step.
  std::optional<vector<>> way_down_from(vector<> point) const {
    for (int look = 0; look < 2 && is_finite(problem_.gradient(point)); ++look) {
      const auto there = check_at(point);
      const face_walks walks(problem_, there->x_, there->on_);
      if (auto lower = there->along_concave(walks)) return lower;
      point = walks.point(there->found_.step, 1);
    }
    return std::nullopt;
  }

  /// What the decrement may have missed. In particular, the step may free a coordinate that nearly depends on
  /// the others, which lets F fall far.
  double find_hidden() const {
    const bool may_free = !could_be_rounding(decrement(), test_.rounding) && holds_one_narrowly();
    return found_.hidden + units_.hidden + difference_noise_ + (may_free ? decrement() / h_.epsilon : 0);
  }

  /// What the errors in a gradient from differences could take from the decrement.
  double find_difference_noise() const {
    if (!problem_.user()->is_differenced()) return 0;
    const vector<> error = problem_.user()->gradient_error(x_);
    double noise = 0;
    for (const std::size_t j : on_.free) noise += error(j) * error(j) / h_.entry(j).unit();
    return second_order_test::difference_margin * noise;
  }

  /// Whether the penalty holds some coordinate by less than Newton's step may change its slope, which is
  /// √(Hⱼⱼ × decrement) at most.
  bool holds_one_narrowly() const {
    constexpr double margin = 3;  // The diagonal may be rough.
    const vector<>& g = problem_.gradient(x_);
    for (std::size_t j = 0; j < x_.size(); ++j) {
      if (std::ranges::binary_search(on_.free, j)) continue;
      const double tau = 1 / h_.entry(j).unit();
      const double u = x_(j) - tau * g(j);
      const double doubt = margin * std::sqrt(tau * decrement());
      if (problem_.penalty().prox(j, u - doubt, tau) != problem_.penalty().prox(j, u + doubt, tau))
        return true;
    }
    return false;
  }

  double own_rounding() const {
    return units_.rounding + std::pow(problem_.gradient_epsilon(), 2) * wanted_.scale;
  }

  /// Corrections for a rough diagonal from too few rows to show the coordinates' units.
  struct unit_effects {
    double rounding;    ///< The rounding of x, which that diagonal could greatly overstate.
    double hidden = 0;  ///< The decrement of the coordinates with far less curvature than the diagonal says.
  };

  /// Measures F's own curvature, along x with random signs.
  unit_effects measure_units() const {
    constexpr double share = 1e-3;  // Of x: well above its rounding, even in float.
    if (set_.members() > 0 || problem_.size() >= rows_for_units) return {h_.rounding_at(h_.without_flat(x_))};
    random_stream random(0);
    vector<> to = x_;
    for (double& entry : to.storage()) entry *= 1 + std::copysign(share, random.uniform() - 0.5);
    to = fit_.allowed(to);
    const vector<> move = plus(to, -1, x_);
    const vector<> change = plus(problem_.probe_gradient(to), -1, problem_.gradient(x_));
    unit_effects found{
        std::fmin(h_.rounding_at(x_), std::abs(dot(change, move)) * std::pow(h_.epsilon / share, 2))};
    for (const std::size_t j : on_.free)
      if (const double curvature = std::abs(change(j) / move(j));
          curvature > 0 && curvature < std::sqrt(h_.epsilon) * h_.entry(j).unit())
        found.hidden += on_.residual(j) * on_.residual(j) / curvature;
    return found;
  }

  /// At x = 0 there is no rounding, and no test could pass. So the start's rounding is used, with each entry
  /// capped at 1. The curvature at x may be far above the start's. Where that matters, the start's gradient
  /// limits the result, since Hⱼⱼxⱼ² is about gⱼxⱼ on the way to 0.
  ///
  /// Residuals may be huge at a poor start, so for them this applies only once all of x has vanished.
  double rounding_of_start() const {
    if (problem_.user()->has_residuals() && norm(x_) > std::sqrt(h_.epsilon) * norm(fit_.options.start))
      return 0;
    vector<> sizes = fit_.options.start;
    for (double& size : sizes.storage()) size = std::min(std::abs(size), 1.0);
    const double rounding = h_.rounding_at(sizes);
    if (rounding <= own_rounding() || !could_be_rounding(wanted_.aim(), rounding)) return rounding;
    const vector<> g = problem_.probe_gradient(fit_.first_point());
    double terms = 0;
    for (std::size_t j = 0; j < sizes.size(); ++j) terms += std::abs(g(j)) * sizes(j);
    return std::fmin(rounding, h_.epsilon * h_.epsilon * terms);
  }

  /// In units of the diagonal: a move that would double F's scale, or in an exact fit a small share of x.
  double typical_length() const {
    constexpr double share_of_x = 1e-3;
    const double length =
        std::max(std::sqrt(2 * wanted_.scale), share_of_x * std::sqrt(test_.rounding) / h_.epsilon);
    return length > 0 ? length : 1;
  }

  /// The share of Newton's step to take. Long moves are left to the cheap steps, which check for jumped
  /// valleys.
  double newton_length(const face_walks& walks, double decrement) const {
    const auto slope = [&](double t) {
      const double found = walks.slope_at(found_.step, t, false);
      if (decrement > 0) return found / decrement;
      return found <= 0 ? 0 : HUGE_VAL;  // The step is along a flat direction, and promises nothing.
    };
    const double longest = std::min(1.0, long_share * length_ / std::sqrt(found_.decrement));
    const auto accepts = [&](double t, double) { return is_borne_out(walks.point(found_.step, t), false); };
    return line_search(convex_search, slope, accepts, longest);
  }

  /// Along negative curvature the slope is negative near enough to x, so ever shorter walks are tried.
  std::optional<vector<>> along_concave(const face_walks& walks) const {
    constexpr double share = 1e-3, shortening = 100;
    constexpr int tries = 8;
    for (int k = 0; k < tries; ++k)
      if (auto lower = walks.among(found_.concave, share * length_ / std::pow(shortening, k), 0))
        return lower;
    return std::nullopt;
  }

  /// Looks for a lower point that Newton's step would miss: along negative curvature, or where only R slopes.
  /// If x `is_close`, it also looks along level directions, and past the step's end for an inflection like
  /// that of x³.
  std::optional<vector<>> way_down(const face_walks& walks, const second_order_test& test,
                                   bool is_close) const {
    constexpr double level_share = 1e-2;
    if (auto lower = along_concave(walks)) return lower;
    if (!is_close) return walks.slide();

    constexpr double margin = 10;  // Over the slope that the remaining gradient would give.
    const double noise = rounding_margin * std::sqrt(test_.rounding) + margin * std::sqrt(found_.decrement);
    if (auto lower = walks.among(found_.level, level_share * length_, noise)) return lower;
    if (found_.is_probed || !(found_.decrement > margin * margin * own_rounding())) return std::nullopt;
    constexpr double past_an_inflection = 4;  // Newton's step goes halfway to the inflection of x³.
    const double t = std::max(past_an_inflection, std::sqrt(test.allowed_gap() / found_.decrement));
    return walks.slope_at(found_.step, t, true) < 0 ? std::optional(walks.point(found_.step, t))
                                                    : std::nullopt;
  }

  fit_context& fit_;
  fit_problem& problem_;
  vector<> x_;
  working_set set_;
  const local_hessian& h_;
  face on_;
  goal wanted_;
  unit_effects units_ = measure_units();
  double start_rounding_ = rounding_of_start();
  second_order_test test_;
  double length_;
  curvature_report found_;
  double difference_noise_ = find_difference_noise();
  double hidden_ = find_hidden();
};

bool has_negative_curvature(fit_context& fit) {
  return second_order_check(fit, fit.options.tolerance).finds_negative_curvature();
}

/// The tolerance that guides the steps. Where F may not be convex, different steps may lead elsewhere and
/// stall. So a loose tolerance takes the same steps as the default, and only adds checks that may end the fit
/// sooner.
double steering_tolerance(const fit_context& fit) {
  const double usual = fit.problem.is_float() ? fit_options<float>{}.tolerance : fit_options<>{}.tolerance;
  return fit.is_convex ? fit.options.tolerance : std::min(fit.options.tolerance, usual);
}

inline bool is_loose(const fit_context& fit) { return fit.options.tolerance > steering_tolerance(fit); }

/// Under a loose tolerance, runs one second-order check in a round of cheap steps, when they first meet that
/// tolerance's aim.
class early_check {
 public:
  /// Returns nothing if the steps should go on.
  std::optional<next> verdict(fit_context& fit, goal wanted, double step_length, double decrement) {
    wanted.tolerance = std::min(fit.options.tolerance, second_order_test::loosest_aim);
    if (is_done_ || !is_loose(fit) ||
        !descent_test(wanted, false, fit.run.x, step_length, decrement, 0).is_met())
      return std::nullopt;
    is_done_ = true;
    return second_order_check(fit, fit.options.tolerance).confirms(false) ? std::optional(next::converged)
                                                                          : std::nullopt;
  }

 private:
  bool is_done_ = false;
};

class second_order_stage final : public stage {
 public:
  using stage::stage;

  outcome advance() override {
    second_order_check check(fit_, steering_tolerance(fit_));
    return is_loose(fit_) && check.confirms(true) ? outcome{next::converged} : check.run();
  }
};

}  // namespace symsplit
