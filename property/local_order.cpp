// The error of one period against the full flow.
#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
using namespace symsplit;

namespace {

/// Short enough for the leading term to rule, and long enough for an h³ error to stand above rounding.
double short_step(const batch_list& batches) { return 2e-3 / static_cast<double>(batches.size()); }

TEST(LocalOrder, EveryMethodObeysItsLawsAndNoMore) {
  for (const double friction : {0.0, 0.5, 1.0, 3.0, 200.0})
    for (const auto& method : built_in_methods(friction)) {
      SCOPED_TRACE(testing::Message() << method.name() << ", γ = " << friction);
      auto options = usual(8);
      options.skip = {"bias orders"};
      const verification report = verify_method(method, options);
      EXPECT_TRUE(obeys(report, "state"));
      const bool symmetric = method.traits().time_symmetric;
      EXPECT_EQ(bool(obeys(report, "reversibility")), symmetric);
      if (method.traits().adaptive) continue;
      const law_result& found = report.law("local order");
      EXPECT_TRUE(has_order(found, "error of a period of rr", 2));
      EXPECT_TRUE(has_order(found, "error of a period of sms", symmetric ? 3 : 2));
      EXPECT_TRUE(!symmetric || has_order(found, "error of a period of sms4", 5)) << report;
    }
}

TEST(NegativeControl, AnAdaptiveMethodFollowsNeitherFlow) {
  check_each(methods_where([](method_traits is) { return is.adaptive; }), 15, [](const std::string& name) {
    const logistic_case c(3);
    const auto batches = c.batches("sms");
    for (const auto friction : {std::optional<double>(), std::optional(1.0)})
      RC_ASSERT(local_order(c.problem, method_named(name), batches, c.start, friction, short_step(batches)) <
                1.5);
  });
}

TEST(LocalOrder, TheModifiedFieldGainsAnOrder) {
  check(30, [] {
    const logistic_case c(3);
    const auto batches = c.batches(any_of("ordering", {"rr", "sms"}));
    const std::vector steps{short_step(batches), short_step(batches) / 2};
    const auto order = [&](bool modified) {
      std::vector<double> errors;
      for (const double h : steps) {
        const auto field = [&](const state<>& s) {
          return state<>{sgd_modified_field(c.problem, batches, s.x, modified ? h : 0), zeros(s.x.size())};
        };
        auto s = c.start;
        epoch_map(c.problem, sgd{})(s, h, batches);
        errors.push_back(distance(s.x, follow_field(field, c.start, h).x));
      }
      return fitted_order(steps, errors);
    };
    ASSERT_CLOSE(order(false), 2, 0.1);
    ASSERT_CLOSE(order(true), 3, 0.1);
  });
}

TEST(NegativeControl, AveragingTheShortBatchByItsOwnSizeLosesTheLocalOrder) {
  check(30, [] {
    const logistic_case c(2);
    RC_PRE(c.rows % c.batch_size != 0U);
    const auto batches = c.batches("sms");
    const own_size_average<logistic<>> mistaken{c.problem, c.batch_size};
    ASSERT_CLOSE(local_order(mistaken, ubu{}, batches, c.start, 1.0, short_step(batches)), 1, 0.1);
  });
}

}  // namespace
