// `fit` on residuals and likelihoods.
#include <functional>

#include "support.hpp"
import symsplit;
#include "row_functions.hpp"
using namespace symsplit;

namespace {

void expect_minimum(const auto& run, const std::vector<double>& minimizer, double tolerance = 1e-7) {
  EXPECT_EQ(run.stop, stop_reason::converged) << run.message;
  for (std::size_t j = 0; j < minimizer.size(); ++j) EXPECT_NEAR(run.x(j) / minimizer[j], 1, tolerance) << j;
}

/// Calls the check with the problem that has these slopes, and with the one that has only the values.
void for_both_forms(std::size_t rows, std::size_t dimension, const value_and_slopes& f, const auto& check) {
  check(residual_problem(rows, dimension, f));
  check(residual_problem(rows, dimension, without_slopes(f)));
}

/// a exp(−t/τ) + b, with errors of ± `noise` × a.
value_and_slopes decay_to(const std::vector<double>& truth, std::size_t rows, double noise = 0.05) {
  return [=](std::size_t i, const vector<>& x, vector<>& slopes) {
    const double t = 8 * truth[1] * pair_of(i) / static_cast<double>(rows);
    slopes(0) = std::exp(-t / x(1));
    slopes(1) = x(0) * slopes(0) * t / (x(1) * x(1));
    slopes(2) = 1;
    return x(0) * slopes(0) + x(2) - truth[0] * (std::exp(-t / truth[1]) + noise * paired_error(i)) -
           truth[2];
  };
}

TEST(FitResiduals, FindsTheMinimumInAnyUnits) {
  for (const double noise : {0.05, 0.0})
    for (const auto& truth : {std::vector{2.0, 1.0, 0.5}, {3e7, 2e-9, 1e7}, {1e-8, 5e6, -2e-8}})
      for_both_forms(60, 3, decay_to(truth, 60, noise), [&](const auto& problem) {
        const auto run = fit(problem, {.start = {truth[0] / 5, 3 * truth[1], 0}});
        expect_minimum(run, truth);
        EXPECT_NEAR(run.objective.value_or(-1) / truth[0] / truth[0], noise * noise / 2, 1e-12);
      });
}

TEST(FitResiduals, TakesFewPasses) {
  for_both_forms(60, 3, decay_to({2, 1, 0.5}, 60),
                 [](const auto& problem) { EXPECT_LT(fit(problem, {.start = {1, 2, 0}}).passes, 15); });
}

TEST(FitResiduals, StartsOnSamplesAndResumesWithTheSameBits) {
  const auto problem = residual_problem(12'000, 3, decay_to({2, 1, 0.5}, 12'000));
  std::vector<snapshot<>> periods;
  const auto whole =
      fit(problem, {.start = {0.1, 5, 0}}, [&](const snapshot<>& now) { periods.push_back(now); });
  expect_minimum(whole, {2, 1, 0.5});
  EXPECT_LT(whole.passes, 9);
  const thread_limit one(1);
  for (const auto& period : periods)
    EXPECT_EQ(values_of(fit(problem, {.resume = period, .start = {0.1, 5, 0}}).x), values_of(whole.x));
}

TEST(FitResiduals, ASampleDoesNotLoseANarrowPeak) {
  const value_of_row peak = [](std::size_t i, const vector<>& x) {
    const auto shape = [t = pair_of(i)](double centre, double width) {
      return std::exp(-std::pow((t - centre) / width, 2));
    };
    return x(0) + x(1) * shape(x(2), x(3)) - (1 + 5 * shape(1500, 3) + paired_error(i));
  };
  expect_minimum(fit(residual_problem(6000, 4, peak), {.start = {3, 2, 1501, 5}}), {1, 5, 1500, 3});
}

TEST(FitResiduals, FinishesWhereTheResidualsAreLarge) {
  // Gauss and Newton's steps shrink x − 2 only by the factor c each, or not at all (Dennis and Schnabel).
  for (const double c : {0.9, -0.9, -5.0}) {
    const value_of_row f = [c](std::size_t i, const vector<>& x) {
      const double u = x(0) - 2;
      return i == 0 ? u + 1 : c * u * u + u - 1;
    };
    const auto run = fit(residual_problem(2, 1, f), {.start = {2.05}});
    expect_minimum(run, {2});
    EXPECT_LT(run.epochs, 40U) << c;
  }
}

