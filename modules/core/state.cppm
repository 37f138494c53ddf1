module;
#include <cstddef>
#include <vector>
export module symsplit:state;
import :vector;

export namespace symsplit {

/// What an integrator advances.
template <class T = double>
struct state {
  vector<T> x{};       ///< Position.
  vector<T> v{};       ///< Velocity.
  vector<T> memory{};  ///< Anything else that a method carries between steps. It starts empty.
};

/// A run at the end of a period: what observers see, and all that is needed to resume it exactly.
template <class T = double>
struct snapshot : state<T> {
  std::size_t epochs = 0;            ///< Epochs done.
  double step = 0;                   ///< The step of the last period.
  vector<T> average{};               ///< The mean of x after `average_after` epochs; empty until then.
  std::size_t averaged_periods = 0;  ///< The number of periods in that mean.
  std::vector<std::size_t> order{};  ///< The next period's rows, if the ordering learns; otherwise empty.
};

template <class To, class From>
snapshot<To> precision_cast(const snapshot<From>& run) {
  return {{precision_cast<To>(run.x), precision_cast<To>(run.v), precision_cast<To>(run.memory)},
          run.epochs,
          run.step,
          precision_cast<To>(run.average),
          run.averaged_periods,
          run.order};
}

}  // namespace symsplit
