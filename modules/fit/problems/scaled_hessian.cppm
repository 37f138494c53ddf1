/// A symmetric matrix that may not be definite, in units that give it a diagonal of ±1.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:scaled_hessian;
import :local_hessian;

namespace symsplit {

class scaled_hessian {
 public:
  /// Entries that are not finite count as 0. `error` bounds the relative error of the others.
  scaled_hessian(matrix<> h, double error) : h_(std::move(h)), roots_(h_.shape(0)), error_(error) {
    for (double& entry : h_.storage()) {
      is_finite_ &= std::isfinite(entry);
      entry = std::isfinite(entry) ? entry : 0;
    }
    for (std::size_t j = 0; j < size(); ++j) roots_[j] = unit_root(j);
    for (std::size_t i = 0; i < size(); ++i)
      for (std::size_t j = 0; j < size(); ++j) h_(i, j) = h_(i, j) / root(i) / root(j);
  }

  std::size_t size() const { return roots_.size(); }
  double error() const { return error_; }
  double usual_error() const { return error_ / 100; }  ///< `error` is a generous bound.
  bool is_finite() const { return is_finite_; }
  bool is_flat(std::size_t j) const { return roots_[j] == 0; }
  /// The square root of the coordinate's curvature, by which it was scaled.
  double root(std::size_t j) const { return is_flat(j) ? 1 : roots_[j]; }

  /// The Cholesky factor, if every eigenvalue is above `least` even allowing for the error.
  std::optional<std::vector<double>> definite_factor(double least) const {
    return is_finite_ && factor(-error_ - least) ? factor(0) : std::nullopt;
  }

  /// The eigenvalues in increasing order, and the eigenvectors, one in each row.
  std::pair<std::vector<double>, matrix<>> diagonalized() const {
    matrix<> vectors = h_;
    auto values = kernels::diagonalize(span_of(vectors), size());
    return {std::move(values), std::move(vectors)};
  }

  /// A positive definite version in the original units, with each eigenvalue replaced by its absolute value.
  /// If some are negative, the small ones cannot be trusted, and are raised.
  matrix<> made_positive() const {
    constexpr double least_share = 0.03;  // Of the most negative eigenvalue's size.
    constexpr double greatest = 1e300;    // Leaves room to add entries up.
    const double ridge = usual_error();
    matrix<> m = h_;
    if (!factor(ridge)) {
      auto [values, vectors] = diagonalized();
      for (std::size_t k = 0; k < size(); ++k)
        for (std::size_t j = 0; j < size(); ++j)
          vectors(k, j) *= std::sqrt(std::max(std::abs(values[k]), -least_share * values[0]));
      m.fill(0);
      kernels::add_gram(span_of(m), span_of(vectors), size());
    }
    for (std::size_t i = 0; i < size(); ++i) {
      m(i, i) += is_flat(i) ? 1 : ridge;
      for (std::size_t j = 0; j <= i; ++j)
        m(j, i) = m(i, j) = std::clamp(m(i, j) * root(i) * root(j), -greatest, greatest);
    }
    return m;
  }

 private:
  std::optional<std::vector<double>> factor(double shift) const {
    std::vector<double> l(h_.data(), h_.data() + h_.size());
    for (std::size_t j = 0; j < size(); ++j) l[j * size() + j] += shift;
    return kernels::cholesky(l, size()) ? std::optional(std::move(l)) : std::nullopt;
  }

  /// √|Hⱼⱼ|; or more, if the coordinate acts mostly through another, as at the saddle of xy.
  double unit_root(std::size_t j) const {
    const double own = std::sqrt(std::abs(h_(j, j)));
    double root = own;
    for (std::size_t i = 0; i < size(); ++i) {
      const double coupling = std::abs(h_(i, j));
      const double other = std::sqrt(std::abs(h_(i, i)));
      if (!(coupling > 2 * own * other)) continue;  // A definite matrix has coupling ≤ own × other.
      const double shared = own > 0 ? std::sqrt(coupling * own / other) : coupling / other;
      if (own == 0 || other > 0) root = std::max(root, other > 0 ? shared : std::sqrt(coupling));
    }
    return root;
  }

  matrix<> h_;
  std::vector<double> roots_;
  double error_;
  bool is_finite_ = true;
};

}  // namespace symsplit
