// Small dense linear algebra: the library's only use of Eigen. Matrices are row-major.
#pragma once

#include <cstddef>
#include <functional>
#include <span>

namespace symsplit::kernels {

/// S ← S + AᵀA, in the lower triangle of the n × n matrix S. A has n columns.
void add_gram(std::span<double> s, std::span<const double> a, std::size_t n);

/// Overwrites the lower triangle of S with its Cholesky factor. False if S is not positive definite.
bool cholesky(std::span<double> s, std::size_t n);

/// b ← S⁻¹ b, given the factor of S.
void cholesky_solve(std::span<const double> factor, std::span<double> b);

/// xᵀ S x, given the factor of S.
double cholesky_square(std::span<const double> factor, std::span<const double> x);

/// b ← A⁻¹ b
void solve(std::span<const double> a, std::span<double> b);

double spectral_radius(std::span<const double> a, std::size_t n);

/// The greatest eigenvalue of the positive semi-definite map `apply(in, out)`, by Lanczos from `start`.
double largest_eigenvalue(const std::function<void(std::span<const double>, std::span<double>)>& apply,
                          std::span<const double> start, double tolerance);

}  // namespace symsplit::kernels
