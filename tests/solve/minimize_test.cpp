#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

const model_problem equal = model_problem::equal();  // X* = 3

TEST(Minimize, RejectsBadArguments) {
  const auto rejects = [](const run_options<>& options, std::string_view text) {
    return throws([&] { minimize(equal, sgd{}, rr{}, options); }, text);
  };
  EXPECT_TRUE(rejects({.step = 0}, "step must be positive and finite, but is 0"));
  EXPECT_TRUE(rejects({.step = -0.5}, "but is -0.5"));
  EXPECT_TRUE(rejects({.step = NAN}, "but is nan"));
  EXPECT_TRUE(rejects({.step = 0.1, .batch_size = 0}, "batch_size must be at least 1"));
  EXPECT_TRUE(rejects({.step = 0.1, .batches = 0}, "batches must be at least 1"));
  EXPECT_TRUE(rejects({.step = 0.1, .batches = 2, .batch_size = 2}, "left out when batch_size is given"));
  EXPECT_TRUE(rejects({.step = 0.1, .start = {1, 2}}, "the size of start must be 1, but is 2"));
  EXPECT_TRUE(rejects({.step = 0.1, .start = {NAN}}, "start must be finite"));
  EXPECT_TRUE(rejects({.step = 0.1, .schedule = geometric_step{2}}, "ratio must be at most 1"));
  EXPECT_TRUE(rejects({.step = 0.1, .tolerance = -1}, "tolerance"));
  EXPECT_TRUE(rejects({.step = 0.1, .resume = snapshot<>{}}, "the resumed x"));
  EXPECT_TRUE(rejects({.step = 0.1, .resume = snapshot<>{{{1}}}}, "the resumed v"));
  EXPECT_TRUE(rejects({.step = 0.1, .resume = snapshot<>{{{1}, {0}}, 2, 0.1, {}, 1}}, "the resumed average"));
  EXPECT_TRUE(rejects({.step = 0.1, .schedule = geometric_step{0}}, "ratio must be positive"));
  EXPECT_TRUE(rejects({.step = 0.1, .schedule = decreasing_step{-1}}, "delta must be non-negative"));
  EXPECT_TRUE(
      rejects({.step = 0.1, .schedule = [](double h, std::size_t) { return -h; }}, "the schedule's step"));
  EXPECT_TRUE(
      throws([] { minimize(equal, sgd{}, sms{}, {.step = 0.1, .resume = snapshot<>{{{1}, {0}}, 3}}); },
             "whole periods"));
  const auto empty = row_problem(0, 1, [](auto&&...) {});
  EXPECT_TRUE(throws([&] { minimize(empty, sgd{}, rr{}, {.step = 0.1}); }, "size() must be at least 1"));
  const auto misshapen = row_problem(2, 1, [](auto, const auto&, vector<>& g) { g = {1, 2}; });
  EXPECT_TRUE(
      throws([&] { minimize(misshapen, sgd{}, rr{}, {.step = 0.1}); }, "gradient must be 1, but is 2"));
}

TEST(Minimize, ABatchLargerThanTheProblemIsTheFullBatch) {
  for (const auto& ordering : built_in_orderings())
    EXPECT_NEAR(minimize(equal, sgd{}, ordering, {.step = 0.5, .batch_size = 99, .epochs = 2}).x(0), 2.25,
                1e-15);
}

TEST(Minimize, RoundsUpToAWholePeriod) {
  EXPECT_EQ(minimize(equal, sgd{}, sms{}, {.step = 0.1, .epochs = 5}).epochs, 6U);
  EXPECT_EQ(minimize(equal, sgd{}, rr{}, {.step = 0.1, .epochs = 5}).epochs, 5U);
}

TEST(Minimize, EveryObserverSeesEachPeriodAndAnyMayStop) {
  std::vector<std::size_t> seen;
  const auto run = minimize(
      equal, sgd{}, sms{}, {.step = 0.1}, [](const auto& now) { return now.epochs == 6; },
      [&](const auto& now) { seen.push_back(now.epochs); });
  EXPECT_EQ(run.stop, stop_reason::stopped);
  EXPECT_EQ(seen, (std::vector<std::size_t>{2, 4, 6}));
}

