module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>
export module symsplit:divergence;
import :batches;
import :concepts;
import :state;
import :vector;

namespace symsplit {

/// A run has diverged if its state is not finite, or if it has blown up: ‖x‖ exceeds `far` × (1 + ‖start‖),
/// and the batch gradients exceed `steep` times those at the start. Distance alone would reject a run whose
/// minimiser is far away. Gradients alone would reject a run that leaves a saddle. A step that only makes x
/// oscillate is not caught.
template <FiniteSumProblem P>
class divergence_test {
  using T = scalar_of<P>;
  static constexpr double far = 100;
  static constexpr double steep = 1e4;

 public:
  divergence_test(const P& problem, vector<T> start, std::size_t batch_size)
      : problem_(&problem),
        start_(std::move(start)),
        radius_(far * (1 + norm(start_))),
        batch_size_(batch_size) {}

  bool operator()(const state<T>& before, const state<T>& after) {
    const double size = norm(after.x);
    if (!std::isfinite(size) || !is_finite(after.v) || !is_finite(after.memory)) return true;
    // The gradients cost a pass over the data, so look only when ‖x‖ passes a power of 4.
    if (size < radius_ || std::ilogb(size) / 2 <= std::ilogb(1 + norm(before.x)) / 2) return false;
    if (!at_start_) at_start_ = steepness(start_);
    const double now = steepness(after.x);
    return !std::isfinite(now) || now > steep * *at_start_;
  }

 private:
  /// Σ ‖g(x)‖ over the batches of an epoch. Unlike ‖∇F‖, this does not vanish at the minimiser.
  double steepness(const vector<T>& x) const {
    std::vector<std::size_t> rows(batch_size_);
    auto g = zeros<T>(x.size());
    double sum = 0;
    for (std::size_t first = 0; first < problem_->size(); first += rows.size()) {
      std::iota(rows.data(), rows.data() + rows.size(), first);
      problem_->sum_gradients(batch(rows).first(std::min(rows.size(), problem_->size() - first)), x, g);
      sum += norm(g);
    }
    return sum;
  }

  const P* problem_;
  vector<T> start_;
  double radius_;
  std::size_t batch_size_;
  std::optional<double> at_start_;
};

}  // namespace symsplit
