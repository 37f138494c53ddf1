// The pieces that reach past the bias: svrg, extrapolation, the reference minimiser and fit.
#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

// Least squares on y = ±1, ±2 with z = 1 + 2y + (1, 1, −1, −1), where the noise is orthogonal to 1 and y.
// The intercept is 1, and the slope 2 · 2.5 / (2.5 + λ).
template <class T>
struct line {
  matrix<T> y{{1}, {-1}, {2}, {-2}};
  least_squares<T> problem{y, {4, 0, 4, -4}, {.l2 = 1.5}};
  vector<T> minimizer{1.25, 1};
};

TEST(Reference, ReachesMachinePrecision) {
  const line<double> known;
  EXPECT_LT(distance(reference_minimizer(known.problem), known.minimizer), 1e-15);
  EXPECT_TRUE(
      throws<std::runtime_error>([&] { reference_minimizer(known.problem, 0.1); }, "did not converge"));
}

TEST(Svrg, ConvergesLinearlyUnderEveryOrdering) {
  const model_problem problem({1, 2, 3, 2}, {4, -2, 1, 3.5});  // X* = 10/8
  for (const char* name : all_orderings) {
    const auto error = [&](const auto& sum, std::size_t epochs) {
      return std::abs(
          minimize(sum, heavy_ball{2}, ordering_named(name), {.step = 0.1, .epochs = epochs}).x(0) - 1.25);
    };
    EXPECT_LT(error(svrg(problem), 50), 1e-6) << name;
    EXPECT_LT(error(svrg(problem), 100), 1e-12) << name;
    EXPECT_GT(error(problem, 100), 1e-4) << name;
  }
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

TEST(Fit, FindsTheMinimiserInBothPrecisions) {
  const line<double> wide;
  const auto exact = fit(wide.problem);
  EXPECT_EQ(exact.stop, stop_reason::converged);
  EXPECT_LE(exact.relative_gradient, 1e-8);
  EXPECT_LT(distance(exact.x, wide.minimizer), 1e-7);
  const line<float> narrow;
  const auto rough = fit(narrow.problem);
  EXPECT_EQ(rough.stop, stop_reason::converged);
  EXPECT_LT(distance(rough.x, narrow.minimizer), 1e-4);
}

TEST(Fit, RecoversFromAStepThatIsTooLarge) {
  const auto data = simulated_data();
  const logistic problem(data.features, data.labels, {.l2 = 0.1});
  const auto run = fit(problem, {.batch_size = 4});  // Far too noisy for the first step.
  EXPECT_GT(run.retries, 0U);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(distance(run.x, reference_minimizer(problem)), 1e-6);
}

TEST(Fit, SaysWhenItHasNotConverged) {
  const auto data = simulated_data();
  const logistic problem(data.features, data.labels);
  EXPECT_EQ(fit(problem, {.epochs = 2}).stop, stop_reason::completed);
  EXPECT_EQ(fit(problem, {.tolerance = 1e-30}).stop, stop_reason::stalled);
}

}  // namespace
