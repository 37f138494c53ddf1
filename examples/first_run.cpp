#include <cstdio>
import symsplit;

int main() {
  const auto data = symsplit::simulated_data();
  const symsplit::logistic problem(data.features, data.labels, {.l2 = 0.2});
  const auto best = symsplit::fit(problem);  // Chooses its own settings.

  const symsplit::heavy_ball method{.friction = 1.0};
  const symsplit::run_options<> options{.step = 0.005, .batches = 8, .epochs = 5000, .seed = 7};
  const auto reshuffled = symsplit::minimize(problem, method, symsplit::rr{}, options);
  const auto mirrored = symsplit::minimize(problem, method, symsplit::sms{}, options);
  std::printf("error with rr %.1e, with sms %.1e\n", symsplit::distance(reshuffled.x, best.x),
              symsplit::distance(mirrored.x, best.x));
}