TEST(FitResiduals, LeavesAMaximumThatTheJacobianCannotShow) {
  // x² + (x² − 2)² has its minima at x² = 3/2.
  const value_of_row f = [](std::size_t i, const vector<>& x) { return i == 0 ? x(0) : x(0) * x(0) - 2; };
  const auto run = fit(residual_problem(2, 1, f));
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.x(0) * run.x(0), 1.5, 1e-7);
}

TEST(FitResiduals, NeverLooksOutsideItsBounds) {
  // With b held at 3, the best a of a + b t is 5 + (4 − 3) × mean(t), where the truth is 5 + 4t.
  const value_and_slopes line = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    if (x(0) < 0 || x(1) < 0 || x(1) > 3) throw std::domain_error("outside the bounds");
    slopes = {1, pair_of(i)};
    return x(0) + x(1) * pair_of(i) - (5 + 4 * pair_of(i) + paired_error(i));
  };
  const auto limits = bounds::each({0, 0}, {INFINITY, 3});
  const value_of_row half_square = [&](std::size_t i, const vector<>& x) {
    return std::pow(without_slopes(line)(i, x), 2) / 2;
  };
  const auto check = [&](const auto& problem) {
    const auto run = fit(problem, {.penalty = limits});
    expect_minimum(run, {7, 3});
    EXPECT_EQ(run.x(1), 3);
    EXPECT_TRUE(run.penalty_is_active);
  };
  for_both_forms(10, 2, line, check);
  check(likelihood_problem(10, 2, half_square));
}

TEST(FitResiduals, TakesAnL1Penalty) {
  // Each coordinate has two rows of its own, so the answer is a soft threshold.
  const value_and_slopes means = [](std::size_t i, const vector<>& x, vector<>& slopes) {
    slopes(i / 2) = 1;
    return x(i / 2) - (i < 2 ? 3 : 0.1) + paired_error(i);
  };
  for_both_forms(4, 2, means, [](const auto& problem) {
    const auto run = fit(problem, {.penalty = elastic_net(0.25, 0)});
    expect_minimum(run, {2.5});
    EXPECT_EQ(run.x(1), 0);
    EXPECT_NEAR(run.objective.value_or(0), (0.25 + 0.01) / 4 + 0.5 + 0.25 * 2.5, 1e-9);
  });
}

TEST(FitResiduals, ClaimsNothingFromValuesThatAreTooNoisy) {
  const value_of_row rough = [](std::size_t i, const vector<>& x) {
    const auto k = static_cast<double>(i + 1);
    return std::sin(k * x(0)) - std::sin(k) + 0.1 * paired_error(i) + 1e-3 * std::sin(1e17 * k * x(0));
  };
  const auto run = fit(residual_problem(6, 1, rough), {.start = {1.1}});
  EXPECT_EQ(run.stop, stop_reason::stalled);
  EXPECT_NE(run.message.find("too noisy"), std::string::npos) << run.message;
}

TEST(FitResiduals, DoesNotStopAtASpikeOnTheLastRow) {
  // From b = 1, the first step fits the last row alone, with a tiny a.
  for (const std::size_t rows : {200, 300}) {
    const value_and_slopes growth = [](std::size_t i, const vector<>& x, vector<>& slopes) {
      slopes(0) = std::exp(x(1) * pair_of(i));
      slopes(1) = x(0) * pair_of(i) * slopes(0);
      return x(0) * slopes(0) - 3 * std::exp(-0.02 * pair_of(i)) + 0.01 * paired_error(i);
    };
    const auto run = fit(residual_problem(rows, 2, growth), {.epochs = 400, .start = {1, 1}});
    EXPECT_EQ(run.stop == stop_reason::converged, std::abs(run.x(0) - 3) < 1e-6) << run.message;
  }
}

