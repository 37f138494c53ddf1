module;
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit;

namespace symsplit {
namespace {

/// A coordinate without curvature has no gradient either, so any scale will do for it.
double scale_for(double curvature) {
  if (!std::isfinite(curvature)) reject("the curvature", curvature, "finite (the features are too large to square)");
  return curvature >= std::numeric_limits<double>::min() ? 1 / std::sqrt(curvature) : 1;
}

}  // namespace

metric::metric(const matrix<>& hessian, double ridge) : factor_(hessian.size()), work_(hessian.shape(0)) {
  const std::size_t p = work_.size();
  for (std::size_t j = 0; j < p; ++j) scales_.push_back(scale_for(hessian(j, j)));
  do {
    for (std::size_t i = 0; i < p; ++i)
      for (std::size_t j = 0; j <= i; ++j) factor_[i * p + j] = i == j ? 1 + ridge : hessian(i, j) * scales_[i] * scales_[j];
    ridge *= 100;
  } while (!kernels::cholesky(factor_, p));
}

metric::metric(const vector<>& hessian_diagonal, bool uniform) : work_(hessian_diagonal.size()) {
  const auto& diagonal = hessian_diagonal.storage();
  const double mean = std::accumulate(diagonal.begin(), diagonal.end(), 0.0) / static_cast<double>(diagonal.size());
  for (const double curvature : diagonal) scales_.push_back(scale_for(uniform ? mean : curvature));
}

void metric::solve_scaled() {
  if (!factor_.empty()) kernels::cholesky_solve(factor_, work_);
}

double metric::square_scaled() const {
  if (!factor_.empty()) return kernels::cholesky_square(factor_, work_);
  return std::inner_product(work_.begin(), work_.end(), work_.begin(), 0.0);
}

}  // namespace symsplit
