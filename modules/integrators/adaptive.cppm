/// Methods that scale each coordinate by its past gradients, which they keep in `state::memory`.
/// h is the learning rate. They solve no fixed equation, so the bias orders of splitting do not apply.
module;
#include <cmath>
#include <cstddef>
#include <string>
export module symsplit:adaptive;
import :declarations;
import :errors;
import :state;
import :vector;

export namespace symsplit {

/// G ← G + g², x ← x − h g / (√G + ε). Duchi, Hazan and Singer (2011).
struct adagrad {
  double epsilon = 1e-10;

  template <class T>
  void step(state<T>& s, double h, auto&& gradient) const {
    if (s.memory.size() == 0) {
      require_positive("epsilon", epsilon);
      s.memory = zeros<T>(s.x.size());
    }
    require_size("adagrad's memory", s.memory.size(), s.x.size());
    const vector<T>& g = gradient(s.x);
    for (std::size_t j = 0; j < g.size(); ++j) {
      s.memory(j) += g(j) * g(j);
      s.x(j) -= static_cast<T>(h * g(j) / (std::sqrt(s.memory(j)) + epsilon));
    }
  }

  static constexpr method_traits traits{.adaptive = true};
  std::string declared_settings() const { return declaration("adagrad", {setting("epsilon", epsilon)}); }
};

/// m ← β₁m + (1 − β₁)g, G ← β₂G + (1 − β₂)g², x ← x − h m̂ / (√Ĝ + ε), where m̂ = m / (1 − β₁ᵗ) and
/// Ĝ = G / (1 − β₂ᵗ). Kingma and Ba (2015). m is kept in v; the memory holds G, 1 − β₁ᵗ and 1 − β₂ᵗ.
struct adam {
  double beta1 = 0.9;
  double beta2 = 0.999;
  double epsilon = 1e-8;

  template <class T>
  void step(state<T>& s, double h, auto&& gradient) const {
    const std::size_t d = s.x.size();
    if (s.memory.size() == 0) {
      if (require_non_negative("beta1", beta1) >= 1) reject("beta1", beta1, "less than 1");
      if (require_non_negative("beta2", beta2) >= 1) reject("beta2", beta2, "less than 1");
      require_positive("epsilon", epsilon);
      s.memory = zeros<T>(d + 2);
    }
    require_size("adam's memory", s.memory.size(), d + 2);
    const auto blend = [](T& mean, double beta, double value) -> double {
      return mean = static_cast<T>(beta * mean + (1 - beta) * value);
    };
    const double weight1 = blend(s.memory(d), beta1, 1);
    const double weight2 = blend(s.memory(d + 1), beta2, 1);
    const vector<T>& g = gradient(s.x);
    for (std::size_t j = 0; j < d; ++j) {
      const double first = blend(s.v(j), beta1, g(j)) / weight1;
      const double second = blend(s.memory(j), beta2, g(j) * g(j)) / weight2;
      s.x(j) -= static_cast<T>(h * first / (std::sqrt(second) + epsilon));
    }
  }

  static constexpr method_traits traits{.adaptive = true};
  std::string declared_settings() const {
    return declaration("adam",
                       {setting("beta1", beta1), setting("beta2", beta2), setting("epsilon", epsilon)});
  }
};

}  // namespace symsplit
