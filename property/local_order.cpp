// The error of one period against the full flow.
#include "check.hpp"
import cases;
using namespace symsplit;

namespace {

/// Short enough for the leading term to rule, and long enough for an h³ error to stand above rounding.
double short_step(const batch_list& batches) { return 2e-3 / static_cast<double>(batches.size()); }

/// Each method is measured against the flow that its traits name.
void check_local_order(const std::vector<std::string>& methods, std::string_view ordering, double order) {
  check_each(methods, 15, [&](const std::string& name) {
    const logistic_case c(3);
    const double gamma = any_friction();
    const auto method = method_named(name, gamma);
    const auto batches = c.batches(ordering);
    const auto friction = method.traits().momentum ? std::optional(gamma) : std::nullopt;
    ASSERT_CLOSE(local_order(c.problem, method, batches, c.start, friction, short_step(batches)), order, 0.1);
  });
}

TEST(LocalOrder, SymmetricMethodsWithSmsAreThirdOrder) { check_local_order(symmetric_methods, "sms", 3); }

TEST(LocalOrder, OtherMethodsWithSmsAreSecondOrder) {
  check_local_order(methods_where([](method_traits is) { return !is.time_symmetric && !is.adaptive; }), "sms",
                    2);
}

TEST(LocalOrder, EveryMethodWithRrIsSecondOrder) { check_local_order(splitting_methods, "rr", 2); }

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
