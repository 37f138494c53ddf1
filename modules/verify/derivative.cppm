/// A derivative by finite differences, with an estimate of its error.
module;
#include <cmath>
#include <functional>
#include <limits>
module symsplit.verify:derivative;

namespace symsplit {

struct derivative {
  double value = std::numeric_limits<double>::quiet_NaN();
  double error = std::numeric_limits<double>::infinity();
  double step = 0;  ///< The one that gave the value.

  double tolerance(double rounding) const { return 4 * error + rounding; }
  /// False for every claim if the function is nowhere finite nearby.
  bool allows(double claimed, double rounding) const {
    return std::abs(claimed - value) <= tolerance(rounding);
  }
};

/// f′(0), by differences. The step shrinks from `step` until the `noise` in f's values outweighs the gain.
/// The gap between the left and right slopes shrinks with the step, unless there is a kink. The remaining gap
/// counts as error, so at a kink every subgradient is allowed.
derivative differentiate(const std::function<double(double)>& f, double step, double noise) {
  const double middle = f(0);
  derivative best;
  double last_mean = std::numeric_limits<double>::infinity();
  double last_gap = 0;
  for (int k = 0; k < 40 && noise / step < best.error; ++k) {
    const double right = (f(step) - middle) / step;
    const double left = (middle - f(-step)) / step;
    if (left == 0 && right == 0 && best.value != 0 && std::isfinite(best.error))
      break;  // f is rounded more coarsely than `noise` says.
    const double mean = (left + right) / 2;
    const double gap = right - left;
    const double error = std::abs(gap - last_gap / 4) + std::abs(mean - last_mean) + noise / step;
    if (error < best.error) best = {mean, error, step};
    last_mean = mean;
    last_gap = gap;
    step /= 4;
  }
  return best;
}

}  // namespace symsplit
