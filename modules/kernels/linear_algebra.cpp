#include "kernels/linear_algebra.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <algorithm>
#include <vector>

namespace symsplit::kernels {
namespace {

// Eigen is column-major, so it sees each matrix transposed, and the lower triangle as the upper.
using matrix_map = Eigen::Map<Eigen::MatrixXd>;
using const_matrix_map = Eigen::Map<const Eigen::MatrixXd>;
using vector_map = Eigen::Map<Eigen::VectorXd>;

Eigen::Index index(std::size_t n) { return static_cast<Eigen::Index>(n); }

}  // namespace

void add_gram(std::span<double> s, std::span<const double> a, std::size_t n) {
  matrix_map(s.data(), index(n), index(n))
      .selfadjointView<Eigen::Upper>()
      .rankUpdate(const_matrix_map(a.data(), index(n), index(a.size() / n)));
}

bool inverse_cholesky(std::span<double> s, std::size_t n) {
  Eigen::MatrixXd factor = matrix_map(s.data(), index(n), index(n));
  if (Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>, Eigen::Upper>(factor).info() != Eigen::Success) return false;
  matrix_map inverse(s.data(), index(n), index(n));
  inverse.setIdentity();
  // Panel by panel, the solve skips the zeros of the triangle.
  for (Eigen::Index first = 0, end = 0; first < index(n); first = end) {
    end = std::min(first + 64, index(n));
    factor.topLeftCorner(end, end).triangularView<Eigen::Upper>().solveInPlace(
        inverse.block(0, first, end, end - first));
  }
  return true;
}

void apply_gram(std::span<const double> v, std::span<double> b) {
  const const_matrix_map u(v.data(), index(b.size()), index(b.size()));
  vector_map in_place(b.data(), index(b.size()));
  const Eigen::VectorXd whitened = u.transpose().triangularView<Eigen::Lower>() * in_place;
  in_place = u.triangularView<Eigen::Upper>() * whitened;
}

double inverse_gram_square(std::span<const double> v, std::span<double> b) {
  vector_map in_place(b.data(), index(b.size()));
  const_matrix_map(v.data(), index(b.size()), index(b.size()))
      .triangularView<Eigen::Upper>()
      .solveInPlace(in_place);
  return in_place.squaredNorm();
}

void multiply_rows(std::span<double> a, std::span<const double> v, std::size_t n) {
  const Eigen::MatrixXd left = const_matrix_map(v.data(), index(n), index(n)).transpose();
  matrix_map in_place(a.data(), index(n), index(a.size() / n));
  in_place = left * Eigen::MatrixXd(in_place);
}

void multiply_left(std::span<const double> v, std::span<double> b, std::size_t n) {
  matrix_map in_place(b.data(), index(n), index(n));
  in_place = Eigen::MatrixXd(in_place) * Eigen::MatrixXd(const_matrix_map(v.data(), index(n), index(n)));
}

void solve(std::span<const double> a, std::span<double> b) {
  const Eigen::MatrixXd matrix = const_matrix_map(a.data(), index(b.size()), index(b.size())).transpose();
  vector_map in_place(b.data(), index(b.size()));
  in_place = matrix.partialPivLu().solve(Eigen::VectorXd(in_place));
}

double spectral_radius(std::span<const double> a, std::size_t n) {
  // Gelfand's formula, ρ = lim ‖Aᵏ‖^(1/k), with k doubled until rounding is all that is left.
  Eigen::MatrixXd power = const_matrix_map(a.data(), index(n), index(n));
  double log_radius = 0;
  for (int doublings = 0; doublings < 64; ++doublings) {
    const double size = power.norm();
    if (size == 0) return 0;
    log_radius += std::ldexp(std::log(size), -doublings);
    power /= size;
    power = power * power;
  }
  return std::exp(log_radius);
}

double largest_eigenvalue(const std::function<void(std::span<const double>, std::span<double>)>& apply,
                          std::span<const double> start, double tolerance) {
  constexpr int most_steps = 300;
  const std::size_t n = start.size();
  Eigen::VectorXd q = Eigen::Map<const Eigen::VectorXd>(start.data(), index(n)).normalized();
  Eigen::VectorXd previous = Eigen::VectorXd::Zero(index(n));
  Eigen::VectorXd w(index(n));
  Eigen::VectorXd alpha(most_steps);
  Eigen::VectorXd beta(most_steps);
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> ritz;
  double largest = 0;
  for (int k = 0; k < most_steps; ++k) {
    apply({q.data(), n}, {w.data(), n});
    alpha[k] = q.dot(w);
    w -= alpha[k] * q + (k > 0 ? beta[k - 1] : 0) * previous;
    beta[k] = w.stableNorm();
    const double unit = alpha.head(k + 1).maxCoeff();  // The solver expects entries of about 1.
    if (unit <= 0) return 0;
    ritz.computeFromTridiagonal(alpha.head(k + 1) / unit, beta.head(k) / unit, Eigen::EigenvaluesOnly);
    const double estimate = unit * ritz.eigenvalues()[k];
    const bool settled = estimate - largest <= tolerance * estimate || beta[k] <= tolerance * estimate;
    largest = estimate;
    if (settled) break;
    previous = q;
    q = w / beta[k];
  }
  return largest;
}

}  // namespace symsplit::kernels
