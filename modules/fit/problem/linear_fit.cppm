/// What `fit` can learn from the structure of a linear problem.
module;
#include <cstddef>
#include <cstdint>
#include <vector>
module symsplit:linear_fit;
import :batches;
import :linear;
import :local_hessian;
import :problem_shape;
import :vector;

namespace symsplit {

/// The Hessian of these rows, centred on their mean weighted by curvature. It views the problem and the rows.
template <class T>
local_hessian centred_hessian(const linear_problem<T>& problem, batch rows, const vector<T>& x,
                              hessian_use use);

/// The best model that gives every row the same margins. They are 0 if the loss cannot say.
struct constant_model {
  std::vector<double> margins;
  double objective = 0;  ///< Without the penalty. 0 if the margins are no guide to it.
  double weight = 0;     ///< The rows' mean.
  double greatest_weight = 0;
};

template <class T>
constant_model best_constant(const linear_problem<T>& problem);

template <class T>
problem_shape shape_of(const linear_problem<T>& problem);

/// A bound on F(x) − F* that comes from λ, given g = ∇F(x) and a bound on |F(x)|. It may be infinite.
template <class T>
double convexity_bound(const linear_problem<T>& problem, const constant_model& constant, const vector<>& x,
                       vector<> g, double objective, std::uint64_t seed);

/// For dense rows and λ > 0, from their Gram matrix. Empty if rounding leaves that without a factor.
template <class T>
vector<> minimizer_in_span(const linear_problem<T>& problem, double tolerance, std::uint64_t seed);

/// The columns in which some value, or without an intercept 0, has some classes on one side and the rest on
/// the other. Rows may lie at the value itself.
template <class T>
std::vector<std::size_t> separating_columns(const linear_problem<T>& problem);

}  // namespace symsplit
