// What `fit` finds does not depend on units, and `converged` means that it is the minimum.
#include <cstdio>
#include <limits>

#include "check.hpp"
#include "quad_solver.hpp"
import symsplit;
#include "fit_claims.hpp"
using namespace symsplit;
using namespace fit_claims;

namespace {

/// The fitted margins of the first case's rows are the same in the second, but for the shift.
void assert_same_margins(const fit_case& a, const fit_case& b, double shift = 0, bool is_sparse = false) {
  const auto first = fitted(a);
  const auto second = fitted(b, is_sparse);
  RC_ASSERT(first.stop == stop_reason::converged);
  RC_ASSERT(second.stop == stop_reason::converged);
  for (std::size_t i = 0; i < a.rows(); ++i) {
    const auto wanted = quad_solver(a).margins(widened(first.x), i);
    const auto found = quad_solver(b).margins(widened(second.x), i);
    for (std::size_t k = 0; k < found.size(); ++k)
      ASSERT_CLOSE(static_cast<double>(found[k] - shift), static_cast<double>(wanted[k]), 1e-6);
  }
}

fit_case any_plain_case() {
  fit_case c = plain_case(any_seed());
  c.l2 = std::array{0.0, 1e-6, 0.01}[any("λ", 0, 2)];
  return c;
}

TEST(FitInvariance, AShiftOfTheLabel) {
  check(60, [] {
    fit_case c = any_plain_case();
    c.classes = 0;
    fit_case shifted = c;
    const double shift = std::pow(10, any("digits of the shift", 0, 9));
    for (double& z : shifted.labels) z += shift;
    assert_same_margins(c, shifted, shift);
  });
}

TEST(FitInvariance, AShiftOfAColumn) {
  check(100, [] {
    const fit_case c = any_plain_case();
    fit_case shifted = c;
    const double shift = std::pow(10, any("digits of the shift", 0, 8));
    for (double& y : shifted.columns[any("column", 0, c.columns.size() - 1)]) y += shift;
    assert_same_margins(c, shifted);
  });
}

TEST(FitInvariance, ARescalingOfColumnsWithoutAPenalty) {
  check(100, [] {
    const fit_case c = plain_case(any_seed());
    fit_case scaled = c;
    for (auto& column : scaled.columns)
      for (const double unit = std::pow(10, any<int>("power of ten", -6, 6)); double& y : column) y *= unit;
    assert_same_margins(c, scaled);
  });
}

TEST(FitInvariance, AWeightOfTwoIsARepeatedRow) {
  check(60, [] {
    fit_case weighted = any_plain_case();
    fit_case repeated = weighted;
    for (std::size_t i = 0; i < weighted.rows(); i += any("stride", 1, 9)) {
      weighted.weights[i] = 2;
      for (auto& column : repeated.columns) column.push_back(column[i]);
      repeated.labels.push_back(repeated.labels[i]);
      repeated.weights.push_back(1);
    }
    repeated.l2 *=
        static_cast<double>(weighted.rows()) / static_cast<double>(repeated.rows());  // F is a mean.
    assert_same_margins(weighted, repeated);
  });
}

TEST(FitInvariance, SparseIsDense) {
  check(60, [] {
    const fit_case c = any_plain_case();
    assert_same_margins(c, c, 0, true);
  });
}

template <class T>
void assert_no_false_claim(std::uint64_t seed, tally& count) {
  const fit_case c = awkward_case(seed, std::numeric_limits<T>::digits10 + 1);
  RC_LOG() << c.rows() << " rows, " << c.classes << " classes, λ = " << c.l2 << ":" << c.story << '\n';
  RC_ASSERT(claimed_share<T>(c, seed, count) <= 1);
}

template <class T>
void check_claims(int cases) {
  tally count;
  check(cases, [&] { assert_no_false_claim<T>(any_seed(), count); });
  count.print();
  EXPECT_LT(count.gave_up, count.problems / 5) << "a solver that always gave up would pass";
}

TEST(FitClaims, ConvergedMeansWithinThePromisedGap) {
  check_claims<double>(std::getenv("SYMSPLIT_SOAK") ? 1000 : 150);
}
TEST(FitClaims, TheSameWhereOnlyOneSafeguardStandsInTheWay) {
  tally count;
  check(1, [&] {
    assert_no_false_claim<double>(1047, count);       // Rounding spoils the decrement.
    assert_no_false_claim<double>(973, count);        // A row is about to lose its curvature.
    assert_no_false_claim<double>(2'005'967, count);  // The steps would run far along dependent columns.
    assert_no_false_claim<double>(2361, count);       // λ‖x‖²/2 can still fall along a null direction.
  });
}
TEST(FitClaims, HardProblemsConvergeWhereOnlyOneRemedyHelps) {
  tally count;
  check(1, [&] {
    for (const std::uint64_t seed : {555, 885, 2740, 4595})  // A trimmed term bars Newton's step.
      assert_no_false_claim<double>(seed, count);
    for (const std::uint64_t seed : {4700, 6105})  // Several steps in a row gain nothing.
      assert_no_false_claim<double>(seed, count);
    assert_no_false_claim<double>(148, count);  // A step would lead so far that x's rounding spoils F.
  });
  EXPECT_EQ(count.gave_up, 0U);
}
TEST(FitClaims, NoPassesAreSpentOnRounding) {
  const auto dependent = fitted(awkward_case(69, 16), true);  // L-BFGS must stop at the rounding in the data.
  EXPECT_EQ(dependent.stop, stop_reason::converged);
  EXPECT_LT(dependent.passes, 30);
  const auto narrow = fitted<float>(awkward_case(1444, 7));  // Newton's sums must be precise from the first.
  EXPECT_EQ(narrow.stop, stop_reason::converged);
  EXPECT_LT(narrow.passes, 60);
}

TEST(FitClaims, AFitThatGivesUpHasStillNotClimbed) {
  // These have nearly dependent columns, along which the slopes are only rounding.
  for (const std::uint64_t seed : {2'005'967, 2752, 1634}) {
    const fit_case c = awkward_case(seed, 16);
    const auto objective = [&](const auto& run) {
      return static_cast<double>(quad_solver(c).objective(widened(run.x)));
    };
    EXPECT_LE(objective(fitted(c, seed % 3 == 0)), objective(fitted(c, false, {.epochs = 0}))) << seed;
  }
}
TEST(FitClaims, ConvergedMeansASmallGradient) {
  check(200, [] {
    fit_case c = any_plain_case();
    for (double& y : c.columns[0]) y += 100;  // So that ‖∇F‖ falls more slowly than F − F*.
    const auto found = fitted(c, false, {.tolerance = 0.01});
    RC_ASSERT(found.stop == stop_reason::converged);
    RC_ASSERT(found.relative_gradient <= 0.01);
  });
}
TEST(FitClaims, TheSameInFloat) { check_claims<float>(100); }

}  // namespace
