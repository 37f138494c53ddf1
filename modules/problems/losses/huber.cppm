module;
#include <algorithm>
#include <cmath>
#include <string>
export module symsplit:huber_loss;
import :declarations;
import :errors;
import :loss;

namespace symsplit {

/// Huber's loss, which limits the pull of outliers. For the residual r = m − z, ℓ = r²/2 if |r| ≤ δ, and δ
/// (|r| − δ/2) otherwise.
export class huber_loss {
 public:
  static constexpr loss_traits traits{.name = "huber", .greatest_curvature = 1};

  explicit huber_loss(double delta = 1) : delta_(require_positive("huber_delta", delta)) {}

  inline double value(double m, double z) const { return slope(m, z) * (m - z - slope(m, z) / 2); }
  inline double slope(double m, double z) const { return std::clamp(m - z, -delta_, delta_); }
  inline double curvature(double m, double z) const { return std::abs(m - z) <= delta_ ? 1 : 0; }
  inline double guide_curvature(double m, double z) const {
    return delta_ / std::max(std::abs(m - z), delta_);
  }
  inline double link(double mean) const { return mean; }  // The best constant is only roughly the mean.
  std::string declared_settings() const { return declaration("huber", {setting("delta", delta_)}); }

 private:
  double delta_;
};

}  // namespace symsplit
