#include <cmath>
#include <iostream>
#include <vector>
import symsplit;

struct reading {
  double seconds, counts;
};

std::vector<reading> measure() {
  std::vector<reading> readings(100'000);
  symsplit::random_stream random(1);
  for (auto& [t, y] : readings) {
    t = 1e-5 * random.uniform();
    y = 5000 * std::exp(-t / 2e-6) - 30 + 10 * random.normal();
  }
  return readings;
}

int main() {
  const std::vector<reading> readings = measure();
  const auto problem = symsplit::residual_problem(readings.size(), 3, [&](std::size_t i, const auto& x) {
    const auto [t, y] = readings[i];
    return x(0) * std::exp(-t / x(1)) + x(2) - y;
  });

  const auto best = symsplit::fit(problem, {.start = {1000, 1e-5, 0}});
  std::cout << symsplit::summary(problem, best, {"a", "tau", "b"}) << '\n';

  const auto limits = symsplit::bounds::each({0, 1e-9, 0}, {INFINITY, INFINITY, INFINITY});
  const auto bounded = symsplit::fit(problem, {.start = best.x, .penalty = limits});
  std::cout << symsplit::summary(problem, bounded, {"a", "tau", "b"});
}
