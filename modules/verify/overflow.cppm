/// Distinguishes a NaN caused by overflow or underflow from one caused by a wrong formula.
module;
#include <cfenv>
#include <functional>
module symsplit.verify:overflow;

namespace symsplit {

/// Whether the call overflows or underflows on this thread. The caller's flags are kept.
bool leaves_the_range(const std::function<double()>& call) {
  constexpr int range_errors = FE_OVERFLOW | FE_UNDERFLOW;
  std::fexcept_t before{};
  std::fegetexceptflag(&before, range_errors);
  std::feclearexcept(range_errors);
  call();
  const bool left = std::fetestexcept(range_errors) != 0;
  std::fesetexceptflag(&before, range_errors);
  return left;
}

}  // namespace symsplit
