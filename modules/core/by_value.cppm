/// Detects a callback that takes its output by value. That compiles, but writes into a copy.
module;
#include <cstddef>
#include <type_traits>
export module symsplit:by_value;
import :batches;
import :vector;

namespace symsplit {

template <class F, class Result, class... Parameters>
concept CallsAs = std::is_convertible_v<F, Result (*)(Parameters...)> ||
                  requires { static_cast<Result (F::*)(Parameters...) const>(&F::operator()); };

template <class F, class V, class Result, class... Index>
concept CopiesThird = ((CallsAs<F, Result, Index, const V&, V> || CallsAs<F, Result, Index, V, V>) || ...);

/// Whether `f(i, x, out)` takes `out` by value. A generic lambda can only be tested against a whole
/// signature, so the usual signatures are tried.
template <class F, class T>
concept RowOutputIsCopy =
    CopiesThird<F, vector<T>,
                std::invoke_result_t<const F&, const std::size_t&, const vector<T>&, vector<T>&>, std::size_t,
                const std::size_t&, int, unsigned, long>;

template <class P, class... Parameters>
concept SumsAs = requires { static_cast<void (P::*)(Parameters...) const>(&P::sum_gradients); };

template <class P, class V>
concept SumOutputIsCopy =
    SumsAs<P, batch, const V&, V> || SumsAs<P, batch, V, V> || SumsAs<P, const batch&, const V&, V>;

}  // namespace symsplit
