/// What the stages can learn from the structure of a linear problem. A row's margin is its linear prediction,
/// and its slope and curvature are the loss's derivatives ℓ′ and ℓ″ at that margin.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <numeric>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
#include "kernels/products.hpp"
module symsplit:linear_fit;
import :fit_problem;
import :linear_shard;
import :penalty_gap;
import :row_sums;
import :shard;
import :trimmed_losses;

namespace symsplit {

struct step_effect {
  bool keeps_curvature = true;  ///< No row loses half its curvature, so the quadratic model can be trusted.
  double trimmed = 0;           ///< The part of F that `trim` hides.
};

class linear_fit final : public fit_problem {
 public:
  template <class T>
  linear_fit(shard& rows, const linear_problem<T>& problem, any_penalty penalty)
      : linear_fit(rows, problem, std::move(penalty), take_census(rows)) {}

  linear_fit* linear() override { return this; }
  local_hessian hessian(batch rows, const vector<>& x, hessian_use use) override;

  const any_loss& loss() const { return loss_; }
  double l2() const { return l2_; }
  bool has_offsets() const { return census_.has_offsets(); }
  shard& rows() { return rows_; }

  /// The best constant model, which gives every row the same margins apart from its offset. `baseline` is
  /// that model's objective F₀, or 0 if unknown.
  vector<> constant_model() const {
    const coefficient_layout& layout = shape().layout;
    auto x = zeros(dimension());
    for (std::size_t k = 0; k < layout.outputs && layout.intercept == intercept_kind::free; ++k)
      x(k * layout.width() + layout.columns) = constant_margins_(k);
    return normalized(std::move(x));
  }
  double baseline() const { return baseline_; }

  /// The allowed point nearest to the constant model. Bounds may keep the coefficients from 0, and a loss
  /// such as Poisson's could then overflow. So a free intercept is lowered by the most that they add to a
  /// margin.
  const vector<>& default_start() const { return default_start_; }

  /// Whether F + R at x exceeds its value at the default start by more than `noise`, or by more than that
  /// value's size.
  bool is_above_constant_model(const vector<>& x, double noise) {
    const double here = value(x);
    const vector<>& constant = default_start_;
    if (baseline_ != 0 && is_same_point(constant, constant_model()) &&
        here <= baseline_ + total_of(penalty(), constant))
      return false;
    const double there = value(constant);
    return !std::isnan(there) && !(here - there <= std::min(noise, std::abs(there)));
  }

  /// The error in F from rounding the constant model's margins, which no x can avoid.
  double label_rounding(const local_hessian& h) const {
    return mean_weight_ * h.loss_curvature * std::pow(h.epsilon * constant_margins_(0), 2) +
           h.offset_rounding;
  }

  /// Whether the loss, like Huber's, is a function of the residual that is curved only near zero.
  bool has_robust_loss() const {
    return !loss_.classifies() && std::isfinite(loss_.traits().greatest_curvature) &&
           !std::isnan(loss_.guide_curvature(0, 0));
  }

  /// A bound on the mean of wℓ′². Only a robust loss has one.
  double greatest_slope_square() const {
    constexpr double far = 1e130;  // Beyond any label.
    if (!has_robust_loss()) return HUGE_VAL;
    return mean_weight_ *
           std::pow(std::max(loss_.value({&far, 1}, 0), loss_.value({&far, 1}, 2 * far)) / far, 2);
  }

  double guide_share(const vector<>& x) {
    constexpr std::size_t enough_rows = 4096;
    const auto rows = sample_rows(size(), enough_rows);
    const curvature_means means = store_curvatures(rows, x, loss_form::guiding);
    rows_.total(job::release_curvatures);
    count(rows.size());
    return means.trace / means.weight / loss_.traits().greatest_curvature;
  }

  /// σ = 1 restores the original loss.
  void widen_loss(double sigma) {
    rows_.total(job::widen_loss, {}, {sigma});
    is_relaxed_ = sigma != 1;
    forget();
    saturated_.reset();
    fit_constant();
  }

  /// σ = 1 restores the original penalty.
  void strengthen_penalty(double sigma) {
    penalty_ = sigma == 1 ? given_penalty_ : scaled_penalty{&given_penalty_, sigma};
    is_relaxed_ = sigma != 1;
    forget();
  }
  bool is_relaxed() const { return is_relaxed_; }

