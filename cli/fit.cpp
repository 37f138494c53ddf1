// symsplit fit: its options from the arguments, and its report.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
module cli;

namespace cli {
namespace {

using namespace symsplit;

json automatic_settings(const arguments& given, const outcome& made) {
  return {{"method", made.method},
          {"ordering", made.ordering},
          {"svrg", given.batches || given.batch_size},
          {"metric", made.run.metric},
          {"preconditioner", made.run.preconditioner},
          {"step", made.run.step},
          {"friction", made.run.friction},
          {"batch_size", made.run.batch_size},
          {"retries", made.run.retries}};
}

json told_settings(const arguments& given, const outcome& made) {
  const char* const averaged = given.extrapolate ? "extrapolated" : "average";
  return {{"method", made.method},
          {"ordering", made.ordering},
          {"svrg", given.svrg},
          {"step", given.step.value_or(0)},
          {"friction", made.run.friction},
          {"batch_size", made.run.batch_size},
          {"estimator", made.run.averaged_periods > 0 ? averaged : "last"}};
}

}  // namespace

dataset prepare_fit(arguments& given) {
  given.ranks.together([&] {
    if (given.ranks.is_root()) check_files(given);
  });
  prepare_resuming(given);
  if (given.standard_errors && !given.class_weights.empty())
    notice(
        "warning: the standard errors take a weight of 2 as two rows, so with --class-weights they are not "
        "those of your sample");
  penalty_of(given);  // Refuses a bad penalty before a long read.
  dataset data = load_data(given, may_compact(given));
  given.is_compact = !data.schema.kept_columns.empty() || (!data.schema.sparse && data.sparse.columns > 0);
  return data;
}

fit_options<> automatic_options(const arguments& given, std::size_t rows, const any_ordering& ordering) {
  fit_options<> options{.seed = given.seed, .ordering = ordering};
  options.penalty = penalty_of(given);
  options.tolerance = given.tolerance.value_or(options.tolerance);
  options.epochs = given.epochs.value_or(options.epochs);
  if (given.batches || given.batch_size)
    options.batch_size =
        run_options<>{.batches = given.batches, .batch_size = given.batch_size}.batch_size_for(rows);
  if (given.ordering && !options.batch_size)
    notice("--ordering has no effect on the steps without --batch-size, --batches or --step");
  return options;
}

run_options<> told_options(const arguments& given, std::size_t period) {
  run_options<> options{.step = given.step.value_or(0),
                        .batches = given.batches,
                        .batch_size = given.batch_size,
                        .seed = given.seed,
                        .tolerance = given.tolerance,
                        .penalty = penalty_of(given)};
  options.epochs = given.epochs.value_or(options.epochs);
  if (given.friction && given.method && !uses_friction(*given.method))
    notice("--friction has no effect on --method " + *given.method);
  if (given.ratio) options.schedule = geometric_step{*given.ratio};
  if (given.delta) options.schedule = decreasing_step{*given.delta};
  if (given.average || given.extrapolate || given.burn_in)
    options.average_after =
        given.burn_in.value_or(default_burn_in(options.epochs, std::max<std::size_t>(period, 2)));
  if (options.average_after >= options.epochs)
    throw std::invalid_argument(fmt::format("the burn-in must be shorter than --epochs, but is {}",
                                            options.average_after.value_or(0)));
  if (options.average_after && *options.average_after > (options.epochs - 1) / period * period)
    notice(fmt::format("nothing is averaged, as no period of {} epochs starts after the burn-in", period));
  return options;
}

void note_extra_epochs(const fit_result<>& run, std::size_t epochs, std::size_t period) {
  if (run.stop == stop_reason::completed && run.epochs > epochs && run.epochs < epochs + period)
    notice(fmt::format("ran {} epochs, not {}, to end on a whole period", run.epochs, epochs));
}

void report_fit(const arguments& given, const dataset& data, const linear_problem<>& shard,
                const outcome& made) {
  json report{{"rows", made.rows}, {"l2", shard.l2()}};
  for (const auto& [key, value] : {std::pair("l1", given.l1), {"lower", given.lower}, {"upper", given.upper}})
    if (value && std::isfinite(*value)) report[key] = *value;
  if (data.schema.loss == loss_kind::huber) report["huber_delta"] = data.schema.huber_delta;
  report.update(given.step ? told_settings(given, made) : automatic_settings(given, made));
  report["epochs"] = made.run.epochs;
  if (!given.step) report["passes"] = std::round(10 * made.run.passes) / 10;
  report.update(json{{"stop", to_string(made.run.stop)},
                     {"objective", made.objective + penalty_value(shard, penalty_of(given), made.x)},
                     {"gradient_norm", made.gradient_norm},
                     {"relative_gradient", made.run.relative_gradient},
                     {"classes", class_labels(data.schema)}});
  if (made.run.objective_gap) report["objective_gap"] = *made.run.objective_gap;
  const linear_model model{data.schema, intercept_of(given), shard.l2(), made.x};
  const std::string failure =
      verdict(given, data.schema, shard, made.run, made.objective, made.objective_at_zero);
  const bool has_ended = made.run.stop != stop_reason::diverged && made.run.stop != stop_reason::stopped;
  if (has_ended && !made.huber_warning.empty()) notice("warning: " + made.huber_warning);
  if (has_ended) note_effects_of_scaling(given, model);
  const auto save = [&] {
    if (!failure.empty())
      throw std::runtime_error(failure + (given.output.empty() ? "" : "; no model was written"));
    if (!given.output.empty()) write_output(given, to_string(model));
  };
  const vector<> errors = given.standard_errors ? original_errors(model, made.covariance) : zeros(0);
  save_then_print(save,
                  [&] { print_fit(given, report, model, errors, shard.outputs(), report_stream(given)); });
}

int fit(const arguments& asked) {
  arguments given = asked;
  const auto ordering = ordering_named(given.ordering.value_or("sms"));
  const dataset data = prepare_fit(given);
  const auto problem = make_problem(given, data);
  fit_and_report(given, data, problem, problem, ordering);
  return 0;
}

}  // namespace cli
