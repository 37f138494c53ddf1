/// What `fit` can learn from the structure of a linear problem.
module;
#include <cstddef>
#include <vector>
module symsplit:linear_fit;
import :batches;
import :linear;
import :local_hessian;
import :vector;

namespace symsplit {

/// The Hessian of these rows, centred on their mean weighted by curvature. It views the problem and the rows.
template <class T>
local_hessian centred_hessian(const linear_problem<T>& problem, batch rows, const vector<T>& x);

/// The best model that gives every row the same margins. They are 0 if the loss cannot say.
struct constant_model {
  std::vector<double> margins;
  double objective = 0;  ///< Without the penalty. 0 if the margins are no guide to it.
  double weight = 0;     ///< The rows' mean.
};

template <class T>
constant_model best_constant(const linear_problem<T>& problem);

/// The columns in which some value, or without an intercept 0, has some classes on one side and the rest on
/// the other. Rows may lie at the value itself.
template <class T>
std::vector<std::size_t> separating_columns(const linear_problem<T>& problem);

}  // namespace symsplit
