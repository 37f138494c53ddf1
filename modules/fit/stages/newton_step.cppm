/// Finds Newton's step with the true Hessian, and the evidence that its test needs. Under a penalty the step
/// is among the free coordinates of an active set.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>
module symsplit:newton_step;
import :active_set;
import :conjugate_gradient;
import :convergence;
import :linear_fit;
import :penalty_gap;
import :preconditioner;
import :preconditioner_plan;
import :qr_preconditioner;
import :stage;
import :trimmed_losses;

namespace symsplit {

struct newton_step {
  newton_test test;
  active_set active;
  vector<> gradient, step;       ///< The gradient is of F + R, among the free coordinates.
  local_hessian scales;          ///< Only its diagonal data remain; it can no longer form matrices.
  bool needs_more_rows = false;  ///< The preconditioner's sample was a poor guide.

  /// Whether F is at its lower bound, to rounding. Every slope is then almost zero, so it is neither possible
  /// nor useful to tell which coordinates R holds.
  bool is_exact_fit() const {
    return active.holds_any() && test.is_vanishing() &&
           could_be_rounding(test.decrement, test.budget.rounding);
  }

  /// Whether the step would confirm x, once it is sure that R holds the other coordinates.
  bool awaits_active_set() const { return test.is_close() && !test.is_vanishing(); }
};

/// Finds Newton's steps from one x, for any active set.
class newton_solver {
 public:
  /// Trimming may take this share of the promised gap.
  newton_solver(fit_context& fit, bool is_thorough, double trimming_share)
      : fit_(fit),
        problem_(fit.problem),
        x_(fit.run.x),
        is_thorough_(is_thorough),
        objective_(problem_.value(x_)),
        least_(least_value()),
        wanted_(goal::of_size(problem_, fit.options.tolerance, objective_)),
        trimmed_(trim(trimming_share)),
        at_kinks_(active_set::at(problem_, x_)),
        gradient_(gradient_at(x_, at_kinks_)) {}

  vector<> gradient_at(const vector<>& x, const active_set& active) const {
    if (!problem_.linear()) return problem_.gradient(x);
    return problem_.linear()->trimmed_gradient(x, is_thorough_, active.slopes_at(x));
  }

  /// The step that holds every coordinate that is at a kink.
  newton_step first_step() { return step_among(at_kinks_); }

  /// Releases the coordinates that R would not hold at the end of `narrow`, and returns the new step, if
  /// there are any. Near the minimum, it also releases those that R holds only to within rounding.
  std::optional<newton_step> widened(const newton_step& narrow) {
    if (!narrow.active.holds_any()) return std::nullopt;
    const vector<> at_end = narrow.scales.centred_gradient(plus(gradient_, 1, times_hessian(narrow.step)));
    active_set wider = narrow.active;
    const bool is_near = narrow.awaits_active_set();
    for (std::size_t j = 0; j < x_.size(); ++j) {
      if (!wider.is_held(j)) continue;
      const double error = is_near ? narrow.test.error_in_slope(narrow.scales, j) : 0;
      const penalty_piece& piece = wider.piece(j);
      if (!(piece.is_stationary(at_end(j) - error) && piece.is_stationary(at_end(j) + error)))
        wider.release(j, {problem_, j, x_(j), at_end(j)});
    }
    return wider == narrow.active ? std::nullopt : std::optional(step_among(std::move(wider)));
  }

  /// Holds again each released coordinate that the step would push against its kink, until there are none. At
  /// least one that was rightly released stays free.
  newton_step narrowed(newton_step wide) {
    for (;;) {
      active_set narrower = wide.active;
      for (const std::size_t j : narrower.free())
        if (at_kinks_.is_held(j) && !narrower.piece(j).leads_along(wide.step(j))) narrower.hold(j);
      if (narrower == wide.active) return wide;
      wide = step_among(std::move(narrower));
    }
  }

 private:
  /// A lower bound on F + R, or NaN. The bound helps where F has no minimiser, or where a penalty leaves too
  /// many minimisers for Newton's test.
  double least_value() const {
    linear_fit* const linear = problem_.linear();
    return linear && (linear->may_be_separable() || linear->penalty()) ? linear->least_value(x_) : NAN;
  }

  /// Returns the most that trimming takes from F. The tolerance is capped, so that a loose one does not trim
  /// terms that could still matter.
  double trim(double share) const {
    constexpr double loosest = 1e-4;
    goal strict = wanted_;
    strict.tolerance = std::min(strict.tolerance, loosest);
    return problem_.linear() ? problem_.linear()->trim(share * strict.allowed_gap()) : 0;
  }

  vector<> times_hessian(const vector<>& u) {
    if (!product_) product_ = problem_.hessian_product(x_);
    return product_(problem_.projected(u));
  }

