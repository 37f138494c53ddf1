// A run that can be killed and started again, and ends with the same bits.
#include <cstdio>
#include <filesystem>
import symsplit.io;
using namespace symsplit;

int main() {
  const auto data = simulated_data();
  const logistic problem(data.features, data.labels);
  run_options<> options{.step = 0.05, .epochs = 2000};

  checkpoint_file file("run.json", identify(problem, heavy_ball{}, sms{}, options));
  if (std::filesystem::exists("run.json")) options.resume = file.load();
  const auto run = minimize(problem, heavy_ball{}, sms{}, options, file);  // Saves about once a second.
  std::printf("objective %.17g\n", problem.objective(run.x));
  std::filesystem::remove("run.json");
}
