// Penalised linear fits that need more than coordinate descent, and what a fit says when it stops.
#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

matrix<> normal_matrix(std::size_t rows, std::size_t columns, random_stream& random) {
  auto y = allocate_matrix(rows, columns);
  for (double& entry : y.storage()) entry = random.normal();
  return y;
}

/// The conditions for a minimum under L1, with a free intercept.
void expect_balanced(const linear_problem<>& problem, const fit_result<>& run, double strength) {
  ASSERT_EQ(run.stop, stop_reason::converged);
  const vector<> g = full_gradient(problem, run.x);
  for (std::size_t j = 0; j < g.size(); ++j) {
    const double own = j % problem.layout().width() < problem.layout().columns ? strength : 0;
    EXPECT_NEAR(g(j), run.x(j) == 0 ? 0 : -std::copysign(own, run.x(j)),
                1e-5 * strength + (run.x(j) == 0 ? own : 0))
        << j;
  }
}

/// Stops after each period, and goes on from the snapshot.
fit_result<> fit_in_pieces(const linear_problem<>& problem, fit_options<> options) {
  for (;;) {
    const std::size_t done = options.resume ? options.resume->epochs : 0;
    auto run = fit(problem, options, [&](const snapshot<>& now) { return now.epochs > done; });
    if (run.stop != stop_reason::stopped) return run;
    options.resume = run;
  }
}

TEST(ActiveSet, WideDataAreFittedOnSubsetsOfTheColumns) {
  random_stream random(1);
  const matrix<> y = normal_matrix(30, 3000, random);
  for (const double classes : {2, 3}) {
    auto z = zeros(30);
    for (std::size_t i = 0; i < z.size(); ++i) z(i) = std::fmod(i, classes);
    const linear_problem<> problem(classes == 2 ? loss_kind::logistic : loss_kind::softmax, y, z, {.l2 = 0});
    const auto run = fit(problem, {.penalty = l1_penalty(0.003)});
    expect_balanced(problem, run, 0.003);
    EXPECT_LT(run.passes, 15);
    EXPECT_EQ(distance(fit_in_pieces(problem, {.penalty = l1_penalty(0.003)}).x, run.x), 0);
  }
}

TEST(ActiveSet, BoundsThatHoldFewColumnsLeaveTheSubsets) {
  // With orthogonal rows of one sign each and no intercept, each column's ridge solution is 1/(width + 2λ).
  constexpr std::size_t width = 1500;
  auto y = allocate_matrix(2, 2 * width);
  for (std::size_t j = 0; j < 2 * width; ++j) y(1, j) = 1 - (y(0, j) = j < width ? 1 : 0);
  const least_squares problem(y, vector<>{1, 1}, {.l2 = 5, .intercept = intercept_kind::none});
  const auto run = fit(problem, {.penalty = bounds(0, 1)});
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (const double x : run.x.storage()) ASSERT_NEAR(x * (width + 10), 1, 1e-6);
}

TEST(ActiveSet, AFaintPenaltyIsReachedAlongItsPath) {
  random_stream random(2);
  const matrix<> y = normal_matrix(30, 100, random);
  auto z = zeros(30);
  for (std::size_t i = 0; i < z.size(); ++i) z(i) = y(i, 0) + y(i, 1) > 0 ? 1 : 0;
  const linear_problem<> problem(loss_kind::squared_hinge, y, z, {.l2 = 0});
  const auto run = fit(problem, {.penalty = l1_penalty(1e-6)});
  expect_balanced(problem, run, 1e-6);
  EXPECT_EQ(distance(fit_in_pieces(problem, {.penalty = l1_penalty(1e-6)}).x, run.x), 0);
}

