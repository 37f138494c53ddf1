/// Integrators chosen at run time.
module;
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
export module symsplit:any_integrator;
import :adaptive;
import :compositions;
import :concepts;
import :declarations;
import :errors;
import :flows;
import :linear_step;
import :methods;
import :state;

export namespace symsplit {

/// Holds any integrator, with a name for it.
template <class T = double>
class any_integrator {
 public:
  template <Integrator<T> I>
  any_integrator(std::string name, I integrator)
      : name_(std::move(name)),
        traits_(traits_of<method_traits>(integrator)),
        settings_(settings_of(integrator)),
        step_([integrator](state<T>& s, double h, gradient_view<T> g) mutable { integrator.step(s, h, g); }) {
    if constexpr (is_linear<I>)
      linear_step_ = [integrator](double h) { return linear_step_of(integrator, h); };
  }

  const std::string& name() const { return name_; }
  method_traits traits() const { return traits_; }
  const std::string& declared_settings() const { return settings_; }
  inline void step(state<T>& s, double h, gradient_view<T> gradient) { step_(s, h, gradient); }

 private:
  friend inline std::optional<linear_step> linear_step_of(const any_integrator& method, double h) {
    return method.linear_step_ ? method.linear_step_(h) : std::nullopt;
  }

  std::string name_;
  method_traits traits_;
  std::string settings_;
  std::function<void(state<T>&, double, gradient_view<T>)> step_;
  std::function<std::optional<linear_step>(double)> linear_step_;
};

/// Every built-in method, with its name. Methods without a velocity ignore the friction.
template <class T = double>
std::vector<any_integrator<T>> built_in_methods(damping friction = {}) {
  return {{"sgd", sgd{}},
          {"heavy-ball", heavy_ball{friction}},
          {"nesterov", nesterov{friction}},
          {"euler", euler{friction}},
          {"lie-trotter", lie_trotter(phi_B{friction}, phi_A{})},
          {"strang", strang(phi_A{}, phi_B{friction})},
          {"aoboa", aoboa{friction}},
          {"ubu", ubu{friction}},
          {"adam", adam{}},
          {"adagrad", adagrad{}}};
}

/// The built-in method of this name. The error for an unknown name lists the known ones.
template <class T = double>
any_integrator<T> method_named(std::string_view name, damping friction = {}) {
  return find_named("method", name, built_in_methods<T>(friction));
}

}  // namespace symsplit

// Compiled once, in any_integrator.cpp, and not by each importer.
extern template std::vector<symsplit::any_integrator<double>> symsplit::built_in_methods(damping);
