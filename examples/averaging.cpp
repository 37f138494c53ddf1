// Averaging removes most of the spread, and extrapolation then cancels the mean error that is left.
#include <cstdio>
import symsplit;
using namespace symsplit;

int main() {
  const auto data = simulated_data();
  const logistic problem(data.features, data.labels,
                         {.l2 = paper_l2(data.features), .intercept = intercept_kind::penalized});
  const auto minimizer = reference_minimizer(problem);

  // 4000 epochs either way.
  const auto run =
      minimize(problem, heavy_ball{}, sms{}, {.step = 0.02, .epochs = 4000, .average_after = 500});
  const auto both =
      extrapolate(problem, heavy_ball{}, sms{}, {.step = 0.02, .epochs = 2000, .average_after = 500});
  std::printf("error of the last iterate %.1e\n", distance(run.x, minimizer));
  std::printf("error of the average      %.1e\n", distance(run.average, minimizer));
  std::printf("error when extrapolated   %.1e\n", distance(both.x, minimizer));
}
