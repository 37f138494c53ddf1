module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>
#include <stdexcept>
#include <vector>
module symsplit.analysis;

namespace symsplit {

void check_steps(std::span<const double> steps) {
  if (steps.empty()) throw std::invalid_argument("steps must not be empty");
  for (const double h : steps) {
    if (!std::isfinite(h) || h <= 0)
      throw std::invalid_argument(fmt::format("each step must be positive and finite, but one is {}", h));
    if (std::ranges::count(steps, h) > 1)
      throw std::invalid_argument(fmt::format("the steps must differ, but {} is repeated", h));
  }
}

std::vector<double> slope_weights(std::span<const double> steps) {
  check_steps(steps);
  double centre = 0;
  for (const double h : steps) centre += std::log(h) / static_cast<double>(steps.size());
  std::vector<double> weights;
  double squares = 0;
  for (const double h : steps) squares += std::pow(weights.emplace_back(std::log(h) - centre), 2);
  for (double& weight : weights) weight /= squares;
  return weights;
}

double fitted_order(std::span<const double> steps, std::span<const double> errors) {
  if (steps.size() != errors.size())
    throw std::invalid_argument(
        fmt::format("the size of errors must be {}, but is {}", steps.size(), errors.size()));
  if (steps.size() < 2 || std::ranges::count(errors, 0.0) > 0)
    return std::numeric_limits<double>::quiet_NaN();
  const std::vector<double> weights = slope_weights(steps);
  double slope = 0;
  for (std::size_t k = 0; k < steps.size(); ++k) slope += weights[k] * std::log(std::abs(errors[k]));
  return slope;
}

}  // namespace symsplit
