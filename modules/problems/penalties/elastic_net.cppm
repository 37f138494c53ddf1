module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
export module symsplit:elastic_net;
import :declarations;
import :errors;

export namespace symsplit {

/// The penalty R = l1 Σ|xⱼ| + (l2/2) ‖x‖². A linear problem has a λ of its own, which adds to this l2.
class elastic_net {
 public:
  elastic_net(double l1, double l2)
      : l1_(require_non_negative("l1", l1)), l2_(require_non_negative("l2", l2)) {}

  inline double value(std::size_t, double x) const { return l1_ * std::abs(x) + l2_ / 2 * x * x; }

  inline double prox(std::size_t, double u, double step) const {
    return (u - std::max(-step * l1_, std::min(u, step * l1_))) / (1 + step * l2_);
  }

  std::string declared_settings() const {
    return declaration("elastic net", {setting("l1", l1_), setting("l2", l2_)});
  }

 private:
  double l1_, l2_;
};

/// The lasso's penalty: R = strength × Σ|xⱼ|.
struct l1_penalty : elastic_net {
  explicit l1_penalty(double strength) : elastic_net(strength, 0) {}
};

}  // namespace symsplit
