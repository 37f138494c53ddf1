/// A term R(x) = Σⱼ Rⱼ(xⱼ) that is added to F. It is convex, and may have kinks or forbid values.
module;
#include <concepts>
#include <cstddef>
#include <functional>
#include <string>
#include <utility>
export module symsplit:penalty;
import :coefficients;
import :concepts;
import :declarations;
import :errors;
import :gradient;
import :vector;

export namespace symsplit {

/// A penalty, one coordinate at a time. `value(j, x)` is Rⱼ(x). `prox(j, u, step)` is the x that minimises
/// Rⱼ(x) + (x − u)²/(2 step). At a step of 0, that is the allowed value nearest to u. A penalty that is made
/// for one size of x may also have `dimension()`.
template <class R>
concept Penalty = requires(const R& penalty, std::size_t j, double x, double step) {
  { penalty.value(j, x) } -> std::convertible_to<double>;
  { penalty.prox(j, x, step) } -> std::convertible_to<double>;
} && std::copy_constructible<R>;

/// Holds any penalty, or none.
class any_penalty {
 public:
  any_penalty() = default;

  template <class R>
    requires(!std::same_as<R, any_penalty> && Penalty<R>)
  any_penalty(R penalty)
      : settings_(settings_of(penalty)),
        value_([penalty](std::size_t j, double x) -> double { return penalty.value(j, x); }),
        prox_(
            [penalty](std::size_t j, double u, double step) -> double { return penalty.prox(j, u, step); }) {
    if constexpr (requires { penalty.dimension(); }) dimension_ = penalty.dimension();
  }

  explicit operator bool() const { return static_cast<bool>(prox_); }
  const std::string& declared_settings() const { return settings_; }
  std::size_t dimension() const { return dimension_; }  ///< 0 if it suits any size of x.
  double value(std::size_t j, double x) const;
  double prox(std::size_t j, double u, double step) const;

  /// A copy that does not penalise the layout's intercepts, if they are free.
  any_penalty on(coefficient_layout layout) const;

 private:
  bool covers(std::size_t j) const;

  std::string settings_;
  std::function<double(std::size_t, double)> value_;
  std::function<double(std::size_t, double, double)> prox_;
  std::size_t width_ = 0, covered_ = 0, dimension_ = 0;
};

}  // namespace symsplit

namespace symsplit {

/// A linear problem has a layout, and so does a wrapper of one.
template <class P>
concept HasLayout = requires(const P& problem) {
  { problem.layout() } -> std::same_as<coefficient_layout>;
};

void require_dimension(const any_penalty& penalty, std::size_t dimension);

template <class P>
any_penalty applied_to(const P& problem, const any_penalty& penalty) {
  require_dimension(penalty, problem.dimension());
  if constexpr (HasLayout<P>)
    return penalty.on(problem.layout());
  else
    return penalty;
}

double total_of(const any_penalty& penalty, const vector<>& x);

/// The allowed point nearest to x.
vector<> allowed_by(const any_penalty& penalty, vector<> x);

/// The shortest vector in g + ∂R(x).
vector<> with_subgradient(const any_penalty& penalty, const vector<>& x, vector<> g);

/// Whether R fixes or pulls on any coordinate of x. g is the gradient of F at x.
bool is_active(const any_penalty& penalty, const vector<>& x, const vector<>& g);

/// R(x), as the solvers count it for this problem.
export template <FiniteSumProblem P>
double penalty_value(const P& problem, const any_penalty& penalty, const vector<scalar_of<P>>& x) {
  return total_of(applied_to(problem, penalty), precision_cast<double>(x));
}

/// The shortest subgradient of F + R at x, which is zero at a minimiser.
export template <FiniteSumProblem P>
vector<> least_subgradient(const P& problem, const any_penalty& penalty, const vector<scalar_of<P>>& x) {
  return with_subgradient(applied_to(problem, penalty), precision_cast<double>(x),
                          precision_cast<double>(full_gradient(problem, x)));
}

}  // namespace symsplit
