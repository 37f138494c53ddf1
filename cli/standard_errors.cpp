// symsplit fit --standard-errors
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <exception>
#include <functional>
#include <string>
#include <utility>
#include <vector>
module cli;

namespace cli {

using namespace symsplit;

matrix<> covariance_if_any(const fit_result<>& run, double l2, const std::function<matrix<>()>& find) {
  std::string obstacle = run.stop == stop_reason::converged ? "" : "the fit did not converge";
  if (obstacle.empty() && run.penalty_is_active) obstacle = "a coefficient is held at its bound";
  try {
    if (obstacle.empty()) {
      matrix<> found = find();
      if (l2 > 0)
        notice(
            "the standard errors are those of coefficients that --l2 has shrunk; --l2 0 gives the usual "
            "ones");
      if (std::ranges::any_of(found.storage(), [](double entry) { return std::isinf(entry); }))
        notice(
            "some coefficients are undetermined and have no standard errors, because their columns depend "
            "on each other, as a category's levels and the intercept do");
      return found;
    }
  } catch (const std::exception& error) {  // The model is still good.
    obstacle = error.what();
  }
  notice("warning: there are no standard errors: " + obstacle);
  return allocate_matrix(0, 0);
}

/// The original coefficients are T x for a sparse matrix T. If x has covariance C, theirs is T C Tᵀ.
vector<> original_errors(const linear_model& model, const matrix<>& covariance) {
  vector<> errors = original_coefficients(model);
  errors.fill(NAN);
  if (covariance.size() == 0) return errors;

  std::vector<std::vector<std::pair<std::size_t, double>>> t(errors.size());
  linear_model unit = model;
  for (std::size_t j = 0; j < unit.coefficients.size(); ++j) {
    unit.coefficients.fill(0);
    unit.coefficients(j) = 1;
    const vector<> column = original_coefficients(unit);
    for (std::size_t i = 0; i < column.size(); ++i)
      if (column(i) != 0) t[i].emplace_back(j, column(i));
  }
  for (std::size_t i = 0; i < errors.size(); ++i) {
    double variance = 0;
    for (const auto& [j, a] : t[i])
      for (const auto& [k, b] : t[i]) variance += a * covariance(j, k) * b;
    errors(i) = std::isfinite(variance) ? std::sqrt(std::max(variance, 0.0)) : HUGE_VAL;
  }
  return errors;
}

}  // namespace cli
