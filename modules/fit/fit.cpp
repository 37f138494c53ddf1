// Gives the driver each kind of problem, in one process or across ranks.
module;
#include <algorithm>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
module symsplit;
import :box;
import :fit_driver;
import :linear_shard;
import :used_columns;
import :user_fit;
import :user_shard;

namespace symsplit {
namespace {

void share(shard& rows, snapshot<>& run) {
  rows.share(0, run.x, run.v, run.memory, run.epochs, run.step, run.average, run.averaged_periods);
}

fit_result<> solve_on_root(shard& rows, const fit_call& call,
                           const std::function<fit_result<>(const fit_observer&)>& solve) {
  if (rows.is_alone()) return solve(call.observer);
  const auto observe = [&](snapshot<> run) {
    share(rows, run);
    return call.observer(run);
  };
  fit_result<> done;
  const auto observe_everywhere = [&](const snapshot<>& run) {
    bool stops = false;
    rows.announce({job::observe}, [&](const auto&) { stops = observe(run); });
    return stops;
  };
  rows.lead([&] { done = solve(observe_everywhere); }, [&] { observe({}); });

  auto metric = static_cast<metric_name>(std::ranges::find(metric_names, done.metric) - metric_names.begin());
  share(rows, done);
  rows.share(0, done.stop, done.friction, done.batch_size, done.retries, done.relative_gradient,
             done.objective_gap, done.dependent_columns, done.separating_columns, done.passes, metric,
             done.message, done.objective, done.penalty_is_active);
  name_metric(done, metric);
  return done;
}

template <class T>
fit_result<> fit_every_column(const linear_problem<T>& own, const fit_call& call,
                              std::span<const std::size_t> column_numbers = {}) {
  linear_shard rows(own, call.ranks);
  return solve_on_root(rows, call, [&](const fit_observer& observer) {
    linear_fit problem(rows, own, call.options.penalty);
    return drive(problem, call.options, observer, column_numbers);
  });
}

/// Leaves out empty columns, but only in a single process: each rank would find different ones.
template <class T>
fit_result<> run_linear_fit(const linear_problem<T>& own, const fit_call& call) {
  std::optional<used_columns> used = call.ranks.size > 1 ? std::nullopt : used_columns::of(own, call.options);
  if (!used) return fit_every_column(own, call);
  fit_result<> done = fit_every_column(used->narrowed(own), used->narrowed(call), used->numbers());
  used->widen(done);
  return done;
}

}  // namespace

fit_result<> run_fit(const linear_problem<float>& own, const fit_call& call) {
  return run_linear_fit(own, call);
}
fit_result<> run_fit(const linear_problem<double>& own, const fit_call& call) {
  return run_linear_fit(own, call);
}

fit_result<> run_fit(const erased_problem& own, const fit_call& call) {
  user_shard rows(own, call.ranks);
  return solve_on_root(rows, call, [&](const fit_observer& observer) {
    const fit_options<>& options = call.options;
    if (own.differenced && options.penalty) {
      const box limits(rows, options.penalty, own.dimension);
      rows.total(job::set_bounds, {}, limits.lower, limits.upper);
    }
    user_fit problem(rows, own, allowed_by(options.penalty, starting_point(options.start, own.dimension)),
                     options.penalty);
    return drive(problem, options, observer);
  });
}

}  // namespace symsplit
