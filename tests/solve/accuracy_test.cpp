// The pieces that reach past the bias: svrg, extrapolation and the reference minimiser.
#include "support.hpp"
import symsplit;
#include "solve/line.hpp"
using namespace symsplit;

namespace {

TEST(Reference, ReachesMachinePrecision) {
  const line<double> known;
  EXPECT_LT(distance(reference_minimizer(known.problem), known.minimizer), 1e-15);
  EXPECT_TRUE(
      throws<std::runtime_error>([&] { reference_minimizer(known.problem, 0.1); }, "did not converge"));
}

TEST(Reference, DoesNotAcceptAStartWhoseGradientIsInfinite) {
  const auto entropy =
      row_problem(1, 1, [](std::size_t, const vector<>& x, vector<>& g) { g(0) = std::log(x(0)) + 1; });
  EXPECT_TRUE(throws<std::runtime_error>([&] { reference_minimizer(entropy, 10); }, "did not converge"));
}

TEST(Svrg, ConvergesLinearlyUnderEveryOrdering) {
  const model_problem problem({1, 2, 3, 2}, {4, -2, 1, 3.5});  // X* = 10/8
  for (const auto& ordering : built_in_orderings()) {
    const std::string& name = ordering.name();
    const auto error = [&](const auto& sum, std::size_t epochs) {
      return std::abs(minimize(sum, heavy_ball{2}, ordering, {.step = 0.1, .epochs = epochs}).x(0) - 1.25);
    };
    EXPECT_LT(error(svrg(problem), 50), 1e-6) << name;
    EXPECT_LT(error(svrg(problem), 100), 1e-12) << name;
    EXPECT_GT(error(problem, 100), 1e-4) << name;
  }
}

TEST(Svrg, MovingTheAnchorCostsAPassUnlessItIsThere) {
  int rows = 0;
  const auto problem = row_problem(3, 1, [&](std::size_t i, const vector<>& x, vector<>& g) {
    ++rows;
    g(0) = x(0) - static_cast<double>(i);
  });
  svrg reduced(problem);
  const std::size_t last = 2;
  vector<> g{0};
  reduced.sum_gradients({&last, 1}, {5}, g);
  EXPECT_EQ(g(0), 3);  // The plain problem's.
  rows = 0;
  EXPECT_NEAR(reduced.anchor({4})(0), 3, 1e-15);
  EXPECT_NEAR(reduced.anchor({4})(0), 3, 1e-15);
  EXPECT_EQ(rows, 3);
  reduced.sum_gradients({&last, 1}, {5}, g);
  EXPECT_NEAR(g(0), 4, 1e-15);  // With equal curvatures, ∇F.
}

TEST(Svrg, StoredResidualsGiveTheSameRunAsSecondGradients) {
  const auto data = simulated_data();
  const softmax built_in(data.features, data.labels, {.l2 = 0.1, .class_weights = {1, 3}});
  const auto opaque = row_problem(
      built_in.size(), built_in.dimension(),
      [&](std::size_t i, const vector<>& x, vector<>& g) { built_in.sum_gradients({&i, 1}, x, g); });
  const run_options<> options{.step = 0.05, .batch_size = 100, .epochs = 4};
  EXPECT_LT(distance(minimize(svrg(built_in), nesterov{}, sms{}, options).x,
                     minimize(svrg(opaque), nesterov{}, sms{}, options).x),
            1e-13);
}

TEST(Extrapolate, KnowsTheOrderOfTheMeanError) {
  EXPECT_EQ(mean_error_order(sgd{}, sms{}), 1);
  EXPECT_EQ(mean_error_order(heavy_ball{}, rm{}), 1);
  EXPECT_EQ(mean_error_order(ubu{}, rr{}), 2);
  EXPECT_EQ(mean_error_order(euler{}, symmetric_incremental{}), 2);
  EXPECT_EQ(mean_error_order(heavy_ball{}, incremental{}), 2);
  EXPECT_EQ(mean_error_order(heavy_ball{}, shuffle_once{}), 2);
  EXPECT_EQ(mean_error_order(sgd{}, incremental{}), 1);
}

// Two full steps from 0 towards 3 give 3 − 3 (1 − h)², and the default burn-in leaves only the second.
TEST(Extrapolate, CombinesTheSecondHalvesForTheGivenOrder) {
  const auto problem = model_problem::equal();
  const run_options<> options{.step = 0.25, .batches = 1, .epochs = 2};
  const auto both = extrapolate(problem, sgd{}, rr{}, options, 3);
  EXPECT_EQ(both.fine.average(0), 1.3125);
  EXPECT_EQ(both.coarse.average(0), 2.25);
  EXPECT_NEAR(both.x(0), 1.3125 + (1.3125 - 2.25) / 7, 1e-15);
  EXPECT_EQ(extrapolate(problem, sgd{}, sms{}, options).fine.average(0), (0.75 + 1.3125) / 2);  // One period.

  const auto stop_the_second = [](const snapshot<>& run) { return run.step == 0.5; };
  const auto stopped = extrapolate(problem, sgd{}, rr{}, options, {}, stop_the_second);
  EXPECT_EQ(stopped.fine.stop, stop_reason::completed);
  EXPECT_EQ(stopped.coarse.stop, stop_reason::stopped);
  EXPECT_EQ(stopped.x.size(), 0U);
}

TEST(Extrapolate, RejectsBadArguments) {
  const auto rejects = [](const run_options<>& options, std::string_view text) {
    return throws([&] { extrapolate(model_problem::equal(), sgd{}, sms{}, options); }, text);
  };
  EXPECT_TRUE(rejects({.step = 0.1, .tolerance = 1e-3}, "there are two runs"));
  EXPECT_TRUE(rejects({.step = 0.1, .resume = snapshot<>{}}, "there are two runs"));
  EXPECT_TRUE(rejects({.step = 0.1, .epochs = 0}, "epochs must be at least 1"));
  EXPECT_TRUE(rejects({.step = 0.1, .epochs = 4, .average_after = 3}, "before the last period"));
  EXPECT_TRUE(throws([] { richardson(zeros(1), zeros(2), 1); }, "coarse must be 1, but is 2"));
  EXPECT_TRUE(throws([] { richardson(zeros(1), zeros(1), 0); }, "order must be positive"));
}

TEST(Extrapolate, CancelsTheLeadingError) {
  const auto problem = model_problem::unequal();
  for (const auto& [name, order] : {std::pair("sgd", 1), {"heavy-ball", 2}}) {
    const auto errors = [&](double h) {
      const auto both =
          extrapolate(problem, method_named(name, 4), symmetric_incremental{}, {.step = h, .epochs = 8000});
      return std::array{distance(both.fine.average, problem.minimizer()),
                        distance(both.x, problem.minimizer())};
    };
    const auto coarse = errors(0.002);
    const auto fine = errors(0.001);
    EXPECT_NEAR(std::log2(coarse[0] / fine[0]), order, 0.2) << name;
    EXPECT_GT(std::log2(coarse[1] / fine[1]), order + 0.8) << name;
  }
  EXPECT_EQ(extrapolate(problem, sgd{}, rr{}, {.step = 1}).x.size(), 0U);
}

}  // namespace
