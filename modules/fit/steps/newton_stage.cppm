/// The last stage of `fit`, where λ gives no useful bound: Newton steps, and their rule for stopping.
module;
#include <cmath>
#include <optional>
#include <vector>
module symsplit:newton_stage;
import :fit;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :newton;
import :run;
import :vector;

namespace symsplit {

class newton_stage {
  static constexpr double barred_length = 1e-6;  // A step cut this short met a term that its model left out.
  static constexpr double most_polishing = 3;

 public:
  newton_stage(fit_problem& problem, const fit_options<>& options, fit_result<>& done)
      : problem_(problem), options_(options), done_(done) {}

  /// Takes a step, unless there is a reason not to.
  std::optional<stop_reason> run_period(fit_state& state, bool is_over) {
    newton_step newton(problem_, done_.x, options_, state);
    if (!newton.is_precise && !newton.budget.is_negligible(newton.budget.uncertainty)) {
      state.enter(fit_stage::thorough);
      newton = newton_step(problem_, done_.x, options_, state);
    }
    state.progress.note(newton.decrement, 0.5, newton.objective, newton.budget.objective_noise);
    const bool is_stagnant = state.progress.is_stagnant();
    const bool at_rounding = state.progress.idle > 0 && newton.budget.could_be_rounding(newton.decrement);
    if ((is_over || is_stagnant || at_rounding || is_sharp(newton, state)) &&
        has_converged(newton, at_rounding))
      return stop_reason::converged;
    if (is_over) return stop_reason::completed;
    if (is_stagnant && !try_harder(state, newton)) {
      if (!newton.is_close()) done_.dependent_columns = newton.quality.weakest;
      return stop_reason::stalled;
    }
    if (newton.needs_more_rows) ++state.widening;

    const double t = newton.length(problem_, done_.x);
    // An outlier's row can be fitted almost perfectly and still be what holds its coefficient back.
    const bool is_barred = t < barred_length && newton.decrement > newton.budget.allowed_gap &&
                           !newton.budget.could_be_rounding(newton.decrement);
    if (is_barred && state.trimming_changes == 0) state.change_trimming();
    if (t > 0) {
      add_scaled(done_.x, t, newton.step);
      done_.x = problem_.normalized(done_.x);
      done_.step = t;
    }
    return std::nullopt;
  }

 private:
  /// Moves to the next remedy for stagnation, if there is one.
  static bool try_harder(fit_state& state, const newton_step& newton) {
    if (state.stage != fit_stage::thorough)
      state.enter(fit_stage::thorough);
    else if (newton.neglected > 0 && state.trimming_changes < 2)
      state.change_trimming();
    else
      return false;
    return true;
  }

  /// The aim is far inside the promise: the tolerance holds for the error of the margins, and so its square
  /// for F. A few more steps follow until it holds for x itself.
  bool is_sharp(const newton_step& newton, fit_state& state) const {
    if (newton.budget.is_at_floor(newton.decrement) || newton.is_vanishing) return true;
    if (!(newton.decrement <= 2 * std::pow(options_.tolerance, 2) * std::abs(newton.objective))) return false;
    return norm(newton.step) <= 2 * options_.tolerance * norm(done_.x) || state.polished++ >= most_polishing;
  }

  bool has_converged(const newton_step& newton, bool at_rounding) {
    if (!newton.is_close()) return false;
    // ‖∇F‖ depends on units, so at the minimum its rounding alone can exceed any tolerance.
    const bool is_waived = at_rounding && options_.tolerance >= problem_.epsilon();
    if (!is_waived && !(problem_.relative_gradient(done_.x) <= options_.tolerance)) return false;
    if (newton.is_vanishing) {
      done_.objective_gap = newton.objective;
      return true;
    }
    const step_effect effect =
        problem_.linear() ? problem_.linear()->effect_of(done_.x, newton.step) : step_effect{};
    if (!effect.keeps_curvature) return false;
    done_.objective_gap =
        (newton.decrement + newton.budget.uncertainty) / 2 + effect.trimmed + newton.quality.null_gap;
    return true;
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  fit_result<>& done_;
};

}  // namespace symsplit
