/// The parts of symsplit fit that depend on the problem's type. fit.cpp has the rest.
module;
#include <algorithm>
#include <cstddef>
#include <functional>
#include <optional>
#include <string>
export module cli:fitting;
import :common;

namespace cli {

using namespace symsplit;

struct outcome {
  /// With --step, only its `result`, friction, batch size and relative gradient are set.
  fit_result<> run{};
  vector<> x{};
  std::string method{}, ordering{}, huber_warning{};
  std::size_t rows = 0;
  double objective = 0, objective_at_zero = 0, gradient_norm = 0;
  matrix<> covariance = allocate_matrix(0, 0);
};

fit_options<> automatic_options(const arguments& given, std::size_t rows, const any_ordering& ordering);
run_options<> told_options(const arguments& given, std::size_t period);
void note_extra_epochs(const fit_result<>& run, std::size_t epochs, std::size_t period);
void report_fit(const arguments& given, const dataset& data, const linear_problem<>& shard,
                const outcome& made);

outcome fit_automatically(const arguments& given, const auto& problem, const any_ordering& ordering) {
  fit_options<> options = automatic_options(given, problem.size(), ordering);
  supervisor watch(given, 0, [&] { return identify(problem, options); });
  options.resume = watch.resume;
  options.progress = std::ref(watch.display);
  const auto done = fit(problem, options, watch);
  watch.finish(done);
  const char* const without_batches = options.penalty ? "proximal-bfgs" : "l-bfgs";
  return {.run = done, .x = done.x, .method = options.batch_size ? "nesterov" : without_batches};
}

outcome fit_as_told(const arguments& given, const auto& problem, const any_ordering& ordering) {
  const damping friction = given.friction.value_or(1);
  const auto method = method_named(given.method.value_or("heavy-ball"), friction);
  run_options<> options = told_options(given, ordering.period().epochs);
  const std::size_t batch_size = std::min(problem.size(), options.batch_size_for(problem.size()));
  supervisor watch(given, options.epochs, [&] { return identify(problem, method, ordering, options); });
  options.resume = watch.resume;
  outcome made{.method = method.name()};
  if (given.extrapolate) {
    const auto both = extrapolate(problem, method, ordering, options, {}, watch);
    made.run = {both.fine.stop == stop_reason::diverged || both.x.size() > 0 ? both.fine : both.coarse};
    made.x = both.x.size() > 0 ? both.x : made.run.x;
  } else {
    made.run = {minimize(problem, method, ordering, options, watch)};
    made.x = made.run.averaged_periods > 0 ? made.run.average : made.run.x;
  }
  watch.finish(made.run);
  made.run.friction = friction;
  made.run.batch_size = batch_size;
  note_extra_epochs(made.run, options.epochs, ordering.period().epochs);
  return made;
}

/// Checks the arguments, completes them, and reads this process's rows.
export dataset prepare_fit(arguments& given);

/// `shard` holds this process's rows. `problem` is the whole problem, which without MPI is the shard itself.
export void fit_and_report(const arguments& given, const dataset& data, const linear_problem<>& shard,
                           const auto& problem, const any_ordering& ordering) {
  const any_penalty penalty = penalty_of(given);
  outcome made = [&] {
    if (!given.step) return fit_automatically(given, problem, ordering);
    return given.svrg ? fit_as_told(given, svrg(problem), ordering) : fit_as_told(given, problem, ordering);
  }();

  made.ordering = ordering.name();
  made.rows = problem.size();
  made.objective = made.run.objective && !penalty ? *made.run.objective : problem.objective(made.x);
  made.objective_at_zero = problem.objective(zeros(made.x.size()));
  made.gradient_norm = norm(least_subgradient(problem, penalty, made.x));
  const double first_gradient = norm(full_gradient(problem, zeros(made.x.size())));
  made.run.relative_gradient = made.gradient_norm == 0 ? 0 : made.gradient_norm / first_gradient;
  if (given.standard_errors)
    made.covariance = covariance_if_any(made.run, shard.l2(), [&] { return covariance(problem, made.x); });
  if (data.schema.loss == loss_kind::huber && !given.finds_huber_delta)
    made.huber_warning = huber_warning(given, shard, data.schema.huber_delta, made.x);
  if (given.ranks.is_root()) report_fit(given, data, shard, made);
}

}  // namespace cli
