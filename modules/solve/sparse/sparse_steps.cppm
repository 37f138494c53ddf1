/// Steps on sparse rows whose cost grows with the batch's stored values, and not with the dimension d.
module;
#include <cstddef>
#include <functional>
export module symsplit:sparse_steps;
import :batches;
import :linear;
import :linear_step;
import :linear_sweep;
import :state;

namespace symsplit {

/// Takes a linear step on each batch of a stage. The result equals that of an epoch_map, to rounding.
template <class T>
using sparse_period = std::function<void(state<T>&, const linear_step&, batch_list::stage_view)>;

/// Returns null unless batches of this size leave enough columns untouched for lazy updates to pay. The
/// result refers to the problem and the sweep, and passes the sweep any slopes that it awaits.
sparse_period<float> sparse_steps(const linear_problem<float>& problem, std::size_t batch_size,
                                  linear_sweep<float>& sweep);
sparse_period<double> sparse_steps(const linear_problem<double>& problem, std::size_t batch_size,
                                   linear_sweep<double>& sweep);

}  // namespace symsplit
