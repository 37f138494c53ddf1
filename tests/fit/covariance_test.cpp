// `covariance`, `standard_errors` and `summary`. tests/cli/test_errors.py compares with statsmodels.
#include <functional>

#include "support.hpp"
import symsplit;
#include "row_functions.hpp"
using namespace symsplit;

namespace {

// A line through t = 0 … 4, each twice, with errors of ±1. So Σ r² = 10, and Σ (t − 2)² = 20.
constexpr std::size_t line_rows = 10;
constexpr double line_variance = 10.0 / (10 - 2);
double line_label(std::size_t i) { return 5 + 4 * pair_of(i) + paired_error(i); }

/// Its columns are t + offset, and then these multiples of that. x ends with the intercept.
struct line_data {
  matrix<> features;
  vector<> labels = zeros(line_rows);

  explicit line_data(double offset = 0, const std::vector<double>& multiples = {})
      : features(allocate_matrix(line_rows, 1 + multiples.size())) {
    for (std::size_t i = 0; i < line_rows; ++i) {
      labels(i) = line_label(i);
      for (std::size_t j = 0; j <= multiples.size(); ++j)
        features(i, j) = (pair_of(i) + offset) * (j == 0 ? 1 : multiples[j - 1]);
    }
  }

  std::size_t dimension() const { return features.shape(1) + 1; }
  linear_problem<> linear(const linear_options<>& settings = {.l2 = 0}) const {
    return {loss_kind::squared, features, labels, settings};
  }
  value_and_slopes residuals() const {
    return [this](std::size_t i, const vector<>& x, vector<>& slopes) {
      for (std::size_t j = 0; j < x.size(); ++j) slopes(j) = j + 1 < x.size() ? features(i, j) : 1;
      return dot(slopes, x) - labels(i);
    };
  }
  value_of_row likelihood() const {  // Of normal errors with that variance.
    return [f = without_slopes(residuals())](std::size_t i, const vector<>& x) {
      return std::pow(f(i, x), 2) / (2 * line_variance);
    };
  }

