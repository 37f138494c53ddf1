// With H the Hessian of the sum over the N rows, the covariance is
//
//   for least squares     s²H⁻¹, where H = JᵀJ and s² = Σ rᵢ²/(N − rank)
//   for a likelihood      H⁻¹
//   for any other sum     H⁻¹ (Σ gᵢgᵢᵀ) H⁻¹, the sandwich
//
// All three assume a model that is nearly linear over the range of its errors. docs/standard-errors.md has
// their other assumptions.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit;
import :inverse_hessian;
import :linear_inverse;
import :linear_shard;
import :user_fit;
import :user_shard;

namespace symsplit {
namespace {

using inverter = std::function<inverse_hessian(const vector<>&)>;

/// The problem caches this gradient, so Newton's step in `steady_inverse` takes no further pass.
void require_finite_gradient(fit_problem& problem, const vector<>& x) {
  if (!is_finite(problem.gradient(x))) reject("the gradient at x", "NaN or infinite", "finite");
}

matrix<> marked(inverse_hessian made, double factor) {
  matrix<>& c = made.entries;
  for (std::size_t i = 0; i < c.shape(0); ++i)
    for (std::size_t j = 0; j < c.shape(0); ++j) {
      const bool is_known = std::isfinite(factor) && !made.is_undetermined[i] && !made.is_undetermined[j];
      c(i, j) = is_known ? factor * c(i, j) : i == j ? HUGE_VAL : NAN;
    }
  return std::move(c);
}

/// `counted` is the number of rows with weight.
matrix<> least_squares_covariance(inverse_hessian made, double squares, double counted, double rows) {
  const double variance = counted > made.rank ? squares / (counted - made.rank) : HUGE_VAL;
  return marked(std::move(made), variance / rows);
}

/// The inverse Hessian at x, with a coordinate marked undetermined if its variance depends on where the fit
/// happened to stop. That happens along a curved valley, or where F only nears its infimum, as with separable
/// classes. The test inverts again at twice Newton's step and compares, provided that x is near a minimiser.
/// `dispersion` is the variance of a row's slope, over its curvature.
inverse_hessian steady_inverse(fit_problem& problem, const vector<>& x, const inverter& invert,
                               double dispersion) {
  constexpr double near = 0.1;          // The longest Newton step that counts as near, in standard errors.
  constexpr double greatest_ratio = 2;  // In the tail of a loss the ratio is e².
  inverse_hessian here = invert(x);
  const vector<> g = problem.gradient(x);
  const vector<> step = here.solve(g);
  if (!(dot(g, step) * static_cast<double>(problem.size()) <= near * near * dispersion)) return here;
  const inverse_hessian there = invert(problem.rounded(plus(x, -2, step)));
  for (std::size_t j = 0; j < x.size(); ++j) {
    const double ratio = there.entries(j, j) / here.entries(j, j);
    if (there.is_undetermined[j] || !(1 / greatest_ratio < ratio && ratio < greatest_ratio))
      here.is_undetermined[j] = true;
  }
  return here;
}

matrix<> likelihood_covariance(fit_problem& problem, const vector<>& x, const inverter& invert) {
  return marked(steady_inverse(problem, x, invert, 1), 1 / static_cast<double>(problem.size()));
}

matrix<> sandwich_covariance(fit_problem& problem, shard& rows, const vector<>& x, const inverter& invert,
                             double dispersion) {
  inverse_hessian made = steady_inverse(problem, x, invert, dispersion);
  const std::size_t d = x.size();
  const matrix<> scores = rows.joined_factor(job::score_factor, d, x);
  matrix<> half = zero_matrix(d);
  for (std::size_t i = 0; i < d; ++i)
    for (std::size_t j = 0; j <= i; ++j) half(j, i) = scores(i, j);
  kernels::multiply_rows(span_of(half), span_of(made.entries), d);
  made.entries = gram_of(half);
  return marked(std::move(made), std::pow(static_cast<double>(problem.size()), -2));
}

matrix<> residual_covariance(user_fit& problem, const vector<>& x) {
  const linearization at = problem.linearize({}, x);
  const auto rows = static_cast<double>(problem.size());
  matrix<> l = zero_matrix(x.size());
  auto errors = zeros(x.size());
  for (std::size_t j = 0; j < x.size(); ++j) {
    for (std::size_t k = 0; k <= j; ++k) l(j, k) = at.factor(j, k) / std::sqrt(rows);
    errors(j) = at.error(j, problem.epsilon(), problem.gradient_epsilon()) / std::sqrt(rows);
  }
  return least_squares_covariance(invert_factor(l, errors), at.squares(), rows, rows);
}

/// Without a `hessian`, central differences take about 2d passes, and `steady_inverse` calls this twice. They
/// resolve about five digits of a column, or three from values alone. Near that limit a standard error may be
/// a few per cent off.
inverse_hessian invert_users(user_fit& problem, const vector<>& x, double dispersion) {
  // The remeasuring step, as a share of a move that would double a row's term.
  constexpr double share = 1e-2;
  const scaled_hessian h =
      problem.hessian_among(first_rows(problem.size()), first_rows(x.size()), x, zeros(x.size()), true);
  return invert_measured(h, [&](std::span<const double> u, double t) {
    const double reach = t * share * std::sqrt(dispersion);
    auto s = zeros(x.size());
    for (std::size_t j = 0; j < x.size(); ++j) s(j) = u[j] / h.root(j);
    const vector<> change =
        plus(problem.probe_gradient(plus(x, reach, s)), -1, problem.probe_gradient(plus(x, -reach, s)));
    std::vector<double> image(x.size());
    for (std::size_t j = 0; j < x.size(); ++j) image[j] = change(j) / h.root(j) / (2 * reach);
    return image;
  });
}

matrix<> users_covariance(user_fit& problem, shard& rows, const vector<>& x) {
  constexpr std::size_t enough_rows = 4096;  // To estimate the dispersion.
  if (problem.has_residuals()) return residual_covariance(problem, x);
  const std::vector<std::size_t> sample = sample_rows(problem.size(), enough_rows);
  const double dispersion =
      problem.is_likelihood() ? 1 : problem.hessian(sample, x, hessian_use::nonconvex_steps).dispersion;
  const auto invert = [&](const vector<>& at) { return invert_users(problem, at, dispersion); };
  return problem.is_likelihood() ? likelihood_covariance(problem, x, invert)
                                 : sandwich_covariance(problem, rows, x, invert, dispersion);
}

/// λ counts in H, so the errors are those of the shrunken estimates.
matrix<> linear_covariance(linear_fit& problem, const vector<>& x) {
  const auto invert = [&](const vector<>& at) { return invert_linear(problem, at); };
  const auto is = [&](loss_kind kind) { return problem.loss().name() == any_loss(kind).name(); };
  if (is(loss_kind::logistic) || is(loss_kind::softmax) || is(loss_kind::poisson))
    return likelihood_covariance(problem, x, invert);
  const auto rows = static_cast<double>(problem.size());
  const double squares = 2 * problem.rows().total(job::precise_losses, {}, x)(0);
  if (!is(loss_kind::squared))
    return sandwich_covariance(problem, problem.rows(), x, invert, std::abs(squares) / rows);
  const vector<> values = problem.rows().total(job::row_values);
  const auto unweighted = std::ranges::count(span_of(values).subspan(problem.size(), problem.size()), 0.0);
  return least_squares_covariance(invert(x), squares, rows - static_cast<double>(unweighted), rows);
}

matrix<> covariance_on_root(shard& rows, const vector<>& x, std::size_t dimension,
                            const std::function<matrix<>()>& find) {
  vector<> entries;
  rows.lead([&] {
    require_size("x", x.size(), dimension);
    if (dimension > most_covaried)
      reject("the dimension of a covariance", static_cast<double>(dimension),
             "at most " + std::to_string(most_covaried));
    if (!is_finite(x)) reject("x", "NaN or infinite", "finite");
    entries = as_vector(find());
  });
  if (!rows.is_alone()) rows.share(0, entries);
  return as_matrix(std::move(entries), dimension);
}

template <class T>
matrix<> find_linear_covariance(const linear_problem<T>& own, const vector<>& x, const collectives& ranks) {
  linear_shard rows(own, ranks);
  return covariance_on_root(rows, x, own.dimension(), [&] {
    linear_fit problem(rows, own, {});
    require_finite_gradient(problem, x);
    return linear_covariance(problem, x);
  });
}

}  // namespace

matrix<> find_covariance(const linear_problem<float>& own, const vector<>& x, const collectives& ranks) {
  return find_linear_covariance(own, x, ranks);
}
matrix<> find_covariance(const linear_problem<double>& own, const vector<>& x, const collectives& ranks) {
  return find_linear_covariance(own, x, ranks);
}

matrix<> find_covariance(const erased_problem& own, const vector<>& x, const collectives& ranks) {
  user_shard rows(own, ranks);
  return covariance_on_root(rows, x, own.dimension, [&] {
    user_fit problem(rows, own, x, {});
    require_finite_gradient(problem, x);
    return users_covariance(problem, rows, x);
  });
}

vector<> roots_of_diagonal(const matrix<>& variances) {
  auto roots = zeros(variances.shape(0));
  for (std::size_t j = 0; j < roots.size(); ++j) roots(j) = std::sqrt(variances(j, j));
  return roots;
}

}  // namespace symsplit
