module;
#include <cstddef>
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
  vector<T> average{};               ///< The mean of the iterates since the burn-in; empty until then.
  std::size_t averaged_periods = 0;  ///< The number of periods in that mean.
};

}  // namespace symsplit
