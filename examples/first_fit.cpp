#include <cmath>
#include <iostream>
#include <vector>
import symsplit;

// Fits y = a exp(b t) to some readings.
int main() {
  const std::vector<double> t{0, 1, 2, 3, 4}, y{8.1, 3.9, 2.0, 1.1, 0.5};
  const auto problem = symsplit::residual_problem(t.size(), 2, [&](std::size_t i, const auto& x) {
    const double model = x(0) * std::exp(x(1) * t[i]);
    return model - y[i];
  });
  const auto best = symsplit::fit(problem, {.start = {1, 0}});
  std::cout << symsplit::summary(problem, best, {"a", "b"});
  return best.stop == symsplit::stop_reason::converged ? 0 : 1;
}
