// A linear problem's Hessian, with the columns centred on their means weighted by curvature. The shards give
// the losses' part, and this file adds the ridge: the part from λ.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <span>
#include <vector>
module symsplit;
import :linear_fit;
import :linear_shard;
import :shard;

namespace symsplit {
namespace {

/// Rows aᵢ for which Σ aᵢaᵢᵀ is the Hessian of λ‖x‖²/2, in centred coordinates.
struct ridge_rows {
  coefficient_layout layout;
  double l2;
  vector<> centres;
  std::vector<bool> has_ridge;
  /// Whether the classes' coefficients are kept summing to zero. Under a penalty only a free intercept's are.
  bool is_normalized;
  vector<> diagonal{};  ///< Of the whole Hessian, if there are several outputs.

  void operator()(const row_visitor& visit) const {
    const auto outputs = static_cast<double>(layout.outputs);
    const std::vector<double> u(layout.outputs, outputs == 1 ? l2 : std::sqrt(l2 / outputs));
    std::vector<double> y(layout.width());
    for (std::size_t j = 0; j < layout.width(); y[j++] = 0) {
      y[j] = 1;
      if (j == layout.columns) std::ranges::transform(span_of(centres), y.begin(), std::negate{});
      if (has_ridge[j] && is_normalized) visit_roots(u, y, visit);
      if (layout.outputs > 1 && (is_normalized || j >= layout.penalized())) damp_shift(j, visit);
    }
    if (is_normalized) return;
    auto ridges = zeros(layout.size());
    for (std::size_t i = 0; i < ridges.size(); ++i) ridges(i) = has_ridge[i % layout.width()] ? l2 : 0;
    visit_diagonal_roots(ridges, visit);
  }