TEST(Minimize, StopsAtTheTolerance) {
  const auto run = minimize(equal, sgd{}, rr{}, {.step = 0.5, .batches = 1, .tolerance = 1e-3});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_EQ(run.epochs, 10U);  // The gradient halves each epoch.
}

// At h = 3/2 the error is −3 (−1/2)ᵏ after k epochs, and that of the mean of those iterates is (1 −
// (−1/2)ᵏ)/k.
TEST(Minimize, TheToleranceOfAnAveragedRunAppliesToTheAverage) {
  const auto epochs_with = [](std::optional<std::size_t> burn_in) {
    const auto run = minimize(equal, sgd{}, rr{},
                              {.step = 1.5, .batches = 1, .tolerance = 0.0102, .average_after = burn_in});
    EXPECT_EQ(run.stop, stop_reason::converged);
    return run.epochs;
  };
  EXPECT_EQ(epochs_with(0), 33U);  // 1/33 < 3 · 0.0102 < 1/32
  EXPECT_EQ(epochs_with({}), 7U);
  EXPECT_EQ(epochs_with(50), 7U);  // There is no average yet.
}

TEST(Minimize, TheToleranceIsRelativeToTheGradientAtZeroFromAnyStart) {
  const auto epochs_from = [](double x) {
    return minimize(equal, sgd{}, rr{}, {.step = 0.5, .batches = 1, .tolerance = 0.1, .start = {x}}).epochs;
  };
  EXPECT_EQ(epochs_from(3.25), 0U);
  EXPECT_EQ(epochs_from(4), 2U);
}

/// One row in one dimension, with this derivative.
auto with_slope(auto slope) {
  return row_problem(1, 1, [slope](std::size_t, const vector<>& x, vector<>& g) { g(0) = slope(x(0)); });
}

// x log x is least at 1/e. Its slope is −∞ at 0, and 1 at the start.
TEST(Minimize, ConvergesThoughTheGradientAtZeroIsInfinite) {
  const auto entropy = with_slope([](double x) { return std::log(x) + 1; });
  const run_options<> options{.step = 0.2, .tolerance = 1e-10, .start = {1}};
  for (const auto& run :
       {minimize(entropy, sgd{}, rr{}, options), minimize(svrg(entropy), sgd{}, rr{}, options)}) {
    EXPECT_EQ(run.stop, stop_reason::converged);
    EXPECT_NEAR(run.x(0), std::exp(-1), 1e-10);
  }
}

// Each step halves x − 3, and 2⁻⁴ is the first power below 0.1.
TEST(Minimize, WithoutAGradientAtZeroTheToleranceIsRelativeToTheStartEvenWhenResumed) {
  for (const double at_zero : {HUGE_VAL, std::nan("")}) {
    const auto problem = with_slope([=](double x) { return x == 0 ? at_zero : x - 3; });
    run_options<> options{.step = 0.5, .tolerance = 0.1, .start = {19}};
    EXPECT_EQ(minimize(problem, sgd{}, rr{}, options).x(0), 4);
    options.resume = minimize(problem, sgd{}, rr{}, {.step = 0.5, .epochs = 2, .start = {19}});
    EXPECT_EQ(minimize(problem, sgd{}, rr{}, options).x(0), 4);
  }
}

TEST(Minimize, NeverConvergesWithoutAFiniteGradientToCompareWith) {
  const auto problem = with_slope([](double x) { return x == 0 ? HUGE_VAL : x - 3; });
  run_options<> options{.step = 0.5, .tolerance = 0.1};
  EXPECT_EQ(minimize(problem, sgd{}, rr{}, options).stop, stop_reason::diverged);
  options.resume = snapshot<>{{.x = {3}, .v = {0}}};
  EXPECT_EQ(minimize(problem, sgd{}, rr{}, options).stop, stop_reason::completed);
}

