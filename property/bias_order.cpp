// The orders of the stationary error, from the exact analysis of generated model problems.
#include <numeric>

#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
using namespace symsplit;

namespace {

const std::vector small_steps{1e-6, 2e-6, 4e-6};

struct orders {
  double spread, mean, rmse, greatest_mean;
};

orders measure(const model_problem& problem, const std::string& method, const char* ordering,
               double friction) {
  std::vector<double> spread;
  std::vector<double> mean;
  std::vector<double> rmse;
  for (const double h : small_steps) {
    const auto error = exact_bias(
        problem,
        method == "exact" ? any_integrator<>(method, exact_flow{friction}) : method_named(method, friction),
        ordering_named(ordering), h);
    spread.push_back(error.spread);
    mean.push_back(std::abs(error.mean_error));
    rmse.push_back(std::sqrt(error.mse));
  }
  return {fitted_order(small_steps, spread), fitted_order(small_steps, mean), fitted_order(small_steps, rmse),
          std::ranges::max(mean)};
}

/// The RMSE follows the larger of the two parts.
TEST(BiasOrder, TheWholeTable) {
  for (const double friction : {0.5, 3.0}) {
    auto methods = built_in_methods(friction);
    std::erase_if(methods, [](const auto& method) { return method.traits().adaptive; });
    for (const auto& method : methods) {
      SCOPED_TRACE(testing::Message() << method.name() << ", γ = " << friction);
      const auto [symmetric, momentum, adaptive] = method.traits();
      const law_result found = verify_method(method, usual(40)).law("bias orders");
      EXPECT_TRUE(has_order(found, "spread under rm", 0.5));
      EXPECT_TRUE(has_order(found, "spread under rr", 1.5));
      EXPECT_TRUE(has_order(found, "spread under sms", 2.5));
      EXPECT_TRUE(has_order(found, "spread under sms4", symmetric ? 4.5 : 3.5));
      EXPECT_TRUE(has_order(found, "mean error under rr", momentum ? 2 : 1));
      EXPECT_TRUE(has_order(found, "mean error under sms", momentum ? 2 : 1));
      EXPECT_TRUE(has_order(found, "mean error under sms4", symmetric ? 4 : momentum ? 3 : 1));
    }
  }
}

// A discrete step is linear in the batch's gradient, so the mean error under rm vanishes. The exact flow is
// not linear in it.
TEST(BiasOrder, OnlyTheExactFlowHasAMeanErrorUnderRm) {
  check(20, [] {
    const auto problem = any_model_problem(false);
    const double gamma = any_friction();
    for (const std::string& method : splitting_methods)
      RC_ASSERT(measure(problem, method, "rm", gamma).greatest_mean < 1e-13);
    for (const auto& [ordering, spread] : {std::pair("rm", 0.5), {"rr", 1.5}, {"sms", 2.5}}) {
      const orders found = measure(problem, "exact", ordering, gamma);
      ASSERT_CLOSE(found.spread, spread, 0.1);
      ASSERT_CLOSE(found.mean, 2, 0.1);
      ASSERT_CLOSE(found.rmse, std::min(spread, 2.0), 0.1);
    }
  });
}

TEST(BiasOrder, WithOneHessianOnlyTheSpreadIsLeft) {
  check(20, [] {
    const auto problem = any_model_problem(true);
    const auto method = method_named(any_of("method", splitting_methods), any_friction());
    const std::vector coarse{1e-4,
                             2e-4};  // X* itself is rounded, which would show beside a spread of h^(5/2).
    for (const auto& [ordering, order] : {std::pair("rm", 0.5), {"rr", 1.5}, {"sms", 2.5}}) {
      std::vector<double> rmse;
      for (const double h : coarse) {
        const auto error = exact_bias(problem, method, ordering_named(ordering), h);
        RC_ASSERT(std::abs(error.mean_error) < 1e-13);
        rmse.push_back(std::sqrt(error.mse));
      }
      ASSERT_CLOSE(fitted_order(coarse, rmse), order, 0.1);
    }
  });
}

TEST(NegativeControl, Sms4NeedsASymmetricMethod) {
  const std::vector small{1e-5, 2e-5};
  const auto order = [&](auto method) {
    const auto mean = [&](double h) {
      return exact_bias(model_problem::unequal(), method, sms4{}, h).mean_error;
    };
    return fitted_order(small, std::vector{mean(small[0]), mean(small[1])});
  };
  EXPECT_NEAR(order(heavy_ball{}), 3, 0.1);
  EXPECT_NEAR(order(sgd{}), 1, 0.1);
}

/// sms4, but with a fresh permutation for each stage. For batches of one row.
struct reshuffled_stages {
  std::vector<double> factors;

  period_shape period() const { return {.epochs = 2 * factors.size()}; }
  void draw(batch_list& batches, random_source& random) const {
    const std::size_t n = batches.rows();
    for (auto rest = batches.cut(period().epochs * n); !rest.empty(); rest = rest.subspan(2 * n)) {
      std::iota(rest.begin(), rest.begin() + static_cast<std::ptrdiff_t>(n), std::size_t{0});
      random.shuffle(rest.first(n));
      std::ranges::reverse_copy(rest.first(n), rest.subspan(n).begin());
    }
    batches.scale_steps(factors);
  }
};

TEST(NegativeControl, AFreshPermutationForEachStageKeepsTheSpreadOfSms) {
  constexpr double w = sms4::w;
  const reshuffled_stages ordering{{w, w, 5 - 4 * w, w, w}};
  const std::vector small{1e-5, 2e-5};
  const auto spread = [&](double h) {
    return exact_bias({{5, 1, 0.5}, {6, 0, 2}}, ubu{}, ordering, h).spread;
  };
  EXPECT_NEAR(fitted_order(small, std::vector{spread(small[0]), spread(small[1])}), 2.5, 0.1);
}

TEST(NegativeControl, SgdWithSmsStaysAtFirstOrder) {
  check(30, [] { ASSERT_CLOSE(measure(any_model_problem(false), "sgd", "sms", 1).rmse, 1, 0.1); });
}

}  // namespace
