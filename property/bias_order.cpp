// The orders of the stationary error, from the exact analysis of generated model problems.
#include "check.hpp"
import cases;
using namespace symsplit;

namespace {

const std::vector steps{1e-6, 2e-6, 4e-6};

struct orders {
  double spread, mean, rmse, greatest_mean;
};

orders measure(const model_problem& problem, const std::string& method, const char* ordering,
               double friction) {
  std::vector<double> spread;
  std::vector<double> mean;
  std::vector<double> rmse;
  for (const double h : steps) {
    const auto error = exact_bias(
        problem,
        method == "exact" ? any_integrator<>(method, exact_flow{friction}) : method_named(method, friction),
        ordering_named(ordering), h);
    spread.push_back(error.spread);
    mean.push_back(std::abs(error.mean_error));
    rmse.push_back(std::sqrt(error.mse));
  }
  return {fitted_order(steps, spread), fitted_order(steps, mean), fitted_order(steps, rmse),
          std::ranges::max(mean)};
}

void for_each_method(const auto& law) {
  for (const std::string& method : splitting_methods) law(method);
  law(std::string("exact"));
}

TEST(BiasOrder, TheWholeTable) {
  check(20, [] {
    const auto problem = any_model_problem(false);
    const double gamma = any_friction();
    for_each_method([&](const std::string& method) {
      RC_LOG() << method << '\n';
      const bool momentum = method == "exact" || method_named(method).traits().momentum;
      const orders independent = measure(problem, method, "rm", gamma);
      ASSERT_CLOSE(independent.spread, 0.5, 0.1);
      // A discrete step is linear in the batch's gradient, so rm's mean vanishes. The exact flow is not.
      if (method == "exact")
        ASSERT_CLOSE(independent.mean, 2, 0.1);
      else
        RC_ASSERT(independent.greatest_mean < 1e-13);
      ASSERT_CLOSE(independent.rmse, 0.5, 0.1);
      const orders reshuffled = measure(problem, method, "rr", gamma);
      ASSERT_CLOSE(reshuffled.spread, 1.5, 0.1);
      ASSERT_CLOSE(reshuffled.mean, momentum ? 2 : 1, 0.1);
      ASSERT_CLOSE(reshuffled.rmse, momentum ? 1.5 : 1, 0.1);
      const orders mirrored = measure(problem, method, "sms", gamma);
      ASSERT_CLOSE(mirrored.spread, 2.5, 0.1);
      ASSERT_CLOSE(mirrored.mean, momentum ? 2 : 1, 0.1);
      ASSERT_CLOSE(mirrored.rmse, momentum ? 2 : 1, 0.1);
    });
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

TEST(NegativeControl, SgdWithSmsStaysAtFirstOrder) {
  check(30, [] { ASSERT_CLOSE(measure(any_model_problem(false), "sgd", "sms", 1).rmse, 1, 0.1); });
}

}  // namespace
