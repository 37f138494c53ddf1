module;
#include <algorithm>
module symsplit:squared_hinge_loss;
import :loss;

namespace symsplit {

/// ℓ = max(0, 1 − s m)², with s = 1 for the label 1 and −1 for 0. A label between them is a mixture.
struct squared_hinge_loss {
  static constexpr loss_traits traits{.name = "squared-hinge",
                                      .classifies = true,
                                      .greatest_curvature = 2,
                                      .least_label = 0,
                                      .greatest_label = 1};

  inline double value(double m, double z) const {
    return z * shortfall(m) * shortfall(m) + (1 - z) * shortfall(-m) * shortfall(-m);
  }
  inline double slope(double m, double z) const { return 2 * ((1 - z) * shortfall(-m) - z * shortfall(m)); }
  inline double curvature(double m, double z) const { return 2 * ((m < 1 ? z : 0) + (m > -1 ? 1 - z : 0)); }
  inline double link(double mean) const { return 2 * mean - 1; }

 private:
  static inline double shortfall(double m) { return std::max(1 - m, 0.0); }
};

}  // namespace symsplit
