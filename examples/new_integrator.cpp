// A new integrator in a few lines, and the measurement of its orders.
#include <cmath>
#include <cstdio>
#include <vector>
import symsplit.analysis;
using namespace symsplit;

// Leapfrog, with the friction taken by the trapezoidal rule: v′ = −g − γ (v + v_new)/2.
struct trapezoidal_leapfrog {
  double gamma = 1;

  void step(auto& s, double h, auto& gradient) const {
    add_scaled(s.x, h / 2, s.v);
    scale(s.v, 1 - gamma * h / 2);
    add_scaled(s.v, -h, gradient(s.x));
    scale(s.v, 1 / (1 + gamma * h / 2));
    add_scaled(s.x, h / 2, s.v);
  }
};

int main() {
  const trapezoidal_leapfrog method;
  const auto problem = model_problem::unequal();
  const state<> start{.x = {1}, .v = {1}};
  batch_list period(problem.size(), 1);
  draw_period(sms{}, period, {.seed = 1});
  std::printf("reversal error %.1e\n", reversal_error(problem, method, period, start, 0.05));
  std::printf("local order    %.2f\n", local_order(problem, method, period, start, method.gamma, 1e-3));

  const std::vector steps{1e-5, 1e-6};
  const auto rmse = [&](double h) { return std::sqrt(exact_bias(problem, method, sms{}, h).mse); };
  std::printf("RMSE order     %.2f\n", fitted_order(steps, std::vector{rmse(steps[0]), rmse(steps[1])}));
}
