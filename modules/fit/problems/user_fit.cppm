/// A user's problem as the stages see it, and the ways to find its Hessian.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit:user_fit;
import :box;
import :finite_differences;
import :linearization;
import :row_groups;
import :scaled_hessian;
import :shard;

namespace symsplit {

class user_fit final : public fit_problem {
 public:
  user_fit(shard& rows, const erased_problem& own, const vector<>& start, const any_penalty& penalty)
      : fit_problem(rows,
                    {.rows = rows.size(),
                     .layout = {.columns = own.dimension, .intercept = intercept_kind::none},
                     .entries = static_cast<double>(rows.size() * own.dimension),
                     .is_sparse = !own.hessian && own.dimension <= most_differenced &&
                                  row_supports::are_sparse(rows, penalty, start),
                     .has_curvature = static_cast<bool>(own.hessian_product),
                     .has_objective = static_cast<bool>(own.objective),
                     .has_natural_zero = static_cast<bool>(own.linearize),
                     .used_columns = own.dimension},
                    penalty),
        has_hessian_(static_cast<bool>(own.hessian)),
        is_likelihood_(own.is_likelihood) {
    if (own.linearize) limits_.emplace(rows, penalty, own.dimension);
  }

  user_fit* user() override { return this; }
  bool has_hessian() const { return has_hessian_; }
  bool is_likelihood() const { return is_likelihood_; }
  bool is_differenced() const { return gradient_epsilon() > epsilon(); }

  vector<> gradient_error(const vector<>& x) { return counted(job::gradient_error, size(), {}, x); }

  /// Gives nothing if only a sum overflows.
  std::optional<std::size_t> first_undefined_row(const vector<>& x) {
    const std::vector<std::size_t> all = first_rows(size());
    const auto is_undefined = [&](batch rows) { return !is_finite(sum_gradients(rows, x)); };
    batch rows = all;
    while (rows.size() > 1) {
      const batch half = rows.first(rows.size() / 2);
      rows = is_undefined(half) ? half : rows.subspan(half.size());
    }
    return is_undefined(rows) ? std::optional(rows[0]) : std::nullopt;
  }

  bool has_residuals() const { return limits_.has_value(); }

  /// Whether the Jacobian is cheap enough to factor for any check.
  bool has_small_jacobian() const { return has_residuals() && dimension() < many_coordinates; }

  /// The next three functions need residuals. An empty `rows` means all the rows.
  const box& limits() const { return limits_.value(); }

  linearization linearize(batch rows, const vector<>& x) {
    linearization all(dimension());
    rows_.for_each_part([&](const vector<>& part) { all.add(part); }, job::linearization, rows, x);
    count(rows.empty() ? size() : rows.size());
    kept_point_ = rows.empty() ? x : zeros(0);
    kept_gradient_ = all.gradient();
    return all;
  }

  /// y ↦ (J(y) − J(x))ᵀr(x). To first order that is S (y − x), where S = Σ rᵢ∇²rᵢ is the Hessian minus JᵀJ.
  /// The map is valid until the next `linearize`.
  linear_map residual_curvature(batch rows, const vector<>& x) {
    if (!rows.empty() || !is_same_point(x, kept_point_)) linearize(rows, x);
    return [this, reads = rows.empty() ? size() : rows.size()](const vector<>& y) {
      return plus(counted(job::residual_response, reads, {}, y), -1, kept_gradient_);
    };
  }

  local_hessian hessian(batch rows, const vector<>& x, hessian_use use) override {
    if (use == hessian_use::rough_steps) return rough_diagonal(rows, x);
    if (use == hessian_use::nonconvex_steps || use == hessian_use::proximal_steps)
      return dimension() > most_differenced ? rough_diagonal(rows, x) : made_positive(rows, x);
    local_hessian h = with_diagonal(counted(job::hessian_diagonal, rows.size(), rows, x), 0);
    h.form.whole = [this, rows, x] {
      vector<> entries = rows_.total(job::hessian, rows, x);
      if (!is_finite(entries)) reject("the Hessian", "NaN or infinite", "finite");
      return as_matrix(std::move(entries), dimension());
    };
    return h;
  }

  /// The mean Hessian of these rows among these coordinates, from the user's `hessian` or else by
  /// differences. `added` is added to the diagonal, and has an entry for every coordinate of x.
  ///
  /// There are no rows to factor, so curvature below about ε times the diagonal's is lost.
  scaled_hessian hessian_among(batch rows, std::span<const std::size_t> coordinates, const vector<>& x,
                               const vector<>& added, bool is_central) {
    differenced_hessian differences(rows_, penalty(), x, is_central);
    matrix<> h = has_hessian_
                     ? submatrix(as_matrix(rows_.total(job::hessian, rows, x), dimension()), coordinates)
                     : differences.among(rows, coordinates, shape().is_sparse);
    count(has_hessian_ ? rows.size() : differences.rows_read());
    for (std::size_t k = 0; k < coordinates.size(); ++k) h(k, k) += added(coordinates[k]);
    return {std::move(h),
            has_hessian_ ? sum_rounding(epsilon()) : difference_error(gradient_epsilon(), is_central)};
  }

 private:
  local_hessian with_diagonal(const vector<>& diagonal, double dispersion) const {
    return {.layout = shape().layout,
            .epsilon = epsilon(),
            .diagonal = diagonal,
            .magnitudes = diagonal,
            .floors = zeros(dimension()),
            .dispersion = std::isfinite(dispersion) ? dispersion : 0};
  }

  local_hessian made_positive(batch rows, const vector<>& x) {
    const scaled_hessian found = hessian_among(rows, first_rows(dimension()), x, zeros(dimension()), false);
    const matrix<> positive = found.made_positive();
    auto diagonal = zeros(dimension());
    for (std::size_t j = 0; j < dimension(); ++j) diagonal(j) = positive(j, j);
    const row_groups groups(rows_, penalty(), rows, x);
    count(groups.rows_read());
    local_hessian h = with_diagonal(diagonal, groups.dispersion(diagonal));
    for (std::size_t j = 0; j < dimension(); ++j)
      if (found.is_flat(j)) h.flat.push_back(j);
    h.form.whole = [positive] { return matrix<>(positive); };
    return h;
  }

  local_hessian rough_diagonal(batch rows, const vector<>& x) {
    row_groups groups(rows_, penalty(), rows, x);
    const vector<> diagonal = groups.rough_diagonal();
    count(groups.rows_read());
    return with_diagonal(row_groups::evened(diagonal), groups.dispersion(diagonal));
  }

  bool has_hessian_, is_likelihood_;
  // From the last `linearize`: its x (empty unless it took all the rows), and Jᵀr.
  vector<> kept_point_, kept_gradient_;
  std::optional<box> limits_;  // If it has residuals.
};

}  // namespace symsplit
