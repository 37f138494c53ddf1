module;
#include <algorithm>
#include <cmath>
#include <span>

#include "kernels/exponentials.hpp"
module symsplit:softmax_loss;
import :loss;

namespace symsplit {

/// ℓ = log Σₖ exp(mₖ) − m_z, written so that no term overflows or cancels.
struct softmax_loss {
  static constexpr loss_traits traits{.name = "softmax", .classifies = true, .greatest_curvature = 0.5};

  double value(std::span<const double> m, double z) const {
    const double* top = &*std::ranges::max_element(m);
    double rest = 0;
    for (const double& margin : m) rest += &margin == top ? 0 : std::exp(margin - *top);
    return (*top - m[static_cast<std::size_t>(z)]) + std::log1p(rest);
  }

  /// pₖ − [k = z]
  inline void slopes(const auto& block) const {
    kernels::softmax_residuals(block.margins, block.labels, block.outputs);
  }

  /// diag(p) − ppᵀ
  void curvature(std::span<const double> m, double, std::span<double> u) const { probabilities(m, u); }

  double link(double share) const { return std::log(share); }

  void probabilities(std::span<const double> m, std::span<double> p) const {
    const double top = std::ranges::max(m);
    double total = 0;
    for (std::size_t k = 0; k < m.size(); ++k) total += p[k] = std::exp(m[k] - top);
    for (double& weight : p) weight /= total;
  }
};

}  // namespace symsplit
