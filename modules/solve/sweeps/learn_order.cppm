/// From one period's order to the next, for an ordering that learns.
module;
#include <cstddef>
#include <span>
#include <type_traits>
#include <vector>
export module symsplit:learn_order;
import :batches;
import :concepts;
import :errors;
import :gradient;
import :learning;
import :linear;
import :linear_sweep;
import :plain_sweep;
import :refinements;
import :vector;

namespace symsplit {

template <FiniteSumProblem P>
auto sweep_of(const P& problem) {
  if constexpr (LinearProblem<P>)
    return linear_sweep<scalar_of<P>>(problem);
  else
    return plain_sweep<P>(problem);
}

/// Starts a sweep, during which the ordering writes the next order into `next`.
template <class P>
void start_learning(LearningOrdering auto& ordering, auto& sweep, const batch_list& batches,
                    std::vector<std::size_t>& next) {
  if constexpr (SpreadsRows<P>)
    reject("the ordering", "one that learns from gradients",
           "one such as sms when the rows are spread over processes, as a sweep balances them one after "
           "another");
  next.assign(batches.order().begin(), batches.order().end());
  sweep.start(batches.order(), [&](gradient_sweep& piece) { ordering.learn(piece, std::span(next)); });
}

template <class T>
void finish_learning(auto& sweep, const vector<T>& x, batch_list& batches, batch next) {
  sweep.finish(x);
  adopt_order(batches, next, "the learnt order");
}

/// Replaces a period's batches with the next period's, learnt from the rows' gradients at x. This costs one
/// pass over the data.
export template <class O, FiniteSumProblem P>
  requires LearningOrdering<std::remove_reference_t<O>>
void learn_order(O&& ordering, batch_list& batches, const P& problem, const vector<scalar_of<P>>& x) {
  if (!is_learning(ordering)) reject("the ordering", "one that does not learn", "one such as grab");
  require_usable(problem);
  require_size("the batch list's rows", batches.rows(), problem.size());
  require_size("x", x.size(), problem.dimension());
  if (batches.size() == 0) reject("the batch list", "empty", "drawn by draw_period first");
  auto sweep = sweep_of(problem);
  std::vector<std::size_t> next;
  start_learning<P>(ordering, sweep, batches, next);
  finish_learning(sweep, x, batches, next);
}

}  // namespace symsplit
