// Directions along which F is level: plateaus, valleys that fall for ever, and parameters without effect.
#include <functional>

#include "support.hpp"
import symsplit;
#include "row_functions.hpp"
using namespace symsplit;

namespace {

/// Gives the results with slopes, from values alone, and from a gradient alone.
std::array<fit_result<>, 3> fitted_three_ways(std::size_t rows, const value_and_slopes& f,
                                              const fit_options<>& options) {
  const std::size_t d = options.start.size();
  return {fit(residual_problem(rows, d, f), options),
          fit(residual_problem(rows, d, without_slopes(f)), options),
          fit(gradient_only(rows, d, f), options)};
}

bool names(const fit_result<>& run, std::string_view text) {
  return run.message.find(text) != std::string::npos;
}

TEST(FitLevel, APeakFarFromItsStartIsFoundOrNamed) {
  const value_and_slopes peak = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    const double t = 400 + 2.5 * static_cast<double>(i);
    const double u = (t - x(1)) / x(2);
    slopes(0) = std::exp(-u * u / 2);
    slopes(1) = x(0) * slopes(0) * u / x(2);
    slopes(2) = slopes(1) * u;
    return x(0) * slopes(0) - 3 * std::exp(-std::pow(t - 450, 2) / 200);
  };
  const auto runs = fitted_three_ways(41, peak, {.start = {1, 1, 1}});
  for (const fit_result<>& run : runs) {
    const bool is_found = std::abs(run.x(1) - 450) < 1e-6;
    EXPECT_TRUE(is_found || &run == &runs[2]);
    EXPECT_EQ(run.stop == stop_reason::converged, is_found);
    EXPECT_TRUE(is_found || names(run, "along x(")) << run.message;
  }
}

TEST(FitLevel, AValleyThatFallsForEverIsNoMinimum) {
  const value_and_slopes powell = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    slopes = i == 0 ? vector<>{1e4 * x(1), 1e4 * x(0)} : vector<>{-std::exp(-x(0)), -std::exp(-x(1))};
    return i == 0 ? 1e4 * x(0) * x(1) - 1 : std::exp(-x(0)) + std::exp(-x(1)) - 1.0001;
  };
  for (const vector<>& start : {vector<>{0, 100}, vector<>{1e-16, 1e12}})
    for (const fit_result<>& run : fitted_three_ways(2, powell, {.start = start})) {
      EXPECT_EQ(run.stop, stop_reason::stalled);
      EXPECT_TRUE(names(run, "x(1)")) << run.message;
    }
}

TEST(FitLevel, ARateThatHasLostItsEffectComesBack) {
  const value_and_slopes saturation = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    const double t = 1 + pair_of(i);
    slopes = {1 - std::exp(-x(1) * t), x(0) * t * std::exp(-x(1) * t)};
    return x(0) * slopes(0) - 200 * (1 - std::exp(-t / 2)) + paired_error(i);
  };
  for (const double rate : {100.0, 1e6})
    for (const fit_result<>& run : fitted_three_ways(12, saturation, {.start = {1, rate}})) {
      EXPECT_EQ(run.stop, stop_reason::converged);
      EXPECT_NEAR(run.x(1), 0.5, 1e-7);
    }
}

TEST(FitLevel, WhatHasNoEffectAnywhereIsConvergedAndNamed) {
  // The amplitude of exp(−x₂t) is a function of x₀ and x₁.
  using amplitude = std::array<double, 3> (*)(double, double);  // With its two slopes.
  const std::vector<std::pair<amplitude, std::string>> cases{
      {[](double a, double) { return std::array{a, 1.0, 0.0}; }, "along x(1), which"},
      {[](double a, double b) { return std::array{a + b, 1.0, 1.0}; }, "along x(0), x(1), which"},
      {[](double a, double b) { return std::array{1e-8 * (a + b), 1e-8, 1e-8}; }, "along x(0), x(1), which"},
      {[](double a, double b) { return std::array{a * b, b, a}; }, "along x(0), x(1), which"},
      {[](double a, double b) { return std::array{a / b, 1 / b, -a / (b * b)}; }, "along x(0), x(1), which"},
      {[](double a, double b) { return std::array{a * a + b * b, 2 * a, 2 * b}; }, "along x("}};
  for (const auto& [of, named] : cases) {
    const value_and_slopes decay = [&](std::size_t i, const vector<>& x, vector<>& slopes) {
      const double t = pair_of(i) / 5;
      const double left = std::exp(-x(2) * t);
      const auto [a, first, second] = of(x(0), x(1));
      slopes = {first * left, second * left, -a * t * left};
      return a * left - 3 * std::exp(-2 * t) + 0.1 * paired_error(i);
    };
    for (const fit_result<>& run : fitted_three_ways(20, decay, {.start = {1, 2, 1}})) {
      EXPECT_EQ(run.stop, stop_reason::converged);
      EXPECT_NEAR(run.x(2), 2, 1e-6);
      EXPECT_TRUE(names(run, named)) << run.message;
      EXPECT_TRUE(run.dependent_columns.empty());
    }
  }
}

TEST(FitLevel, AHugeParameterWithoutEffectExcusesNoErrorInTheOthers) {
  const value_and_slopes f = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    slopes(0) = std::exp(x(0));
    return std::exp(x(0)) - 5 + paired_error(i);
  };
  for (const fit_result<>& run : fitted_three_ways(4, f, {.start = {0, 1e18}})) {
    EXPECT_EQ(run.stop, stop_reason::converged);
    EXPECT_NEAR(run.x(0), std::log(5), 1e-7);
  }
}

TEST(FitLevel, RedundantLevelsInLargeUnitsHaveNotRunAway) {
  const value_of_row effects = [](std::size_t i, const vector<>& x) {
    const std::size_t a = i / 2 % 2;
    const std::size_t b = i / 4;
    return x(0) + x(1 + a) + x(3 + b) - 1e7 * (static_cast<double>(3 + a + 2 * b) + 0.1 * paired_error(i));
  };
  const auto run = fit(residual_problem(8, 5, effects));
  EXPECT_EQ(run.stop, stop_reason::converged) << run.message;
  EXPECT_NEAR((run.x(4) - run.x(3)) / 2e7, 1, 1e-7);
}

TEST(FitLevel, AProblemMayRefuseTheFarPointsOfAProbe) {
  const value_and_slopes f = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    if (x(1) < 0) throw std::domain_error("x(1) is a variance");
    slopes(0) = 1;
    return x(0) - 5 + paired_error(i);
  };
  EXPECT_EQ(fit(gradient_only(4, 2, f), {.start = {0, 1e3}}).stop, stop_reason::converged);
}

TEST(FitLevel, AMinimumWithoutCurvatureIsStillOne) {
  for (const double centre : {0.0, 5.0}) {
    const value_and_slopes quartic = [centre](std::size_t i, const vector<>& x, vector<>& slopes) {
      slopes = i == 2 ? vector<>{2 * (x(0) - centre), 0} : vector<>{0, 1};
      return i == 2 ? std::pow(x(0) - centre, 2) : x(1) + paired_error(i);
    };
    for (const fit_result<>& run : fitted_three_ways(3, quartic, {.start = {1, 2}})) {
      EXPECT_EQ(run.stop, stop_reason::converged);
      EXPECT_NEAR(run.x(0), centre, 1e-2);
    }
  }
}

}  // namespace
