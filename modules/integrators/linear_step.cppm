/// The coefficients of a linear integrator's step, found by running the integrator on unit vectors.
module;
#include <array>
#include <concepts>
#include <cstddef>
#include <optional>
export module symsplit:linear_step;
import :compositions;
import :concepts;
import :flows;
import :methods;
import :state;
import :vector;

namespace symsplit {

template <class I, class... Listed>
concept OneOf = (std::same_as<I, Listed> || ...);

/// Whether a step is one linear map of x, v and the gradients, the same in every coordinate. The types are
/// listed because a derived class would inherit a trait, even if it replaced the step.
template <class I>
constexpr bool is_linear =
    OneOf<I, phi_A, phi_B, phi_K, phi_O, phi_U, sgd, heavy_ball, nesterov, euler, aoboa, ubu>;
template <class First, class Second>
constexpr bool is_linear<lie_trotter<First, Second>> = is_linear<First> && is_linear<Second>;
template <class Outer, class Inner>
constexpr bool is_linear<strang<Outer, Inner>> = is_linear<Outer> && is_linear<Inner>;

/// In each coordinate, (x, v) ← x of_x + v of_v + g of_g. The gradient g is taken at point · (x, v).
struct linear_step {
  std::array<double, 2> of_x, of_v, of_g, point;
};

/// Empty unless the integrator is linear and takes one gradient a step.
template <class I>
std::optional<linear_step> linear_step_of([[maybe_unused]] const I& integrator, [[maybe_unused]] double h) {
  if constexpr (is_linear<I>) {
    state<> s{.x = {1, 0, 0}, .v = {0, 1, 0}};
    const vector<> g{0, 0, 1};
    std::array<double, 2> point{};
    int gradients = 0;
    I(integrator).step(s, h, [&](const vector<>& x) -> const vector<>& {
      ++gradients;
      point = {x(0), x(1)};
      return g;
    });
    if (gradients == 1) return linear_step{{s.x(0), s.v(0)}, {s.x(1), s.v(1)}, {s.x(2), s.v(2)}, point};
  }
  return std::nullopt;
}

}  // namespace symsplit
