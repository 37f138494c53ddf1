// Dense linear algebra: the library's only use of Eigen. Matrices are row-major.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

namespace symsplit::kernels {

/// S ← S + AᵀA, in the lower triangle of the n × n matrix S. A has n columns.
void add_gram(std::span<double> s, std::span<const double> a, std::size_t n);

/// S ← the L with L Lᵀ = S, in the lower triangle. False if S is not positive definite.
bool cholesky(std::span<double> s, std::size_t n);

/// L ← the lower triangular factor of L Lᵀ + A Aᵀ, by Householder's reflections. So Lᵀ is the R of a QR
/// factorisation, and no digits are lost to squaring. Both have n rows, and A is overwritten.
void add_to_factor(std::span<double> l, std::span<double> a, std::size_t n);

/// For a Cholesky factor L, in turn: b ← (L Lᵀ)⁻¹ b, b ← L⁻¹ b, b ← L⁻ᵀ b, and bᵀL Lᵀb.
void solve_cholesky(std::span<const double> l, std::span<double> b);
void solve_lower(std::span<const double> l, std::span<double> b);
void solve_transposed(std::span<const double> l, std::span<double> b);
double cholesky_square(std::span<const double> l, std::span<const double> b);

/// Updates L as if row and column k of L Lᵀ were replaced by the identity's.
void isolate_in_cholesky(std::span<double> l, std::size_t n, std::size_t k);

/// S ← the lower triangular V with V S Vᵀ = I, from S's lower triangle. False if S is not positive definite.
bool inverse_cholesky(std::span<double> s, std::size_t n);

/// b ← VᵀV b, for a lower triangular V.
void apply_gram(std::span<const double> v, std::span<double> b);

/// a ← V a for each row a of A; and B ← V B. V is n × n.
void multiply_rows(std::span<double> a, std::span<const double> v, std::size_t n);
void multiply_left(std::span<const double> v, std::span<double> b, std::size_t n);

/// S ← its eigenvectors, one in each row, for a symmetric S. Returns the eigenvalues, which rise.
std::vector<double> diagonalize(std::span<double> s, std::size_t n);

/// b ← A⁻¹ b
void solve(std::span<const double> a, std::span<double> b);

double spectral_radius(std::span<const double> a, std::size_t n);

/// The greatest eigenvalue of the positive semi-definite map `apply(in, out)`, by Lanczos from `start`.
double largest_eigenvalue(const std::function<void(std::span<const double>, std::span<double>)>& apply,
                          std::span<const double> start, double tolerance);

}  // namespace symsplit::kernels
