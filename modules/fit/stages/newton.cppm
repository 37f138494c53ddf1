/// Newton's method with the true Hessian. The stage confirms a convex minimum where λ gives no useful bound,
/// and finishes what L-BFGS could not.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>
module symsplit:newton;
import :active_set;
import :convergence;
import :linear_fit;
import :newton_line;
import :newton_step;
import :second_order_check;
import :stage;

namespace symsplit {

class newton_stage final : public stage {
  /// Trimming leaves out the terms of a logistic, softmax or Poisson loss that have all but vanished. They
  /// may add up to these shares of the allowed gap, tried in order. The second share is for an outlier that
  /// is fitted closely but still matters. The third is for terms that never settle.
  static constexpr std::array trimming_shares{1e-2, 1e-12, 0.3};

 public:
  using stage::stage;

  std::vector<double*> own_numbers() override {
    return {&is_thorough_, &trimming_changes_, &polishing_steps_, &last_objective_};
  }

  outcome advance() override {
    const auto turn =
        static_cast<std::size_t>(std::clamp<double>(trimming_changes_, 0, trimming_shares.size() - 1));
    newton_solver solver(fit_, is_thorough_ != 0, trimming_shares[turn]);
    const newton_step first = solver.first_step();
    // If rounding could take a real share of the allowed gap, use the first remedy at once.
    if (is_thorough_ == 0 && !first.test.budget.is_negligible(first.test.budget.uncertainty) &&
        try_harder(first.test))
      return {next::same_stage};

    // Coordinates are released only once the free ones can reach their minimum, or the steps would zigzag.
    const bool is_cut = first.active.first_kink(x_, 1, first.step).has_value();
    newton_step judged = first;
    bool is_widest = false;
    for (bool must_try = !is_cut && !first.is_exact_fit();
         !is_widest && (must_try || judged.awaits_active_set()); must_try = false) {
      std::optional<newton_step> wider = solver.widened(judged);
      is_widest = !wider;
      if (wider) judged = std::move(*wider);
    }
    if (const std::optional<outcome> end = judge(judged, is_widest, is_cut)) return *end;

    if (judged.test.objective_meets_aim()) ++polishing_steps_;
    if (judged.needs_more_rows) ++fit_.widening;
    move_along(solver, is_cut ? first : solver.narrowed(judged));
    return {next::same_stage, true};
  }

 private:
  /// Returns nothing while the steps should go on. `is_widest` means that R surely holds the coordinates that
  /// the step leaves out. `is_cut` means that the step meets a kink. Far from the minimum, a cut step is not
  /// counted as idle, since it enlarges the active set.
  std::optional<outcome> judge(const newton_step& newton, bool is_widest, bool is_cut) {
    const newton_test& test = newton.test;
    const double stored_objective =
        problem_.rounded_finite(test.objective);  // As a checkpoint holds the last.
    progress_.fall += std::exchange(last_objective_, stored_objective) - stored_objective;
    if (!is_cut || test.is_close()) note_progress(test);
    const bool may_end = fit_.is_last || progress_.has_set_in() || test.is_at_rounding(progress_) ||
                         newton.is_exact_fit() || test.meets_aim(x_, newton.step, polishing_steps_);
    if (may_end && (is_widest || test.is_vanishing()))
      if (const auto gap = test.confirmed_gap(x_, newton.step, progress_)) return conclude(test, gap);
    if (may_end)
      if (const auto gap = duality_gap(test)) return conclude(test, gap);
    if (fit_.is_last) return outcome{next::completed};
    if (test.needs_remedy(progress_, is_thorough_ != 0) && !try_harder(test))
      return conclude(test, std::nullopt);
    return std::nullopt;
  }

  void note_progress(const newton_test& test) {
    progress_.note(test.decrement, stagnation::of_one_step, test.budget.objective_noise);
  }

  std::optional<double> duality_gap(const newton_test& test) {
    if (!problem_.penalty() || !test.meets_gradient_promise(x_, progress_)) return std::nullopt;
    const double gap = problem_.linear()->dual_bound(x_, problem_.objective(x_), fit_.options.seed);
    return gap <= test.budget.allowed_gap ? std::optional(gap) : std::nullopt;
  }

  void move_along(const newton_solver& solver, const newton_step& newton) {
    constexpr double barred_length = 1e-6;  // A step cut this short met a term that was trimmed.
    const newton_test& test = newton.test;
    const newton_line line(problem_, x_, solver, newton);
    const newton_move move = line.search();
    // An outlier's row can be fitted almost perfectly and still be what holds its coefficient back.
    const bool is_barred = move.t < barred_length && !move.meets_kink &&
                           test.decrement > test.budget.allowed_gap &&
                           !could_be_rounding(test.decrement, test.budget.rounding);
    if (is_barred && trimming_changes_ == 0) change_trimming();
    if (line.is_cut() && !move.meets_kink && !test.is_close()) note_progress(test);
    x_ = move.to;
    if (move.t > 0) fit_.run.step = move.t;
  }

  /// Moves to the next remedy, or returns false if none is left. The first builds the preconditioner from all
  /// the rows, and sums the gradient in long double. The others change the trimming.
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

  /// If a user's F shows negative curvature here, the second-order check takes over.
  outcome conclude(const newton_test& test, std::optional<double> gap) {
    fit_.is_convex = problem_.linear() || !has_negative_curvature(fit_);
    if (!fit_.is_convex) return {next::confirmation};
    fit_.run.objective_gap = gap;
    if (!gap && !test.is_close()) fit_.run.dependent_columns = test.quality.weakest;
    if (!gap) fit_.cause = test.cause_of_stall();
    return {gap ? next::converged : next::stalled};
  }

  double is_thorough_ = 0, trimming_changes_ = 0, polishing_steps_ = 0, last_objective_ = 0;
};

}  // namespace symsplit
