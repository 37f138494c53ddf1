// No gradient to write: Eigen's automatic differentiation makes a problem from a row's value.
#include <Eigen/Core>
#include <cmath>
#include <cstdio>
#include <unsupported/Eigen/AutoDiff>
#include <vector>
import symsplit;

// Copy this. `value(i, x)` gives fᵢ(x), for an x of D numbers that carry their derivatives along.
template <int D>
auto autodiff_problem(std::size_t rows, auto value) {
  using number = Eigen::AutoDiffScalar<Eigen::Vector<double, D>>;
  return symsplit::row_problem(rows, D, [value](std::size_t i, const auto& x, auto& g) {
    Eigen::Vector<number, D> variables;
    for (int j = 0; j < D; ++j) variables[j] = number(x(j), D, j);
    const number f = value(i, variables);
    for (int j = 0; j < D; ++j) g(j) = f.derivatives()[j];
  });
}

int main() {
  // A reaction's rate against its concentration, measured twice at each: 0.1 above the curve, and 0.1 below.
  std::vector<double> concentration;
  std::vector<double> rate;
  for (const double c : {0.5, 1.0, 2.0, 4.0, 8.0})
    for (const double error : {0.1, -0.1}) {
      concentration.push_back(c);
      rate.push_back(3 * c / (1.5 + c) + error);
    }

  const auto problem = autodiff_problem<2>(rate.size(), [&](std::size_t i, const auto& x) {
    // Eigen's expressions refer to their parts, so name the type of whatever is kept or returned.
    using number = std::decay_t<decltype(x[0])>;
    const number residual = x[0] * concentration[i] / (x[1] + concentration[i]) - rate[i];
    return number(residual * residual);
  });
  const auto best = symsplit::fit(problem, {.start = {1, 1}});
  std::printf("greatest rate %.6f, half of it at %.6f\n", best.x(0), best.x(1));
}
