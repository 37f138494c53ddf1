// This is apart from threads_test.cpp. ThreadSanitizer would instrument the task group's inline functions,
// which the library shares, and then take oneTBB's own synchronisation for a race.
#include <oneapi/tbb/task_group.h>

#include "support.hpp"
import symsplit;
using namespace symsplit;

// oneTBB cancels a group like this when one of its tasks throws.
TEST(Cancellation, OfTheCallersTasksLeavesFitAlone) {
  matrix<> y = allocate_matrix(40'000, 20);  // Large enough for the full batch to be cut into parts.
  vector<> z = zeros(40'000);
  random_stream random(1);
  for (double& value : y.storage()) value = random.uniform() - 0.5;
  for (std::size_t i = 0; i < z.size(); ++i) z(i) = y(i, 0) + random.uniform();
  const least_squares problem(y, z);
  const std::vector<double> undisturbed = values_of(fit(problem).x);

  std::vector<double> x;
  tbb::task_group group;
  const auto status = group.run_and_wait([&] {
    group.cancel();
    x = values_of(fit(problem).x);
  });
  EXPECT_EQ(status, tbb::task_group_status::canceled);
  EXPECT_EQ(x, undisturbed);
}
