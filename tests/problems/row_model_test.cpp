// `residual_problem` and `likelihood_problem`, apart from `fit`.
#include <functional>

#include "support.hpp"
import symsplit;
import symsplit.verify;
#include "row_functions.hpp"
using namespace symsplit;

namespace {

/// a exp(−t/τ) − 1, at t = 0, τ₀/100, …
value_and_slopes decay_in(double unit) {
  return [unit](std::size_t i, const vector<>& x, vector<>& slopes) {
    const double t = unit * static_cast<double>(i) / 100;
    slopes(0) = std::exp(-t / x(1));
    slopes(1) = x(0) * slopes(0) * t / (x(1) * x(1));
    return x(0) * slopes(0) - 1;
  };
}

double slope_of(double (*f)(double), double x) {
  return full_gradient(
      likelihood_problem(1, 1, value_of_row([f](std::size_t, const vector<>& at) { return f(at(0)); })),
      {x})(0);
}

TEST(RowModel, GivesHalfTheSquaresOrTheValuesThemselves) {
  const value_and_slopes line = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    slopes(i) += 2;  // They arrive zeroed.
    return 2 * x(i) - 1;
  };
  const auto squares = residual_problem(2, 2, line);
  const auto likelihood = likelihood_problem(2, 2, line);
  static_assert(HasResiduals<decltype(squares)> && !IsLikelihood<decltype(squares)>);
  static_assert(!HasResiduals<decltype(likelihood)> && IsLikelihood<decltype(likelihood)>);
  EXPECT_EQ(squares.objective({2, 3}), (9 + 25) / 4.0);
  EXPECT_EQ(values_of(full_gradient(squares, {2, 3})), (std::vector{3.0, 5.0}));
  EXPECT_EQ(likelihood.objective({2, 3}), 4);
  EXPECT_EQ(values_of(full_gradient(likelihood, {2, 3})), (std::vector{1.0, 1.0}));
  EXPECT_TRUE(throws([&] { squares.objective({1}); }, "x"));

  const std::array<std::size_t, 3> rows{1, 0, 1};
  std::vector<double> residuals(3);
  std::vector<double> jacobian(6);
  squares.linearize(rows, {2, 3}, residuals, jacobian);
  EXPECT_EQ(residuals, (std::vector{5.0, 3.0, 5.0}));
  EXPECT_EQ(jacobian, (std::vector<double>{0, 2, 0, 2, 0, 2}));
  residual_problem(2, 2, without_slopes(line)).linearize(rows, {2, 3}, residuals, jacobian);
  for (std::size_t k = 0; k < 6; ++k) EXPECT_NEAR(jacobian[k], k % 2 == 0 ? 0 : 2, 1e-9);
}

TEST(RowModel, DifferencesSuitAnyUnits) {
  for (const double unit : {1.0, 1e-12, 1e12}) {
    const vector<> x{3, 2 * unit};
    const vector<> exact = full_gradient(residual_problem(600, 2, decay_in(unit)), x);
    const vector<> found = full_gradient(residual_problem(600, 2, without_slopes(decay_in(unit))), x);
    for (std::size_t j = 0; j < 2; ++j) EXPECT_NEAR(found(j) / exact(j), 1, 1e-8) << unit;
  }
}

TEST(RowModel, DifferencesFindAUnitThatXDoesNotShow) {
  EXPECT_NEAR(slope_of([](double x) { return std::exp(1e12 * x); }, 0) / 1e12, 1, 1e-8);
  EXPECT_NEAR(slope_of([](double x) { return std::exp(1e-12 * x); }, 0) / 1e-12, 1, 1e-8);
  EXPECT_NEAR(slope_of([](double x) { return std::exp(x); }, 1e-30), 1, 1e-8);
  EXPECT_NEAR(slope_of([](double x) { return std::exp(-std::pow(x - 1.7e9, 2) / 2); }, 1.7e9 - 1),
              std::exp(-0.5), 1e-8);
  EXPECT_NEAR(slope_of([](double x) { return 1e9 + std::sin(x); }, 1), std::cos(1), 1e-4);
  EXPECT_NEAR(slope_of([](double x) { return x - std::tanh(x); }, 0), 0, 1e-9) << "far away it is 1";
  EXPECT_EQ(slope_of([](double) { return 1.0; }, 5), 0);
}

TEST(RowModel, DifferencesKeepToTheDomain) {
  EXPECT_NEAR(slope_of([](double x) { return x < 2 ? NAN : x * x; }, 2), 4, 1e-8);
  EXPECT_NEAR(slope_of([](double x) { return x > 2 ? NAN : x * x; }, 2), 4, 1e-8);
  EXPECT_NEAR(slope_of([](double x) { return std::log(x - 1); }, 1 + 0x1p-20) / 0x1p20, 1, 1e-8);
  EXPECT_TRUE(std::isnan(slope_of([](double x) { return std::log(x); }, -1)));
}

TEST(RowModel, ANarrowFeatureInOneRowOfManyIsDifferencedWell) {
  for (const std::size_t odd : {8, 13}) {
    const value_of_row f = [odd](std::size_t i, const vector<>& x) {
      return i == odd ? std::exp(1e4 * (x(0) - 1)) : x(0);
    };
    EXPECT_NEAR(full_gradient(likelihood_problem(200, 1, f), {1})(0), (1e4 + 199) / 200, 1e-6);
  }
}

TEST(RowModel, MinimizeAndVerifyTakeEitherForm) {
  const value_and_slopes offset = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    slopes(0) = 1;
    return x(0) - static_cast<double>(i);
  };
  const auto expect_taken = [](const auto& mean, const auto& decay) {
    EXPECT_NEAR(minimize(mean, sgd{}, ordering_named("rr"), {.step = 0.5, .batches = 1}).x(0), 2, 1e-8);
    const auto report = verify_problem(decay, {.cases = 8, .around = {3, 2}});
    EXPECT_TRUE(report.passed()) << report.text();
  };
  expect_taken(residual_problem(5, 1, offset), residual_problem(20, 2, decay_in(10)));
  expect_taken(residual_problem(5, 1, without_slopes(offset)),
               residual_problem(20, 2, without_slopes(decay_in(10))));
}

}  // namespace
