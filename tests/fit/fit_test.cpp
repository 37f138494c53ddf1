#include <limits>
#include <tuple>

#include "support.hpp"
import symsplit;
#include "solve/line.hpp"
using namespace symsplit;

namespace {

using column_list = std::vector<std::size_t>;

matrix<> matrix_of(std::size_t rows, std::size_t width, const auto& entry) {
  auto y = allocate_matrix(rows, width);
  for (std::size_t i = 0; i < rows; ++i)
    for (std::size_t j = 0; j < width; ++j) y(i, j) = entry(static_cast<double>(i), j);
  return y;
}

vector<> vector_of(std::size_t size, const auto& entry) {
  auto z = zeros(size);
  for (std::size_t i = 0; i < size; ++i) z(i) = entry(i);
  return z;
}

/// Has only the members of HasCurvature, as a user's own problem would.
struct opaque {
  const linear_problem<>& inner;
  std::size_t size() const { return inner.size(); }
  std::size_t dimension() const { return inner.dimension(); }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    inner.sum_gradients(rows, x, out);
  }
  double objective(const vector<>& x) const { return inner.objective(x); }
  matrix<> hessian(batch rows, const vector<>& x) const { return inner.hessian(rows, x); }
  vector<> hessian_diagonal(batch rows, const vector<>& x) const { return inner.hessian_diagonal(rows, x); }
  auto hessian_product(const vector<>& x) const { return inner.hessian_product(x); }
  void normalize(vector<>& x) const { inner.normalize(x); }
};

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

TEST(Fit, StallsAndResumesInFloatAtAToleranceThatItCannotMeet) {
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    random_stream random(seed);
    auto y = allocate_matrix<float>(40, 3);
    for (float& entry : y.storage()) entry = static_cast<float>(random.normal());
    const least_squares<float> problem(
        y, precision_cast<float>(vector_of(40, [&](auto) { return random.normal(); })), {.l2 = 0});
    std::vector<snapshot<float>> periods;
    const auto whole =
        fit(problem, {.tolerance = 1e-12}, [&](const snapshot<float>& now) { periods.push_back(now); });
    EXPECT_EQ(whole.stop, stop_reason::stalled);
    for (const auto& period : periods) {
      const auto resumed = fit(problem, {.tolerance = 1e-12, .resume = period});
      EXPECT_EQ(std::tie(resumed.stop, resumed.epochs, resumed.passes),
                std::tie(whole.stop, whole.epochs, whole.passes));
      EXPECT_EQ(distance(resumed.x, whole.x), 0);
    }
  }
}

TEST(Fit, ReportsItsDistanceFromTheMinimum) {
  const line<double> known;  // F − F* = (4 (x₀ − 1.25)² + (x₁ − 1)²) / 2
  const auto run = fit(known.problem, {.tolerance = 0.1, .epochs = 0, .start = {1.26, 1.01}});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.objective_gap.value_or(0), 2.5e-4, 1e-12);
  EXPECT_FALSE(fit(known.problem, {.epochs = 0}).objective_gap);
}

TEST(Fit, StartsAtTheBestConstantOrWhereItIsTold) {
  const line<double> known;
  EXPECT_EQ(values_of(fit(known.problem, {.epochs = 0}).x), (std::vector{0.0, 1.0}));
  const auto warm = fit(known.problem, {.start = known.minimizer});
  EXPECT_EQ(warm.stop, stop_reason::converged);
  EXPECT_EQ(warm.epochs, 0U);
  EXPECT_TRUE(throws([&] { fit(known.problem, {.start = {1}}); }, "the size of start must be 2"));
  EXPECT_TRUE(throws([&] { fit(known.problem, {.start = {1, NAN}}); }, "start must be finite"));
}

TEST(Fit, NamesOnlyAPreconditionerThatItBuilt) {
  const line<double> known;
  EXPECT_EQ(fit(known.problem, {.epochs = 0}).metric, "none");
  EXPECT_EQ(fit(known.problem).metric, "full");
  // The penalty holds the slope at 0, so the working set is the intercept alone.
  EXPECT_EQ(fit(known.problem, {.penalty = l1_penalty(100)}).metric, "block");
}

TEST(Fit, GainsFromANearStartAndSurvivesAFarOne) {
  const auto data = simulated_data();
  const logistic problem(data.features, data.labels, {.l2 = 0.1});
  const auto cold = fit(problem);
  EXPECT_LT(fit(problem, {.start = fit(logistic(data.features, data.labels, {.l2 = 0.101})).x}).epochs,
            cold.epochs);
  const auto far = fit(problem, {.start = vector_of(26, [](auto) { return 1e6; })});
  EXPECT_EQ(far.stop, stop_reason::converged);
  EXPECT_LT(distance(far.x, reference_minimizer(problem)), 1e-7);
  EXPECT_EQ(far.epochs, cold.epochs) << "the start is dropped";
}