  /// Adding one number to every class's coefficient leaves the loss unchanged, so H is singular there. This
  /// adds curvature along that direction, and `normalized` removes its effect.
  void damp_shift(std::size_t j, const row_visitor& visit) const {
    double total = 0;
    for (std::size_t i = j; i < layout.size(); i += layout.width()) total += diagonal(i);
    if (total == 0) return;
    std::vector<double> row(layout.size());
    for (std::size_t i = j; i < layout.size(); i += layout.width()) row[i] = diagonal(i) / std::sqrt(total);
    visit(row);
  }
};

/// Fills in `h.magnitudes` and `h.floors`, and adds λ to the diagonal. λ is left out of a column where
/// rounding in the gradient would swamp it, so that the column is judged by its data alone.
void weigh_columns(local_hessian& h, ridge_rows& ridge, std::span<const double> given_centres,
                   double ridge_curvature) {
  // Where λ is this share of a column's magnitude, the gradient's rounding adds √ε/100 to Newton's decrement.
  // That is about 1 % of the default tolerance.
  const double least_share = 100 * std::pow(h.epsilon, 1.5);
  const coefficient_layout& layout = h.layout;
  h.magnitudes = h.floors = h.diagonal;
  const auto uncentred = [&](std::size_t i, double centre) {
    const std::size_t intercept = i - i % layout.width() + layout.columns;
    return h.diagonal(i) + (layout.has_intercept() ? h.diagonal(intercept) * centre * centre : 0);
  };
  for (std::size_t i = 0; i < layout.size(); ++i) {
    const std::size_t j = i % layout.width();
    const double centre = j < h.centres.size() ? h.centres[j] : 0;
    const double given = j < given_centres.size() ? given_centres[j] : 0;
    h.magnitudes(i) = uncentred(i, centre);
    h.floors(i) = h.epsilon * h.epsilon * std::max(h.magnitudes(i), uncentred(i, centre + given));
    if (j < layout.penalized() && ridge.l2 > least_share * h.magnitudes(i)) ridge.has_ridge[j] = true;
  }
  for (std::size_t i = 0; i < layout.size(); ++i) {
    const std::size_t j = i % layout.width();
    if (ridge.has_ridge[j]) {
      h.diagonal(i) += ridge_curvature;
      h.floors(i) = 0;
    }
    if (j < h.centres.size() && ridge.has_ridge.back())
      h.diagonal(i) += ridge_curvature * h.centres[j] * h.centres[j];
  }
  if (layout.outputs > 1) ridge.diagonal = h.diagonal;
}

/// The second iteration makes a constant column's mean exact.
vector<> weighted_centres(shard& rows, std::size_t columns, double trace) {
  auto centres = zeros(columns);
  for (int turn = 0; turn < 2; ++turn)
    add_scaled(centres, 1 / trace, rows.total(job::centre_deviations, {}, centres));
  return centres;
}

}  // namespace

local_hessian linear_fit::hessian(batch rows, const vector<>& x, hessian_use use) {
  const coefficient_layout layout = shape().layout;
  const bool is_proximal = use == hessian_use::proximal_steps;
  count(rows.size());
  const curvature_means means =
      store_curvatures(rows, x, use == hessian_use::confirming ? loss_form::trimmed : loss_form::guiding);
  const double trace = means.trace;
  const double weight = means.weight;

  const auto ridge = std::make_shared<ridge_rows>(
      ridge_rows{layout, l2_, zeros(layout.columns), std::vector(layout.width(), false), !penalty()});
  const bool may_centre = penalty() ? layout.intercept == intercept_kind::free : layout.has_intercept();
  if (may_centre && std::isnormal(trace)) ridge->centres = weighted_centres(rows_, layout.columns, trace);
  if (layout.intercept == intercept_kind::penalized && l2_ > 0)
    scale(ridge->centres, trace / (trace + l2_));  // λ on an intercept acts as one more row, of zeros.

  local_hessian h{.layout = layout,
                  .epsilon = epsilon(),
                  .point = rounded(x),
                  .diagonal = rows_.total(job::centred_diagonal, {}, ridge->centres),
                  .l2 = l2_,
                  .loss_curvature = weight > 0 ? trace / weight : 0,
                  .offset_rounding = epsilon() * epsilon() * means.in_offsets};
  if (layout.has_intercept()) h.centres.assign(ridge->centres.data(), ridge->centres.data() + layout.columns);
  // With K outputs the ridge is λ (I − 11ᵀ/K), which is λI on normalised x.
  const double shared = penalty() || layout.outputs == 1 ? 0 : l2_ / static_cast<double>(layout.outputs);
  weigh_columns(h, *ridge, given_centres_, l2_ - shared);

  h.form.whole = [this, ridge, is_proximal] {
    matrix<> sum = as_matrix(rows_.total(job::centred_hessian, {}, ridge->centres), dimension());
    if (!is_proximal) (*ridge)([&](std::span<const double> row) { add_outer_product(sum, row); });
    return sum;  // Proximal steps use only the entries off the diagonal.
  };
  h.form.whitened = [this, ridge](const vector<>& v, std::span<const std::size_t> members) {
    rows_.total(job::choose_members, {}, as_numbers(members));
    matrix<> sum = as_matrix(rows_.total(job::whitened_hessian, {}, ridge->centres, v), members.size());
    add_whitened(sum, span_of(v), members, std::cref(*ridge));
    return sum;
  };
  h.form.classes = [this, trace] {
    vector<> c = rows_.total(job::margin_hessian);
    for (double& entry : c.storage()) entry = trace > 0 ? entry / trace : 0;
    return as_matrix(std::move(c), shape().layout.outputs);
  };
  h.form.columns = [this, ridge](std::span<const std::size_t> columns) {
    return as_matrix(rows_.total(job::covariance, {}, ridge->centres, as_numbers(columns)), columns.size());
  };
  h.form.intercept_coupling = [this, ridge] {
    return rows_.total(job::intercept_coupling, {}, ridge->centres);
  };
  h.form.release = [this] { rows_.total(job::release_curvatures); };
  return h;
}

}  // namespace symsplit
