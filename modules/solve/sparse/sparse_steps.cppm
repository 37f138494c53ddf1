/// A period on sparse rows in which a step costs its batch's stored values, and not d.
module;
#include <cstddef>
#include <functional>
export module symsplit:sparse_steps;
import :batches;
import :linear;
import :linear_step;
import :state;

namespace symsplit {

/// Does what an epoch_map of that step would, to rounding.
template <class T>
using sparse_period = std::function<void(state<T>&, const linear_step&, batch_list::stage_view)>;

/// Null unless batches of this size leave enough columns untouched for it to pay. It views the problem.
sparse_period<float> sparse_steps(const linear_problem<float>& problem, std::size_t batch_size);
sparse_period<double> sparse_steps(const linear_problem<double>& problem, std::size_t batch_size);

}  // namespace symsplit
