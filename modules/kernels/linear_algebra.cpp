#include "kernels/linear_algebra.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kernels/products.hpp"

namespace symsplit::kernels {
namespace {

// Eigen is column-major, so it sees each matrix transposed, and the lower triangle as the upper.
using matrix_map = Eigen::Map<Eigen::MatrixXd>;
using const_matrix_map = Eigen::Map<const Eigen::MatrixXd>;
using vector_map = Eigen::Map<Eigen::VectorXd>;

Eigen::Index index(std::size_t n) { return static_cast<Eigen::Index>(n); }

constexpr std::size_t panel = 48;  // Eigen factors and solves in panels this wide; products do the rest.

template <class T>
strided<T> rows_of(std::span<T> entries, std::size_t width) {
  return {entries.data(), width == 0 ? 0 : entries.size() / width, width, width};
}

Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>> mapped(strided<double> a) {
  return {a.data, index(a.columns), index(a.rows), Eigen::OuterStride<>(index(a.row_stride))};
}

/// Returns a copy of the entries, and sets them to zero.
std::vector<double> taken(std::span<double> a) {
  std::vector<double> old(a.begin(), a.end());
  std::ranges::fill(a, 0);
  return old;
}

}  // namespace

void add_gram(std::span<double> s, std::span<const double> a, std::size_t n) {
  const auto columns = rows_of(a, n).transposed();
  add_product(rows_of(s, n), 1, columns, columns, fill::lower_triangle);
}

bool cholesky(std::span<double> s, std::size_t n) {
  const auto l = rows_of(s, n);
  for (std::size_t first = 0; first < n; first += panel) {
    const std::size_t width = std::min(panel, n - first);
    const std::size_t below = n - first - width;
    Eigen::Ref<Eigen::MatrixXd> corner = mapped(l.part(first, first, width, width));
    if (Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>, Eigen::Upper>(corner).info() != Eigen::Success) return false;
    if (below == 0) break;
    const auto column = l.part(first + width, first, below, width);
    corner.triangularView<Eigen::Upper>().transpose().solveInPlace(mapped(column));
    add_product(l.part(first + width, first + width, below, below), -1, column, column, fill::lower_triangle);
  }
  return true;
}

void add_to_factor(std::span<double> l, std::span<double> a, std::size_t n) {
  constexpr double least_square = 1e-290;  // A smaller one has lost digits to underflow.
  matrix_map r(l.data(), index(n), index(n));
  matrix_map below(a.data(), index(a.size() / n), index(n));
  for (Eigen::Index k = 0; k < r.cols(); ++k) {
    const double tail = below.col(k).squaredNorm();
    if (tail < least_square) continue;
    const double length = std::sqrt(r(k, k) * r(k, k) + tail);
    const double head = r(k, k) + length;  // The reflection is along (head, that column).
    r(k, k) = length;
    for (Eigen::Index j = k + 1; j < r.cols(); ++j) {
      const double share = (head * r(k, j) + below.col(k).dot(below.col(j))) / (length * head);
      r(k, j) = share * head - r(k, j);
      below.col(j) -= share * below.col(k);
    }
  }
}

void solve_cholesky(std::span<const double> l, std::span<double> b) {
  solve_lower(l, b);
  solve_transposed(l, b);
}

void solve_lower(std::span<const double> l, std::span<double> b) {
  const const_matrix_map u(l.data(), index(b.size()), index(b.size()));
  vector_map in_place(b.data(), index(b.size()));
  u.triangularView<Eigen::Upper>().transpose().solveInPlace(in_place);
}

void solve_transposed(std::span<const double> l, std::span<double> b) {
  vector_map in_place(b.data(), index(b.size()));
  const_matrix_map(l.data(), index(b.size()), index(b.size()))
      .triangularView<Eigen::Upper>()
      .solveInPlace(in_place);
}

double cholesky_square(std::span<const double> l, std::span<const double> b) {
  const const_matrix_map u(l.data(), index(b.size()), index(b.size()));
  return (u.triangularView<Eigen::Upper>() * Eigen::Map<const Eigen::VectorXd>(b.data(), index(b.size())))
      .squaredNorm();
}

void isolate_in_cholesky(std::span<double> l, std::size_t n, std::size_t k) {
  // Givens rotations fold column k into the later columns. Each row first gets the earlier rows' rotations.
  std::vector<double> cosines(n);
  std::vector<double> sines(n);
  for (std::size_t i = k + 1; i < n; ++i) {
    double* const row = &l[i * n];
    double rest = std::exchange(row[k], 0);
    for (std::size_t j = k + 1; j < i; ++j) {
      const double entry = row[j];
      row[j] = cosines[j] * entry + sines[j] * rest;
      rest = cosines[j] * rest - sines[j] * entry;
    }
    const double length = std::hypot(row[i], rest);
    cosines[i] = row[i] / length;
    sines[i] = rest / length;
    row[i] = length;
  }
  std::fill_n(&l[k * n], k, 0);
  l[k * n + k] = 1;
}

bool inverse_cholesky(std::span<double> s, std::size_t n) {
  std::vector<double> factor(s.begin(), s.end());
  if (!cholesky(factor, n)) return false;
  const auto l = rows_of(std::span(factor), n);
  const auto v = rows_of(s, n);
  mapped(v).setIdentity();
  for (std::size_t first = 0; first < n; first += panel) {  // L V = I, by forward substitution.
    const std::size_t height = std::min(panel, n - first);
    add_product(v.part(first, 0, height, first), -1, l.part(first, 0, height, first),
                v.part(0, 0, first, first).transposed());
    mapped(l.part(first, first, height, height))
        .triangularView<Eigen::Upper>()
        .solveInPlace<Eigen::OnTheRight>(mapped(v.part(first, 0, height, first + height)));
  }
  return true;
}

void apply_gram(std::span<const double> v, std::span<double> b) {
  const const_matrix_map u(v.data(), index(b.size()), index(b.size()));
  vector_map in_place(b.data(), index(b.size()));
  const Eigen::VectorXd whitened = u.transpose().triangularView<Eigen::Lower>() * in_place;
  in_place = u.triangularView<Eigen::Upper>() * whitened;
}

void multiply_rows(std::span<double> a, std::span<const double> v, std::size_t n) {
  const std::vector<double> rows = taken(a);
  add_product(rows_of(a, n), 1, rows_of(std::span(rows), n), rows_of(v, n));
}

void multiply_left(std::span<const double> v, std::span<double> b, std::size_t n) {
  const std::vector<double> old = taken(b);
  add_product(rows_of(b, b.size() / n), 1, rows_of(v, n), rows_of(std::span(old), b.size() / n).transposed());
}

std::vector<double> diagonalize(std::span<double> s, std::size_t n) {
  matrix_map in_place(s.data(), index(n), index(n));
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(Eigen::MatrixXd{in_place});
  in_place = solver.eigenvectors();
  return {solver.eigenvalues().begin(), solver.eigenvalues().end()};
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