TEST(ActiveSet, CoordinatesJustBesideABoundAreHeldTogether) {
  // Each coefficient would be −1 without the bound. F cannot tell this start from the minimiser, which is 0.
  constexpr std::size_t size = 40;
  auto y = allocate_matrix(size, size);
  for (std::size_t k = 0; k < y.size(); ++k) y.flat(k) = k % (size + 1) == 0 ? 1 : 0;
  auto z = zeros(size);
  auto start = zeros(size);
  for (std::size_t j = 0; j < size; ++j) {
    z(j) = -1;
    start(j) = 1e-50 * static_cast<double>(j + 1);
  }
  const least_squares problem(y, z, {.l2 = 0, .intercept = intercept_kind::none});
  const auto run = fit(problem, {.start = start, .penalty = bounds(0, 1)});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_EQ(norm(run.x), 0);
  EXPECT_LT(run.epochs, 10U);
}

/// x log x − x, which is neither straight nor quadratic, for x > 0.
struct entropy_penalty {
  double value(std::size_t, double x) const { return x > 0 ? x * std::log(x) - x : x == 0 ? 0 : INFINITY; }
  double prox(std::size_t, double u, double step) const {
    if (step == 0) return std::max(u, 0.0);
    double low = -700;  // Bisects for the logarithm.
    double high = 700;
    for (int k = 0; k < 70; ++k) {
      const double middle = (low + high) / 2;
      (std::exp(middle) + step * middle < u ? low : high) = middle;
    }
    return std::exp(low);
  }
};

TEST(ActiveSet, ACurvedPenaltyOfOnesOwn) {
  // Two nearly equal columns. At x = (1, 2), the residuals balance the slopes log x.
  const matrix<> y{{1, 1}, {1, 1.01}};
  const double second = -2 * std::log(2) / 0.01;
  const least_squares problem(y, vector<>{3 + second, 3.02 - second},
                              {.l2 = 0, .intercept = intercept_kind::none});
  const auto run = fit(problem, {.penalty = entropy_penalty{}});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.x(0), 1, 1e-5);
  EXPECT_NEAR(run.x(1), 2, 1e-5);
}

/// The squared loss, with a link that is only a guess.
struct roughly_linked_loss {
  double value(double m, double z) const { return (m - z) * (m - z) / 2; }
  double slope(double m, double z) const { return m - z; }
  double curvature(double, double) const { return 1; }
  double link(double mean) const { return mean + 9; }
};

TEST(ActiveSet, ARoughLinkGivesNoLowerBound) {
  // F is 0.25 above its minimum, along a column in tiny units, and far below the losses at the links.
  const matrix<> y{{1, 0}, {0, 1e-12}};
  const linear_problem<> problem(roughly_linked_loss{}, y, vector<>{1, 1},
                                 {.l2 = 0, .intercept = intercept_kind::none});
  EXPECT_EQ(fit(problem, {.epochs = 0, .start = {1, 0}, .penalty = bounds(-1e20, 1e20)}).stop,
            stop_reason::completed);
}

TEST(FitMessage, GivesTheReasonForEachStop) {
  const auto expect_message = [](const fit_result<>& run, const char* words) {
    EXPECT_NE(run.message.find(words), std::string::npos) << run.message;
  };
  random_stream random(3);
  matrix<> y = normal_matrix(50, 3, random);
  auto z = zeros(50);
  for (std::size_t i = 0; i < z.size(); ++i) z(i) = y(i, 1) + random.normal();
  expect_message(fit(least_squares(y, z)), "within the tolerance");
  expect_message(fit(least_squares(y, z), {.epochs = 0}), "epochs ran out");
  expect_message(fit(least_squares(y, z), {.tolerance = 1e-30}), "the tolerance is finer");
  expect_message(fit(least_squares(y, z), {.tolerance = 1e-30, .penalty = bounds(0, 9)}),
                 "the tolerance is finer");
  for (std::size_t i = 0; i < z.size(); ++i) y(i, 1) = y(i, 0) + 1e-14 * y(i, 1);
  expect_message(fit(least_squares(y, z, {.l2 = 0})), "columns 0, 1 are too nearly dependent");
}

}  // namespace
