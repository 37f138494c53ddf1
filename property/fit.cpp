// What `fit` finds does not depend on units, and `converged` means that it is the minimum.
#include <cstdio>
#include <limits>

#include "check.hpp"
#include "fit_cases.hpp"
import symsplit;
using namespace symsplit;

namespace {

template <class T = double>
fit_result<T> fitted(const fit_case& c, bool is_sparse = false, const fit_options<T>& options = {}) {
  auto dense = allocate_matrix<T>(c.rows(), c.columns.size());
  sparse_matrix<T> sparse{.columns = c.columns.size()};
  auto labels = zeros<T>(c.rows());
  linear_options<T> settings{.l2 = c.l2, .weights = labels, .classes = c.classes};
  if (!c.intercept) settings.intercept = intercept_kind::none;
  if (c.penalized_intercept) settings.intercept = intercept_kind::penalized;
  for (std::size_t i = 0; i < c.rows(); ++i) {
    labels(i) = static_cast<T>(c.labels[i]);
    settings.weights(i) = static_cast<T>(c.weights[i]);
    for (std::uint32_t j = 0; j < c.columns.size(); ++j) {
      dense(i, j) = static_cast<T>(c.columns[j][i]);
      if (dense(i, j) == 0) continue;
      sparse.column_indices.push_back(j);
      sparse.values.push_back(dense(i, j));
    }
    sparse.row_starts.push_back(sparse.values.size());
  }
  const loss_kind classifier = c.classes == 2 ? loss_kind::logistic : loss_kind::softmax;
  return fit(linear_problem<T>(c.classes == 0 ? loss_kind::squared : classifier,
                               is_sparse ? matrix_view<T>(sparse) : matrix_view<T>(dense), labels, settings),
             options);
}

std::vector<quad> widened(const auto& x) { return {x.data(), x.data() + x.size()}; }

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

/// The distance from F* that docs/fit.md promises at an objective f.
double promised_gap(const fit_case& c, double f, double tolerance, double epsilon) {
  fit_case constant = c;
  constant.columns.clear();
  constant.intercept = true;
  constant.penalized_intercept = false;
  const auto baseline = static_cast<double>(quad_solver(constant).minimum());
  double weight = 0;
  double total = 0;
  for (std::size_t i = 0; i < c.rows(); ++i) {
    weight += c.weights[i];
    total += c.weights[i] * c.labels[i];
  }
  const double rounding =
      c.classes > 0 ? 0 : 16 * std::pow(epsilon * total / weight, 2) * weight / static_cast<double>(c.rows());
  return tolerance * std::max(f, 1e-4 * baseline) + rounding;
}

struct tally {
  std::size_t problems = 0, gave_up = 0, named = 0;
  double worst = 0;  ///< The greatest share of the promised gap.
};

template <class T>
void assert_no_false_claim(std::uint64_t seed, tally& count) {
  fit_case c = awkward_case(seed, std::numeric_limits<T>::digits10 + 1);
  for (auto* column : {&c.labels, &c.weights})
    for (double& value : *column) value = static_cast<T>(value);
  for (auto& column : c.columns)
    for (double& value : column) value = static_cast<T>(value);
  fit_options<T> options;
  if (seed % 5 == 0) options.tolerance = 1e-3;
  const auto found = fitted<T>(c, seed % 3 == 0, options);
  RC_LOG() << c.rows() << " rows, " << c.classes << " classes, λ = " << c.l2 << ":" << c.story << '\n';
  ++count.problems;
  if (found.stop != stop_reason::converged) {
    ++count.gave_up;
    count.named += found.dependent_columns.empty() ? 0 : 1;
    return;
  }
  const quad_solver exact(c);
  const quad f = exact.objective(widened(found.x));
  const auto gap = static_cast<double>(f - std::min(exact.minimum(), exact.minimum(widened(found.x))));
  const double promised =
      promised_gap(c, static_cast<double>(f), options.tolerance, std::numeric_limits<T>::epsilon());
  RC_ASSERT(gap <= promised);
  if (promised > 0) count.worst = std::max(count.worst, gap / promised);
}

template <class T>
void check_claims(int cases) {
  tally count;
  check(cases, [&] { assert_no_false_claim<T>(any_seed(), count); });
  std::printf("%zu problems; gave up on %zu, naming columns in %zu; at worst %.2g of the promised gap\n",
              count.problems, count.gave_up, count.named, count.worst);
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
