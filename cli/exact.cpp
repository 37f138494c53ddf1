// symsplit exact
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

model_problem make_model(const arguments& given) {
  if (given.curvatures.empty() && given.targets.empty()) return model_problem::unequal();
  auto curvatures = zeros(given.curvatures.empty() ? given.targets.size() : given.curvatures.size());
  auto targets = zeros(given.targets.empty() ? curvatures.size() : given.targets.size());
  for (std::size_t i = 0; i < curvatures.size(); ++i)
    curvatures(i) = given.curvatures.empty() ? 1 : given.curvatures[i];
  for (std::size_t i = 0; i < targets.size(); ++i)
    targets(i) = given.targets.empty() ? static_cast<double>(i + 1) : given.targets[i];
  return {curvatures, targets};
}

/// Fourth-order orderings get larger steps. At the usual steps, their error would be lost in rounding.
std::vector<double> default_steps(const arguments& given) {
  const auto is_fourth_order = [](const std::string& name) {
    return ordering_named(name).traits().cubes_cancel;
  };
  if (std::ranges::any_of(given.orderings, is_fourth_order)) return {5e-5, 1e-4, 2e-4, 4e-4};
  return {1e-6, 3e-6, 1e-5, 3e-5, 1e-4};
}

}  // namespace

int exact(const arguments& given) {
  check_plot(given);
  const model_problem problem = make_model(given);
  const damping friction = given.friction.value_or(1);
  const auto steps = given.steps.empty() ? default_steps(given) : given.steps;
  const double rounding = 10 * std::numeric_limits<double>::epsilon() * norm(problem.targets());
  bool is_rounding = false;

  json report{{"minimizer", problem.minimizer()(0)}};
  table rows{{"method", "ordering"}};
  for (const double h : steps) rows[0].push_back(fmt::format("h={:.3g}", h));
  rows[0].emplace_back("slope");
  plot picture{.x_label = "step h"};
  for (const std::string& name : given.methods) {
    const auto method =
        name == "exact" ? any_integrator<>(name, exact_flow{friction}) : method_named(name, friction);
    for (const std::string& ordering : given.orderings) {
      auto& row = rows.emplace_back(std::vector{name, ordering});
      auto& line = picture.lines.emplace_back(plot_line{name, ordering});
      std::vector<double> rmse;
      for (const double h : steps) {
        const auto [mse, mean_error, spread] = exact_bias(problem, method, ordering_named(ordering), h);
        report["cells"].push_back({{"method", name},
                                   {"ordering", ordering},
                                   {"step", h},
                                   {"mse", mse},
                                   {"mean_error", mean_error},
                                   {"spread", spread}});
        row.push_back(fmt::format("{:.2e}", rmse.emplace_back(std::sqrt(mse))));
        line.points.emplace_back(h, rmse.back());
        is_rounding |= mse > 0 && rmse.back() < rounding;
      }
      const double slope = fitted_order(steps, rmse);
      report["slopes"].push_back({{"method", name}, {"ordering", ordering}, {"slope", slope}});
      row.push_back(std::isnan(slope) ? "-" : fmt::format("{:.2f}", slope));
    }
  }
  if (is_rounding)
    notice(fmt::format("errors below {:.0e} may be mostly rounding; larger --steps avoid that", rounding));
  return present(given, report, "Exact stationary RMSE, and its slope against h on log axes", rows, picture);
}

}  // namespace cli
