module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
#include "kernels/products.hpp"
#include "kernels/threads.hpp"
module symsplit:kronecker_preconditioner;
import :block_preconditioner;

namespace symsplit {

/// M = C ⊗ A + λI, for the covariance C of the classes and A of the columns. Along an eigenvector of C, with
/// eigenvalue σ, that is σA + λI. Eigenvalues within a factor of two form a level, and share one block
/// preconditioner.
///
/// A class's curvature comes from its own rows and those near them, whose mean can be far from the overall
/// mean. So M is in coordinates where each class's columns are centred on that class's own mean.
class kronecker_preconditioner {
  static constexpr std::size_t most_levels = 8;      // Each holds a factor.
  static constexpr double least_eigenvalue = 1e-12;  // C has trace 1, so less is rounding.

 public:
  kronecker_preconditioner(const local_hessian& h, const std::vector<std::size_t>& members)
      : width_(h.layout.width()),
        q_(h.form.classes()),
        offsets_(class_offsets(h)),
        level_of_(h.layout.outputs) {
    const std::vector<double> sigma = kernels::diagonalize(span_of(q_), classes());
    const matrix<> a = h.form.columns(members);
    const std::vector<double> diagonal = column_variances(h);
    offset_bound_ = norm(offsets_) * std::sqrt(std::max(sigma.back(), least_eigenvalue) * diagonal.back() +
                                               penalty(h, width_ - 1));
    for (std::size_t end = classes(); end > 0;) {
      const double top = std::max(sigma[end - 1], least_eigenvalue);
      std::size_t first = end - 1;
      while (first > 0 && !(sigma[first - 1] < top / 2)) --first;
      const double middle = std::sqrt(top * std::max(sigma[first], top / 2));
      if (levels_.size() + 1 == most_levels) first = 0;
      for (; end > first; --end) level_of_[end - 1] = levels_.size();
      add_level(h, middle, diagonal, members, a);
    }
  }

  void solve(std::span<double> g) const {
    for_each_offset([&](std::size_t j, std::size_t b, double c) { g[j] -= c * g[b]; });
    std::vector<double> turned(g.size());  // g along the eigenvectors.
    kernels::add_product(lines(turned.data()), 1, eigenvectors(), lines(g.data()).transposed());
    kernels::parallel_for(classes(),
                          [&](std::size_t k) { levels_[level_of_[k]].solve({&turned[k * width_], width_}); });
    std::ranges::fill(g, 0);
    kernels::add_product(lines(g.data()), 1, eigenvectors().transposed(), lines(turned.data()).transposed());
    for_each_offset([&](std::size_t j, std::size_t b, double c) { g[b] -= c * g[j]; });
  }

  double norm_bound() const { return std::pow(std::sqrt(levels_.front().norm_bound()) + offset_bound_, 2); }

 private:
  static double penalty(const local_hessian& h, std::size_t j) { return j < h.layout.penalized() ? h.l2 : 0; }

  /// Each class's own centres minus the common ones, laid out like x. Empty without an intercept.
  static vector<> class_offsets(const local_hessian& h) {
    if (!h.layout.has_intercept()) return zeros(0);
    vector<> offsets = h.form.intercept_coupling();
    for (std::size_t b = h.layout.columns; b < offsets.size(); b += h.layout.width()) {
      for (std::size_t j = b - h.layout.columns; j < b; ++j) offsets(j) /= h.entry(b).unit();
      offsets(b) = 0;
    }
    return offsets;
  }

  /// Visits each column's coordinate, that of its class's intercept, and its offset.
  void for_each_offset(const auto& visit) const {
    for (std::size_t b = width_ - 1; b < offsets_.size(); b += width_)
      for (std::size_t j = b + 1 - width_; j < b; ++j) visit(j, b, offsets_.flat(j));
  }

  /// A's diagonal. H's diagonal, summed over the K classes, is A's plus (K − 1)λ.
  static std::vector<double> column_variances(const local_hessian& h) {
    std::vector<double> variances(h.layout.width());
    for (std::size_t j = 0; j < variances.size(); ++j) {
      diagonal_entry sum{.epsilon = h.epsilon};
      for (std::size_t i = j; i < h.layout.size(); i += variances.size()) {
        sum.curvature += h.diagonal(i);
        sum.floor += h.floors(i);
      }
      variances[j] = std::max(sum.damped() - static_cast<double>(h.layout.outputs - 1) * penalty(h, j), 0.0);
    }
    return variances;
  }

  void add_level(const local_hessian& h, double sigma, std::vector<double> diagonal,
                 const std::vector<std::size_t>& members, matrix<> a) {
    for (std::size_t j = 0; j < width_; ++j) diagonal[j] = sigma * diagonal[j] + penalty(h, j);
    for (double& entry : a.storage()) entry *= sigma;
    levels_.emplace_back(std::move(diagonal), members, std::move(a), h.cholesky_shift());
  }

  std::size_t classes() const { return level_of_.size(); }
  kernels::strided<const double> eigenvectors() const { return {q_.data(), classes(), classes(), classes()}; }
  kernels::strided<double> lines(double* entries) const { return {entries, classes(), width_, width_}; }

  std::size_t width_;
  matrix<> q_;
  vector<> offsets_;
  double offset_bound_ = 0;  // The most that the offsets add to √(xᵀMx) for a unit x, through the intercepts.
  std::vector<std::size_t> level_of_;
  std::vector<block_preconditioner> levels_;
};

}  // namespace symsplit
