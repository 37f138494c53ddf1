/// Residuals r and their Jacobian J, reduced to a triangular factor so that neither is stored.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:linearization;
import :erased_problem;
import :matrices;

namespace symsplit {

/// [J r] at one x, for one block of rows after another.
class jacobian_block {
 public:
  jacobian_block(const erased_problem& own, const std::optional<valued_rows>& differenced, const vector<>& x)
      : own_(own), x_(x) {
    if (differenced) differences_.emplace(*differenced, x);
  }

  void evaluate(batch rows) {
    rows_ = rows.size();
    entries_.resize(rows_ * (x_.size() + 1));
    const auto jacobian = std::span(entries_).first(rows_ * x_.size());
    if (!differences_) return own_.linearize(rows, x_, residuals(), jacobian);
    errors_.resize(jacobian.size());
    differences_->find(rows, residuals(), jacobian, errors_);
  }

  std::span<double> entries() { return entries_; }  ///< By columns.
  std::span<double> column(std::size_t j) { return entries().subspan(j * rows_, rows_); }
  std::span<double> residuals() { return column(x_.size()); }

  /// The estimated errors in column j. Empty unless J comes from differences.
  std::span<const double> errors(std::size_t j) const {
    return errors_.empty() ? errors_ : std::span(errors_).subspan(j * rows_, rows_);
  }

 private:
  const erased_problem& own_;
  const vector<>& x_;
  std::optional<row_differences> differences_;
  std::size_t rows_ = 0;
  std::vector<double> entries_, errors_;
};

/// Everything needed to evaluate ‖r + J s‖² for any step s. E is the estimated error in J.
struct linearization {
  matrix<> factor;  ///< The L with L Lᵀ = [J r]ᵀ[J r]. Its row j stands in for column j of [J r].
  vector<> error_squares, gradient_error;  ///< The squared norms of E's columns; and Eᵀr.

  explicit linearization(std::size_t dimension)
      : factor(zero_matrix(dimension + 1)),
        error_squares(zeros(dimension)),
        gradient_error(zeros(dimension)) {}

  std::size_t dimension() const { return error_squares.size(); }
  std::span<const double> column(std::size_t j) const { return {&factor(j, 0), dimension() + 1}; }
  std::span<const double> residuals() const { return column(dimension()); }
  double norm(std::size_t j) const { return std::sqrt(squared_norm(column(j))); }
  double squares() const { return squared_norm(residuals()); }
  double slope(std::size_t j) const { return dot_of(column(j), residuals()); }  ///< Entry j of Jᵀr.
  vector<> gradient() const {
    auto g = zeros(dimension());
    for (std::size_t j = 0; j < g.size(); ++j) g(j) = slope(j);
    return g;
  }

  /// The norm of the error in column j, given the precisions of the number type and of the slopes.
  double error(std::size_t j, double epsilon, double slope_epsilon) const {
    constexpr double ulps = 4;  // A slope takes a few operations, and so does the factor.
    return std::max(std::sqrt(error_squares(j)), std::max(ulps * epsilon, slope_epsilon) * norm(j));
  }

  /// ‖r‖² − ‖r + J s‖²
  double fall(const vector<>& s) const {
    std::vector<double> change(dimension() + 1);
    for (std::size_t j = 0; j < dimension(); ++j)
      for (std::size_t k = 0; k <= j; ++k) change[k] += s(j) * factor(j, k);
    return -2 * dot_of(change, residuals()) - squared_norm(change);
  }

  /// Adds a block's rows, and overwrites the block.
  void add(jacobian_block& block) {
    for (std::size_t j = 0; j < dimension(); ++j) {
      error_squares(j) += squared_norm(block.errors(j));
      gradient_error(j) += dot_of(block.errors(j), block.residuals());
    }
    kernels::add_to_factor(span_of(factor), block.entries(), dimension() + 1);
  }

  /// `other` is another linearization, `packed`.
  void add(vector<> other) {
    for (std::size_t j = 0; j < dimension(); ++j) {
      error_squares(j) += other(factor.size() + j);
      gradient_error(j) += other(factor.size() + dimension() + j);
    }
    kernels::add_to_factor(span_of(factor), span_of(other).first(factor.size()), dimension() + 1);
  }

  vector<> packed() const {
    auto all = zeros(factor.size() + 2 * dimension());
    double* next = all.data();
    for (const auto part : {span_of(factor), span_of(error_squares), span_of(gradient_error)})
      next = std::ranges::copy(part, next).out;
    return all;
  }
};

}  // namespace symsplit
