module;
#include <cmath>
#include <functional>
#include <mutex>
#include <numeric>
#include <span>
#include <vector>

#include "kernels/threads.hpp"
module symsplit.analysis;

namespace symsplit {
namespace {

double mean(std::span<const double> values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

double standard_error_of_mean(std::span<const double> values) {
  const double centre = mean(values);
  const auto n = static_cast<double>(values.size());
  double squares = 0;
  for (const double value : values) squares += (value - centre) * (value - centre);
  return std::sqrt(squares / (n * (n - 1)));
}

}  // namespace

void run_all(std::size_t count, const std::function<void(std::size_t)>& work,
             const progress_callback& progress) {
  std::mutex turn;
  double done = 0;
  kernels::parallel_for(count, [&](std::size_t k) {
    work(k);
    const std::scoped_lock lock(turn);
    if (progress) progress(++done / static_cast<double>(count));
  });
}

estimate root_mean(std::span<const double> squares) {
  const double root = std::sqrt(mean(squares));
  return {.value = root, .standard_error = root == 0 ? 0 : standard_error_of_mean(squares) / (2 * root)};
}

estimate rmse_slope(std::span<const double> steps, const std::vector<std::span<const double>>& squares) {
  if (steps.size() < 2) return {};
  const std::vector<double> weights = slope_weights(steps);
  std::vector<double> influence(squares[0].size());
  double slope = 0;
  for (std::size_t k = 0; k < steps.size(); ++k) {
    const double mse = mean(squares[k]);
    slope += weights[k] * std::log(mse) / 2;
    for (std::size_t r = 0; r < influence.size(); ++r) influence[r] += weights[k] * squares[k][r] / (2 * mse);
  }
  return {.value = slope, .standard_error = standard_error_of_mean(influence)};
}

}  // namespace symsplit