  /// A bound on ‖∇²F‖ without λ, given a bound on ℓ″. The 1 is the intercept's feature.
  double steepest(double curvature) const {
    return curvature * census_.greatest_weight * (census_.squares / static_cast<double>(size()) + 1);
  }

  /// Lets `trimmed_gradient` and the Hessians leave out vanishing terms of F that add up to at most `total`.
  /// Returns `total`, or 0 if the loss has no such terms.
  double trim(double total) {
    if (!has_tail(loss_) || !(mean_weight_ > 0)) total = 0;
    is_trimmed_ = total != 0;
    const auto outputs = static_cast<double>(shape().layout.outputs);
    rows_.total(job::trim, {}, {is_trimmed_ ? total / (mean_weight_ * outputs) : 0});
    return total;
  }

  /// The trimmed gradient plus the penalty's `slopes`. With `is_precise` the sums are in long double, which
  /// turns Newton's method into iterative refinement.
  vector<> trimmed_gradient(const vector<>& x, bool is_precise, const vector<>& slopes) {
    if (!is_precise)
      return plus(is_trimmed_ ? counted(job::trimmed_gradient, size(), {}, x) : gradient(x), 1, slopes);
    vector<> g = rounded(x);
    std::vector<long double> sums(g.size());
    const auto add = [&](const vector<>& high_and_low) {
      for (std::size_t j = 0; j < high_and_low.size(); ++j) sums[j % g.size()] += high_and_low(j);
    };
    rows_.for_each_part(add, job::precise_gradient, {}, g);
    count(size());
    const coefficient_layout& layout = shape().layout;
    for (std::size_t j = 0; j < g.size(); ++j)
      g(j) = static_cast<double>(sums[j] / size() + slopes(j) +
                                 (j % layout.width() < layout.penalized() ? l2_ * g(j) : 0));
    return g;
  }

  step_effect effect_of(const vector<>& x, const vector<>& to) {
    constexpr std::size_t rows_at_a_time = 1 << 16;
    if (!is_finite(rounded(to))) return {.keeps_curvature = false};
    step_effect effect;
    for (std::size_t first = 0; first < size(); first += rows_at_a_time) {
      auto rows = first_rows(std::min(rows_at_a_time, size() - first));
      for (std::size_t& i : rows) i += first;
      store_curvatures(rows, x, loss_form::untrimmed);
      const vector<> change = rows_.total(job::curvature_change, {}, to);
      effect = {effect.keeps_curvature && change(0) == 0,
                effect.trimmed + change(1) / static_cast<double>(size())};
    }
    rows_.total(job::release_curvatures);
    count(2 * size());
    return effect;
  }

  /// A lower bound on F + R: the sum of each term's own minimum. May be NaN.
  double least_value(const vector<>& x) {
    return saturated() + total_of(penalty(), x) - excess_penalty(*this, x);
  }

  /// F + R, with margins that are summed in long double.
  double precise_value(const vector<>& x) {
    return counted(job::precise_losses, size(), {}, x)(0) / static_cast<double>(size()) +
           ridge_term(shape().layout, l2_, x) + total_of(penalty(), x);
  }

