/// Newton's method with the true Hessian. It confirms a convex minimum where λ gives no useful bound, and
/// finishes what L-BFGS could not. When it stagnates it tries harder, and then stalls.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>
module symsplit:newton;
import :conjugate_gradient;
import :convergence;
import :line_search;
import :linear_fit;
import :preconditioner;
import :preconditioner_plan;
import :second_order_check;
import :stage;

namespace symsplit {

class newton_stage final : public stage {
  /// Trimming leaves out the terms of a classifier's loss that have all but vanished. It may take these
  /// shares of the promised gap, in the order tried. The second is for an outlier that is fitted closely and
  /// still matters. The third is for terms that never settle.
  static constexpr std::array trimming_shares{1e-2, 1e-12, 0.3};

 public:
  using stage::stage;

  std::vector<double*> own_numbers() override {
    return {&is_thorough_, &trimming_changes_, &polishing_steps_, &last_objective_};
  }

  outcome advance() override {
    const newton_step newton = find_step();
    const newton_test& test = newton.test;
    if (is_thorough_ == 0 && !test.budget.is_negligible(test.budget.uncertainty) && try_harder(test))
      return {next::same_stage};
    const double stored_objective =
        problem_.rounded_finite(test.objective);  // As a checkpoint holds the last.
    progress_.fall += std::exchange(last_objective_, stored_objective) - stored_objective;
    progress_.note(test.decrement, stagnation::of_one_step, test.budget.objective_noise);
    if (fit_.is_last || progress_.has_set_in() || test.is_at_rounding(progress_) ||
        test.meets_aim(x_, newton.step, polishing_steps_))
      if (const auto gap = test.confirmed_gap(x_, newton.step, progress_)) return conclude(test, gap);
    if (fit_.is_last) return {next::completed};
    if (test.needs_remedy(progress_, is_thorough_ != 0) && !try_harder(test))
      return conclude(test, std::nullopt);

    if (test.objective_meets_aim()) ++polishing_steps_;
    if (newton.needs_more_rows) ++fit_.widening;
    move_along(newton);
    return {next::same_stage, true};
  }

 private:
  struct newton_step {
    bool is_thorough;
    newton_test test;
    vector<> gradient, step;
    local_hessian scales;          ///< Only its magnitudes, which give x's rounding.
    bool needs_more_rows = false;  ///< The preconditioner's sample was a poor guide.
  };

  vector<> gradient_at(const vector<>& x, bool is_thorough) const {
    return problem_.linear() ? problem_.linear()->trimmed_gradient(x, is_thorough) : problem_.gradient(x);
  }

  /// Returns the most that it takes from F. A loose tolerance does not trim terms that could still matter.
  double trim(goal wanted) const {
    constexpr double loosest = 1e-4;
    wanted.tolerance = std::min(wanted.tolerance, loosest);
    const auto turn =
        static_cast<std::size_t>(std::clamp<double>(trimming_changes_, 0, trimming_shares.size() - 1));
    return problem_.linear() ? problem_.linear()->trim(trimming_shares[turn] * wanted.allowed_gap()) : 0;
  }

  newton_step find_step() {
    const bool is_thorough = is_thorough_ != 0;
    const double objective = problem_.objective(x_);
    const goal wanted = goal::of_size(problem_, fit_.options.tolerance, objective);
    const double trimmed = trim(wanted);
    vector<> gradient = gradient_at(x_, is_thorough);
    const preconditioner m = fit_.precondition({hessian_use::confirming, fit_.widening, is_thorough});
    newton_step made{is_thorough,
                     {wanted, objective, trimmed, {wanted, x_, objective, m, is_thorough}, m.quality()},
                     std::move(gradient),
                     zeros(x_.size()),
                     {.epsilon = problem_.epsilon(), .magnitudes = m.hessian().magnitudes}};
    if (norm(made.gradient) != 0) solve(m, made);
    return made;
  }

