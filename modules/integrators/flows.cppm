/// Exact solutions of the pieces of x′ = v, v′ = −g(x) − γv. All accept a negative h.
module;
#include <cmath>
#include <string>
export module symsplit:flows;
import :declarations;
import :errors;
import :vector;

namespace symsplit {

// These two are declared pure so that the compiler can hoist them out of a loop over steps. It cannot hoist
// std::exp, which sets errno.

/// η = exp(−γh)
[[gnu::const, gnu::noinline]] double decay(double gamma, double h) noexcept { return std::exp(-gamma * h); }

/// (1 − η)/γ, which is h at γ = 0.
[[gnu::const, gnu::noinline]] double decay_integral(double gamma, double h) noexcept {
  return gamma * h == 0 ? h : -std::expm1(-gamma * h) / gamma;
}

std::string with_friction(std::string_view name, double gamma) {
  return declaration(name, {setting("friction", gamma)});
}

}  // namespace symsplit

export namespace symsplit {

/// The friction γ: a double that is checked to be finite and not negative.
class damping {
 public:
  damping() = default;
  damping(double gamma) : gamma_(require_non_negative("friction", gamma)) {}
  inline operator double() const { return gamma_; }

 private:
  double gamma_ = 1;
};

/// x′ = v
struct phi_A {
  inline void step(auto& s, double h, auto&&) const { add_scaled(s.x, h, s.v); }
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
  std::string declared_settings() const { return "A"; }
};

/// v′ = −γv
struct phi_O {
  damping friction{};
  inline void step(auto& s, double h, auto&&) const { scale(s.v, decay(friction, h)); }
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
  std::string declared_settings() const { return with_friction("O", friction); }
};

/// v′ = −g(x)
struct phi_K {
  inline void step(auto& s, double h, auto&& gradient) const { add_scaled(s.v, -h, gradient(s.x)); }
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
  std::string declared_settings() const { return "K"; }
};

/// v′ = −g(x) − γv. The map that the paper prints as φ_B is not this flow, but phi_O and then phi_K.
struct phi_B {
  damping friction{};
  inline void step(auto& s, double h, auto&& gradient) const {
    scale(s.v, decay(friction, h));
    add_scaled(s.v, -decay_integral(friction, h), gradient(s.x));
  }
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
  std::string declared_settings() const { return with_friction("B", friction); }
};

/// x′ = v, v′ = −γv
struct phi_U {
  damping friction{};
  inline void step(auto& s, double h, auto&&) const {
    add_scaled(s.x, decay_integral(friction, h), s.v);
    scale(s.v, decay(friction, h));
  }
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
  std::string declared_settings() const { return with_friction("U", friction); }
};

}  // namespace symsplit
