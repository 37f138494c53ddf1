module;
#include <algorithm>
#include <cmath>
#include <limits>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit.mpi;

namespace symsplit {

// With all targets zero, the gradient of least squares at x is YᵀY x / N.
double paper_l2(matrix_view<double> shard, intercept_kind intercept, const communicator& ranks) {
  const least_squares own(shard, zeros(shard.rows()), {.l2 = 0, .intercept = intercept});
  const distributed all(own, ranks);
  auto x = zeros(all.dimension());
  const auto apply = [&](std::span<const double> in, std::span<double> out) {
    std::ranges::copy(in, x.data());
    std::copy_n(full_gradient(all, x).data(), out.size(), out.begin());
  };
  std::vector<double> start(x.size());
  std::ranges::generate(start, [random = random_stream(0)]() mutable { return random.normal(); });
  const double largest =
      kernels::largest_eigenvalue(apply, start, 8 * std::numeric_limits<double>::epsilon());
  return largest / 4 / std::sqrt(static_cast<double>(all.size()));
}

}  // namespace symsplit
