module;
#include <string_view>
module symsplit:squared_loss;
import :loss;

namespace symsplit {

/// ℓ = (m − z)² / 2
struct squared_loss {
  static constexpr loss_traits traits{.name = "squared", .greatest_curvature = 1};

  inline double value(double m, double z) const { return (m - z) * (m - z) / 2; }
  inline double slope(double m, double z) const { return m - z; }
  inline double curvature(double, double) const { return 1; }
  inline double link(double mean) const { return mean; }
};

}  // namespace symsplit
