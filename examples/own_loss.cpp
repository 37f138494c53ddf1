// A loss of one's own: counts with Poisson noise. It runs on the same kernels and solver as the built-in
// ones.
#include <cmath>
#include <cstdio>
import symsplit;

struct poisson {
  double value(double m, double count) const { return std::exp(m) - count * m; }
  double slope(double m, double count) const { return std::exp(m) - count; }
  double curvature(double m, double) const { return std::exp(m); }
};

int main() {
  // Faults a week, before and after a change: 4 on average, and then 1.
  const symsplit::matrix<> changed{{0}, {0}, {0}, {1}, {1}, {1}};
  const symsplit::vector<> faults{3, 7, 2, 0, 2, 1};
  const auto best = symsplit::fit(symsplit::linear_problem(poisson{}, changed, faults, {.l2 = 0}));
  std::printf("%.6f faults a week, times %.6f after the change\n", std::exp(best.x(1)), std::exp(best.x(0)));
}
