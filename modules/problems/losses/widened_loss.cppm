module;
#include <array>
#include <cstddef>
module symsplit:widened_loss;
import :any_loss;
import :loss;

namespace symsplit {

/// σ ℓ((m − z)/σ, 0), for a loss of the residual such as Huber's. The slopes have the same range as ℓ's, but
/// the curved part is σ times as wide.
struct widened_loss {
  any_loss whole;
  double sigma;

  double value(double m, double z) const {
    m = narrowed(m, z);
    return sigma * whole.value({&m, 1}, 0);
  }

  template <class T>
  void slopes(const margin_block<T>& block) const {
    for (std::size_t first = 0; first < block.margins.size(); first += block.capacity)
      for (std::size_t i = 0; i < block.rows; ++i)
        block.margins[first + i] = static_cast<T>(narrowed(block.margins[first + i], block.labels[i]));
    const std::array<T, margin_block<T>::capacity> labels{};
    whole.slopes(margin_block<T>{block.margins, labels.data(), block.rows, 1});
  }

  double curvature(double m, double z) const {
    double c = 0;
    m = narrowed(m, z);
    whole.curvature({&m, 1}, 0, {&c, 1});
    return c / sigma;
  }

  double guide_curvature(double m, double z) const {
    return whole.guide_curvature(narrowed(m, z), 0) / sigma;
  }
  double narrowed(double m, double z) const { return (m - z) / sigma; }
};

}  // namespace symsplit
