/// One call for each role. A broken law is reported, not thrown.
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

/// Some laws take a few thousand passes over the rows, so give it a small instance.
template <FiniteSumProblem P>
verification verify_problem(const P& problem, const verify_options& options = {}) {
  return verify_calls(calls_of(problem), options);
}

template <Integrator I>
verification verify_method(I method, const verify_options& options = {}) {
  return verify_any_method({"the method", std::move(method)}, options);
}

template <Ordering O>
verification verify_ordering(O ordering, const verify_options& options = {}) {
  return verify_any_ordering({"the ordering", std::move(ordering)}, options);
}

verification verify_loss(const any_loss& loss, const verify_options& options = {});
verification verify_penalty(const any_penalty& penalty, const verify_options& options = {});

}  // namespace symsplit
