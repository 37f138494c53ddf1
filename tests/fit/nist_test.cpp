// NIST's nonlinear regressions, with default options.
#include <functional>

#include "nist.hpp"
#include "support.hpp"
import symsplit;
#include "row_functions.hpp"
using namespace symsplit;

namespace {

value_and_slopes residuals_of(const nist::regression& model) {
  return [&model](std::size_t i, const vector<>& x, vector<>& slopes) {
    return model.residual(i, x.data(), slopes.data());
  };
}
auto with_slopes(const nist::regression& model) {
  return residual_problem(model.size(), model.dimension(), residuals_of(model));
}
auto from_values(const nist::regression& model) {
  return residual_problem(
      model.size(), model.dimension(),
      value_of_row([&model](std::size_t i, const vector<>& x) { return model.residual(i, x.data()); }));
}

class FitNist : public testing::Test {  // NOLINT(readability-identifier-naming)
 protected:
  void SetUp() override {
    if (models_.empty()) GTEST_SKIP() << "set SYMSPLIT_DATA_DIR to the folder that holds nist/";
  }

  /// Those of the 54 that do not converge to four digits of the certified values.
  std::vector<std::string> unsolved(const auto& problem_of) const {
    std::vector<std::string> names;
    for (const nist::regression& model : models_)
      for (const std::vector<double>& start : model.starts) {
        const auto run = fit(problem_of(model), {.start = start});
        if (run.stop != stop_reason::converged || !model.is_solved_by(run.x.data()))
          names.push_back(model.name);
      }
    return names;
  }

  void expect_certified(const auto& problem_of) const {
    for (const nist::regression& model : models_) {
      if (model.name == "Lanczos1") continue;  // Its residuals are rounding.
      const auto problem = problem_of(model);
      const auto run = fit(problem, {.start = model.starts[1]});
      EXPECT_NEAR(2 * static_cast<double>(model.size()) * run.objective.value_or(0) / model.sum_of_squares, 1,
                  1e-8)
          << model.name;
      const vector<> errors = standard_errors(problem, run.x);
      for (std::size_t j = 0; j < errors.size(); ++j)
        EXPECT_NEAR(errors(j) / model.deviations[j], 1, 1e-4) << model.name << ' ' << j;
    }
  }

  std::vector<nist::regression> models_ = nist::regressions();
};

TEST_F(FitNist, SolvesAllWithSlopes) { EXPECT_EQ(unsolved(with_slopes), std::vector<std::string>()); }
TEST_F(FitNist, SolvesAllFromValuesAlone) { EXPECT_EQ(unsolved(from_values), std::vector<std::string>()); }

TEST_F(FitNist, SolvesAtLeast48FromAGradient) {
  const auto names = unsolved([](const nist::regression& model) {
    return gradient_only(model.size(), model.dimension(), residuals_of(model));
  });
  EXPECT_LE(names.size(), 54U - 48) << testing::PrintToString(names);
}

TEST_F(FitNist, GivesTheCertifiedDeviations) {
  expect_certified(with_slopes);
  expect_certified(from_values);
}

TEST_F(FitNist, LeavesTheValleyOfTwoMergedRates) {
  const auto& model = *std::ranges::find(models_, "Lanczos3", &nist::regression::name);
  const auto run = fit(gradient_only(model.size(), 6, residuals_of(model)),
                       {.start = {-0.0865, 1.873, 0.531, 1.873, 2.068, 4.64}});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(
      2 * static_cast<double>(model.size()) * with_slopes(model).objective(run.x) / model.sum_of_squares, 1,
      1e-6);
}

}  // namespace
