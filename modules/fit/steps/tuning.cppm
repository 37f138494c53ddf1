/// How `fit` chooses its step, friction and batch size. Curvatures here are relative to the metric, in which
/// the Hessian's trace is about the dimension p, and curvatures are about 1 until x moves far.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
module symsplit:tuning;

namespace symsplit {

struct tuning {
  double step = 1;
  double friction = 2;  // Critical damping at curvature 1.
  double margin = 1;    // A factor of safety on the batch size.
  double retries = 0;   // Periods undone so far.

  /// Large enough for the noise, which momentum amplifies by h/γ, to stay below the signal; and no smaller
  /// than it takes for the transient to die away within a period.
  std::size_t batch_size(std::size_t rows, std::size_t dimension) const {
    const auto n = static_cast<double>(rows);
    const double quiet = static_cast<double>(dimension) * step / friction;
    const double size = std::ceil(margin * std::max(quiet, n * friction * step / 8));
    return size >= 1 && size <= n / 2 ? static_cast<std::size_t>(size) : rows;
  }

  /// After a period of this many steps that lowered F, along which F had this curvature. Once the fast modes
  /// have gone that is the slowest one's, and the friction should damp it critically.
  void accept(double curvature, std::size_t steps) {
    const double progress = std::min(1.0, friction * step * static_cast<double>(steps) / 2);
    if (curvature > 0) friction *= std::pow(std::min(2 * std::sqrt(curvature), 2.0) / friction, 0.5);
    step = std::min(1.0, step * std::pow(growth, progress));
  }

  /// After a period that did not. If the step suited the curvature met, the batches were too noisy.
  void reject(double curvature, bool full_batch) {
    ++retries;
    if (step * step * curvature < 0.5 && curvature > 0 && !full_batch)
      margin *= 2;
    else
      step /= 2;
  }

  static constexpr double growth = 1.2;
};

}  // namespace symsplit
