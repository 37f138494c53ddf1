// symsplit bias and symsplit progress
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

/// What both experiments start from.
struct setting {
  explicit setting(const arguments& given)
      : plan(make_plan(given)), data(load_data(given)), problem(make_problem(given, data)) {
    plan.progress = std::ref(display);
  }

  static study<> make_plan(const arguments& given) {
    check_plot(given);
    study<> made{.methods = {}, .orderings = {}, .realizations = given.realizations, .seed = given.seed};
    made.batches = given.batches.value_or(made.batches);
    for (const auto& name : given.methods)
      made.methods.push_back(method_named(name, given.friction.value_or(1)));
    for (const auto& name : given.orderings) made.orderings.push_back(ordering_named(name));
    return made;
  }

  json report() const {
    return {{"rows", problem.size()},
            {"l2", problem.l2()},
            {"smoothness", smoothness},
            {"objective", problem.objective(minimizer)},
            {"minimizer", std::vector(minimizer.data(), minimizer.data() + minimizer.size())},
            {"realizations", plan.realizations}};
  }

  study<> plan;
  dataset data;
  linear_problem<> problem;
  double smoothness = problem.smoothness();
  vector<> minimizer = reference_minimizer(problem, smoothness);
  progress_display display;
};

bias_table measure_bias(const arguments& given, const setting& study, const bias_options& options) {
  auto plan = study.plan;
  const bool adds = given.fourth_order && (std::ranges::count(given.methods, "strang") == 0 ||
                                           std::ranges::count(given.orderings, "sms4") == 0);
  const auto lines = static_cast<double>(plan.methods.size() * plan.orderings.size());
  const double share = adds ? lines / (lines + 1) : 1;
  plan.progress = [&](double done) { study.plan.progress(share * done); };
  bias_table found = bias_experiment(study.problem, study.minimizer, plan, options);
  if (!adds) return found;
  plan.methods = {method_named("strang", given.friction.value_or(1))};
  plan.orderings = {ordering_named("sms4")};
  plan.progress = [&](double done) { study.plan.progress(share + (1 - share) * done); };
  const auto [cells, slopes] = bias_experiment(study.problem, study.minimizer, plan, options);
  found.cells.insert(found.cells.end(), cells.begin(), cells.end());
  found.slopes.push_back(slopes[0]);
  return found;
}

std::string slope_text(estimate slope) {
  if (std::isnan(slope.value)) return "-";
  return fmt::format("{:.2f}", slope.value) +
         (std::isnan(slope.standard_error) ? "" : fmt::format(" ± {:.2f}", slope.standard_error));
}

}  // namespace

int bias(const arguments& given) {
  const setting study(given);
  bias_options options{.epochs = given.epochs, .estimator = given.estimator};
  if (!given.steps.empty()) options.steps = given.steps;
  const bias_table found = measure_bias(given, study, options);
  study.display.finish();

  json report = study.report();
  table rows{{"method", "ordering"}};
  for (const double h : options.steps) rows[0].push_back(fmt::format("h={:.3g}", h));
  rows[0].emplace_back("slope");
  plot picture{.x_label = "step h"};
  for (auto cell = found.cells.begin(); const auto& [method, ordering, slope] : found.slopes) {
    auto& row = rows.emplace_back(std::vector{method, ordering});
    auto& line = picture.lines.emplace_back(plot_line{method, ordering});
    for (std::size_t s = 0; s < options.steps.size(); ++s, ++cell) {
      report["cells"].push_back({{"method", method},
                                 {"ordering", ordering},
                                 {"step", cell->step},
                                 {"epochs", cell->epochs},
                                 {"rmse", cell->rmse.value},
                                 {"rmse_se", cell->rmse.standard_error},
                                 {"diverged", cell->diverged}});
      row.push_back(cell->diverged ? "diverged" : fmt::format("{:.2e}", cell->rmse.value));
      line.points.emplace_back(cell->step, cell->rmse.value);
    }
    report["slopes"].push_back({{"method", method},
                                {"ordering", ordering},
                                {"slope", slope.value},
                                {"slope_se", slope.standard_error}});
    row.push_back(slope_text(slope));
  }
  return present(
      given, report,
      fmt::format("RMSE over {} realisations, and its slope against h on log axes", given.realizations), rows,
      picture);
}

int progress(const arguments& given) {
  const setting study(given);
  decreasing_step_options<> options{.step = 1 / study.smoothness,
                                    .delta = given.delta.value_or(given.files.empty() ? 1.0 / 3 : 0.25)};
  options.epochs = given.epochs.value_or(options.epochs);
  if (given.start_at_zero) options.start = zeros(study.problem.dimension());
  const auto curves = decreasing_step_experiment(study.problem, study.minimizer, study.plan, options);
  study.display.finish();

  std::vector<std::size_t> marks;
  for (std::size_t epoch = 10; epoch < options.epochs; epoch *= 10) marks.push_back(epoch);
  marks.push_back(options.epochs);
  json report = study.report();
  table rows{{"method", "ordering"}};
  for (const std::size_t epoch : marks) rows[0].push_back(fmt::format("epoch {}", epoch));
  plot picture{.x_label = "epoch", .against_step = false};
  for (const error_curve& curve : curves) {
    json entry{{"method", curve.method}, {"ordering", curve.ordering}, {"diverged", curve.diverged},
               {"epochs", curve.epochs}, {"rmse", json::array()},      {"rmse_se", json::array()}};
    auto& line = picture.lines.emplace_back(plot_line{curve.method, curve.ordering});
    for (std::size_t p = 0; p < curve.epochs.size(); ++p) {
      entry["rmse"].push_back(curve.rmse[p].value);
      entry["rmse_se"].push_back(curve.rmse[p].standard_error);
      line.points.emplace_back(curve.epochs[p], curve.rmse[p].value);
    }
    report["curves"].push_back(std::move(entry));
    auto& row = rows.emplace_back(std::vector{curve.method, curve.ordering});
    for (const std::size_t epoch : marks) {
      const auto p =
          static_cast<std::size_t>(std::ranges::lower_bound(curve.epochs, epoch) - curve.epochs.begin());
      row.push_back(p < curve.rmse.size() ? fmt::format("{:.2e}", curve.rmse[p].value) : "diverged");
    }
  }
  return present(
      given, report,
      fmt::format("RMSE over {} realisations, with delta = {:.3g}", given.realizations, options.delta), rows,
      picture);
}

}  // namespace cli
