#include <atomic>
#include <cstdlib>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {
std::atomic<std::size_t> allocations;
}

void* operator new(std::size_t size) {
  ++allocations;
  if (void* memory = std::malloc(size)) return memory;
  throw std::bad_alloc();
}
void* operator new(std::size_t size, const std::nothrow_t&) noexcept { return std::malloc(size); }
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

TEST(Minimize, AllocatesNothingAfterTheFirstPeriods) {
  const auto data = simulated_data();
  const logistic problem(data.features, data.labels);
  for (const auto& method : built_in_methods())
    for (const auto& ordering : built_in_orderings()) {
      std::size_t warm = 0;
      std::size_t last = 0;
      minimize(problem, method, ordering, {.step = 0.01, .epochs = 12, .average_after = 0},
               [&](const snapshot<>& run) { (run.epochs <= 4 ? warm : last) = allocations; });
      EXPECT_GT(warm, 0U);
      EXPECT_EQ(last, warm) << method.name() << ", " << ordering.name();
    }
}
