#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

std::vector<double> factors_of(auto ordering, std::size_t rows) {
  batch_list batches(rows, 1);
  draw_period(ordering, batches, {});
  std::vector<double> factors(batches.size());
  for (std::size_t k = 0; k < factors.size(); ++k) factors[k] = batches.step_factor(k);
  return factors;
}

TEST(Repeated, GivesEachCopyItsFactorAndNests) {
  using numbers = std::vector<double>;
  const repeated_period inner(incremental{}, {3, -1});
  EXPECT_EQ(factors_of(inner, 2), (numbers{3, 3, -1, -1}));
  EXPECT_EQ(factors_of(repeated_period(inner, {1, 2, 5}), 1), (numbers{3, -1, 6, -2, 15, -5}));
  EXPECT_EQ(factors_of(symmetric<repeated_period<incremental>>{inner}, 1), (numbers{3, -1, -1, 3}));
  EXPECT_EQ(factors_of(sms{}, 1), (numbers{1, 1}));
  EXPECT_FALSE(inner.traits().time_symmetric || inner.traits().cubes_cancel);
  EXPECT_NEAR(sms4::w, 5 / (4 - std::cbrt(4)), 1e-15);
  EXPECT_NEAR(triple_jump::w, 3 / (2 - std::cbrt(2)), 2e-15);
}

// 3³ + 4³ + 5³ = 6³, so these cubes cancel in any order. Only a palindrome cancels the next term too.
TEST(Repeated, IsTimeSymmetricOnlyIfItsFactorsAreAPalindrome) {
  EXPECT_TRUE(repeated_period(sms{}, {1, 2, 2, 1}).traits().time_symmetric);
  EXPECT_FALSE(repeated_period(sms{}, {1, 2}).traits().time_symmetric);
  EXPECT_FALSE(repeated_period(sms{}, {1, 2, 3, 1}).traits().time_symmetric);
  EXPECT_FALSE(repeated_period(rr{}, {1, 2, 1}).traits().time_symmetric);
  EXPECT_EQ(mean_error_order(ubu{}, repeated_period(sms{}, {3, 4, 5, -6})), 3);
}

TEST(Repeated, Sms4IsFivePeriodsOfSmsOnOnePermutation) {
  const auto problem = model_problem::unequal();
  const double w = 5 / (4 - std::cbrt(4));
  state<> s{.x = {0}, .v = {0}};
  batch_list batches(5, 2);
  for (const std::size_t period : {0, 1}) {
    draw_period(sms{}, batches, {.seed = 3, .period = period});
    for (const double factor : {w, w, 5 - 4 * w, w, w}) epoch_map(problem, ubu{})(s, 0.01 * factor, batches);
  }
  const auto run = minimize(problem, ubu{}, sms4{}, {.step = 0.01, .batch_size = 2, .epochs = 11, .seed = 3});
  EXPECT_EQ(run.epochs, 20U);
  EXPECT_NEAR(run.x(0), s.x(0), 1e-13);
}

// The order is fixed, so the average is the mean error itself.
TEST(Repeated, AnAverageIsOfFourthOrderAndExtrapolationCancelsThat) {
  const model_problem problem({3, 1, 0.5}, {4, 0, 2});
  const repeated_period ordering(symmetric_incremental{},
                                 {sms4::w, sms4::w, 5 - 4 * sms4::w, sms4::w, sms4::w});
  EXPECT_EQ(mean_error_order(ubu{2}, ordering), 4);
  const auto both = extrapolate(problem, ubu{2}, ordering, {.step = 0.004, .epochs = 6000});
  const auto error = [&](const vector<>& x) { return distance(x, problem.minimizer()); };
  EXPECT_NEAR(std::log2(error(both.coarse.average) / error(both.fine.average)), 4, 0.1);
  EXPECT_LT(error(both.x), error(both.fine.average) / 10);
}

TEST(Repeated, RefusesWhatHasNoMeaning) {
  const auto problem = model_problem::equal();
  for (const char* name : {"adam", "adagrad"})
    EXPECT_TRUE(throws([&] { minimize(problem, method_named(name), sms4{}, {.step = 0.1}); },
                       "a negative step has no meaning"));
  EXPECT_EQ(minimize(problem, adam{}, repeated_period(rr{}, {1.5, 0.5}), {.step = 0.1}).stop,
            stop_reason::completed);
  EXPECT_TRUE(throws([&] { minimize(problem, ubu{}, sms4{}, {.step = 0.1, .penalty = l1_penalty(1)}); },
                     "when there is a penalty"));
  EXPECT_TRUE(throws([] { repeated_period(sms{}, {}); }, "the sum of the step factors"));
  EXPECT_TRUE(throws([] { repeated_period(sms{}, {1, HUGE_VAL}); }, "the sum of the step factors"));
  batch_list batches(3, 1);
  batches.cut(3);
  EXPECT_TRUE(throws([&] { batches.scale_steps(std::array{1.0, 2.0}); }, "a divisor"));
  EXPECT_TRUE(throws([&] { batches.repeat(0); }, "times must be at least 1"));
}

}  // namespace
