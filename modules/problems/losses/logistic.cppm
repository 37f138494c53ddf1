module;
#include <array>
#include <cmath>
#include <span>

#include "kernels/exponentials.hpp"
module symsplit:logistic_loss;
import :loss;
import :softmax_loss;

namespace symsplit {

/// ℓ = log(1 + exp(m)) − z m, written so that no term overflows or cancels.
struct logistic_loss {
  static constexpr loss_traits traits{.name = "logistic",
                                      .classifies = true,
                                      .greatest_curvature = 0.25,
                                      .least_label = 0,
                                      .greatest_label = 1};

  double value(double m, double z) const {
    return (m > 0 ? 1 - z : -z) * m + std::log1p(std::exp(-std::abs(m)));
  }

  /// σ(m) − z
  inline void slopes(const auto& block) const { kernels::sigmoid_residuals(block.margins, block.labels); }

  double curvature(double m, double) const {
    const double e = std::exp(-std::abs(m));
    return e / ((1 + e) * (1 + e));
  }

  double link(double mean) const { return std::log(mean / (1 - mean)); }

  /// The softmax probabilities, with the first class's margin held at 0.
  void probabilities(std::span<const double> m, std::span<double> p) const {
    softmax_loss{}.probabilities(std::array{0.0, m[0]}, p);
  }
};

}  // namespace symsplit