  void solve(const preconditioner& m, newton_step& made) const {
    constexpr int usual_steps = 8;                            // With a good sample.
    constexpr int most_after_qr = 30, most_otherwise = 1000;  // A QR factor leaves little for them to do.
    // In units of M. A direction with far less curvature than H is known to have is in its null space.
    constexpr double null_share = 0.01, least_resolved = 1e-20;
    const double least_curvature = std::max(null_share * m.least_ratio(), least_resolved);
    const linear_map product = problem_.hessian_product(x_);
    const conjugate_gradient_state solved =
        conjugate_gradient([&](const vector<>& u) { return product(problem_.projected(u)); },
                           [&](const vector<>& r) { return m.solve(r); }, made.gradient,
                           m.plan().kind == preconditioner_kind::qr ? most_after_qr : most_otherwise,
                           [&](const conjugate_gradient_state& now) {
                             made.test.hidden = made.test.budget.most_hidden(m, now);
                             return made.test.budget.is_solved(now, made.test.hidden);
                           },
                           [&](const conjugate_gradient_state& now) {
                             return !(now.curvature > least_curvature * now.direction_square);
                           });
    made.test.decrement = solved.decrement;
    made.step = problem_.projected(solved.decrement > 0 ? solved.step : solved.direction);
    made.needs_more_rows = m.is_sampled() && solved.steps > usual_steps;
  }

  void move_along(const newton_step& newton) {
    constexpr double barred_length = 1e-6;  // A step cut this short met a term that was trimmed.
    const newton_test& test = newton.test;
    const double fall = -dot(newton.gradient, newton.step);
    const auto point_at = [&](double t) { return problem_.normalized(plus(x_, t, newton.step)); };
    const auto slope_at = [&](double t) {
      const vector<> trial = point_at(t);
      if (is_lost_in_rounding(problem_, newton.scales, x_, trial,
                              std::min(fall * t, std::abs(test.objective))))
        return HUGE_VAL;
      return dot(gradient_at(trial, newton.is_thorough), newton.step) / fall;
    };
    // Far along dependent columns the slopes may be only rounding. The next step needs F anyway.
    const auto is_lower = [&](double t, double slope) {
      if (problem_.linear()) return problem_.objective(point_at(t)) <= test.greatest_next_objective();
      return lowers_convex(problem_, x_, point_at(t), {-fall * t, fall * t * slope},
                           test.budget.objective_noise);
    };
    const double t = fall > 0 ? line_search(strong_wolfe_search, slope_at, is_lower) : 0;
    // An outlier's row can be fitted almost perfectly and still be what holds its coefficient back.
    const bool is_barred = t < barred_length && test.decrement > test.budget.allowed_gap &&
                           !could_be_rounding(test.decrement, test.budget.rounding);
    if (is_barred && trimming_changes_ == 0) change_trimming();
    if (t == 0) return;
    x_ = point_at(t);
    fit_.run.step = t;
  }

  /// Moves to the next remedy, if there is one: first all the rows and long double, then other trimmings.
  bool try_harder(const newton_test& test) {
    if (is_thorough_ == 0) {
      is_thorough_ = 1;
      progress_ = {};
      return true;
    }
    if (test.trimmed == 0 || trimming_changes_ + 1 >= trimming_shares.size()) return false;
    change_trimming();
    return true;
  }

  void change_trimming() {
    ++trimming_changes_;
    progress_ = {};
  }

  /// With the confirmed gap, or none for a stall. Neither counts if a user's F proves not to be convex here.
  outcome conclude(const newton_test& test, std::optional<double> gap) {
    fit_.is_convex = problem_.linear() || !has_negative_curvature(fit_);
    if (!fit_.is_convex) return {next::confirmation};
    fit_.run.objective_gap = gap;
    if (!gap && !test.is_close()) fit_.run.dependent_columns = test.quality.weakest;
    return {gap ? next::converged : next::stalled};
  }

  double is_thorough_ = 0, trimming_changes_ = 0, polishing_steps_ = 0, last_objective_ = 0;
};

}  // namespace symsplit
