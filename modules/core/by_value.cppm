/// A callback that takes its output by value compiles, but writes into a copy. These find that mistake.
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

/// For `f(i, x, out)`. Only a whole signature shows how a generic lambda takes an argument, so this tries the
/// usual ones.
template <class F, class T>
concept RowOutputIsCopy =
    CopiesThird<F, vector<T>,
                std::invoke_result_t<const F&, const std::size_t&, const vector<T>&, vector<T>&>, std::size_t,
                const std::size_t&, int, unsigned, long>;

template <class P, class... Parameters>
concept SumsAs = requires { static_cast<void (P::*)(Parameters...) const>(&P::sum_gradients); };

/// For `sum_gradients(rows, x, out)`.
template <class P, class V>
concept SumOutputIsCopy =
    SumsAs<P, batch, const V&, V> || SumsAs<P, batch, V, V> || SumsAs<P, const batch&, const V&, V>;

}  // namespace symsplit
