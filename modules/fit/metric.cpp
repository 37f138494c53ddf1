module;
#include <cmath>
#include <limits>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit;

namespace symsplit {

double scale_for(double curvature) {
  if (!std::isfinite(curvature)) reject("the curvature", curvature, "finite (scale the features down)");
  return curvature >= std::numeric_limits<double>::min() ? 1 / std::sqrt(curvature) : 1;
}

factored_matrix::factored_matrix(const matrix<>& hessian, double ridge) : factor_(hessian.size()) {
  const std::size_t p = hessian.shape(0);
  for (std::size_t j = 0; j < p; ++j) scales_.push_back(scale_for(hessian(j, j)));
  do {
    for (std::size_t i = 0; i < p; ++i)
      for (std::size_t j = 0; j <= i; ++j)
        factor_[i * p + j] = i == j ? 1 + ridge : hessian(i, j) * scales_[i] * scales_[j];
    ridge *= 100;
  } while (!kernels::cholesky(factor_, p));
}

void factored_matrix::solve(std::span<double> g) const {
  for (std::size_t j = 0; j < g.size(); ++j) g[j] *= scales_[j];
  kernels::cholesky_solve(factor_, g);
  for (std::size_t j = 0; j < g.size(); ++j) g[j] *= scales_[j];
}

double factored_matrix::square(std::span<double> s) const {
  for (std::size_t j = 0; j < s.size(); ++j) s[j] /= scales_[j];
  return kernels::cholesky_square(factor_, s);
}

}  // namespace symsplit
