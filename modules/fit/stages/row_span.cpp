// The first stage for wide data. With λ > 0 the minimiser lies in the span of the rows of the features Y. If
// Y Yᵀ = L Lᵀ, the columns of YᵀL⁻ᵀ are an orthonormal basis of that span. In that basis the features are the
// N × N matrix L. Each period here runs one period of that small problem's fit.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit;
import :linear_fit;
import :small_fit;
import :stage;

namespace symsplit {
namespace {

class row_span_stage final : public stage {
 public:
  using stage::stage;

  bool can_be_stored() const override { return false; }

  outcome advance() override {
    if (!small_ && !factor_rows()) return {next::descent};
    const bool goes_on = small_->advance();
    const vector<>& w = small_->x();
    fit_.run.step = 1;
    if (!goes_on) {
      wide_.count(n_);
      x_ = fit_.better_of(widened(w), start_);
      return {next::descent, true};
    }
    // Computing x takes a pass, so it waits until the caller will read x. A warm start stays until beaten.
    if (fit_.is_watched)
      x_ = small_->problem().objective(w) <= start_objective_ ? wide_.normalized(widened(w)) : start_;
    return {next::same_stage, true};
  }

 private:
  /// Returns false if rounding leaves Y Yᵀ without a factor.
  bool factor_rows() {
    constexpr double ridge = 1e-13, zero_row = 1e-100;  // At the level of rounding, for rows that repeat.
    // Tightens the tolerance, to allow for rounding in `widened`.
    constexpr double spare = 10;
    matrix<> l = wide_.row_gram();
    for (std::size_t i = 0; i < n_; ++i) l(i, i) = l(i, i) == 0 ? zero_row : l(i, i) * (1 + ridge);
    if (!kernels::cholesky(span_of(l), n_) ||
        !std::ranges::all_of(l.storage(), [](double y) { return std::isfinite(y); }))
      return false;

    fit_.metric = metric_name::row_span;
    if (!is_same_point(start_, fit_.default_start())) start_objective_ = wide_.objective(start_);
    small_ = std::make_unique<small_fit>(fit_, std::move(l),
                                         fit_options<>{.tolerance = fit_.options.tolerance / spare});
    return true;
  }

  /// YᵀL⁻ᵀw, for each output.
  vector<> widened(const vector<>& w) {
    const coefficient_layout& layout = wide_.shape().layout;
    const std::size_t width = small_->problem().layout().width();
    auto x = zeros(layout.size());
    for (std::size_t k = 0; k < layout.outputs; ++k) {
      vector<> a = vector_of(span_of(w).subspan(k * width, n_));
      kernels::solve_transposed(span_of(small_->features()), span_of(a));
      std::ranges::copy(span_of(wide_.rows().total(job::row_combination, {}, a)), &x(k * layout.width()));
      if (layout.has_intercept()) x(k * layout.width() + layout.columns) = w(k * width + n_);
    }
    return x;
  }

  linear_fit& wide_ = *problem_.linear();
  std::size_t n_ = wide_.size();
  vector<> start_ = x_;
  double start_objective_ = HUGE_VAL;
  std::unique_ptr<small_fit> small_;
};

/// The Gram matrix of dense rows costs about N/20 passes, and a fit without it some hundreds. With few
/// columns the full Hessian is as cheap.
bool suits_row_span(fit_problem& problem) {
  constexpr std::size_t most_rows = 2000, least_columns = 500;
  const problem_shape& shape = problem.shape();
  return problem.linear() && problem.linear()->l2() > 0 && !shape.is_sparse && shape.rows <= most_rows &&
         shape.used_columns >= std::max(2 * shape.rows, least_columns);
}

}  // namespace

std::unique_ptr<stage> make_row_span_stage(fit_context& fit) {
  return suits_row_span(fit.problem) ? std::make_unique<row_span_stage>(fit) : nullptr;
}

}  // namespace symsplit
