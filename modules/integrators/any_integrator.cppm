/// Integrators chosen at run time.
module;
#include <functional>
#include <string>
#include <string_view>
#include <utility>
export module symsplit:any_integrator;
import :adaptive;
import :compositions;
import :concepts;
import :errors;
import :flows;
import :methods;
import :state;

export namespace symsplit {

/// Any integrator, under a name.
template <class T = double>
class any_integrator {
 public:
  template <Integrator<T> I>
  any_integrator(std::string name, I integrator)
      : name_(std::move(name)),
        step_([integrator](state<T>& s, double h, gradient_view<T> g) mutable { integrator.step(s, h, g); }) {
  }

  const std::string& name() const { return name_; }
  inline void step(state<T>& s, double h, gradient_view<T> gradient) { step_(s, h, gradient); }

 private:
  std::string name_;
  std::function<void(state<T>&, double, gradient_view<T>)> step_;
};

/// The built-in method of this name. Those without a velocity ignore the friction.
template <class T = double>
any_integrator<T> method_named(std::string_view name, damping friction = {}) {
  return find_named<any_integrator<T>>("method", name,
                                       {{"sgd", sgd{}},
                                        {"heavy-ball", heavy_ball{friction}},
                                        {"nesterov", nesterov{friction}},
                                        {"euler", euler{friction}},
                                        {"lie-trotter", lie_trotter(phi_B{friction}, phi_A{})},
                                        {"strang", strang(phi_A{}, phi_B{friction})},
                                        {"aoboa", aoboa{friction}},
                                        {"ubu", ubu{friction}},
                                        {"adam", adam{}},
                                        {"adagrad", adagrad{}}});
}

}  // namespace symsplit
