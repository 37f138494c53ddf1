/// The inverse Hessian of a linear problem, with its λ.
module;
#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>
module symsplit:linear_inverse;
import :inverse_hessian;
import :linear_fit;
import :row_factor;

namespace symsplit {

/// Makes the classes' coefficients sum to zero, as `fit` does: C ← P C P.
void centre_classes(matrix<>& c, const coefficient_layout& layout) {
  const auto centre = [&](const auto& entry) {
    for (std::size_t first = 0; first < layout.width(); ++first) {
      double mean = 0;
      for (std::size_t j = first; j < layout.size(); j += layout.width())
        mean += entry(j) / static_cast<double>(layout.outputs);
      for (std::size_t j = first; j < layout.size(); j += layout.width()) entry(j) -= mean;
    }
  };
  for (std::size_t i = 0; i < layout.size(); ++i) centre([&](std::size_t j) -> double& { return c(i, j); });
  for (std::size_t i = 0; i < layout.size(); ++i) centre([&](std::size_t j) -> double& { return c(j, i); });
}

/// Visits the rows of the square root of what is added to the losses' Hessian. One part is λ. The other is
/// curvature along each equal shift of all the classes, where the loss is flat. `centre_classes` removes that
/// part's effect.
void visit_added_roots(const linear_fit& problem, const matrix<>& losses, const row_visitor& visit) {
  const coefficient_layout& layout = problem.shape().layout;
  auto ridges = zeros(layout.size());
  for (std::size_t j = 0; j < layout.size(); ++j)
    ridges(j) = j % layout.width() < layout.penalized() ? problem.l2() : 0;
  visit_diagonal_roots(ridges, visit);
  for (std::size_t first = 0; first < layout.width() && layout.outputs > 1; ++first) {
    double mean = 0;
    for (std::size_t j = first; j < layout.size(); j += layout.width())
      mean += losses(j, j) / static_cast<double>(layout.outputs);
    std::vector<double> shift(layout.size());
    for (std::size_t j = first; j < layout.size(); j += layout.width()) shift[j] = std::sqrt(mean);
    visit(shift);
  }
}

/// Inverts the Hessian itself if that keeps enough digits. The alternative, a QR factor, is far slower, at N
/// d² operations on one thread.
inverse_hessian invert_linear(linear_fit& problem, const vector<>& x) {
  const coefficient_layout& layout = problem.shape().layout;
  const std::size_t d = layout.size();
  inverse_projection project;
  if (layout.outputs > 1) project = [&](matrix<>& c) { centre_classes(c, layout); };
  shard& rows = problem.rows();
  const std::vector<std::size_t> all = first_rows(problem.size());
  problem.store_curvatures(all, x, loss_form::untrimmed);
  const auto no_centres = zeros(layout.columns);

  const matrix<> losses = as_matrix(rows.total(job::centred_hessian, {}, no_centres), d);
  matrix<> h = losses;
  visit_added_roots(problem, losses, [&](std::span<const double> root) { add_outer_product(h, root); });
  if (auto made = invert_definite(h, project)) return *std::move(made);

  row_factor factor(d);
  factor.add_factor(as_vector(rows.joined_factor(job::hessian_factor, d, no_centres)));
  visit_added_roots(problem, losses, [&](std::span<const double> root) { factor.add(root); });
  // The features' own rounding, or what builds up in the factor.
  const double precision = std::max(problem.epsilon(), DBL_EPSILON * std::sqrt(problem.size()));
  auto errors = zeros(d);
  for (std::size_t j = 0; j < d; ++j) errors(j) = precision * std::sqrt(h(j, j));
  return invert_factor(std::move(factor).finish(), errors, project);
}

}  // namespace symsplit
