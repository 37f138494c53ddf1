#include "support.hpp"
import symsplit.analysis;
using namespace symsplit;

namespace {

void expect_same_bits_for_any_thread_count(const auto& compute) {
  const auto with = [&](std::size_t threads) {
    const thread_limit limit(threads);
    return compute();
  };
  const std::vector<double> alone = with(1);
  for (const std::size_t threads : {2, 3, 8}) EXPECT_EQ(with(threads), alone) << threads << " threads";
}

/// Large enough for a batch to be cut into parts.
struct Threads : testing::Test {
  matrix<> y = allocate_matrix(40'000, 20);
  vector<> z = zeros(40'000);

  Threads() {
    random_stream random(1);
    for (double& value : y.storage()) value = random.uniform() - 0.5;
    for (std::size_t i = 0; i < z.size(); ++i) z(i) = std::floor(1.5 + 2 * y(i, 0) + random.uniform() - 0.5);
  }
};

TEST_F(Threads, LargeBatchesGiveTheSameBits) {
  const softmax problem(y, z);
  expect_same_bits_for_any_thread_count([&] {
    return values_of(minimize(problem, heavy_ball{}, sms{}, {.step = 0.5, .batches = 2, .epochs = 4}).x);
  });
  expect_same_bits_for_any_thread_count([&] { return values_of(fit(problem, {.epochs = 2}).x); });
}

TEST_F(Threads, PartsAddUpToTheWholeBatch) {
  const least_squares problem(y, z, {.l2 = 0});
  std::vector<double> expected(21);
  for (std::size_t i = 0; i < z.size(); ++i)
    for (std::size_t j = 0; j < 21; ++j) expected[j] -= z(i) * (j < 20 ? y(i, j) : 1) / 40'000;
  const auto gradient = full_gradient(problem, zeros(21));
  for (std::size_t j = 0; j < 21; ++j) EXPECT_NEAR(gradient(j), expected[j], 1e-11);
}

TEST_F(Threads, RealisationsOfLargeBatchesGiveTheSameBits) {
  const least_squares problem(y, z);
  expect_same_bits_for_any_thread_count([&] {
    std::vector<double> errors;
    for (const auto& cell :
         bias_experiment(problem, zeros(21), {.batches = 2, .realizations = 2}, {.steps = {0.1}, .epochs = 2})
             .cells)
      errors.push_back(cell.rmse.value);
    return errors;
  });
}

}  // namespace