  /// The duality gap: a bound on F(x) − F*, with any penalty, that needs no Hessian. `objective` is a bound
  /// on |F(x)|. The gap may be infinite. It is too large to be useful with λ = 0 and only bounds, with
  /// columns far from zero, or with a penalty as small as the gradient's rounding.
  ///
  /// Any slopes rᵢ for the rows give a lower bound on F* (the dual objective). With the slopes at x, the gap
  /// is ‖∇F(x)‖²/2λ. But a free intercept requires slopes that sum to zero. To achieve that, a sample of the
  /// rows take their slopes at a shifted intercept.
  double dual_bound(const vector<>& x, double objective, std::uint64_t seed) {
    if (l2_ == 0 && !penalty()) return HUGE_VAL;
    const coefficient_layout& layout = shape().layout;
    vector<> g = gradient(x);
    // Enough rows to keep the shift small, and few enough to cost a fraction of a pass.
    constexpr std::size_t stride = 16, least_rows = 100, most_rows = 4000, rows_per_class = 10;
    const std::size_t wanted =
        std::clamp(size() / stride, least_rows, most_rows) + rows_per_class * layout.outputs;
    const auto rows = sample_rows(size(), wanted, seed, sample_for::dual_bound);
    const double in_offsets = store_curvatures(rows, x, loss_form::untrimmed).in_offsets;
    std::optional<double> cost =
        layout.intercept == intercept_kind::free ? cancel_by_curvature(rows, x, g) : 0;
    if (!cost && layout.outputs == 1) cost = cancel_by_slopes(rows, x, g);
    double curvature = loss_.traits().greatest_curvature;
    if (!std::isfinite(curvature)) curvature = rows_.greatest(job::greatest_curvature)(0) / mean_weight_;
    rows_.total(job::release_curvatures);

    const double in_gradient =
        correlated_errors * epsilon() * std::sqrt(2 * std::abs(objective) * steepest(curvature));
    const double in_margins = steepest(curvature) * std::pow(margin_ulps * epsilon() * norm(x), 2) +
                              std::pow(margin_ulps * epsilon(), 2) * in_offsets;
    const double in_losses = cost.value_or(HUGE_VAL) + in_margins;
    const double bound = penalty()
                             ? penalized_bound(x, {*this, g, in_gradient}, objective, in_losses, in_margins)
                             : in_losses + std::pow(norm(g) + in_gradient, 2) / (2 * l2_);
    return std::isnan(bound) ? HUGE_VAL : bound;
  }

  /// `rows` must stay alive until the jobs that use these curvatures are done.
  curvature_means store_curvatures(batch rows, const vector<>& x, loss_form form) {
    const vector<> means = rows_.total(job::store_curvatures, rows, x, {static_cast<double>(form)});
    return {means(0), means(1), means(2)};
  }

  /// These columns of the feature matrix Y, which must be dense.
  matrix<> column_block(std::span<const std::size_t> columns) {
    const vector<> block = rows_.total(job::column_block, {}, as_numbers(columns));
    auto y = allocate_matrix<double>(size(), columns.size());
    std::ranges::copy(span_of(block), y.data());
    return y;
  }

  /// The lower triangle of Y Yᵀ, for dense rows.
  matrix<> row_gram() {
    constexpr std::size_t columns_at_a_time = 1024;
    const std::size_t n = size();
    count(n);
    if (rows_.is_alone()) return as_matrix(rows_.total(job::row_gram), n);
    matrix<> gram = zero_matrix(n);
    for (std::size_t first = 0; first < shape().layout.columns; first += columns_at_a_time) {
      const std::size_t width = std::min(columns_at_a_time, shape().layout.columns - first);
      std::vector<std::size_t> columns(width);
      std::iota(columns.begin(), columns.end(), first);
      const matrix<> block = column_block(columns);
      const kernels::strided<const double> y{block.data(), n, width, width};
      kernels::add_product({gram.data(), n, n, n}, 1, y, y, kernels::fill::lower_triangle);
    }
    return gram;
  }

  /// Whether the classes might be separated, so that F falls towards 0 and has no minimiser.
  bool may_be_separable() const { return l2_ == 0 && loss_.classifies(); }

 private:
  template <class T>
  linear_fit(shard& rows, const linear_problem<T>& problem, any_penalty penalty, const row_census& census)
      : fit_problem(rows, shape_of(rows, problem.layout(), census), std::move(penalty)),
        loss_(problem.loss()),
        l2_(problem.l2()),
        given_centres_(problem.centers()),
        census_(census) {
    // The labels' squares appear in F, and ε² times those in the convergence tests. Both must fit a double.
    constexpr double label_limit = 1e120;
    if (const double z = census.greatest_label; z > label_limit || (z > 0 && z < 1 / label_limit))
      reject("the greatest label", z, "from 1e-120 to 1e120 in size (rescale the labels)");
    if (const double o = std::max(census.greatest_offset, -census.least_offset); o > label_limit)
      reject("the greatest offset", o, "at most 1e120 in size");
    fit_constant();
  }

  static row_census take_census(shard& rows) {
    row_census all;
    rows.for_each_part([&](const vector<>& part) { all.add(part); }, job::census);
    return all;
  }

