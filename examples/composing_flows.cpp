// Methods are compositions of flows. Symmetric ones are undone by a step of −h, and all have the same bias
// order.
#include <cmath>
#include <cstdio>
#include <vector>
import symsplit.analysis;
using namespace symsplit;

int main() {
  constexpr double gamma = 1;
  const std::vector<any_integrator<>> methods{
      {"O K A (heavy ball)", lie_trotter(lie_trotter(phi_O{gamma}, phi_K{}), phi_A{})},
      {"B A", lie_trotter(phi_B{gamma}, phi_A{})},
      {"A B A", strang(phi_A{}, phi_B{gamma})},
      {"U K U", strang(phi_U{gamma}, phi_K{})},
      {"O A K A O", strang(phi_O{gamma}, strang(phi_A{}, phi_K{}))},
  };
  const auto problem = model_problem::unequal();
  batch_list period(problem.size(), 1);
  draw_period(sms{}, period, {.seed = 1});

  std::printf("%-20s%-16s%-16s%s\n", "method", "reversal error", "RMSE at 1e-4", "at 1e-5");
  for (const auto& method : methods) {
    const auto rmse = [&](double h) {
      return std::sqrt(exact_bias(problem, method, ordering_named("sms"), h).mse);
    };
    const double undone = reversal_error(problem, method, period, {.x = {1}, .v = {1}}, 0.05);
    std::printf("%-20s%-16.1e%-16.1e%.1e\n", method.name().c_str(), undone, rmse(1e-4), rmse(1e-5));
  }
}
