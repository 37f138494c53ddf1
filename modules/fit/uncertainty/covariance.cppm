/// How much a minimiser would vary if the data were collected again.
module;
#include <cstddef>
export module symsplit:covariance;
import :concepts;
import :erased_problem;
import :fit;
import :gradient;
import :linear;
import :vector;

namespace symsplit {

/// A covariance of more coordinates would take minutes, and gigabytes.
constexpr std::size_t most_covaried = 4096;

matrix<> find_covariance(const erased_problem& own, const vector<>& x, const collectives& ranks);
matrix<> find_covariance(const linear_problem<float>& own, const vector<>& x, const collectives& ranks);
matrix<> find_covariance(const linear_problem<double>& own, const vector<>& x, const collectives& ranks);

vector<> roots_of_diagonal(const matrix<>& variances);

/// The covariance of the minimiser x, from sample to sample. docs/standard-errors.md has the formulas. A
/// coordinate that the data do not determine has an infinite variance, and NaN for its covariances.
///
/// The formulas are evaluated at any x, and know nothing of L1 or bounds, so differences may step outside the
/// bounds. Check that the fit converged and that `penalty_is_active` is false.
export template <FittedProblem P>
matrix<> covariance(const P& problem, const vector<scalar_of<P>>& x) {
  require_usable(problem);
  return find_covariance(own_rows(problem), precision_cast<double>(x), ranks_of(problem));
}

/// The square roots of the diagonal of `covariance`.
export template <FittedProblem P>
vector<> standard_errors(const P& problem, const vector<scalar_of<P>>& x) {
  return roots_of_diagonal(symsplit::covariance(problem, x));
}

}  // namespace symsplit
