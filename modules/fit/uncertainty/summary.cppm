/// A fit's result, as text.
module;
#include <functional>
#include <string>
#include <vector>
export module symsplit:summary;
import :concepts;
import :covariance;
import :errors;
import :fit;
import :vector;

namespace symsplit {

/// Calls `errors` only if standard errors apply.
std::string summary_table(const fit_result<>& done, const std::vector<std::string>& names, double l2,
                          const std::function<vector<>()>& errors);

/// The estimates with their standard errors, the objective and the message, in lines of text. The coordinates
/// are called x(0), x(1) … unless each is given a name.
export template <FittedProblem P>
std::string summary(const P& problem, const fit_result<scalar_of<P>>& done,
                    const std::vector<std::string>& names = {}) {
  require_size("the result's x", done.x.size(), problem.dimension());
  double l2 = 0;
  if constexpr (requires { own_rows(problem).l2(); }) l2 = own_rows(problem).l2();
  return summary_table(result_as<double>(done), names, l2,
                       [&] { return symsplit::standard_errors(problem, done.x); });
}

}  // namespace symsplit
