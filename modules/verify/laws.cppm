/// One function to check each kind of part. A broken law is reported, not thrown.
module;
#include <utility>
export module symsplit.verify:laws;
import symsplit;
import :problem_calls;
import :report;

namespace symsplit {

verification verify_calls(problem_calls problem, const verify_options& options);
verification verify_any_method(const any_integrator<>& method, const verify_options& options);
verification verify_any_ordering(const any_ordering& ordering, const verify_options& options);

}  // namespace symsplit

export namespace symsplit {

/// Checks a problem's gradient, and any optional members against the gradient. Some laws take a few thousand
/// passes over the rows, so give it a small instance.
/// The laws only sample points. They can miss a fault outside `radius`, or one below about 1e-6 of the
/// gradient (1e-2 in float). A correct formula can fail where it loses all its digits. An optional member
/// that is not const, or has another signature, is not seen.
template <FiniteSumProblem P>
verification verify_problem(const P& problem, const verify_options& options = {}) {
  return verify_calls(calls_of(problem), options);
}

/// Checks an integrator, in double: that it hides no state, that it follows its equation, and the orders of
/// its errors. An adaptive method has no equation or orders to check.
template <Integrator I>
verification verify_method(I method, const verify_options& options = {}) {
  return verify_any_method({"the method", std::move(method)}, options);
}

/// Checks that an ordering covers the rows, is repeatable and uniform, and has the traits that it claims.
template <Ordering O>
verification verify_ordering(O ordering, const verify_options& options = {}) {
  return verify_any_ordering({"the ordering", std::move(ordering)}, options);
}

/// Checks a loss's derivatives against its values, and that it is convex.
verification verify_loss(const any_loss& loss, const verify_options& options = {});
/// Checks that a penalty is convex, and that `prox` agrees with `value`.
verification verify_penalty(const any_penalty& penalty, const verify_options& options = {});

}  // namespace symsplit
