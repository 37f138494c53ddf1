// Prints the seconds that an epoch of logistic regression takes with one thread on each rank, for two
// orderings and a few batch sizes, and then those of a whole fit, one shuffle and one all-reduce, which the
// cost model in docs/mpi.md needs.
#include <cstdio>
#include <vector>

#include "timing.hpp"
import symsplit.mpi;
using namespace symsplit;

int main() {
  const mpi_session session;
  const communicator world;
  const thread_limit limit(1);
  constexpr std::size_t rows = 1'000'000;
  constexpr std::size_t columns = 100;
  auto features = allocate_matrix(rows / world.size(), columns);
  auto labels = zeros(features.shape(0));
  random_stream random(world.rank());
  for (double& value : features.storage()) value = random.uniform() - 0.5;
  for (std::size_t i = 0; i < labels.size(); ++i) labels(i) = features(i, 0) > 0 ? 1 : 0;
  const logistic shard(features, labels, {.l2 = 1e-4});
  const distributed problem(shard);

  const auto report = [&](int times, const auto& work) {
    const double seconds = seconds_for(work) / times;
    if (world.rank() == 0) std::printf("%g\n", seconds);
  };
  for (const any_ordering& ordering : {ordering_named("sms"), any_ordering("local-sms", problem.local_sms())})
    for (const std::size_t batch_size : {16, 256, 16384})
      report(6, [&] {
        minimize(problem, heavy_ball{}, ordering, {.step = 0.1, .batch_size = batch_size, .epochs = 6});
      });
  report(1, [&] { fit(problem); });
  batch_list batches(rows, 256);
  report(10, [&] {
    for (int k = 0; k < 10; ++k) draw_period(rr{}, batches, {});
  });
  std::vector<double> sums(columns + 8);
  world.sum(sums);
  report(100'000, [&] {
    for (int k = 0; k < 100'000; ++k) world.sum(sums);
  });
}
