// symsplit fit
module;
#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <csignal>
#include <nlohmann/json.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

std::atomic<bool> interrupted = false;

/// Watches a run: shows its progress, keeps its checkpoint, and stops it on a signal.
class supervisor {
 public:
  /// Sets `options.resume` if asked to. `identity()` is called only if there are checkpoints.
  supervisor(const arguments& given, auto& options, const auto& identity) {
    if constexpr (requires { options.progress; })
      options.progress = [this](const fit_progress& fit) { display_(fit); };
    else
      epochs_ = options.epochs;
    if (given.checkpoint.empty() && given.resume.empty()) return;
    const run_identity known = identity();
    if (!given.resume.empty()) {
      options.resume = checkpoint_file(given.resume, known).load();
      notice(fmt::format("resuming after epoch {}", options.resume->epochs));
    }
    if (given.checkpoint.empty()) return;
    file_.emplace(given.checkpoint, known, given.checkpoint_seconds);
    for (const int signal : {SIGINT, SIGTERM}) std::signal(signal, [](int) { interrupted = true; });
  }

  bool operator()(const snapshot<>& run) {
    if (epochs_ > 0) display_(static_cast<double>(run.epochs) / static_cast<double>(epochs_));
    if (file_) (*file_)(run);
    return interrupted;
  }

  void finish(const snapshot<>& run) const {
    display_.finish();
    if (file_) file_->save(run);
  }

 private:
  std::size_t epochs_ = 0;  // If the length of the run is known.
  progress_display display_;
  std::optional<checkpoint_file> file_;
};

struct outcome {
  fit_result<> run;  ///< With --step, only its `result` and its relative gradient are set.
  vector<> x;
  json settings;
};

outcome fit_automatically(const arguments& given, const linear_problem<>& problem) {
  fit_options<> options{.seed = given.seed, .ordering = ordering_named(given.ordering.value_or("sms"))};
  options.penalty = penalty_of(given);
  options.tolerance = given.tolerance.value_or(options.tolerance);
  options.epochs = given.epochs.value_or(options.epochs);
  if (given.batches || given.batch_size)
    options.batch_size =
        run_options<>{.batches = given.batches, .batch_size = given.batch_size}.batch_size_for(
            problem.size());
  if (given.ordering && !options.batch_size)
    notice("--ordering has no effect on the steps without --batch-size, --batches or --step");
  supervisor watch(given, options, [&] { return identify(problem, options); });
  const auto done = symsplit::fit(problem, options, watch);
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

outcome fit_as_told(const arguments& given, const auto& problem) {
  const damping friction = given.friction.value_or(1);
  const auto method = method_named(given.method.value_or("heavy-ball"), friction);
  const auto ordering = ordering_named(given.ordering.value_or("sms"));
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
    throw std::invalid_argument("the burn-in must be shorter than --epochs");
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
  supervisor watch(given, options, [&] { return identify(problem, method, ordering, options); });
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

/// One list, or one for each class.
json by_output(const vector<>& x, std::size_t outputs) {
  const std::size_t width = x.size() / outputs;
  json lists;
  for (const double* first = x.data(); first != x.data() + x.size(); first += width)
    lists.push_back(std::vector(first, first + width));
  return outputs == 1 ? lists[0] : lists;
}

void print_tables(const json& report, const data_schema& schema, const vector<>& x, std::size_t outputs) {
  table summary;
  for (const auto& [key, value] : report.items()) {
    if (value.is_string()) summary.push_back({key, value.get<std::string>()});
    if (value.is_number() || value.is_boolean())
      summary.push_back(
          {key, value.is_number_float() ? fmt::format("{:.9g}", value.get<double>()) : value.dump()});
  }
  summary.emplace_back();
  print(summary);
  fmt::print("coefficients in the units of the file's columns\n");
  const std::size_t width = x.size() / outputs;
  constexpr std::size_t most_shown = 100;
  auto names = schema.feature_names(most_shown);
  names.resize(std::min(width, most_shown), "(intercept)");
  table rows{{"column"}};
  for (std::size_t k = 0; k < outputs; ++k)
    rows[0].push_back(outputs == 1 ? " coefficient" : " " + schema.class_name(k));
  for (std::size_t j = 0; j < names.size(); ++j) {
    rows.push_back({names[j]});
    for (std::size_t k = 0; k < outputs; ++k)
      rows.back().push_back(fmt::format("{: .12g}", x(k * width + j)));
  }
  print(rows);
  if (names.size() < width) fmt::print("and {} more; --json and --output give all\n", width - names.size());
}

}  // namespace

int fit(const arguments& given) {
  check_output(given.output, {given.file, given.checkpoint, given.resume});
  check_output(given.checkpoint, {given.file});
  const any_penalty penalty = penalty_of(given);
  const dataset data = load_data(given);
  const auto problem = make_problem(given, data);
  outcome made = [&] {
    if (!given.step) return fit_automatically(given, problem);
    return given.svrg ? fit_as_told(given, svrg(problem)) : fit_as_told(given, problem);
  }();

  const double gradient = norm(least_subgradient(problem, penalty, made.x));
  made.run.relative_gradient =
      gradient == 0 ? 0 : gradient / norm(full_gradient(problem, zeros(made.x.size())));
  json report{{"rows", problem.size()}, {"l2", problem.l2()}};
  for (const auto& [key, value] : {std::pair("l1", given.l1), {"lower", given.lower}, {"upper", given.upper}})
    if (value && std::isfinite(*value)) report[key] = *value;
  report.update(made.settings);
  report["epochs"] = made.run.epochs;
  if (!given.step) report["passes"] = std::round(10 * made.run.passes) / 10;
  report.update(json{{"stop", to_string(made.run.stop)},
                     {"objective", problem.objective(made.x) + penalty_value(problem, penalty, made.x)},
                     {"gradient_norm", gradient},
                     {"relative_gradient", made.run.relative_gradient},
                     {"classes", class_labels(data.schema)}});
  if (made.run.objective_gap) report["objective_gap"] = *made.run.objective_gap;
  const linear_model model{data.schema, intercept_of(given), problem.l2(), made.x};
  const vector<> original = original_coefficients(model);
  report["coefficients"] = by_output(made.x, problem.outputs());
  report["original_coefficients"] = by_output(original, problem.outputs());
  if (given.json)
    print(report);
  else
    print_tables(report, data.schema, original, problem.outputs());

  if (const std::string failure = verdict(given, data.schema, problem, made.run, made.x); !failure.empty())
    throw std::runtime_error(failure + (given.output.empty() ? "" : "; no model was written"));
  if (!given.output.empty()) save_model(given.output, model);
  return 0;
}

}  // namespace cli