  static problem_shape shape_of(shard& rows, coefficient_layout layout, const row_census& census) {
    constexpr std::size_t most_common = 4096;  // No block preconditioner is larger.
    problem_shape shape{.rows = rows.size(),
                        .layout = layout,
                        .entries = census.entries,
                        .is_linear = true,
                        .is_sparse = census.is_sparse,
                        .used_columns = layout.columns};
    if (!shape.is_sparse) return shape;
    const vector<> counts = rows.total(job::column_counts);
    std::vector<std::size_t> used = first_rows(layout.columns);
    std::erase_if(used, [&](std::size_t j) { return counts.flat(j) == 0; });
    shape.used_columns = used.size();
    shape.commonest.resize(std::min(used.size(), most_common));
    const auto rarity = [&](std::size_t j) { return std::pair(-counts.flat(j), j); };
    std::ranges::partial_sort_copy(used, shape.commonest, {}, rarity, rarity);
    for (double sum = 0; const std::size_t j : shape.commonest)
      shape.common_entries.push_back(sum += counts(j));
    return shape;
  }

  /// Finds the best constant margins, and F₀. If the loss has no link function they are 0, which still gives
  /// a classifier's F₀ a scale.
  void fit_constant() {
    // Replaces an infinite margin, as for a class with no rows or for Poisson counts that are all zero.
    constexpr double absent_class = 30;
    const std::size_t outputs = shape().layout.outputs;
    vector<>& m = constant_margins_ = zeros(outputs);
    // A second iteration recovers the digits that the mean of large labels loses.
    for (int turn = 0; turn < (outputs == 1 ? 2 : 1); ++turn) {
      const vector<> deviations = rows_.total(job::label_deviations, {}, m);
      for (std::size_t k = 0; k < outputs; ++k) m(k) += deviations(k) / census_.weight;
    }
    bool has_link = true;
    for (double& margin : m.storage()) {
      margin = loss_.link(margin);
      if (std::isinf(margin)) margin = std::copysign(absent_class, margin);
      has_link &= !std::isnan(margin);
      if (std::isnan(margin)) margin = 0;
    }
    if (has_offsets())
      fit_intercept_to_offsets();
    else if (has_link || loss_.classifies())
      baseline_ = rows_.total(job::constant_objective, {}, m)(0) / static_cast<double>(size());
    find_default_start();
  }

  /// Turns the best constant margin m without offsets into the best intercept with them. That intercept lies
  /// between m − (greatest offset) and m − (least offset). Newton's method starts at the low end, where
  /// nothing overflows.
  void fit_intercept_to_offsets() {
    constexpr int most_steps = 100;
    constexpr double enough = 1e-6;  // Relative error in F₀, which only gives a scale.
    double& b = constant_margins_(0);
    double low = b - census_.greatest_offset;
    double high = b - census_.least_offset;
    double last_move = HUGE_VAL;
    b = low;
    for (int k = 0;; ++k) {
      const vector<> terms = rows_.total(job::intercept_terms, {}, {b});
      baseline_ = std::isfinite(terms(0)) ? terms(0) / static_cast<double>(size()) : 0;
      const double step = -terms(1) / terms(2);
      (terms(1) < 0 ? low : high) = b;
      const bool is_safe = low < b + step && b + step < high && std::abs(step) < last_move / 2;
      const double next = is_safe ? b + step : std::midpoint(low, high);
      if (-step * terms(1) <= enough * std::abs(terms(0)) || terms(1) == 0 || next == b || k == most_steps)
        return;
      last_move = std::abs(next - b);
      b = next;
    }
  }

  void find_default_start() {
    const coefficient_layout& layout = shape().layout;
    vector<>& x = default_start_ = rounded(allowed_by(penalty(), constant_model()));
    if (layout.outputs > 1 || layout.intercept != intercept_kind::free ||
        std::isfinite(loss_.traits().greatest_curvature) || is_same_point(x, constant_model()))
      return;
    x(layout.columns) =
        rounded(2 * x(layout.columns) + census_.greatest_offset - rows_.greatest(job::greatest_margin, x)(0));
    count(size());
  }

