// Balanced orderings: their laws, what a sweep does to the prefix sums, and what a run gains by it.
#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
using namespace symsplit;

namespace {

/// A sweep that tosses a coin for each pair, where `grab` looks at the gradients.
struct random_signs : shuffle_once {
  random_stream coin;

  void learn(gradient_sweep& s, std::span<std::size_t> next) {
    const batch order = s.order();
    for (std::size_t k = s.first(); k + 1 < s.last(); k += 2) {
      const auto swap = std::size_t{coin.uniform() < 0.5};
      next[k / 2] = order[k + swap];
      next[order.size() - 1 - k / 2] = order[k + 1 - swap];
    }
  }
};

/// Least squares on rows uniform in a cube, with random targets ±1. At x = 0 the gradients are uniform in
/// that cube too.
struct cube_case {
  cube_case(std::size_t rows, std::size_t dimension, std::uint64_t seed)
      : features(allocate_matrix(rows, dimension)),
        problem(features, fill(random_stream(seed, 98)), {.l2 = 0, .intercept = intercept_kind::none}) {}
  cube_case(const cube_case&) = delete;

  /// The greatest ‖Σ (gᵢ − ∇F)‖ over the prefixes of the order after this many sweeps at x = 0.
  double greatest_prefix_sum(auto ordering, std::size_t sweeps) const {
    const auto x = zeros(problem.dimension());
    batch_list batches(problem.size(), 1);
    draw_period(ordering, batches, {});
    for (std::size_t k = 0; k < sweeps; ++k) learn_order(ordering, batches, problem, x);
    const std::vector<double> mean = values_of(full_gradient(problem, x));
    std::vector<double> sum(mean.size());
    double greatest = 0;
    for (const std::size_t i : batches.order()) {
      double squares = 0;
      for (std::size_t j = 0; j < sum.size(); ++j) {
        sum[j] += -problem.labels()[i] * features.data()[i * sum.size() + j] - mean[j];
        squares += sum[j] * sum[j];
      }
      greatest = std::max(greatest, squares);
    }
    return std::sqrt(greatest);
  }

  /// The RMSE at the periods' ends, over the second half of a run from X*.
  double rmse(const any_integrator<>& method, auto ordering, run_options<> options) const {
    options.start = reference_minimizer(problem);
    double squares = 0;
    double count = 0;
    minimize(problem, method, ordering, options, [&](const snapshot<>& run) {
      if (2 * run.epochs <= options.epochs) return;
      squares += std::pow(distance<double>(run.x, options.start), 2);
      ++count;
    });
    return std::sqrt(squares / count);
  }

  matrix<> features;
  least_squares<> problem;

 private:
  vector<> fill(random_stream random) {
    for (double& value : features.storage()) value = 4 * random.uniform() - 2;
    auto targets = zeros(features.shape(0));
    for (double& target : targets.storage()) target = random.uniform() < 0.5 ? -1 : 1;
    return targets;
  }
};

TEST(Balance, BothOrderingsObeyTheirLaws) {
  for (const any_ordering& ordering : learning_orderings()) {
    const verification report = verify_ordering(ordering, usual(40));
    for (const char* law : {"coverage", "purity", "uniformity", "learning"}) EXPECT_TRUE(obeys(report, law));
    EXPECT_EQ(bool(obeys(report, "symmetry")), ordering.name() == "grab-sms");
  }
}

TEST(Balance, ALearntSymmetricPeriodIsUndone) {
  check(100, [] {
    const logistic_case c(any("batches", 1, 5));
    auto batches = c.batches("grab-sms");
    for (std::size_t k = any("sweeps", 1, 4); k > 0; --k)
      learn_order(grab_sms{}, batches, c.problem, c.start.x);
    const auto method = method_named(any_of("method", symmetric_methods), any_friction());
    RC_ASSERT(reversal_error(c.problem, method, batches, c.start, 0.05) < 1e-10);
  });
}

// A shuffle's prefix sums are a Brownian bridge. So 64 times the rows make them 8 times greater, or about 200
// here.
constexpr std::size_t few_rows = 512, many_rows = 64 * few_rows, sweeps_to_settle = 15;  // log₂ N

TEST(Balance, PrefixSumsFallFarBelowAShufflesAndStopGrowingWithTheRows) {
  check(5, [] {
    const std::size_t d = any("dimension", 2, 6);
    const auto seed = any_seed();
    const cube_case small(few_rows, d, seed);
    const cube_case large(many_rows, d, seed);
    const double balanced = large.greatest_prefix_sum(grab{}, sweeps_to_settle);
    RC_ASSERT(balanced < large.greatest_prefix_sum(grab{}, 0) / 10);
    // The greatest of more sums is still a little greater.
    RC_ASSERT(balanced < 2 * small.greatest_prefix_sum(grab{}, sweeps_to_settle));
  });
}

/// Rh = 26, where `sms` gains nothing.
run_options<> large_steps(std::uint64_t seed) {
  return {.step = 0.05, .batch_size = 16, .epochs = 80, .seed = seed};
}

TEST(Balance, ItCutsTheErrorOfLargeSteps) {
  check_each(learnt_orderings, 2, [](const std::string& name) {
    const auto seed = any_seed();
    const cube_case c(8192, 4, seed);
    const auto method = method_named("heavy-ball");
    RC_ASSERT(c.rmse(method, ordering_named(name), large_steps(seed)) <
              c.rmse(method, sms{}, large_steps(seed)) / 10);
  });
}

TEST(NegativeControl, SweepingWithRandomSignsGainsNothing) {
  check(3, [] {
    const auto seed = any_seed();
    const cube_case c(8192, 4, seed);
    const random_signs tossed{{}, random_stream(seed, 97)};
    RC_ASSERT(c.greatest_prefix_sum(tossed, sweeps_to_settle) > c.greatest_prefix_sum(grab{}, 0) / 4);
    const auto method = method_named("heavy-ball");
    ASSERT_CLOSE(
        std::log2(c.rmse(method, tossed, large_steps(seed)) / c.rmse(method, rr{}, large_steps(seed))), 0, 1);
  });
}

// At these steps the spread outweighs the mean error. The spread has the same orders as under `rr` and `sms`.
TEST(Balance, MomentumKeepsItsBiasOrder) {
  check(2, [] {
    const auto seed = any_seed();
    const cube_case c(64, 3, seed);
    const auto method = method_named(
        any_of("method", methods_where([](method_traits is) { return is.momentum && !is.adaptive; })), 1.5);
    const auto order = [&](auto ordering) {
      const std::vector steps{2e-3, 1.6e-2};
      std::vector<double> errors;
      errors.reserve(steps.size());
      for (const double h : steps)
        errors.push_back(c.rmse(method, ordering, {.step = h, .batches = 4, .epochs = 20'000, .seed = seed}));
      return fitted_order(steps, errors);
    };
    ASSERT_CLOSE(order(grab{}), 1.5, 0.25);
    ASSERT_CLOSE(order(grab_sms{}), 2.5, 0.25);
  });
}

}  // namespace
