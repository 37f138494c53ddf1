module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:block_metric;
import :diagonal_metric;
import :errors;
import :local_hessian;
import :metric;
import :vector;

namespace symsplit {

/// M = H among some coordinates, by its Cholesky factor, and diag(H) for the rest. In sparse data the
/// commonest columns hold nearly all of the correlation.
class block_metric {
 public:
  /// `block` gives the entries below the diagonal, which is raised by `shift` times itself or more.
  block_metric(std::vector<double> diagonal, std::vector<std::size_t> members, matrix<> block, double shift)
      : rest_(std::move(diagonal)), members_(std::move(members)), l_(std::move(block)) {
    const std::size_t n = members_.size();
    require_size("hessian", l_.size(), n * n);
    for (std::size_t i = 0; i < n; ++i)
      for (std::size_t j = 0; j < i; ++j) l_.flat(j * n + i) = l_.flat(i * n + j);  // Kept for another try.
    for (;; shift *= 100) {
      for (std::size_t i = 0; i < n; ++i) l_.flat(i * n + i) = (1 + shift) * rest_[members_[i]];
      if (kernels::cholesky({l_.data(), l_.size()}, n)) break;
      for (std::size_t i = 0; i < n; ++i)
        for (std::size_t j = 0; j < i; ++j) l_.flat(i * n + j) = l_.flat(j * n + i);
    }
    for (const std::size_t j : members_) trace_ += (1 + shift) * rest_[j];
  }

  block_metric(const local_hessian& h, std::vector<std::size_t> members, matrix<> block)
      : block_metric(stiffened_diagonal(h), std::move(members), std::move(block), quick_shift(h)) {}

  void solve(std::span<double> g) const {
    std::vector<double> inside = taken_from(g);
    kernels::solve_cholesky({l_.data(), l_.size()}, inside);
    rest_.solve(g);
    for (std::size_t i = 0; i < members_.size(); ++i) g[members_[i]] = inside[i];
  }

  double square(std::span<double> s) const {
    const std::vector<double> inside = taken_from(s);
    return kernels::cholesky_square({l_.data(), l_.size()}, inside) + rest_.square(s);
  }

  double norm_bound() const { return std::max(trace_, rest_.norm_bound()); }

 private:
  static std::vector<double> stiffened_diagonal(const local_hessian& h) {
    std::vector<double> diagonal(h.diagonal.size());
    for (std::size_t j = 0; j < diagonal.size(); ++j) diagonal[j] = entry_of(h, j).stiffened();
    return diagonal;
  }

  /// The members' entries, which zeros replace.
  std::vector<double> taken_from(std::span<double> g) const {
    std::vector<double> inside(members_.size());
    for (std::size_t i = 0; i < members_.size(); ++i) inside[i] = std::exchange(g[members_[i]], 0);
    return inside;
  }

  diagonal_metric rest_;
  std::vector<std::size_t> members_;
  matrix<> l_;
  double trace_ = 0;
};

}  // namespace symsplit
