/// A start for tall data. The minimiser of n rows is about d/n from F*, and takes a fraction of a pass to
/// find.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>
module symsplit:sample_stage;
import :chosen_metric;
import :descent;
import :fit_problem;
import :fit_state;
import :row_sample;
import :vector;

namespace symsplit {

constexpr double sample_growth = 16;

/// How many samples, each 16 times the last, can come before all the rows.
double count_samples(const fit_problem& problem) {
  const double least = std::max(2000.0, 40 * static_cast<double>(problem.dimension()));
  return std::max(
      0.0, std::floor(std::log(static_cast<double>(problem.size()) / least) / std::log(sample_growth)));
}

/// Moves x most of the way to the minimiser of the next sample.
void fit_sample(const fit_problem& problem, vector<>& x, std::uint64_t seed, fit_state& state) {
  const double size =
      std::ceil(static_cast<double>(problem.size()) / std::pow(sample_growth, state.samples_left));
  const auto stream = 2 + static_cast<std::uint64_t>(state.samples_left--);
  const auto rows = sample_rows(problem.size(), static_cast<std::size_t>(size), seed, stream);
  vector<> g = x;
  vector<> point;
  const auto gradient = [&](const vector<>& at) -> const vector<>& {
    if (std::ranges::equal(at.storage(), point.storage())) return g;
    problem.sum_gradients(rows, point = at, g);
    scale(g, 1 / size);
    return g;
  };
  if (!std::isfinite(norm(gradient(x)))) return;  // The last sample missed an outlier.
  const chosen_metric metric(problem, x, seed, {.among = rows});
  descent steps(problem, metric, x, gradient);
  const double goal = steps.decrement() / 300;
  for (int k = 0; k < 12 && steps.decrement() > goal; ++k)
    if (!steps.advance([](const vector<>&, move_slopes) { return true; })) break;
}

}  // namespace symsplit
