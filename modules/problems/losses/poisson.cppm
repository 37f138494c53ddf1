module;
#include <cmath>
module symsplit:poisson_loss;
import :loss;

namespace symsplit {

/// ℓ = exp(m) − z m, for counts with the mean exp(m).
struct poisson_loss {
  static constexpr loss_traits traits{.name = "poisson", .least_label = 0};

  inline double value(double m, double z) const { return std::exp(m) - z * m; }
  inline double slope(double m, double z) const { return std::exp(m) - z; }
  inline double curvature(double m, double) const { return std::exp(m); }
  inline double link(double mean) const { return std::log(mean); }
  inline double prediction(double m) const { return std::exp(m); }
};

}  // namespace symsplit
