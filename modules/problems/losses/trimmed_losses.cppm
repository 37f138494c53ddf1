/// Losses without their nearly vanished terms, for the Newton steps of `fit`.
module;
#include <cmath>
#include <cstddef>
#include <span>
module symsplit:trimmed_losses;
import :any_loss;
import :loss;

namespace symsplit {

/// Whether some rows' loss falls towards 0 without reaching it. A classifier's loss does, unless it has a
/// hinge. So does Poisson's, for a count of zero.
inline bool has_tail(const any_loss& loss) {
  constexpr double far = 20;  // Past any hinge, but exp(−far) is not yet lost in rounding.
  if (!loss.classifies())
    return loss.link(loss.traits().least_label) == -HUGE_VAL && loss.traits().least_label == 0;
  return loss.outputs(2) > 1 || loss.value({&far, 1}, 1) > 0;
}

/// A loss with a tail, without the terms whose probability is below `threshold`. A term is a whole row or, in
/// `trimmed_class_loss`, one wrong class in a row. Dropping them moves F and F* by at most the threshold for
/// each class.
/// There are two reasons to drop them. Where classes are separable, they have no finite minimiser. And the
/// curvature that they give an outlier's column would hide how far the other rows are from their best fit.
struct trimmed_loss {
  any_loss whole;
  double threshold;

  double value(double m, double z) const { return whole.value({&m, 1}, z); }

  template <class T>
  void slopes(const margin_block<T>& block) const {
    whole.slopes(block);
    const auto least = static_cast<T>(threshold);
    for (T& r : block.margins) r = std::abs(r) < least ? 0 : r;
  }

  double curvature(double m, double z) const {
    double c = 0;
    whole.curvature({&m, 1}, z, {&c, 1});
    return c < threshold && value(m, z) < threshold ? 0 : c;
  }
};

struct trimmed_class_loss {
  any_loss whole;
  double threshold;

  double value(std::span<const double> m, double z) const { return whole.value(m, z); }

  template <class T>
  void slopes(const margin_block<T>& block) const {
    whole.slopes(block);
    for (std::size_t first = 0; first < block.margins.size(); first += block.outputs * block.capacity)
      for (std::size_t i = 0; i < block.rows; ++i) {
        T* const r = &block.margins[first + i];
        T& own = r[static_cast<std::size_t>(block.labels[i]) * block.capacity] = 0;
        T others = 0;
        for (std::size_t k = 0; k < block.outputs * block.capacity; k += block.capacity)
          others += r[k] = std::abs(r[k]) < threshold ? 0 : r[k];
        own = -others;  // A row's slopes sum to zero.
      }
  }

  void curvature(std::span<const double> m, double z, std::span<double> u) const {
    whole.curvature(m, z, u);
    for (std::size_t k = 0; k < u.size(); ++k)
      if (u[k] < threshold && k != static_cast<std::size_t>(z)) u[k] = 0;
  }
};

}  // namespace symsplit
