// The running sum s of a gradient_sweep, for a linear model. A row's gradient is its residual r times its
// features y.
#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "kernels/linear_gradient.hpp"

namespace symsplit::kernels {

struct row_gradient {
  std::size_t row;
  const double* residuals;  ///< One for each output.
};

class imbalance {
 public:
  virtual ~imbalance() = default;

  virtual void clear() = 0;

  /// A hint: may prefetch the entries of s that the `next` rows need, and the `later` rows themselves.
  virtual void expect(std::span<const std::size_t> /*next*/, std::span<const std::size_t> /*later*/) const {}

  /// Adds this multiple of the last call's g_a − g_b to s, and returns s · (g_a − g_b) for the new pair.
  virtual double next_difference(double multiple, row_gradient a, row_gradient b) = 0;
};

/// For the task's matrix and outputs. It must be cleared before use.
std::unique_ptr<imbalance> imbalance_for(const linear_task<float>& task);
std::unique_ptr<imbalance> imbalance_for(const linear_task<double>& task);

}  // namespace symsplit::kernels
