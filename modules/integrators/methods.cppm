/// The named methods. Each takes one gradient a step. γ is the friction, η = exp(−γh), and A, O, K and U are
/// the flows in flows.cppm. Two more methods have no type of their own: lie_trotter(phi_B{γ}, phi_A{}) and
/// strang(phi_A{}, phi_B{γ}).
module;
#include <cmath>
#include <string>
export module symsplit:methods;
import :compositions;
import :declarations;
import :errors;
import :flows;
import :vector;

export namespace symsplit {

/// Stochastic gradient descent: x ← x − h g(x). Its bias is of order h under every ordering but rm, where it
/// is of order √h.
struct sgd {
  inline void step(auto& s, double h, auto&& gradient) const { add_scaled(s.x, -h, gradient(s.x)); }
  std::string declared_settings() const { return "sgd"; }
};

/// O(h) K(h) A(h): Polyak's method, with learning rate h² and momentum η.
struct heavy_ball {
  damping friction{};
  inline void step(auto& s, double h, auto&& gradient) const {
    lie_trotter(lie_trotter(phi_O{friction}, phi_K{}), phi_A{}).step(s, h, gradient);
  }
  static constexpr method_traits traits{.momentum = true};
  std::string declared_settings() const { return with_friction("heavy-ball", friction); }
};

/// Nesterov's method: v ← ηv − h g(x + hηv), then x ← x + hv.
struct nesterov {
  damping friction{};
  inline void step(auto& s, double h, auto&& gradient) const {
    lie_trotter(phi_O{friction}, phi_A{}).step(s, h, gradient);  // x is now the look-ahead point.
    const auto& g = gradient(s.x);
    add_scaled(s.v, -h, g);
    add_scaled(s.x, -h * h, g);
  }
  static constexpr method_traits traits{.momentum = true};
  std::string declared_settings() const { return with_friction("nesterov", friction); }
};

/// The explicit Euler method: (x, v) ← (x + hv, v − γhv − h g(x)).
struct euler {
  damping friction{};
  inline void step(auto& s, double h, auto&& gradient) const {
    const auto& g = gradient(s.x);
    add_scaled(s.x, h, s.v);
    scale(s.v, 1 - friction * h);
    add_scaled(s.v, -h, g);
  }
  static constexpr method_traits traits{.momentum = true};
  std::string declared_settings() const { return with_friction("euler", friction); }
};

/// A(h/2) O(h/2) K(h) O(h/2) A(h/2). Time-symmetric.
struct aoboa {
  damping friction{};
  inline void step(auto& s, double h, auto&& gradient) const {
    strang(phi_A{}, strang(phi_O{friction}, phi_K{})).step(s, h, gradient);
  }
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
  std::string declared_settings() const { return with_friction("aoboa", friction); }
};

/// U(h/2) K(h) U(h/2). Time-symmetric.
struct ubu {
  damping friction{};
  inline void step(auto& s, double h, auto&& gradient) const {
    strang(phi_U{friction}, phi_K{}).step(s, h, gradient);
  }
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
  std::string declared_settings() const { return with_friction("ubu", friction); }
};

struct step_and_friction {
  double step, friction;
};

/// The h = √α and γ = −ln(β)/h at which heavy_ball and nesterov have learning rate α and momentum β.
step_and_friction from_momentum(double learning_rate, double momentum) {
  const double h = std::sqrt(require_positive("learning_rate", learning_rate));
  if (!(momentum > 0 && momentum <= 1))
    reject("momentum", momentum, "above 0 and at most 1 (for none, use sgd)");
  return {.step = h, .friction = std::abs(std::log(momentum)) / h};
}

}  // namespace symsplit
