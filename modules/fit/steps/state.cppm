/// All that `fit` adapts as it goes. It lives in the snapshot's memory, so a fit resumes exactly.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <limits>
module symsplit:fit_state;
import :errors;
import :tuning;
import :vector;

namespace symsplit {

enum class fit_stage {
  fresh,  ///< No period has run.
  minibatches,
  newton,
  thorough,  ///< Newton's method with the best metric and gradient there are.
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
  tuning settings{};
  progress_record progress{};
  double known_objective = 0;  ///< The last that was computed.
  double widening = 0;         ///< Of the metric's sample.
  double polished = 0;         ///< Steps taken only to sharpen x.
  double trimming_changes = 0;
  double metric_epoch = 0;  ///< When and where the minibatches' metric was built.
  vector<> metric_point{};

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

  vector<> packed(double greatest) {
    auto memory = zeros(metric_point.size() + 1 + numbers().size());
    double* next = std::copy_n(metric_point.data(), metric_point.size(), memory.data());
    *next++ = static_cast<double>(stage);
    for (const double* number : numbers())
      *next++ = std::isnan(*number) ? 0 : std::clamp(*number, -greatest, greatest);
    return memory;
  }

  /// The memory in a checkpoint of format version 1 has d + 8 numbers. Such a fit starts afresh from its x.
  static fit_state unpacked(const vector<>& memory, const vector<>& x) {
    fit_state state{.metric_point = x};
    if (memory.size() == x.size() + 8) return state;
    require_size("the resumed memory", memory.size(), x.size() + 1 + state.numbers().size());
    std::copy_n(memory.data(), x.size(), state.metric_point.data());
    const double* next = memory.data() + x.size();
    if (!(*next >= 0 && *next <= static_cast<double>(fit_stage::thorough)))
      reject("the resumed memory's stage", *next, "one of fit's");
    state.stage = static_cast<fit_stage>(*next++);
    for (double* number : state.numbers()) *number = *next++;
    const tuning& settings = state.settings;
    if (!is_finite(memory) ||
        !(std::min({settings.step, settings.friction, settings.margin, settings.retries}) >= 0) ||
        settings.retries > 1e15 || state.widening < 0)
      reject("the resumed memory", "not", "that of a fit");
    return state;
  }

 private:
  /// Checkpoints hold them in this order.
  std::array<double*, 13> numbers() {
    return {&settings.step,
            &settings.friction,
            &settings.margin,
            &settings.retries,
            &progress.periods,
            &progress.idle,
            &progress.least_decrement,
            &progress.least_objective,
            &known_objective,
            &widening,
            &polished,
            &metric_epoch,
            &trimming_changes};
  }
};

}  // namespace symsplit
