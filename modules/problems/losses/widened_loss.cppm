module;
#include <cstddef>
module symsplit:widened_loss;
import :any_loss;
import :loss;

namespace symsplit {

/// σ ℓ(z + (m − z)/σ, z): a robust loss with the same slopes, whose curved part is σ times as wide.
struct widened_loss {
  any_loss whole;
  double sigma;

  double value(double m, double z) const {
    m = narrowed(m, z);
    return sigma * whole.value({&m, 1}, z);
  }

  template <class T>
  void slopes(const margin_block<T>& block) const {
    for (std::size_t first = 0; first < block.margins.size(); first += block.capacity)
      for (std::size_t i = 0; i < block.rows; ++i)
        block.margins[first + i] = static_cast<T>(narrowed(block.margins[first + i], block.labels[i]));
    whole.slopes(block);
  }

  double curvature(double m, double z) const {
    double c = 0;
    m = narrowed(m, z);
    whole.curvature({&m, 1}, z, {&c, 1});
    return c / sigma;
  }

  double guide_curvature(double m, double z) const {
    return whole.guide_curvature(narrowed(m, z), z) / sigma;
  }
  double narrowed(double m, double z) const { return z + (m - z) / sigma; }
};

}  // namespace symsplit
