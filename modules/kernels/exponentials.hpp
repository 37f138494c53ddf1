// The slopes of the logistic and softmax losses, on SIMD vectors. `m` holds whole lines of `block` margins.
#pragma once

#include <cstddef>
#include <span>

namespace symsplit::kernels {

/// m ← σ(m) − z
void sigmoid_residuals(std::span<float> m, const float* labels);
void sigmoid_residuals(std::span<double> m, const double* labels);

/// mₖ ← softmax(m)ₖ − [k = z], within each group of `classes` lines.
void softmax_residuals(std::span<float> m, const float* labels, std::size_t classes);
void softmax_residuals(std::span<double> m, const double* labels, std::size_t classes);

}  // namespace symsplit::kernels
