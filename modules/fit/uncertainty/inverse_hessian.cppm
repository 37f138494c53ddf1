/// The inverse of a Hessian that may be singular, and the coordinates that it leaves undetermined.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:inverse_hessian;
import :eigensystem;
import :batches;
import :erased_problem;
import :matrices;
import :scaled_hessian;

namespace symsplit {

/// H⁻¹, where H is the Hessian of the mean F, not of the sum.
struct inverse_hessian {
  matrix<> entries;                   ///< Meaningless for an undetermined coordinate.
  std::vector<bool> is_undetermined;  ///< Whether each coordinate is part of a direction with no curvature.
  double rank;
  linear_map solve;  ///< g ↦ H⁻¹g, without such directions.
};

/// A coordinate is undetermined if the error in H could change its variance by this share.
constexpr double greatest_doubt = 1e-2;

/// AᵀA
inline matrix<> gram_of(const matrix<>& a) {
  matrix<> sum = zero_matrix(a.shape(1));
  kernels::add_gram(span_of(sum), span_of(a), a.shape(1));
  return submatrix(sum, first_rows(a.shape(1)));
}

inline linear_map product_with(matrix<> a) {
  return [a = std::move(a)](const vector<>& u) {
    vector<> image = u;
    for (std::size_t j = 0; j < u.size(); ++j) image(j) = dot_of({&a(j, 0), u.size()}, span_of(u));
    return image;
  };
}

/// Projects out of an inverse the directions in which the coefficients cannot move. May be null.
using inverse_projection = std::function<void(matrix<>&)>;

/// Inverts H from its lower triangle. Gives nothing unless H is so well conditioned that it has digits to
/// spare.
std::optional<inverse_hessian> invert_definite(const matrix<>& h, const inverse_projection& project) {
  // The limit on a variance inflation factor, which multiplies H's error.
  constexpr double greatest_inflation = 1e6;
  const std::size_t d = h.shape(0);
  matrix<> v = h;
  if (!kernels::inverse_cholesky(span_of(v), d)) return std::nullopt;
  matrix<> c = gram_of(v);
  for (std::size_t j = 0; j < d; ++j)
    if (!(c(j, j) * h(j, j) <= greatest_inflation)) return std::nullopt;
  if (project) project(c);
  return inverse_hessian{c, std::vector(d, false), static_cast<double>(d), product_with(c)};
}

/// (L Lᵀ + D²)⁻¹, where D has this diagonal.
matrix<> damped_inverse(matrix<> l, const vector<>& damping) {
  const std::size_t d = damping.size();
  matrix<> damped = zero_matrix(d);
  for (std::size_t j = 0; j < d; ++j) damped(j, j) = damping(j);
  kernels::add_to_factor(span_of(damped), span_of(l), d);
  matrix<> v = zero_matrix(d);  // Its rows are those of the damped L⁻¹.
  for (std::size_t j = 0; j < d; ++j) {
    v(j, j) = 1;
    kernels::solve_transposed(span_of(damped), {&v(j, 0), d});
  }
  return gram_of(v);
}

/// Inverts H = L Lᵀ, where the rows of L have these errors. H is damped by `margin` times the errors, and
/// then `more` times as much. Only the variances that are really infinite differ much between the two.
///
/// So a coordinate is undetermined if its column equals a combination of the others to about eleven digits.
/// That is seven for slopes from values alone, and four or fewer in float.
inverse_hessian invert_factor(const matrix<>& l, const vector<>& errors,
                              const inverse_projection& project = {}) {
  constexpr double margin = 30;  // The errors then add a thousandth to a variance, at most.
  constexpr double more = 3;
  constexpr double step_share = 1e-8;  // About √ε. The rounding in a gradient then moves x by little.
  const std::size_t d = errors.size();
  const auto damping = [&](double times) {
    auto all = zeros(d);
    for (std::size_t j = 0; j < d; ++j) all(j) = errors(j) > 0 ? times * margin * errors(j) : times;
    return all;
  };

  const vector<> least = damping(1);
  inverse_hessian made{damped_inverse(l, least), std::vector(d, false), 0, {}};
  matrix<> again = damped_inverse(l, damping(more));
  for (std::size_t j = 0; j < d; ++j) made.rank += 1 - std::pow(least(j), 2) * made.entries(j, j);
  made.rank = std::round(made.rank);
  if (project) {
    project(made.entries);
    project(again);
  }
  for (std::size_t j = 0; j < d; ++j)
    made.is_undetermined[j] = !(again(j, j) >= (1 - greatest_doubt) * made.entries(j, j));
  vector<> for_steps = least;
  for (std::size_t j = 0; j < d; ++j)
    for_steps(j) = std::max(least(j), step_share * std::sqrt(squared_norm({&l(j, 0), d})));
  // `solve` is called once at most, so this third inverse is not formed in advance.
  made.solve = [l, for_steps](const vector<>& g) { return product_with(damped_inverse(l, for_steps))(g); };
  return made;
}

/// Inverts a user's Hessian, which may come from differences.
inverse_hessian invert_measured(const scaled_hessian& h, const eigensystem::product& times) {
  const std::size_t d = h.size();
  eigensystem eigen(h);
  eigen.remeasure(times);
  matrix<> roots = zero_matrix(d);
  auto doubts = zeros(d);
  double rank = 0;
  for (std::size_t k = 0; k < d; ++k) {
    const bool counts = h.is_finite() && (eigen.is_remeasured(k) || eigen.value(k) > h.error());
    rank += counts ? 1 : 0;
    for (std::size_t j = 0; j < d; ++j) {
      const double entry = eigen.direction(k)[j] / h.root(j);
      if (counts)
        roots(k, j) = entry / std::sqrt(eigen.value(k));
      else
        doubts(j) += entry * entry / h.error();
    }
  }
  const matrix<> c = gram_of(roots);
  std::vector<bool> is_undetermined(d);
  for (std::size_t j = 0; j < d; ++j) is_undetermined[j] = !(doubts(j) < greatest_doubt * c(j, j));
  return {c, is_undetermined, rank, product_with(c)};
}

}  // namespace symsplit
