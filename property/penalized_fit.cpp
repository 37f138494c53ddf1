// With any loss, under L1 or bounds, `converged` means that x is the minimiser, and `fit` seldom gives up.
// Each generated linear problem is solved again in quadruple precision.
// One case is known to disagree: penalized_case(70000746, 16, case_penalty::none). Its columns differ by only
// a few units in the last place. `fit` counts them as dependent, as it documents, but the quadruple solver
// does not.
#include <cstdio>
#include <limits>
#include <type_traits>

#include "check.hpp"
#include "quad_solver.hpp"
import symsplit;
#include "fit_claims.hpp"
using namespace symsplit;
using namespace fit_claims;

namespace {

template <class T = double>
void check_penalized_claims(case_penalty kind, int cases) {
  tally count;
  check(cases, [&] {
    const std::uint64_t seed = any_seed();
    RC_ASSERT(
        claimed_share<T>(penalized_case(seed, std::numeric_limits<T>::digits10 + 1, kind), seed, count) <= 1);
  });
  count.print();
  if constexpr (std::is_same_v<T, double>) {  // Under 1 %, with room for the chance in a small sample.
    EXPECT_LE(count.gave_up_needlessly, std::max<std::size_t>(count.resolvable / 100, 2));
  }
  EXPECT_LT(count.gave_up, count.problems / 5);
  EXPECT_LT(count.unsettled, count.problems / 10) << "a reference that went nowhere would pass any claim";
}

TEST(PenalizedFitClaims, UnderL1) { check_penalized_claims(case_penalty::l1, is_soak() ? 500 : 60); }
TEST(PenalizedFitClaims, WithinBounds) { check_penalized_claims(case_penalty::bounds, is_soak() ? 500 : 60); }
TEST(PenalizedFitClaims, WithAnyLossAlone) {
  check_penalized_claims(case_penalty::none, is_soak() ? 500 : 60);
}
TEST(PenalizedFitClaims, UnderL1InFloat) { check_penalized_claims<float>(case_penalty::l1, 40); }
TEST(PenalizedFitClaims, WithinBoundsInFloat) { check_penalized_claims<float>(case_penalty::bounds, 40); }

TEST(PenalizedFitClaims, TheSameWhereOnlyOneSafeguardStandsInTheWay) {
  tally count;
  const auto expect_true_claim = [&](std::uint64_t seed, case_penalty kind) {
    EXPECT_LE(claimed_share<double>(penalized_case(seed, 16, kind), seed, count), 1) << seed;
  };
  EXPECT_LE(claimed_share<float>(penalized_case(798'080, 7, case_penalty::l1), 798'080, count), 1)
      << "L1 falls along the null space, more gently than the gradient's rounding";
  expect_true_claim(250, case_penalty::l1);           // Outliers give the only curvature.
  expect_true_claim(631, case_penalty::bounds);       // Only the margins' rounding makes F zero.
  expect_true_claim(33'003'699, case_penalty::none);  // The same, but for λ.
  expect_true_claim(33'004'723, case_penalty::none);  // Huber's loss falls along a null direction.
  expect_true_claim(101'747, case_penalty::bounds);   // A direction seems null, as its rows are in the tail.
  expect_true_claim(43'001'749, case_penalty::none);  // The reference must not believe its own rounding.
  expect_true_claim(50'004'995, case_penalty::none);  // All the rows are in one class.
  expect_true_claim(60'001'847, case_penalty::none);  // Huber's slopes are far smaller than its F suggests.
  expect_true_claim(492, case_penalty::none);         // An outlier's row sits on the hinge.
}

TEST(PenalizedFitClaims, ALooserToleranceConvergesToo) {
  const auto expect_monotone = [](std::uint64_t seed, case_penalty kind) {
    const fit_case c = penalized_case(seed, 16, kind);
    bool has_converged = false;
    for (const double tolerance : {1e-12, 1e-8, 1e-6, 1e-3, 1e-1}) {
      const stop_reason stop = fitted(c, seed % 3 == 0, {.tolerance = tolerance}).stop;
      EXPECT_FALSE(has_converged && stop == stop_reason::stalled) << seed << " at " << tolerance;
      has_converged |= stop == stop_reason::converged;
    }
  };
  for (const std::uint64_t seed : {230, 597, 1104, 1108})
    expect_monotone(seed, case_penalty::none);  // These need a second try.
  check(30, [&] { expect_monotone(any_seed(), static_cast<case_penalty>(any("penalty", 0, 2))); });
}

}  // namespace
