module;
#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <numeric>
#include <span>
#include <vector>
module symsplit;
import :linear_fit;
import :local_hessian;
import :row_curvatures;

namespace symsplit {
namespace {

/// The part of the Hessian that does not come from the data, as the rows of a root.
struct penalty_rows {
  coefficient_layout layout;
  double l2;
  std::vector<double> centres;
  std::vector<bool> counts;  ///< For each column and the intercept.
  vector<> diagonal{};       ///< Of the whole Hessian, if there are several outputs.

  /// Among several outputs the penalty is λ (I − 11ᵀ/K), which is λI on normalised x.
  double own_curvature() const {
    return layout.outputs == 1 ? l2 : l2 - l2 / static_cast<double>(layout.outputs);
  }

  void operator()(const row_visitor& visit) const {
    const auto outputs = static_cast<double>(layout.outputs);
    const std::vector<double> u(layout.outputs, outputs == 1 ? l2 : std::sqrt(l2 / outputs));
    std::vector<double> y(layout.width());
    for (std::size_t j = 0; j < layout.width(); ++j) {
      std::ranges::fill(y, 0);
      y[j] = 1;
      if (j == layout.columns) std::ranges::transform(centres, y.begin(), std::negate{});
      if (counts[j]) visit_roots(u, y, visit);
      if (layout.outputs > 1) stiffen_shift(j, visit);
    }
  }

  /// No row sees a shift of all the outputs. Any curvature along it gives the same normalised steps, and this
  /// one is in proportion to each output's own.
  void stiffen_shift(std::size_t j, const row_visitor& visit) const {
    double total = 0;
    for (std::size_t i = j; i < layout.size(); i += layout.width()) total += diagonal(i);
    if (total == 0) return;
    std::vector<double> row(layout.size());
    for (std::size_t i = j; i < layout.size(); i += layout.width()) row[i] = diagonal(i) / std::sqrt(total);
    visit(row);
  }
};

/// H ← H + aaᵀ, for an a that is mostly zeros.
void add_outer_product(matrix<>& h, std::span<const double> a) {
  std::vector<std::size_t> used;
  for (std::size_t j = 0; j < a.size(); ++j)
    if (a[j] != 0) used.push_back(j);
  for (const std::size_t i : used)
    for (const std::size_t j : used) h(i, j) += a[i] * a[j];
}

/// Fills in `h.magnitudes` and `h.floors`, and adds the penalty to the data's diagonal. A penalty too small
/// to stand above the rounding in its column's gradient is left out, so that the column is judged by its
/// data. The limit is where that rounding would add √ε/100 to the decrement: 1 % of the usual promise.
void weigh_columns(local_hessian& h, penalty_rows& penalty, std::span<const double> earlier_centres) {
  const coefficient_layout& layout = h.layout;
  h.magnitudes = h.floors = h.diagonal;
  const auto uncentred = [&](std::size_t i, double centre) {
    const std::size_t intercept = i - i % layout.width() + layout.columns;
    return h.diagonal(i) + (layout.has_intercept() ? h.diagonal(intercept) * centre * centre : 0);
  };
  for (std::size_t i = 0; i < layout.size(); ++i) {
    const std::size_t j = i % layout.width();
    const double centre = j < h.centres.size() ? h.centres[j] : 0;
    const double earlier = j < earlier_centres.size() ? earlier_centres[j] : 0;
    h.magnitudes(i) = uncentred(i, centre);
    h.floors(i) = h.epsilon * h.epsilon * std::max(h.magnitudes(i), uncentred(i, centre + earlier));
    if (j < layout.penalized() && penalty.l2 > 100 * std::pow(h.epsilon, 1.5) * h.magnitudes(i))
      penalty.counts[j] = true;
  }
  for (std::size_t i = 0; i < layout.size(); ++i) {
    const std::size_t j = i % layout.width();
    if (penalty.counts[j]) {
      h.diagonal(i) += penalty.own_curvature();
      h.floors(i) = 0;
    }
    if (j < h.centres.size() && penalty.counts.back())
      h.diagonal(i) += penalty.own_curvature() * h.centres[j] * h.centres[j];
  }
  if (layout.outputs > 1) penalty.diagonal = h.diagonal;
}

}  // namespace

template <class T>
local_hessian centred_hessian(const linear_problem<T>& problem, batch rows, const vector<T>& x,
                              hessian_use use) {
  const coefficient_layout layout = problem.layout();
  const auto data = std::make_shared<const row_curvatures<T>>(problem, rows, x);
  penalty_rows penalty{layout, problem.l2(), std::vector<double>(layout.columns),
                       std::vector(layout.width(), false)};

  // The penalty on an intercept is that of one more row, of zeros.
  const double trace = data->trace();
  const double extra = layout.intercept == intercept_kind::penalized ? problem.l2() : 0;
  const bool is_proximal = use == hessian_use::proximal_steps;
  const bool may_centre = is_proximal ? layout.intercept == intercept_kind::free : layout.has_intercept();
  if (may_centre && trace > 0) penalty.centres = data->centres();
  for (double& centre : penalty.centres) centre *= extra > 0 ? trace / (trace + extra) : 1;

  double weight = 0;
  for (const std::size_t i : rows) weight += problem.weight(i) / static_cast<double>(rows.size());
  local_hessian h{.layout = layout,
                  .epsilon = std::numeric_limits<T>::epsilon(),
                  .centres = layout.has_intercept() ? penalty.centres : std::vector<double>{},
                  .point = precision_cast<double>(x),
                  .diagonal = data->diagonal(penalty.centres),
                  .l2 = problem.l2(),
                  .loss_curvature = weight > 0 ? trace / weight : 0};
  weigh_columns(h, penalty, problem.centers());
  for (std::size_t i = 0; i < layout.size() && is_proximal;
       ++i)  // A shift of the classes is no longer removed.
    h.diagonal(i) += penalty.counts[i % layout.width()] ? problem.l2() - penalty.own_curvature() : 0;
  const auto kept = std::make_shared<const penalty_rows>(std::move(penalty));
  h.form.whole = [data, kept, is_proximal] {
    matrix<> sum = data->hessian(kept->centres);
    if (is_proximal) return sum;  // Its diagonal is not used.
    (*kept)([&](std::span<const double> row) { add_outer_product(sum, row); });
    return sum;
  };
  h.form.whitened = [data, kept](const vector<>& v) {
    matrix<> sum = zero_matrix(kept->layout.size());
    add_whitened(sum, v, [&](const row_visitor& visit) {
      data->for_each_root(kept->centres, visit);
      (*kept)(visit);
    });
    return sum;
  };
  h.form.classes = [data, trace] {
    matrix<> c = data->margin_hessian();
    for (double& entry : c.storage()) entry = trace > 0 ? entry / trace : 0;
    return c;
  };
  h.form.columns = [data, kept](std::span<const std::size_t> columns) {
    return data->covariance(columns, kept->centres);
  };
  return h;
}

template local_hessian centred_hessian(const linear_problem<float>&, batch, const vector<float>&,
                                       hessian_use);
template local_hessian centred_hessian(const linear_problem<double>&, batch, const vector<double>&,
                                       hessian_use);

}  // namespace symsplit
