/// Integrators made of integrators.
module;
#include <string>
#include <utility>
export module symsplit:compositions;
import :concepts;
import :declarations;

namespace symsplit {

template <class I>
concept Composable = Integrator<I, double> || Integrator<I, float>;

method_traits composed_traits(const auto& first, const auto& second, bool palindrome) {
  const auto a = traits_of<method_traits>(first);
  const auto b = traits_of<method_traits>(second);
  return {.time_symmetric = palindrome && a.time_symmetric && b.time_symmetric,
          .momentum = a.momentum || b.momentum,
          .adaptive = a.adaptive || b.adaptive};
}

}  // namespace symsplit

export namespace symsplit {

/// `first` for h, then `second` for h. First order.
template <Composable First, Composable Second>
class lie_trotter {
 public:
  inline lie_trotter(First first, Second second) : first_(std::move(first)), second_(std::move(second)) {}

  inline void step(auto& s, double h, auto&& gradient) {
    first_.step(s, h, gradient);
    second_.step(s, h, gradient);
  }

  method_traits traits() const { return composed_traits(first_, second_, false); }
  std::string declared_settings() const {
    return declaration("lie-trotter", {settings_of(first_), settings_of(second_)});
  }

 private:
  First first_;
  Second second_;
};

/// `outer` for h/2, `inner` for h, `outer` for h/2. Time-symmetric, hence second order, if both parts are.
template <Composable Outer, Composable Inner>
class strang {
 public:
  inline strang(Outer outer, Inner inner) : outer_(std::move(outer)), inner_(std::move(inner)) {}

  inline void step(auto& s, double h, auto&& gradient) {
    outer_.step(s, h / 2, gradient);
    inner_.step(s, h, gradient);
    outer_.step(s, h / 2, gradient);
  }

  method_traits traits() const { return composed_traits(outer_, inner_, true); }
  std::string declared_settings() const {
    return declaration("strang", {settings_of(outer_), settings_of(inner_)});
  }

 private:
  Outer outer_;
  Inner inner_;
};

}  // namespace symsplit
