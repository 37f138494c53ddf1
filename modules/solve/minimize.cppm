/// The loop that joins a problem, an integrator, an ordering, a schedule and observers.
module;
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>
export module symsplit:minimize;
import :average;
import :batches;
import :concepts;
import :declarations;
import :divergence;
import :epoch_map;
import :errors;
import :gradient;
import :learn_order;
import :learning;
import :linear;
import :linear_step;
import :linear_sweep;
import :orderings;
import :penalty;
import :proximal;
import :refinements;
import :run;
import :sparse_steps;
import :state;
import :vector;

namespace symsplit {

/// One run, advanced a period at a time.
template <class P, class I, class O>
class driver {
  using T = scalar_of<P>;
  /// On a linear problem the steps also pass their gradients to the sweep of an ordering that learns.
  using stepped_problem = std::conditional_t<LinearProblem<P>, typename linear_sweep<T>::watched_problem, P>;

 public:
  driver(const P& problem, I method, O ordering, const run_options<T>& options)
      : problem_(problem),
        options_(options),
        ordering_(std::move(ordering)),
        method_(method),
        sweep_(sweep_of(problem_)),
        map_(stepped(), std::move(method)),
        batches_(problem.size(), options.batch_size_for(problem.size())),
        penalty_(applied_to(problem, options.penalty)),
        start_(precision_cast<T>(allowed_by(
            penalty_, precision_cast<double>(starting_point(options.start, problem.dimension()))))),
        run_(first_snapshot(start_, options.resume)),
        diverged_(problem, start_, batches_.batch_size()),
        average_(options.average_after ? problem.dimension() : 0) {
    require_positive("step", options.step);
    if (options.tolerance) require_non_negative("tolerance", *options.tolerance);
    if (period() == 0) reject("the ordering's epochs in a period", 0, "at least 1");
    if (!SpreadsRows<P>) require_whole_batches(ordering_);
    if (run_.epochs % period() != 0)
      reject("the resumed epochs", static_cast<double>(run_.epochs), "whole periods");
    if (!is_learning(ordering_)) run_.order.clear();
    if constexpr (LinearProblem<P>) sparse_ = sparse_steps(problem, batches_.batch_size(), sweep_);
  }

  snapshot<T>& run() { return run_; }

  std::optional<stop_reason> advance() {
    if (converged()) return stop_reason::converged;
    if (run_.epochs >= options_.epochs) return stop_reason::completed;

    const double h =
        require_non_negative("the schedule's step", options_.schedule(options_.step, run_.epochs));
    prepare_batches();
    if constexpr (Anchored<P>) problem_.anchor(run_.x);
    const bool averaging = options_.average_after && run_.epochs >= *options_.average_after;

    state<T>& now = run_;
    before_ = now;
    // The stages of a period cancel each other's errors only at its end. So with several stages, only that
    // point is averaged.
    take_steps(now, h, averaging && batches_.stages() == 1);
    if (averaging && batches_.stages() > 1) average_.add_step(now.x);
    if (diverged_(before_, now)) {
      now = before_;
      // The sweep may have begun to write the next order over this period's.
      if (is_learning(ordering_)) run_.order.assign(batches_.order().begin(), batches_.order().end());
      return stop_reason::diverged;
    }
    if (is_learning(ordering_)) finish_learning(sweep_, now.x, batches_, run_.order);
    if (averaging) average_.end_period(run_);
    run_.epochs += period();
    run_.step = h;
    return std::nullopt;
  }

 private:
  std::size_t period() const { return ordering_.period().epochs; }

  const stepped_problem& stepped() const {
    if constexpr (LinearProblem<P>)
      return sweep_.watched;
    else
      return problem_;
  }

  void prepare_batches() {
    period_key key{.seed = options_.seed, .stream = options_.stream};
    if constexpr (LearningOrdering<O>)
      if (is_learning(ordering_)) {
        if (batches_.size() == 0) {
          draw_period(ordering_, batches_, key);
          if (run_.epochs > 0) adopt_order(batches_, run_.order, "the resumed order");
        }
        start_learning<P>(ordering_, sweep_, batches_, run_.order);
        return;
      }
    key.period = run_.epochs / period();
    if (batches_.size() == 0 || ordering_.period().draws != renewal::never)
      draw_period(ordering_, batches_, key);
  }