// The gradient is x − 3, which each step halves: from 16 at the start to 1 ≤ 1.6, or to 1/4 ≤ 0.3.
TEST(Minimize, OnlyALinearProblemIsEvaluatedAtAForbiddenZero) {
  const auto end = [](const auto& problem, double lower) {
    return minimize(problem, sgd{}, rr{},
                    {.step = 0.5, .tolerance = 0.1, .start = {19}, .penalty = bounds(lower, 20)})
        .x(0);
  };
  int calls_at_zero = 0;
  const auto own = with_slope([&](double x) {
    calls_at_zero += x == 0 ? 1 : 0;
    return x - 3;
  });
  EXPECT_EQ(end(own, 1), 4);
  EXPECT_EQ(calls_at_zero, 0);
  EXPECT_EQ(end(own, 0), 3.25);
  const matrix<> one{{1}};
  EXPECT_EQ(end(least_squares(one, {3}, {.l2 = 0, .intercept = intercept_kind::none}), 1), 3.25);
}

TEST(Minimize, AStateThatOverflowsAnywhereHasDiverged) {
  for (const auto part : {&state<>::v, &state<>::memory}) {
    struct overflowing {
      vector<> state<>::* part;
      void step(state<>& s, double, gradient_view<>) const { s.*part = {HUGE_VAL}; }
    };
    const auto run = minimize(equal, overflowing{part}, rr{}, {.step = 1, .average_after = 0});
    EXPECT_EQ(run.stop, stop_reason::diverged);
    EXPECT_EQ(run.epochs + run.averaged_periods + run.memory.size(), 0U);
    EXPECT_EQ(run.v(0), 0);
  }
}

TEST(Minimize, FollowsItsSchedule) {
  const auto steps = [](const any_schedule& schedule) {
    std::vector<double> seen;
    minimize(equal, sgd{}, rr{}, {.step = 1, .epochs = 6, .schedule = schedule},
             [&](const auto& now) { seen.push_back(now.step); });
    return seen;
  };
  EXPECT_EQ(steps(geometric_step{0.5}), (std::vector{1.0, 0.5, 0.25, 0.125, 0.0625, 0.03125}));
  EXPECT_EQ(steps(decreasing_step{.delta = 0.5, .hold = 2}), (std::vector{1.0, 1.0, 1.0, 1.0, 0.5, 0.5}));
  EXPECT_EQ(decreasing_step{.delta = 0.25}(1, 33), 0.25);
}

TEST(Minimize, ReportsAFiniteBlowUpWithTheLastGoodState) {
  const auto run =
      minimize(equal, sgd{}, rr{}, {.step = 2.5, .batches = 1, .epochs = 40});  // 1.5⁴⁰ is only 1e7.
  EXPECT_EQ(run.stop, stop_reason::diverged);
  EXPECT_NEAR(run.x(0), 3 - 3 * std::pow(-1.5, run.epochs), 1e-6);
}

TEST(Minimize, ReportsNaNWithTheLastGoodState) {
  const auto cliff =
      row_problem(1, 1, [](auto, const vector<>& x, vector<>& g) { g(0) = x(0) < 2.5 ? -1 : NAN; });
  const auto run = minimize(cliff, sgd{}, rr{}, {.step = 1});
  EXPECT_EQ(run.stop, stop_reason::diverged);
  EXPECT_EQ(run.epochs, 3U);
  EXPECT_EQ(run.x(0), 3);
}

TEST(Minimize, ADistantMinimiserOrASaddleIsNoBlowUp) {
  const auto far =
      minimize(model_problem({1, 1}, {1e12, 3e12}), heavy_ball{}, sms{}, {.step = 0.05, .epochs = 500});
  EXPECT_EQ(far.stop, stop_reason::completed);
  EXPECT_NEAR(far.x(0), 2e12, 1e9);
  const auto well =
      row_problem(1, 1, [](auto, const vector<>& x, vector<>& g) { g(0) = std::pow(x(0), 3) - x(0); });
  EXPECT_NEAR(minimize(well, sgd{}, rr{}, {.step = 0.3, .epochs = 300, .start = {1e-12}}).x(0), 1, 1e-12);
}

TEST(Minimize, AveragesEveryStepOfThePeriodsAfterTheBurnIn) {
  const auto slope =
      row_problem<float>(2, 1, [](auto, const auto&, vector<float>& g) { g(0) = -1; });  // x = 1, 2, 3 …
  const auto run =
      minimize(slope, sgd{}, sms{}, {.step = 1, .batch_size = 1, .epochs = 6, .average_after = 1});
  EXPECT_EQ(run.average(0), 8.5);  // Of 5 … 12.
}

}  // namespace