  /// From the linear problem, the residuals with and without slopes, and the likelihood.
  std::vector<matrix<>> covariances(const vector<>& x) const {
    return {covariance(linear(), x), covariance(residual_problem(line_rows, dimension(), residuals()), x),
            covariance(residual_problem(line_rows, dimension(), without_slopes(residuals())), x),
            covariance(likelihood_problem(line_rows, dimension(), likelihood()), x)};
  }
};

TEST(Covariance, IsTheTextbooksForALine) {
  for (const matrix<>& c : line_data().covariances({4, 5})) {
    EXPECT_NEAR(c(0, 0), line_variance / 20, 1e-6);
    EXPECT_NEAR(c(0, 1), -2 * line_variance / 20, 1e-6);
    EXPECT_NEAR(c(1, 0), c(0, 1), 1e-15);
    EXPECT_NEAR(c(1, 1), line_variance * (0.1 + 4.0 / 20), 1e-6);
  }
}

TEST(Covariance, KeepsItsDigitsFarFromZero) {
  for (const matrix<>& c : line_data(2000).covariances({4, 5 - 8000}))
    EXPECT_NEAR(c(0, 0) / (line_variance / 20), 1, 1e-3);
  const auto far = line_data(1e9).covariances({4, 5 - 4e9});  // JᵀJ has lost all of them.
  for (const std::size_t exact : {0, 1}) EXPECT_NEAR(far[exact](0, 0) / (line_variance / 20), 1, 1e-5);
}

TEST(Covariance, GivesNoFiniteErrorToWhatTheDataDoNotDetermine) {
  for (const matrix<>& c : line_data(0, {0.1, 0}).covariances({3, 10, 7, 5})) {
    for (const std::size_t j : {0, 1, 2}) EXPECT_EQ(c(j, j), HUGE_VAL);
    EXPECT_TRUE(std::isnan(c(0, 3)));
    EXPECT_NEAR(c(3, 3), line_variance * (0.1 + 4.0 / 20), 1e-3) << "the rank is still 2";
  }
  const value_of_row product = [](std::size_t i, const vector<>& x) {
    return std::pow(x(0) * x(1) - 6 + paired_error(i), 2) / 2;
  };
  for (const double off : {0.0, 1e-5, -1e-5})
    EXPECT_EQ(values_of(standard_errors(likelihood_problem(10, 2, product), {2, 3 + off})),
              std::vector(2, HUGE_VAL));
  const value_of_row exact = [](std::size_t i, const vector<>& x) { return x(i); };
  EXPECT_EQ(standard_errors(residual_problem(2, 2, exact), {0, 0})(0), HUGE_VAL)
      << "no row is left to show the noise";
}

TEST(Covariance, GivesNoFiniteErrorToAColumnThatSetsAClassApart) {
  // Rows with a 1 are all of class 1. Half of the other eight are, so their log odds has the variance 4/8.
  auto features = allocate_matrix(12, 1);
  auto labels = zeros(12);
  for (std::size_t i = 0; i < 12; ++i) {
    features(i, 0) = i < 4 ? 1 : 0;
    labels(i) = i < 8 ? 1 : 0;
  }
  const linear_problem<> problem(loss_kind::logistic, features, labels, {.l2 = 0});
  const matrix<> c = covariance(problem, fit(problem).x);
  EXPECT_EQ(c(0, 0), HUGE_VAL);
  EXPECT_NEAR(c(1, 1), 0.5, 1e-7);
}

TEST(Covariance, IsTheSandwichForAnyOtherSum) {
  // Every r² is 1, so Σ ggᵀ = JᵀJ. A factor in the sum changes nothing.
  const line_data line;
  for (const double factor : {1.0, 1e-6}) {
    const value_and_slopes scaled = [&](std::size_t i, const vector<>& x, vector<>& slopes) {
      const double r = line.residuals()(i, x, slopes);
      scale(slopes, factor);
      return factor * r;
    };
    const matrix<> c = covariance(gradient_only(line_rows, 2, scaled), {4, 5});
    EXPECT_NEAR(c(0, 0), 1.0 / 20, 1e-8);
    EXPECT_NEAR(c(0, 1), -2.0 / 20, 1e-8);
  }
}

TEST(Covariance, CountsLambdaInTheHessianAndOnlyRowsWithWeight) {
  // With Nλ = 20 the slope is halved, which adds 4 × 20 to Σ r².
  const line_data line;
  EXPECT_NEAR(covariance(line.linear({.l2 = 2}), {2, 9})(0, 0), (10 + 80) / 8.0 / 40, 1e-12);
  const vector<> weights{1, 1, 1, 1, 1, 1, 0, 0, 0, 0};
  EXPECT_NEAR(covariance(line.linear({.l2 = 0, .weights = weights}), {4, 5})(0, 0), 6.0 / (6 - 2) / 4, 1e-12);
}

TEST(Covariance, RefusesAPointThatItCannotUse) {
  const line_data line;
  EXPECT_TRUE(throws([&] { covariance(line.linear(), {1}); }, "x"));
  EXPECT_TRUE(throws([&] { covariance(line.linear(), {1, NAN}); }, "x must be finite"));
  const value_of_row root = [](std::size_t, const vector<>& x) { return std::sqrt(x(0)); };
  EXPECT_TRUE(
      throws([&] { covariance(residual_problem(3, 1, root), {-1}); }, "the gradient at x must be finite"));
  EXPECT_TRUE(throws([&] { covariance(residual_problem(3, 5000, root), zeros(5000)); }, "at most 4096"));
}

TEST(Summary, ShowsEstimatesErrorsObjectiveAndMessage) {
  const line_data line;
  const auto problem = residual_problem(line_rows, 2, line.residuals());
  const auto run = fit(problem);
  EXPECT_EQ(summary(problem, run, {"slope", "{}"}),
            "parameter   estimate  standard error\n"
            "slope       4         0.25\n"
            "{}          5         0.6124\n"
            "objective: 0.5\n"
            "converged: the objective is within the tolerance of a minimum\n");
  EXPECT_NE(summary(problem, run).find("\nx(1) "), std::string::npos);
  EXPECT_TRUE(throws([&] { summary(problem, run, {"one"}); }, "names"));
}

TEST(Summary, SaysWhereErrorsDoNotHold) {
  const auto has = [](const std::string& text, std::string_view part) {
    return text.find(part) != std::string::npos ? testing::AssertionSuccess()
                                                : testing::AssertionFailure() << text;
  };
  const line_data line;
  const auto problem = residual_problem(line_rows, 2, line.residuals());
  EXPECT_TRUE(has(summary(problem, fit(problem, {.penalty = bounds(0, 9)})), "0.6124"));
  EXPECT_TRUE(has(summary(problem, fit(problem, {.penalty = bounds(0, 4.5)})),
                  "no standard errors, since a penalty"));
  EXPECT_TRUE(
      has(summary(problem, fit(problem, {.epochs = 0})), "no standard errors, since the fit did not"));
  EXPECT_TRUE(has(summary(line.linear({.l2 = 2}), fit(line.linear({.l2 = 2}))), "shrunk"));

  const line_data unused(0, {0});
  const auto wider = residual_problem(line_rows, 3, unused.residuals());
  const std::string text = summary(wider, fit(wider), {"x(2)", "x(0)", "c"});
  EXPECT_TRUE(has(text, "x(0)        0         undetermined"));
  EXPECT_TRUE(has(text, "along x(0), which"));
}

}  // namespace
