// symsplit fit
module;
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <csignal>
#include <fstream>
#include <map>
#include <nlohmann/json.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

constexpr const char* compact_setting = "form of the features";

std::atomic<bool> interrupted = false;

/// While it lives, Ctrl-C and SIGTERM only set that flag.
class signal_catcher {
 public:
  signal_catcher() {
    for (auto& [signal, before] : handlers_) before = std::signal(signal, [](int) { interrupted = true; });
  }
  signal_catcher(const signal_catcher&) = delete;
  ~signal_catcher() {
    for (const auto& [signal, before] : handlers_) std::signal(signal, before);
  }

 private:
  std::array<std::pair<int, void (*)(int)>, 2> handlers_{{{SIGINT, nullptr}, {SIGTERM, nullptr}}};
};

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
    run_identity known = identity();
    if (given.is_compact) known.settings[compact_setting] = "compact";
    if (!given.resume.empty()) {
      options.resume = checkpoint_file(given.resume, known).load();
      notice(fmt::format("resuming after epoch {}", options.resume->epochs));
    }
    if (given.checkpoint.empty()) return;
    file_.emplace(given.checkpoint, known, given.checkpoint_seconds);
    catcher_.emplace();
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
  std::optional<signal_catcher> catcher_;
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

/// The settings of the run to resume, if any. A data file in a checkpoint's place is a slip of usage.
std::map<std::string, std::string> resumed_settings(const arguments& given) {
  if (given.resume.empty()) return {};
  if (char first = '{'; given.files.empty() && std::ifstream(given.resume) >> first && first != '{')
    throw std::invalid_argument(
        fmt::format("--resume took {0} for a checkpoint, which it is not; if it is the data, put it first: "
                    "symsplit fit {0} --resume",
                    given.resume));
  std::ifstream file(given.resume);
  return checkpoint_settings(file, given.resume);
}

}  // namespace

int fit(const arguments& asked) {
  arguments given = asked;
  check_files(given);
  const auto resumed = resumed_settings(given);
  const any_penalty penalty = penalty_of(given);
  // The usual burn-in follows --epochs, which may now differ.
  if (given.average && !given.burn_in && resumed.contains("burn-in") && resumed.at("burn-in") != "none")
    given.burn_in = static_cast<std::size_t>(to_number(resumed.at("burn-in"), "the checkpoint's burn-in"));
  // A column that never occurs has the coefficient 0, unless the bounds forbid that.
  const bool allows_zero = given.lower.value_or(0) <= 0 && given.upper.value_or(0) >= 0;
  const dataset data =
      load_data(given, allows_zero && (given.resume.empty() || resumed.contains(compact_setting)));
  given.is_compact = !data.schema.kept_columns.empty() || (!data.schema.sparse && data.sparse.columns > 0);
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
  const std::string failure = verdict(given, data.schema, problem, made.run, made.x);
  const auto save = [&] {
    if (!failure.empty())
      throw std::runtime_error(failure + (given.output.empty() ? "" : "; no model was written"));
    if (!given.output.empty()) write_output(given, to_string(model));
  };
  save_then_print(save, [&] { print_fit(given, report, model, problem.outputs(), report_stream(given)); });
  return 0;
}

}  // namespace cli
