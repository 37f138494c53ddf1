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
import :preconditioner;
import :descent;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :local_hessian;
import :preconditioner_plan;
import :vector;

namespace symsplit {

constexpr double sample_growth = 16;

/// How many samples, each 16 times the last, can come before all the rows.
double count_samples(fit_problem& problem) {
  const double least =
      std::max(problem.is_convex ? 2000.0 : 320.0, 40 * static_cast<double>(problem.dimension()));
  return std::max(
      0.0, std::floor(std::log(static_cast<double>(problem.size()) / least) / std::log(sample_growth)));
}

/// Moves x most of the way to the minimiser of the next sample.
void fit_sample(fit_problem& problem, vector<>& x, std::uint64_t seed, fit_state& state) {
  const double size =
      std::ceil(static_cast<double>(problem.size()) / std::pow(sample_growth, state.samples_left));
  const auto stream = static_cast<std::uint64_t>(state.samples_left) - 1;
  const auto rows =
      sample_rows(problem.size(), static_cast<std::size_t>(size), seed, sample_for::start, stream);
  vector<> g = x;
  vector<> point;
  const auto gradient = [&](const vector<>& at) -> const vector<>& {
    if (std::ranges::equal(at.storage(), point.storage())) return g;
    g = problem.sum_gradients(rows, point = at);
    scale(g, 1 / size);
    return g;
  };
  --state.samples_left;
  if (!std::isfinite(norm(gradient(x)))) return;  // The last sample missed an outlier.
  const preconditioner metric(problem, x, seed, {.use = problem.step_use(), .among = rows});
  descent steps(problem, metric, x, gradient);
  // The sample's own error. Within it, as after a warm start, a step would only add noise.
  const double error = metric.hessian().dispersion * static_cast<double>(x.size()) / size;
  const double first = steps.decrement();
  if (state.progress.periods == 0 && first <= 3 * error) return;
  int taken = 0;
  while (taken < 12 && steps.decrement() > std::max(first / 300, error / 30) &&
         steps.advance([](const vector<>&, move_slopes) { return true; }))
    ++taken;
  // Where F is not convex the way may be long, and it is cheapest here.
  const bool stays = !problem.is_convex && (first > 100 * error || steps.decrement() > error) &&
                     state.progress.periods++ < 60;
  if (stays)
    ++state.samples_left;
  else
    state.progress = {};
}

}  // namespace symsplit
