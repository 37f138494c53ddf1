/// The five parts of a run: a problem, an integrator, an ordering, a schedule and observers.
module;
#include <concepts>
#include <cstddef>
#include <type_traits>
export module symsplit:concepts;
import :batches;
import :random;
import :state;
import :vector;

namespace symsplit {

template <class P>
struct scalar_trait : std::type_identity<double> {};

template <class P>
  requires requires { typename P::scalar; }
struct scalar_trait<P> : std::type_identity<typename P::scalar> {};

}  // namespace symsplit

export namespace symsplit {

/// A problem's number type: `P::scalar`, or else double.
template <class P>
using scalar_of = scalar_trait<P>::type;

/// A problem: minimise F(x) = (1/N) Σᵢ fᵢ(x), with one term for each of `size()` rows. `sum_gradients`
/// overwrites `out` with the sum, not the mean, of ∇fᵢ(x) over the batch. Several threads may call it at
/// once.
template <class P>
concept FiniteSumProblem =
    requires(const P& problem, batch rows, const vector<scalar_of<P>>& x, vector<scalar_of<P>>& out) {
      { problem.size() } -> std::convertible_to<std::size_t>;
      { problem.dimension() } -> std::convertible_to<std::size_t>;
      problem.sum_gradients(rows, x, out);
    };

/// A non-owning reference to a callable that gives g(x), the current batch's gradient. The vector that it
/// returns is valid until the next call.
template <class T = double>
class gradient_view {
 public:
  template <class G>
    requires(!std::same_as<G, gradient_view>)
  gradient_view(const G& gradient)
      : gradient_(&gradient), call_([](const void* g, const vector<T>& x) -> const vector<T>& {
          return (*static_cast<const G*>(g))(x);
        }) {}

  inline const vector<T>& operator()(const vector<T>& x) const { return call_(gradient_, x); }

 private:
  const void* gradient_;
  const vector<T>& (*call_)(const void*, const vector<T>&);
};

/// An update rule, also called a method. `step` advances a state by the step size h, and calls `gradient`
/// wherever it needs to. Each run has its own copy of the integrator, which may hold scratch space. Anything
/// that affects later steps belongs in `state::memory`.
template <class I, class T = double>
concept Integrator = requires(I& integrator, state<T>& s, double h, gradient_view<T>& gradient) {
  integrator.step(s, h, gradient);
} && std::copy_constructible<I>;

/// Chooses the order in which a run visits the rows. `draw` fills in the batches of one period, and must
/// depend only on the choices that `random` makes.
template <class O>
concept Ordering = requires(O& ordering, batch_list& batches, random_source& random) {
  { ordering.period() } -> std::same_as<period_shape>;
  ordering.draw(batches, random);
} && std::copy_constructible<O>;

/// Gives the step size h for the period that starts at `epoch`, from the run's initial step.
template <class S>
concept Schedule = requires(const S& schedule, double step, std::size_t epoch) {
  { schedule(step, epoch) } -> std::convertible_to<double>;
};

/// A callback for the end of each period. It returns nothing, or a bool: true stops the run.
template <class F, class T = double>
concept Observer = requires(F& observer, const snapshot<T>& run) {
  observer(run);
  requires std::is_void_v<decltype(observer(run))> || std::same_as<decltype(observer(run)), bool>;
};

}  // namespace symsplit
