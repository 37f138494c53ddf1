/// symsplit fit, for the problem of one process or for that of many.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <nlohmann/json.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>
export module cli:fitting;
import :common;

namespace cli {

using namespace symsplit;

struct outcome {
  fit_result<> run;  ///< With --step, only its `result` and its relative gradient are set.
  vector<> x;
  json settings;
};

outcome fit_automatically(const arguments& given, const auto& problem, const any_ordering& ordering) {
  fit_options<> options{.seed = given.seed, .ordering = ordering};
  options.penalty = penalty_of(given);
  options.tolerance = given.tolerance.value_or(options.tolerance);
  options.epochs = given.epochs.value_or(options.epochs);
  if (given.batches || given.batch_size)
    options.batch_size =
        run_options<>{.batches = given.batches, .batch_size = given.batch_size}.batch_size_for(
            problem.size());
  if (given.ordering && !options.batch_size)
    notice("--ordering has no effect on the steps without --batch-size, --batches or --step");
  supervisor watch(given, 0, [&] { return identify(problem, options); });
  options.resume = watch.resume;
  options.progress = std::ref(watch.display);
  const auto done = fit(problem, options, watch);
  watch.finish(done);
  const char* const without_batches = options.penalty ? "proximal-bfgs" : "l-bfgs";
  const char* const method = options.batch_size ? "nesterov" : without_batches;
  return {done,
          done.x,
          {{"method", method},
           {"ordering", options.ordering.name()},
           {"svrg", options.batch_size.has_value()},
           {"metric", done.metric},
           {"preconditioner", done.preconditioner},
           {"step", done.step},
           {"friction", done.friction},
           {"batch_size", done.batch_size},
           {"retries", done.retries}}};
}

outcome fit_as_told(const arguments& given, const auto& problem, const any_ordering& ordering) {
  const damping friction = given.friction.value_or(1);
  const auto method = method_named(given.method.value_or("heavy-ball"), friction);
  run_options<> options{.step = given.step.value_or(0),
                        .batches = given.batches,
                        .batch_size = given.batch_size,
                        .seed = given.seed,
                        .tolerance = given.tolerance,
                        .penalty = penalty_of(given)};
  options.epochs = given.epochs.value_or(options.epochs);
  if (given.ratio) options.schedule = geometric_step{*given.ratio};
  if (given.delta) options.schedule = decreasing_step{*given.delta};
  const std::size_t period = ordering.period().epochs;
  if (given.average || given.extrapolate || given.burn_in)
    options.average_after =
        given.burn_in.value_or(default_burn_in(options.epochs, std::max<std::size_t>(period, 2)));
  if (options.average_after >= options.epochs)
    throw std::invalid_argument(fmt::format("the burn-in must be shorter than --epochs, but is {}",
                                            options.average_after.value_or(0)));
  if (options.average_after && *options.average_after > (options.epochs - 1) / period * period)
    notice(fmt::format("nothing is averaged, as no period of {} epochs starts after the burn-in", period));

  outcome made{{},
               {},
               {{"method", method.name()},
                {"ordering", ordering.name()},
                {"svrg", given.svrg},
                {"step", options.step},
                {"friction", static_cast<double>(friction)},
                {"batch_size", std::min(problem.size(), options.batch_size_for(problem.size()))}}};
  supervisor watch(given, options.epochs, [&] { return identify(problem, method, ordering, options); });
  options.resume = watch.resume;
  if (given.extrapolate) {
    const auto both = extrapolate(problem, method, ordering, options, {}, watch);
    made.run = {both.fine.stop == stop_reason::diverged || both.x.size() > 0 ? both.fine : both.coarse};
    made.x = both.x.size() > 0 ? both.x : made.run.x;
  } else {
    made.run = {minimize(problem, method, ordering, options, watch)};
    made.x = made.run.averaged_periods > 0 ? made.run.average : made.run.x;
  }
  watch.finish(made.run);
  const char* averaged = given.extrapolate ? "extrapolated" : "average";
  made.settings["estimator"] = made.run.averaged_periods > 0 ? averaged : "last";
  if (made.run.stop == stop_reason::completed && made.run.epochs > options.epochs &&
      made.run.epochs < options.epochs + period)
    notice(fmt::format("ran {} epochs, not {}, to end on a whole period", made.run.epochs, options.epochs));
  return made;
}

/// Checks the arguments, completes them, and reads this process's rows.
export dataset prepare_fit(arguments& given) {
  given.ranks.together([&] {
    if (given.ranks.leads()) check_files(given);
    return "";
  });
  prepare_resuming(given);
  penalty_of(given);  // A bad one is refused before a long read.
  dataset data = load_data(given, may_compact(given));
  given.is_compact = !data.schema.kept_columns.empty() || (!data.schema.sparse && data.sparse.columns > 0);
  return data;
}

/// `problem` is the shard, or the problem of which it is a part.
export void fit_and_report(const arguments& given, const dataset& data, const linear_problem<>& shard,
                           const auto& problem, const any_ordering& ordering) {
  const any_penalty penalty = penalty_of(given);
  outcome made = [&] {
    if (!given.step) return fit_automatically(given, problem, ordering);
    return given.svrg ? fit_as_told(given, svrg(problem), ordering) : fit_as_told(given, problem, ordering);
  }();

  const double objective = problem.objective(made.x);
  const double at_zero = problem.objective(zeros(made.x.size()));
  const double gradient = norm(least_subgradient(problem, penalty, made.x));
  const double first_gradient = norm(full_gradient(problem, zeros(made.x.size())));
  if (!given.ranks.leads()) return;
  made.run.relative_gradient = gradient == 0 ? 0 : gradient / first_gradient;
  json report{{"rows", problem.size()}, {"l2", shard.l2()}};
  for (const auto& [key, value] : {std::pair("l1", given.l1), {"lower", given.lower}, {"upper", given.upper}})
    if (value && std::isfinite(*value)) report[key] = *value;
  report.update(made.settings);
  report["epochs"] = made.run.epochs;
  if (!given.step) report["passes"] = std::round(10 * made.run.passes) / 10;
  report.update(json{{"stop", to_string(made.run.stop)},
                     {"objective", objective + penalty_value(problem, penalty, made.x)},
                     {"gradient_norm", gradient},
                     {"relative_gradient", made.run.relative_gradient},
                     {"classes", class_labels(data.schema)}});
  if (made.run.objective_gap) report["objective_gap"] = *made.run.objective_gap;
  const linear_model model{data.schema, intercept_of(given), shard.l2(), made.x};
  const std::string failure = verdict(given, data.schema, shard, made.run, objective, at_zero);
  const auto save = [&] {
    if (!failure.empty())
      throw std::runtime_error(failure + (given.output.empty() ? "" : "; no model was written"));
    if (!given.output.empty()) write_output(given, to_string(model));
  };
  save_then_print(save, [&] { print_fit(given, report, model, shard.outputs(), report_stream(given)); });
}

}  // namespace cli
