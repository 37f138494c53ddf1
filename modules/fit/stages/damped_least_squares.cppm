/// The step s that minimises ‖r + J s‖² + ‖D s‖², among some free coordinates. With RᵀR = JᵀJ + D², the
/// whitened step u = R s makes the objective ‖u + q‖² plus a constant.
module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:damped_least_squares;
import :fit_problem;
import :linearization;
import :local_hessian;

namespace symsplit {

class damped_least_squares {
 public:
  /// The other coordinates make the `given` moves, whose free entries are 0. `damping` is D's diagonal.
  damped_least_squares(const linearization& at, std::vector<std::size_t> free, const vector<>& given,
                       const vector<>& damping)
      : free_(std::move(free)), dimension_(at.dimension()), q_(zeros(free_.size())) {
    const std::size_t p = free_.size();
    matrix<> l = zero_matrix(p + 1);
    std::vector<double> columns;
    for (std::size_t k = 0; k < p; ++k) {
      l(k, k) = damping(free_[k]);
      columns.insert(columns.end(), at.column(free_[k]).begin(), at.column(free_[k]).end());
    }
    vector<> r = vector_of(at.residuals());
    for (std::size_t j = 0; j < dimension_; ++j)
      if (given(j) != 0) add_scaled(r, given(j), vector_of(at.column(j)));
    columns.insert(columns.end(), r.data(), r.data() + r.size());
    kernels::add_to_factor(span_of(l), columns, p + 1);
    std::copy_n(&l(p, 0), p, q_.data());
    l_ = submatrix(l, first_rows(p));
  }

  const std::vector<std::size_t>& free() const { return free_; }

  /// The norm of the part of free column k that is independent of the earlier columns.
  double pivot(std::size_t k) const { return l_(k, k); }

  const vector<>& whitened_gradient() const { return q_; }
  vector<> step() const { return unwhitened(plus(zeros(q_.size()), -1, q_)); }

  /// `whitened` gives R⁻ᵀg and `unwhitened` gives R⁻¹u. Both g and R⁻¹u have an entry for every coordinate.
  vector<> whitened(const vector<>& g) const {
    vector<> u = vector_of(gathered(span_of(g), free_));
    kernels::solve_lower(span_of(l_), span_of(u));
    return u;
  }
  vector<> unwhitened(vector<> u) const {
    kernels::solve_transposed(span_of(l_), span_of(u));
    auto s = zeros(dimension_);
    for (std::size_t k = 0; k < free_.size(); ++k) s(free_[k]) = u(k);
    return s;
  }

 private:
  std::vector<std::size_t> free_;
  std::size_t dimension_;
  matrix<> l_;
  vector<> q_;
};

}  // namespace symsplit