/// It has no link function, so F₀ is unknown. Its values are negative.
struct lowered_square {
  double value(double m, double z) const { return (m - z) * (m - z) / 2 - 100; }
  double slope(double m, double z) const { return m - z; }
  double curvature(double, double) const { return 1; }
};

TEST(Fit, DropsAWorseStartThoughItKnowsNoConstantModel) {
  const matrix<> y{{1}, {2}};
  const linear_problem<> problem(lowered_square{}, y, vector<>{0, 0},
                                 {.l2 = 0, .intercept = intercept_kind::none});
  const auto run = fit(problem, {.start = {5}});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_EQ(run.epochs, 0U) << "the default start is the minimiser";
}

TEST(Fit, TakesOnlyXFromAnEarlierMemory) {
  const line<double> known;
  for (const std::size_t fields : {8, 14, 22, 24}) {
    snapshot<> earlier = fit(known.problem, {.epochs = 0});
    earlier.memory = vector_of(2 + fields, [](auto) { return -7.0; });
    EXPECT_LT(distance(fit(known.problem, {.resume = earlier}).x, known.minimizer), 1e-7) << fields;
  }
}

TEST(Fit, TheBoundFromLambdaDoesNotVouchForAFreeIntercept) {
  // The slope is 5e6/(2.5e12 + λ). At this start ‖∇F‖²/2λ is 5e-18, but F is 5e-5 above its minimum.
  const matrix<> y{{1e6}, {-1e6}, {2e6}, {-2e6}};
  const auto run = fit(least_squares(y, vector<>{4, 0, 4, -4}, {.l2 = 1e13}), {.start = {4e-7, 1.01}});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.x(1), 1, 1e-7);
}

TEST(Fit, TheBoundFromLambdaAllowsForTheGradientsRounding) {
  // The label follows the clock's last few bits, and the best slope is 0.12. The sums over the rows lose
  // those bits.
  constexpr std::size_t half = 30'000;
  const auto y = matrix_of(2 * half, 1, [](double i, auto) { return i < half ? 1e15 + 1 : 1e15; });
  const auto z = vector_of(2 * half, [](std::size_t i) { return i < half ? 1.3 : 0.7; });
  const auto run = fit(least_squares(y, z, {.l2 = 1}), {.tolerance = 1e-3});
  EXPECT_EQ(run.stop, stop_reason::stalled);
  EXPECT_EQ(run.dependent_columns, (column_list{0, 1}));
}

TEST(Fit, ConvergesWhereTheGradientAtZeroIsOnlyRounding) {
  const matrix<> y{{0.1}, {0.2}, {0.3}, {0.6}, {0}, {0}};  // Both classes have the same mean.
  const auto run = fit(logistic(y, vector<>{0, 0, 0, 1, 1, 1}));
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(norm(run.x), 1e-14);
}

TEST(Fit, ConvergesOnAnExactFit) {
  const auto y = matrix_of(20, 1, [](double i, auto) { return 1.7e9 + i; });
  const least_squares problem(y, vector_of(20, [](std::size_t i) { return 0.3 * static_cast<double>(i); }),
                              {.l2 = 0});
  const auto run = fit(problem);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.x(0), 0.3, 1e-7);
}

TEST(Fit, SharesTheFitAmongExactlyDependentColumns) {
  // The line's column twice, a constant and zeros.
  const matrix<> y{{1, 1, 0.1, 0}, {-1, -1, 0.1, 0}, {2, 2, 0.1, 0}, {-2, -2, 0.1, 0}};
  const least_squares problem(y, vector<>{4, 0, 4, -4}, {.l2 = 0});
  const auto run = fit(problem);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(distance(run.x, {1, 1, 0, 0, 1}), 1e-4);
  for (const auto& each : {run, fit(opaque{problem})}) {
    EXPECT_EQ(each.stop, stop_reason::converged);
    EXPECT_NEAR(problem.objective(each.x), 0.5, 1e-14);
  }
}

/// Powers of 16 years as the first columns, and then columns that one row each uses, with a label of 0. The
/// years' labels are their fourth power about the middle, so F* = 0 from degree 4 on.
struct year_powers {
  std::size_t degree, more = 0;
  matrix<> y = matrix_of(16 + 3 * more, degree + more, [this](double i, std::size_t j) {
    if (i < 16) return j < degree ? std::pow(2000 + 2 * i, j + 1) : 0;
    return j >= degree && (static_cast<std::size_t>(i) - 16) / 3 == j - degree ? 1.0 : 0;
  });
  least_squares<> problem{
      y,
      vector_of(y.shape(0),
                [](std::size_t i) { return i < 16 ? std::pow(static_cast<double>(i) / 4 - 2, 4) : 0; }),
      {.l2 = 0}};
};

