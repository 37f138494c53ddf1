#include <cmath>
#include <cstdio>
#include <vector>
import symsplit;

// Fits y = a exp(b t) to some readings: the mean of fᵢ(a, b) = (a exp(b tᵢ) − yᵢ)² / 2.
int main() {
  const std::vector<double> t{0, 1, 2, 3, 4}, y{8.1, 3.9, 2.0, 1.1, 0.5};
  const auto problem = symsplit::row_problem(t.size(), 2, [&](std::size_t i, const auto& x, auto& gradient) {
    const double decay = std::exp(x(1) * t[i]);
    gradient(0) = (x(0) * decay - y[i]) * decay;
    gradient(1) = gradient(0) * x(0) * t[i];
  });
  const auto best = symsplit::fit(problem, {.start = {1, 0}});
  std::printf("a = %.3f, b = %.3f\n", best.x(0), best.x(1));
  return best.stop == symsplit::stop_reason::converged ? 0 : 1;
}
