module;
#include <algorithm>
#include <cstddef>
#include <limits>
#include <string>
#include <utility>
export module symsplit:bounds;
import :declarations;
import :errors;
import :penalty;
import :vector;

namespace symsplit {

/// A penalty that keeps lowerⱼ ≤ xⱼ ≤ upperⱼ. A bound may be infinite. The penalty `within` also applies,
/// inside the bounds.
export class bounds {
 public:
  bounds(double lower, double upper, any_penalty within = {})
      : bounds(vector<>{lower}, vector<>{upper}, std::move(within)) {}

  /// A separate lower and upper bound for each coordinate of x.
  static bounds each(vector<> lower, vector<> upper, any_penalty within = {}) {
    return {std::move(lower), std::move(upper), std::move(within)};
  }

  std::size_t dimension() const { return lower_.size() > 1 ? lower_.size() : within_.dimension(); }

  double value(std::size_t j, double x) const {
    return x == clamped(j, x) ? within_.value(j, x) : std::numeric_limits<double>::infinity();
  }

  double prox(std::size_t j, double u, double step) const { return clamped(j, within_.prox(j, u, step)); }

  std::string declared_settings() const {
    return declaration("bounds", {data_setting({bytes_of(lower_), bytes_of(upper_)}),
                                  within_ ? within_.declared_settings() : std::string("alone")});
  }

 private:
  bounds(vector<> lower, vector<> upper, any_penalty within)
      : lower_(std::move(lower)), upper_(std::move(upper)), within_(std::move(within)) {
    require_size("upper", upper_.size(), lower_.size());
    constexpr double most = std::numeric_limits<double>::max();
    for (std::size_t j = 0; j < lower_.size(); ++j) {
      if (!(upper_(j) >= -most)) reject("upper", upper_(j), "a number, or infinity");
      if (!(lower_(j) <= std::min(upper_(j), most)))
        reject("lower", lower_(j), "a number that is at most upper");
    }
  }

  double clamped(std::size_t j, double x) const {
    if (lower_.size() == 1) j = 0;
    if (j >= lower_.size())
      reject("the number of bounds", static_cast<double>(lower_.size()), "the problem's dimension");
    return std::clamp(x, lower_.flat(j), upper_.flat(j));
  }

  vector<> lower_, upper_;
  any_penalty within_;
};

}  // namespace symsplit
