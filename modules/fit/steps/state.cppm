/// All that `fit` adapts as it goes. It lives in the snapshot's memory, so a fit resumes exactly.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <limits>
module symsplit:fit_state;
import :errors;
import :vector;

namespace symsplit {

enum class fit_stage {
  fresh,  ///< No period has run.
  samples,
  minibatches,
  quasi_newton,
  confirmed,  ///< By a bound that needs no Hessian.
  newton,
  thorough,  ///< Newton's method with the best metric and gradient there are.
};

/// Where F(x) lies.
struct objective_range {
  double low = 1, high = 0;

  static objective_range exactly(double value) { return {value, value}; }
  bool is_known() const { return low <= high; }
  double least_size() const { return std::max({low, -high, 0.0}); }
  double greatest_size() const { return std::max(high, -low); }
};

/// Counts the periods since the last real gain.
struct progress_record {
  double periods = 0;
  double idle = 0;
  double least_decrement = 0;
  double least_objective = 0;

  /// A gain is a decrement below `ratio` of the least so far, or an objective more than `fall` below it.
  void note(double decrement, double ratio, double objective = 0, double fall = 0) {
    const bool fell = periods++ == 0 || objective < least_objective - fall;
    if (fell) least_objective = objective;
    const bool gained = fell || decrement < ratio * least_decrement;
    if (gained) least_decrement = decrement;
    idle = gained ? 0 : idle + 1;
  }

  bool is_stagnant() const { return idle >= 3; }
};

/// Its counts are doubles, like all that a snapshot stores.
struct fit_state {
  fit_stage stage = fit_stage::fresh;
  double step = 1;      ///< Of the minibatch periods, like the next two.
  double friction = 2;  ///< Critical damping at curvature 1.
  double retries = 0;
  double samples_left = 0;
  progress_record progress{};
  objective_range objective{};  ///< Kept up by the quasi-Newton stage.
  double gap = 0;               ///< The estimate of F(x) − F*, once confirmed.
  double widening = 0;          ///< Of the metric.
  double polished = 0;          ///< Steps taken only to sharpen x.
  double trimming_changes = 0;
  double passes = 0;
  double has_gradient = 0;   ///< Whether those include the one for ∇F(x).
  double epochs = -1;        ///< When it was stored.
  double fall = 0;           ///< In F over the quasi-Newton steps, as their slopes suggest.
  progress_record checks{};  ///< Of the tests for a local minimum, which outlast the stages.
  double is_concave = 0;     ///< Whether a problem that was taken to be convex is so somewhere.

  /// The share of the promised gap that may be left out of F. If that fails, next to nothing, for an outlier
  /// that is fitted closely and still matters; and then all that can be spared, for terms that never settle.
  double trimming() const { return trimming_changes == 0 ? 1e-2 : trimming_changes == 1 ? 1e-12 : 0.3; }

  void change_trimming() {
    ++trimming_changes;
    progress = {};
  }

  void enter(fit_stage next) {
    stage = next;
    progress = {};
  }

  /// The memory holds x, the stage and the numbers, as the problem's number type can.
  void pack(const vector<>& x, bool is_float, vector<>& memory) {
    const double greatest = is_float ? std::numeric_limits<float>::max() : std::numeric_limits<double>::max();
    memory.resize({x.size() + 1 + numbers().size()});
    double* next = std::copy_n(x.data(), x.size(), memory.data());
    *next++ = static_cast<double>(stage);
    for (const double* number : numbers()) {
      const double finite = std::isnan(*number) ? 0 : std::clamp(*number, -greatest, greatest);
      *next++ = is_float ? static_cast<float>(finite) : finite;
    }
  }

  /// The memory in an earlier checkpoint has d + 8 or d + 14 numbers. Such a fit starts afresh from its x.
  static fit_state unpacked(const vector<>& memory, std::size_t dimension) {
    fit_state state;
    if (memory.size() == dimension + 8 || memory.size() == dimension + 14) return state;
    require_size("the resumed memory", memory.size(), dimension + 1 + state.numbers().size());
    const double* next = memory.data() + dimension;
    if (!(*next >= 0 && *next <= static_cast<double>(fit_stage::thorough)))
      reject("the resumed memory's stage", *next, "one of fit's");
    state.stage = static_cast<fit_stage>(*next++);
    for (double* number : state.numbers()) *number = *next++;
    const double least = std::min({state.step, state.friction, state.retries, state.samples_left, state.gap,
                                   state.widening, state.passes});
    if (!is_finite(memory) || least < 0 || state.retries > 1e15 || state.samples_left > 16)
      reject("the resumed memory", "not", "that of a fit");
    return state;
  }

 private:
  /// Checkpoints hold them in this order.
  std::array<double*, 23> numbers() {
    return {&step,
            &friction,
            &retries,
            &samples_left,
            &progress.periods,
            &progress.idle,
            &progress.least_decrement,
            &progress.least_objective,
            &objective.low,
            &objective.high,
            &gap,
            &widening,
            &polished,
            &trimming_changes,
            &passes,
            &has_gradient,
            &epochs,
            &fall,
            &checks.periods,
            &checks.idle,
            &checks.least_decrement,
            &checks.least_objective,
            &is_concave};
  }
};

}  // namespace symsplit
