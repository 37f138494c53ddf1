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

  /// A function that is nowhere finite nearby allows nothing.
  bool allows(double claimed, double rounding) const {
    return std::abs(claimed - value) <= 4 * error + rounding;
  }
};

/// f′(0), from steps that fall from `step` until the `noise` in f's values outweighs what they gain. The
/// slopes on the two sides count as error, so at a kink every subgradient is allowed.
derivative differentiate(const std::function<double(double)>& f, double step, double noise) {
  const double middle = f(0);
  derivative best;
  double last = std::numeric_limits<double>::infinity();
  for (int k = 0; k < 40 && noise / step < best.error; ++k, step /= 4) {
    const double right = (f(step) - middle) / step;
    const double left = (middle - f(-step)) / step;
    const double mean = (left + right) / 2;
    const double error = std::abs(right - left) + std::abs(mean - last) + noise / step;
    if (error < best.error) best = {mean, error};
    last = mean;
  }
  return best;
}

}  // namespace symsplit
