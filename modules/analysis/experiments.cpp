module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <span>
#include <stdexcept>
#include <vector>
module symsplit.analysis;

namespace symsplit {

void check_study(std::size_t methods, std::size_t orderings, std::size_t realizations,
                 std::size_t minimizer_size, std::size_t dimension) {
  if (methods == 0 || orderings == 0) throw std::invalid_argument("methods and orderings must not be empty");
  if (realizations == 0) throw std::invalid_argument("realizations must be at least 1, but is 0");
  if (minimizer_size != dimension)
    throw std::invalid_argument(
        fmt::format("the size of minimizer must be {}, but is {}", dimension, minimizer_size));
}

std::size_t in_whole_periods(std::size_t epochs, const any_ordering& ordering) {
  const std::size_t period = ordering.period().epochs;
  if (period == 0)
    throw std::invalid_argument("the ordering's epochs in a period must be at least 1, but is 0");
  return (epochs + period - 1) / period * period;
}

std::vector<step_group> group_by_epochs(const bias_options& options) {
  check_steps(options.steps);
  if (options.epochs && *options.epochs == 0)
    throw std::invalid_argument("epochs must be at least 1, but is 0");
  std::vector<step_group> groups;
  for (std::size_t s = 0; s < options.steps.size(); ++s) {
    const double epochs =
        options.epochs ? static_cast<double>(*options.epochs) : std::max(5 / options.steps[s], 500.0);
    if (epochs > 1e12)
      throw std::invalid_argument(fmt::format("step {} would take {:g} epochs", options.steps[s], epochs));
    const std::size_t even = 2 * static_cast<std::size_t>(std::ceil(epochs / 2));
    auto group = std::ranges::find(groups, even, &step_group::epochs);
    if (group == groups.end()) group = groups.insert(group, {.epochs = even});
    group->steps.push_back(options.steps[s]);
    group->places.push_back(s);
  }
  return groups;
}

bias_table summarize(std::vector<bias_cell> cells, const std::vector<std::vector<double>>& squares,
                     std::size_t steps) {
  std::vector<bias_slope> slopes;
  for (std::size_t first = 0; first < cells.size(); first += steps) {
    std::vector<double> fitted_steps;
    std::vector<std::span<const double>> fitted_squares;
    for (std::size_t c = first; c < first + steps; ++c) {
      cells[c].rmse = root_mean(squares[c]);
      cells[c].diverged = std::isnan(cells[c].rmse.value);
      if (cells[c].diverged || cells[c].rmse.value == 0) continue;
      fitted_steps.push_back(cells[c].step);
      fitted_squares.emplace_back(squares[c]);
    }
    slopes.push_back({cells[first].method, cells[first].ordering, rmse_slope(fitted_steps, fitted_squares)});
  }
  return {std::move(cells), std::move(slopes)};
}

void summarize(error_curve& curve, std::span<const double> squares, std::size_t realizations,
               std::size_t period) {
  for (std::size_t p = 0; p < squares.size() / realizations; ++p) {
    const estimate rmse = root_mean(squares.subspan(p * realizations, realizations));
    curve.diverged = std::isnan(rmse.value);
    if (curve.diverged) return;
    curve.epochs.push_back((p + 1) * period);
    curve.rmse.push_back(rmse);
  }
}

}  // namespace symsplit