TEST(FitResiduals, EqualBoundsCountAsActive) {
  for_both_forms(60, 3, decay_to({2, 1, 0.5}, 60), [](const auto& problem) {
    const auto run =
        fit(problem, {.start = {1, 1, 0.5}, .penalty = bounds::each({0, 0.1, 0.5}, {9, 9, 0.5})});
    expect_minimum(run, {2, 1, 0.5});
    EXPECT_TRUE(run.penalty_is_active);
  });
}

TEST(FitResiduals, WorksInFloat) {
  const auto problem = residual_problem<float>(60, 2, [](std::size_t i, const vector<float>& x) {
    const auto t = static_cast<float>(pair_of(i)) / 10;
    return x(0) * std::exp(x(1) * t) - 8 * std::exp(-0.7F * t) + 0.1F * static_cast<float>(paired_error(i));
  });
  expect_minimum(fit(problem, {.start = {1, 0}}), {8, -0.7}, 1e-4);
}

TEST(FitLikelihood, FindsANormalsMeanAndDeviationInAnyUnits) {
  std::vector<double> z(50);
  random_stream random(1);
  for (double& entry : z) entry = random.normal();
  std::vector<std::pair<double, double>> cases{{3, 2}, {1.7e9, 1}, {1.7e9, 0.01}};
  for (int k = 0; k < 12; ++k) cases.emplace_back(0, std::pow(3, -k));
  for (const auto& [centre, unit] : cases) {
    const auto reading = [&](std::size_t i) { return centre + unit * z[i]; };
    double mean = 0;
    double variance = 0;
    for (std::size_t i = 0; i < 50; ++i) mean += (reading(i) - centre) / 50;
    for (std::size_t i = 0; i < 50; ++i) variance += std::pow(reading(i) - centre - mean, 2) / 50;
    const value_and_slopes normal = [&](std::size_t i, const vector<>& x, vector<>& slopes) {
      const double u = (reading(i) - x(0)) / x(1);
      slopes(0) = -u / x(1);
      slopes(1) = (1 - u * u) / x(1);
      return std::log(x(1)) + u * u / 2;
    };
    const auto check = [&](const auto& problem) {
      const auto run = fit(problem, {.start = {centre + unit, 2 * unit}});
      ASSERT_EQ(run.stop, stop_reason::converged) << centre << ' ' << unit;
      EXPECT_NEAR((run.x(0) - centre - mean) / unit, 0, 1e-4);
      const vector<> errors = standard_errors(problem, run.x);
      EXPECT_NEAR(errors(0) / std::sqrt(variance / 50), 1, 1e-3) << centre << ' ' << unit;
      EXPECT_NEAR(errors(1) / std::sqrt(variance / 100), 1, 1e-3) << centre << ' ' << unit;
    };
    check(likelihood_problem(50, 2, normal));
    check(likelihood_problem(50, 2, without_slopes(normal)));
  }
}

TEST(FitResiduals, NamesTheFirstRowThatIsNotFinite) {
  for (const std::size_t bad : {0, 17, 30'001, 49'999}) {  // The first steps see only a sample of the rows.
    const auto residual = [=](std::size_t i, const vector<>& x) {
      return i == bad || i == 49'999 ? NAN : x(0) - static_cast<double>(i % 7);
    };
    const auto gradient = [=](std::size_t i, const vector<>& x, vector<>& g) { g(0) = residual(i, x); };
    double passes = 0;
    const fit_options<> options{.progress = [&](const fit_progress& now) { passes = now.passes; }};
    const std::string message = "NaN or infinite in row " + std::to_string(bad);
    EXPECT_TRUE(throws([&] { fit(residual_problem(50'000, 1, residual), options); }, message));
    EXPECT_LT(passes, 10);
    EXPECT_TRUE(throws([&] { fit(row_problem(50'000, 1, gradient), options); }, message));
    EXPECT_LT(passes, 10);
  }
}

TEST(FitLikelihood, IsUndefinedWhereItsValueIs) {
  const value_and_slopes rate = [](std::size_t, const vector<>& x, vector<>& slopes) {
    slopes(0) = 1 - 1 / x(0);
    return x(0) - std::log(x(0));
  };
  EXPECT_TRUE(
      throws([&] { fit(likelihood_problem(3, 1, rate), {.start = {-1}}); }, "the gradient at the start"));
}

}  // namespace
