/// Integrators made of integrators.
module;
#include <utility>
export module symsplit:compositions;
import :concepts;

namespace symsplit {

template <class I>
concept Composable = Integrator<I, double> || Integrator<I, float>;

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

 private:
  Outer outer_;
  Inner inner_;
};

}  // namespace symsplit
