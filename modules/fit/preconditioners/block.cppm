module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:block_preconditioner;
import :local_hessian;

namespace symsplit {

constexpr double shift_growth = 100;

/// The least diagonal entry for data with more columns than rows. Uneven scales would lead the steps out of
/// the rows' span, to where F is flattest. So all but the few largest columns get this same scale.
double common_scale(const local_hessian& h) {
  constexpr double far_above = 4;  // Times the ninth decile.
  std::vector<double> m(h.diagonal.size());
  for (std::size_t j = 0; j < m.size(); ++j) m[j] = h.entry(j).is_flat() ? 0 : h.entry(j).unit();
  const auto ninth_decile = m.begin() + static_cast<std::ptrdiff_t>(m.size() * 9 / 10);
  std::ranges::nth_element(m, ninth_decile);
  return far_above * *ninth_decile;
}

std::vector<double> with_least_scale(std::vector<double> diagonal, const coefficient_layout& layout,
                                     double least) {
  for (std::size_t first = 0; first < diagonal.size(); first += layout.width())
    for (double& entry : std::span(diagonal).subspan(first, layout.columns)) entry = std::max(entry, least);
  return diagonal;
}

/// M = H among some coordinates, by its Cholesky factor, and diag(H) for the rest. The members may be all the
/// coordinates, none, or the commonest columns of sparse data, which hold nearly all of the correlation.
class block_preconditioner {
 public:
  /// `block` gives the entries below the diagonal.
  block_preconditioner(std::vector<double> diagonal, std::vector<std::size_t> members, matrix<> block,
                       double shift)
      : diagonal_(std::move(diagonal)), members_(std::move(members)), l_(std::move(block)) {
    const std::size_t n = members_.size();
    for (std::size_t i = 0; i < n; ++i)
      for (std::size_t j = 0; j < i; ++j) l_.flat(j * n + i) = l_.flat(i * n + j);  // Kept for another try.
    for (;; shift *= shift_growth) {
      for (std::size_t i = 0; i < n; ++i) l_.flat(i * n + i) = (1 + shift) * diagonal_[members_[i]];
      if (kernels::cholesky(span_of(l_), n)) break;
      for (std::size_t i = 0; i < n; ++i)
        for (std::size_t j = 0; j < i; ++j) l_.flat(i * n + j) = l_.flat(j * n + i);
    }
    for (const std::size_t j : members_) trace_ += (1 + shift) * diagonal_[j];
  }

  static block_preconditioner among(const local_hessian& h, std::vector<std::size_t> members, matrix<> block,
                                    double least_scale = 0) {
    std::vector<double> diagonal(h.diagonal.size());
    for (std::size_t j = 0; j < diagonal.size(); ++j) diagonal[j] = h.entry(j).damped();
    return {with_least_scale(std::move(diagonal), h.layout, least_scale), std::move(members),
            std::move(block), h.cholesky_shift()};
  }

  static block_preconditioner diagonal(const local_hessian& h, double least_scale) {
    std::vector<double> m(h.diagonal.size());
    for (std::size_t j = 0; j < m.size(); ++j) m[j] = h.entry(j).unit();
    return {with_least_scale(std::move(m), h.layout, least_scale), {}, zero_matrix(0), 0};
  }

  void solve(std::span<double> g) const {
    std::vector<double> inside(members_.size());
    for (std::size_t i = 0; i < members_.size(); ++i) inside[i] = g[members_[i]];
    kernels::solve_cholesky(span_of(l_), inside);
    for (std::size_t j = 0; j < g.size(); ++j) g[j] /= diagonal_[j];
    for (std::size_t i = 0; i < members_.size(); ++i) g[members_[i]] = inside[i];
  }

  /// Takes a member out of the block, so that the others no longer depend on it.
  void isolate(std::size_t member) {
    const auto place = std::ranges::lower_bound(members_, member) - members_.begin();
    kernels::isolate_in_cholesky(span_of(l_), members_.size(), static_cast<std::size_t>(place));
  }

  double norm_bound() const { return std::max(trace_, std::ranges::max(diagonal_)); }

 private:
  std::vector<double> diagonal_;
  std::vector<std::size_t> members_;
  matrix<> l_;
  double trace_ = 0;
};

}  // namespace symsplit