  /// Builds a new preconditioner for every step, which is costly where columns are nearly dependent.
  newton_step step_among(active_set active) {
    vector<> gradient = active.restricted(gradient_);
    for (const std::size_t j : active.free())
      if (at_kinks_.is_held(j)) gradient(j) += active.piece(j).slope();
    const preconditioner m = fit_.precondition({.use = hessian_use::confirming,
                                                .widening = fit_.widening,
                                                .is_thorough = is_thorough_,
                                                .active = problem_.penalty() ? &active : nullptr});
    newton_step made{
        {wanted_, objective_, least_, trimmed_, {wanted_, x_, objective_, m, is_thorough_}, m.quality()},
        std::move(active),
        std::move(gradient),
        zeros(x_.size()),
        m.hessian()};
    made.test.quality.is_doubtful |= may_hide_a_slope(m.quality());
    if (norm(made.gradient) != 0) solve(m, made);
    if (problem_.penalty()) weigh_null_slopes(m, made);
    if (made.test.is_close()) made.test.quality.is_doubtful |= only_seems_null(m);
    return made;
  }

  /// Under a robust loss, a null direction can move the rows that have no curvature. Among columns that are
  /// dependent to half their digits, F's slope along it may pass for rounding.
  bool may_hide_a_slope(const preconditioner_quality& quality) const {
    return problem_.linear() && problem_.linear()->has_robust_loss() && quality.has_null_space &&
           problem_.epsilon() * quality.amplification > 1;
  }

  /// Whether a move along the computed null space changes some row's curvature. If so, the direction is not
  /// truly null: it moves rows so far out in the tail of their loss that H hardly sees them. F can still fall
  /// by those rows' terms. With several classes the move could revive a class that was rightly trimmed, so
  /// this is not tested, and a small fall can go unseen.
  bool only_seems_null(const preconditioner& m) const {
    // The move in a typical row's margin. It takes 0.7 to halve a curvature.
    constexpr double margin_error = 1e-2;
    linear_fit* const linear = problem_.linear();
    if (!linear || !has_tail(linear->loss()) || linear->shape().layout.outputs > 1 ||
        !m.quality().has_null_space)
      return false;
    const vector<> z = m.null_mixture();
    const double t = margin_error * std::sqrt(m.hessian().loss_curvature);
    const auto keeps_curvature = [&](double length) {
      return linear->effect_of(x_, plus(x_, length, z)).keeps_curvature;
    };
    return !keeps_curvature(t) || !keeps_curvature(-t);
  }

  /// Adds to the gap what R could still fall along the null space, where its slope may be lost in the
  /// rounding of F's gradient. R's own slopes are exact, and R can fall by about the share of them that does
  /// not cancel.
  void weigh_null_slopes(const preconditioner& m, newton_step& made) const {
    const vector<> slopes = made.active.slopes_at(x_);
    const double imbalance = m.null_imbalance(slopes);
    if (imbalance == 0) return;
    const bool was_close = made.test.is_close();
    made.test.quality.null_gap += imbalance * excess_penalty(problem_, x_);
    if (was_close && !made.test.is_close()) made.step = problem_.projected(m.null_descent(slopes));
  }

  void solve(const preconditioner& m, newton_step& made) {
    constexpr int usual_steps = 8;  // With a good sample.
    // After a QR factor, few steps should be needed.
    constexpr int most_after_qr = 30, most_otherwise = 1000;
    // In units of M. A direction with far less curvature than H is known to have is in its null space.
    constexpr double null_share = 0.01, least_resolved = 1e-20;
    const double least_curvature = std::max(null_share * m.least_ratio(), least_resolved);
    const active_set& active = made.active;
    const error_budget& budget = made.test.budget;
    bool is_solved = false;
    const conjugate_gradient_state solved = conjugate_gradient(
        [&](const vector<>& u) { return active.restricted(active.with_curvature(times_hessian(u), u)); },
        [&](const vector<>& r) { return active.restricted(m.solve(r)); }, made.gradient,
        m.plan().kind == preconditioner_kind::qr ? most_after_qr : most_otherwise,
        [&](const conjugate_gradient_state& now) {
          made.test.hidden = budget.most_hidden(m, now);
          return is_solved = budget.is_solved(now, made.test.hidden);
        },
        [&](const conjugate_gradient_state& now) {
          return !(now.curvature > least_curvature * now.direction_square);
        });
    made.test.decrement = solved.decrement;
    made.step = solved.decrement > 0 ? solved.step : solved.direction;
    // Along a null direction F + R is linear, so there is no Newton step. The step then goes downhill,
    // towards a kink or the curved part of some row's loss. The residual of a successful solve shows that
    // slope best, since the rest of the gradient has been removed.
    const vector<>& rest = is_solved ? solved.residual : made.gradient;
    if (problem_.linear() && budget.slopes_along_null_space(m, rest))
      made.step = active.restricted(m.null_descent(rest));
    made.step = problem_.projected(std::move(made.step));
    made.needs_more_rows = m.is_sampled() && solved.steps > usual_steps;
  }

  fit_context& fit_;
  fit_problem& problem_;
  const vector<>& x_;
  bool is_thorough_;
  double objective_, least_;
  goal wanted_;
  double trimmed_;
  active_set at_kinks_;
  vector<> gradient_;  // Of F + R, but of F alone where a coordinate is at a kink.
  linear_map product_;
};

}  // namespace symsplit