TEST(Fit, ResolvesWhatTheNormalEquationsCannot) {
  const year_powers quartic{4};
  const auto run = fit(quartic.problem);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.x(3) * 4096, 1, 1e-5);
}

TEST(Fit, NamesTheColumnsThatItCannotResolve) {
  for (const std::size_t degree : {5, 6, 8}) {
    const auto run = fit(year_powers{degree, 1}.problem);
    EXPECT_EQ(run.stop, stop_reason::stalled) << degree;
    EXPECT_GE(run.dependent_columns.size(), 4U) << degree;
    EXPECT_FALSE(run.objective_gap);
  }
}

TEST(Fit, ResolvesOfAProblemOfOnesOwnWhatItsHessianHolds) {
  // About their mean, u = i/4 − 15/8, the labels are (u − 1/8)⁴. Over 16 points, the best parabola for u⁴
  // leads with (3 · 16² − 13)/(14 · 16). A year is eight units of u.
  const auto parabola = fit(opaque{year_powers{2}.problem});
  EXPECT_EQ(parabola.stop, stop_reason::converged);
  EXPECT_NEAR(parabola.x(1) * 64, 755.0 / 224 + 6.0 / 64, 1e-4);
  // The quartic's leading curvature is lost in its Hessian, so there it must not claim a minimum falsely.
  const year_powers quartic{4};
  const auto run = fit(opaque{quartic.problem});
  EXPECT_TRUE(run.stop != stop_reason::converged || quartic.problem.objective(run.x) < 1e-10);
  const matrix<> y{{1}, {-1}, {2}, {-2}};
  const least_squares clock(y, vector<>{1.7e9 + 4, 1.7e9, 1.7e9 + 4, 1.7e9 - 4}, {.l2 = 1.5});
  EXPECT_LT(distance(fit(opaque{clock}).x, {1.25, 1.7e9 + 1}), 1e-6);
}

TEST(Fit, LooksPastAnOutlierThatItHasFitted) {
  // Without the last row, the odds are 1 : 3 at y = 0 and 3 : 1 at y = 1. That row agrees, and costs nothing.
  for (const double far : {1e6, 1e12, 1e18}) {
    const matrix<> y{{0}, {0}, {0}, {0}, {1}, {1}, {1}, {1}, {far}};
    const auto run = fit(logistic(y, vector<>{0, 0, 0, 1, 0, 1, 1, 1, 1}, {.l2 = 0}));
    EXPECT_EQ(run.stop, stop_reason::converged) << far;
    EXPECT_LT(distance(run.x, {std::log(9), -std::log(3)}), 1e-7) << far;
  }
}

TEST(Fit, StopsAtAnOutlierThatHoldsItBack) {
  // Now that row forbids any slope, so the best is the constant for the other rows.
  const matrix<> y{{0}, {0}, {0}, {0}, {1}, {1}, {1}, {1}, {1e12}};
  const logistic problem(y, vector<>{0, 0, 0, 1, 0, 1, 1, 1, 0}, {.l2 = 0});
  const auto run = fit(problem);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(problem.objective(run.x), 8 * std::log(2) / 9, 1e-10);
}

TEST(Fit, NamesTheColumnsThatSetAClassApart) {
  // Column 1 is not zero in class 1 only. So is column 2, but with both signs.
  const matrix<> y{{1, 0, 0}, {2, 0, 0}, {1, 0, 0}, {2, 0, 0}, {1, 5, 0}, {1, 0, 1}, {1, 0, -1}};
  const vector<> z{0, 0, 1, 1, 1, 1, 1};
  const auto run = fit(logistic(y, z, {.l2 = 0}));
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_EQ(run.separating_columns, (column_list{1}));
  EXPECT_LT(run.x(1), 100);
  EXPECT_EQ(fit(logistic(y, z)).separating_columns, column_list{});
  EXPECT_EQ(fit(logistic(y, z, {.l2 = 0, .weights = {1, 1, 1, 1, 0, 1, 0}})).separating_columns,
            (column_list{2}));

  const sparse_matrix<> sparse{.columns = 2,
                               .row_starts = {0, 1, 2, 3, 4, 4, 5},
                               .column_indices = {0, 1, 0, 1, 1},
                               .values = {1, 1, 1, 1, 1}};
  EXPECT_EQ(fit(softmax(sparse, vector<>{0, 0, 1, 1, 2, 2}, {.l2 = 0})).separating_columns, (column_list{0}))
      << "column 0 is never seen in class 2";
}