  /// With `every_step`, each iterate is added to the average. Averaging, a penalty, `svrg` and any method
  /// that `is_linear` does not list each touch every column, so they rule out the sparse steps.
  void take_steps(state<T>& now, double h, bool every_step) {
    if (sparse_ && !penalty_ && !every_step && linear_step_of(method_, h)) {
      for (std::size_t k = 0; k < batches_.stages(); ++k)
        sparse_(now, *linear_step_of(method_, h * batches_.stage(k).step_factor), batches_.stage(k));
      return;
    }
    std::optional<proximal_map<T>> complete;
    if (penalty_ && batches_.scales_steps())
      reject("the ordering", "one with step factors, such as sms4",
             "one with a constant step when there is a penalty");
    if (penalty_) complete.emplace(penalty_, linear_step_of(method_, h), now.x);
    std::size_t k = 0;
    map_(now, h, batches_, [&] {
      if (complete) (*complete)(now, whole_size(problem_, batches_[k++]) * batches_.weight());
      if (every_step) average_.add_step(now.x);
    });
  }

  bool converged() {
    if (!options_.tolerance) return false;
    if (!goal_) goal_ = *options_.tolerance * reference_norm();
    const vector<T>& x = run_.average.size() > 0 ? run_.average : run_.x;
    return norm(with_subgradient(penalty_, precision_cast<double>(x), gradient_at(x))) <= *goal_;
  }

  /// The norm that the tolerance is relative to. A resumed run uses the same norm. If it is NaN, the run
  /// never converges.
  double reference_norm() {
    if (may_evaluate_at_zero())
      if (const double at_zero = norm(gradient_at(zeros<T>(start_.size()))); std::isfinite(at_zero))
        return at_zero;
    const double at_start = norm(gradient_at(start_));
    return std::isfinite(at_start) ? at_start : std::numeric_limits<double>::quiet_NaN();
  }

  /// A linear problem is defined everywhere. Any other problem may be defined only where the penalty allows.
  bool may_evaluate_at_zero() const {
    if constexpr (!HasLayout<P>)
      for (std::size_t j = 0; j < start_.size(); ++j)
        if (penalty_.prox(j, 0, 0) != 0) return false;
    return true;
  }

  vector<> gradient_at(const vector<T>& x) {
    if constexpr (Anchored<P>)
      return precision_cast<double, T>(problem_.anchor(x));  // The next period needs this pass anyway.
    else
      return precision_cast<double>(full_gradient(problem_, x));
  }

  std::conditional_t<Anchored<P>, P, const P&> problem_;
  const run_options<T>& options_;
  O ordering_;
  I method_;
  decltype(sweep_of(problem_)) sweep_;
  epoch_map<stepped_problem, I> map_;
  sparse_period<T> sparse_;
  batch_list batches_;
  any_penalty penalty_;
  vector<T> start_;
  snapshot<T> run_;
  state<T> before_;
  divergence_test<P> diverged_;
  period_average<T> average_;
  std::optional<double> goal_;
};

/// Minimises a problem by steps of `method` on the batches that `ordering` draws. The run stops only at the
/// end of a period, and allocates nothing per step.
export template <FiniteSumProblem P, Integrator<scalar_of<P>> I, Ordering O,
                 Observer<scalar_of<P>>... Observers>
result<scalar_of<P>> minimize(const P& problem, I method, O ordering,
                              const run_options<scalar_of<P>>& options, Observers&&... observers) {
  require_usable(problem);
  std::optional<driver<P, I, O>> loop;
  auto stop = jointly(problem, [&]() -> std::optional<stop_reason> {
    loop.emplace(problem, std::move(method), std::move(ordering), options);
    return std::nullopt;
  });
  while (!stop) {
    stop = jointly(problem, [&] { return loop->advance(); });
    if (!stop) stop = observe_jointly(problem, loop->run(), observers...);
  }
  return {std::move(loop->run()), *stop};
}

}  // namespace symsplit