  /// The lesser of two duality gaps. One relies on λ. The other scales the slopes by α until R can balance
  /// them, which adds 1 − α times the most that the losses could still fall.
  double penalized_bound(const vector<>& x, const uncertain_gradient& g, double objective, double in_losses,
                         double in_margins) {
    const double alpha = g.greatest_share();
    double scaled = alpha * in_losses + g.gap(x, alpha, 0);
    if (alpha < 1)
      scaled += (1 - alpha) * std::pow(std::sqrt(objective - saturated()) + std::sqrt(in_margins), 2);
    return l2_ > 0 ? std::fmin(scaled, in_losses + g.gap(x, 1, l2_)) : scaled;
  }

  /// The F of a model that fits every row as well as its loss allows, less its rounding. It may be NaN.
  double saturated() {
    if (!saturated_) saturated_ = rows_.total(job::saturated_objective)(0) / static_cast<double>(size());
    return *saturated_ - correlated_errors * epsilon() * std::abs(*saturated_);
  }

  /// Makes the slopes sum to zero for `dual_bound`, by shifting the intercept for the sample's rows. Updates
  /// g, and returns what the shift adds to the bound. The shift is found to first order, so this gives
  /// nothing if it halves some row's curvature.
  std::optional<double> cancel_by_curvature(batch rows, vector<> x, vector<>& g) {
    const coefficient_layout& layout = shape().layout;
    const double share = static_cast<double>(rows.size()) / static_cast<double>(size());
    auto shift = zeros(layout.outputs);
    for (std::size_t k = 0; k < layout.outputs; ++k) shift(k) = g(k * layout.width() + layout.columns);
    kernels::solve(span_of(rows_.total(job::margin_hessian)), span_of(shift));
    double cost = 0;
    for (std::size_t k = 0; k < layout.outputs; ++k) {
      const std::size_t b = k * layout.width() + layout.columns;
      cost += shift(k) / share * g(b);
      x(b) -= shift(k) / share;
    }
    if (!is_finite(rounded(x)) || rows_.total(job::curvature_change, {}, x)(0) > 0) return std::nullopt;
    add_scaled(g, 1, rows_.total(job::shift_response, {}, shift));
    return std::abs(cost);
  }

  /// Replaces `cancel_by_curvature` for one margin and a loss with kinks. Lengthens the shift until it
  /// overshoots, and then interpolates between the two sets of slopes.
  std::optional<double> cancel_by_slopes(batch rows, const vector<>& x, vector<>& g) {
    constexpr int tries = 12;  // The shift grows from √ε to beyond the intercept's own size.
    constexpr double growth = 8, clear_of_rounding = 1000;
    const std::size_t b = shape().layout.columns;
    const vector<> before = rows_.total(job::batch_sum, rows, x);
    double shift = std::sqrt(epsilon()) * (1 + std::abs(x(b)));
    for (int k = 0; k < tries; ++k, shift *= growth) {
      vector<> moved = x;
      moved(b) -= std::copysign(shift, g(b));
      const vector<> change = plus(rows_.total(job::batch_sum, rows, moved), -1, before);
      const double part = -g(b) * static_cast<double>(size()) / change(b);
      if (!(part >= 0 && part <= 1 &&
            std::abs(change(b)) > clear_of_rounding * epsilon() * std::abs(before(b))))
        continue;
      const double cost = shift * std::abs(g(b));
      add_scaled(g, -g(b) / change(b), change);
      return cost;
    }
    return std::nullopt;
  }

  struct scaled_penalty {
    const any_penalty* whole;
    double sigma;

    double value(std::size_t j, double x) const { return sigma * whole->value(j, x); }
    double prox(std::size_t j, double u, double step) const { return whole->prox(j, u, sigma * step); }
  };

  any_penalty given_penalty_ = penalty_;
  any_loss loss_;
  double l2_;
  std::vector<double> given_centres_;
  row_census census_;
  double mean_weight_ = census_.weight / static_cast<double>(size()), baseline_ = 0;
  vector<> constant_margins_, default_start_;
  std::optional<double> saturated_;
  bool is_trimmed_ = false, is_relaxed_ = false;
};

/// F₀, or 0 if it is unknown, as it is for every user's problem.
inline double baseline_of(fit_problem& problem) {
  return problem.linear() ? problem.linear()->baseline() : 0;
}

}  // namespace symsplit