TEST(Fit, NamesAColumnThatSplitsTheClassesInGroups) {
  const matrix<> y{{-1}, {-3}, {-2}, {-4}, {1}, {3}, {2}, {4}};
  const vector<> z{0, 0, 1, 1, 2, 2, 3, 3};
  EXPECT_EQ(fit(softmax(y, z, {.l2 = 0})).separating_columns, (column_list{0}));
  const matrix<> positive{{1}, {2}, {3}, {4}};
  const auto found = [&](intercept_kind intercept) {
    return fit(logistic(positive, vector<>{0, 0, 1, 1}, {.l2 = 0, .intercept = intercept}))
        .separating_columns;
  };
  EXPECT_EQ(found(intercept_kind::free), (column_list{0}));
  EXPECT_EQ(found(intercept_kind::none), column_list{});
}

TEST(Fit, RefusesWhatItCannotWorkWith) {
  const line<double> known;
  for (const double unit : {1e160, 1e-170})
    EXPECT_TRUE(
        throws([&] { fit(least_squares(known.y, vector<>{unit, 0, unit, -unit})); }, "rescale the labels"));
  const matrix<> huge{{1e200}, {-1e200}};
  EXPECT_TRUE(throws([&] { fit(least_squares(huge, vector<>{1, 2})); }, "scale the features down"));
  EXPECT_TRUE(throws([&] { fit(known.problem, {.tolerance = -1}); }, "tolerance"));
  EXPECT_TRUE(throws([&] { fit(known.problem, {.batch_size = 0}); }, "batch_size"));
  EXPECT_TRUE(
      throws([&] { return least_squares(known.y, zeros(4), {.centers = {1, 2}}); }, "centers must be 1"));
  snapshot<> damaged = fit(known.problem, {.epochs = 2});
  damaged.memory(4) = -1;
  EXPECT_TRUE(throws([&] { fit(known.problem, {.resume = damaged}); }, "the resumed memory"));
}

TEST(Fit, ConvergesWithClassesOfTwoRows) {
  random_stream random(5);
  const auto y = matrix_of(60, 4, [&](auto...) { return random.normal(); });
  const softmax problem(
      y, vector_of(60, [](std::size_t i) { return static_cast<double>(i < 20 ? i % 10 + 2 : i % 2); }),
      {.l2 = 1e-6});
  const auto run = fit(problem);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LE(run.relative_gradient, 1e-8);
}

TEST(Fit, FindsRowsThatItsSampleMisses) {
  // Each column has one row, whose label is the column's number in its units. All other labels are 0.
  constexpr std::size_t rows = 100'000;
  sparse_matrix<> y{.columns = 8};
  auto z = zeros(rows);
  for (std::uint32_t i = 0; i < rows; ++i) {
    if (i < 8) {
      y.column_indices.push_back(i);
      y.values.push_back(1e-9);
      z(i) = i;
    }
    y.row_starts.push_back(y.values.size());
  }
  const auto run = fit(least_squares(y, z, {.l2 = 0}));
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (std::size_t j = 0; j < 8; ++j) EXPECT_NEAR(run.x(j) * 1e-9, static_cast<double>(j), 1e-6);
}

TEST(Fit, WideDataDoNotHideAColumnInTinyUnits) {
  // Only column 0 tells the first two rows apart, so F* = 0. With equal margins there, F is 1/3.
  constexpr std::size_t width = 2100;  // Too many to factor.
  const auto y =
      matrix_of(3, width, [](double i, std::size_t j) { return j == 0 ? (i == 0) * 1e-20 : i == 2; });
  const least_squares problem(y, vector<>{2, 0, 5}, {.l2 = 0});
  const auto run = fit(problem);
  EXPECT_FALSE(run.stop == stop_reason::converged && problem.objective(run.x) > 1e-9);
}

TEST(Fit, CentresAColumnWithoutAFactor) {
  // Rows come in pairs that differ in the clock by 2, and in the label by 6. Each pair has its own column.
  constexpr std::uint32_t pairs = 2500;
  sparse_matrix<> y{.columns = pairs + 1};
  for (std::uint32_t i = 0; i < 2 * pairs; ++i) {
    y.column_indices.insert(y.column_indices.end(), {0, 1 + i / 2});
    y.values.insert(y.values.end(), {1.7e9 + 2 * (i % 2), 1});
    y.row_starts.push_back(y.values.size());
  }
  const auto z = vector_of(y.row_starts.size() - 1,
                           [](std::size_t i) { return static_cast<double>(6 * (i % 2) + i / 2 % 7); });
  const least_squares problem(y, z, {.l2 = 1e-3});
  for (const auto& run : {fit(problem), fit(problem, {.batch_size = 1000})}) {
    EXPECT_EQ(run.preconditioner, "conjugate-gradient");
    EXPECT_EQ(run.stop, stop_reason::converged);
    EXPECT_NEAR(run.x(0), 3 / (1 + 1e-3), 1e-6);  // The clock has variance 1, and is orthogonal to the rest.
  }
  EXPECT_LT(fit(problem).passes, 45) << "the offset would double them";
}

}  // namespace
