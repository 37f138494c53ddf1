// The stationary error of real seeded runs.
#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
#include "orderings/joined_shards.hpp"
using namespace symsplit;

namespace {

/// The RMSE's order, from long runs that start at X* and are sampled at each period's end after a burn-in.
double sampled_order(const auto& problem, const vector<>& minimizer, const any_integrator<>& method,
                     const any_ordering& ordering, std::size_t batch_size, std::uint64_t seed,
                     double least_step) {
  const std::vector steps{least_step, 8 * least_step};
  std::vector<double> rmse;
  for (const double h : steps) {
    constexpr std::size_t epochs = 100'000;
    double sum = 0;
    double count = 0;
    minimize(problem, method, ordering,
             {.step = h, .batch_size = batch_size, .epochs = epochs, .seed = seed, .start = minimizer},
             [&](const snapshot<>& run) {
               if (run.epochs < epochs / 3) return;
               for (std::size_t j = 0; j < minimizer.size(); ++j) sum += std::pow(run.x(j) - minimizer(j), 2);
               ++count;
             });
    rmse.push_back(std::sqrt(sum / count));
  }
  return fitted_order(steps, rmse);
}

void assert_rmse_orders(const auto& problem, const vector<>& minimizer, std::size_t batch_size) {
  const auto momentum = method_named(
      any_of("method", methods_where([](method_traits is) { return is.momentum && !is.adaptive; })), 1.5);
  const auto seed = any_seed();
  // Measuring a spread needs a run of many correlation times, and so a large step. Measuring a mean error
  // needs a step so small that it outweighs the spread.
  constexpr double for_spread = 4e-3;
  constexpr double for_mean = 1e-4;
  const auto order = [&](const any_integrator<>& method, const char* ordering, double h) {
    return sampled_order(problem, minimizer, method, ordering_named(ordering), batch_size, seed, h);
  };
  ASSERT_CLOSE(order(method_named("sgd"), "rm", for_spread), 0.5, 0.25);
  ASSERT_CLOSE(order(method_named("sgd"), "rr", for_mean), 1, 0.25);
  ASSERT_CLOSE(order(method_named("sgd"), "sms", for_mean), 1, 0.25);
  ASSERT_CLOSE(order(momentum, "rm", for_spread), 0.5, 0.25);
  ASSERT_CLOSE(order(momentum, "rr", for_spread), 1.5, 0.25);
  ASSERT_CLOSE(order(momentum, "sms", for_mean), 2, 0.25);
}

/// Five or seven rows in batches of two. One row is much longer than the rest, so the batches' Hessians
/// differ and the mean error is far from zero.
struct uneven_logistic {
  matrix<> features = allocate_matrix(5 + 2 * any("more batches", 0, 1), 2);
  logistic<> problem{features, fill(), {.l2 = 1, .intercept = intercept_kind::none}};
  vector<> minimizer = reference_minimizer(problem);

  vector<> fill() {
    random_stream random(any_seed());
    for (double& value : features.storage()) value = 2 * random.uniform() - 1;
    features(0, 0) = any<int>("long row", 5, 8);
    auto labels = zeros(features.shape(0));
    for (std::size_t i = 0; i < labels.size(); ++i) labels(i) = static_cast<double>(i % 2);
    return labels;
  }
};

TEST(SampledBias, OrdersOnTheModelProblem) {
  check(3, [] {
    const auto problem = any_model_problem(false);
    assert_rmse_orders(problem, problem.minimizer(), 1);
  });
}

TEST(SampledBias, OrdersOnLogisticProblemsWithAShortBatch) {
  check(3, [] {
    const uneven_logistic c;
    assert_rmse_orders(c.problem, c.minimizer, 2);
  });
}

TEST(SampledBias, LocalShufflesOnUnequalShardsHaveTheSameOrders) {
  check(3, [] {
    const uneven_logistic c;
    const std::size_t first = any("first shard", 1, 3);
    const joined_shards shards{{first, 0, c.problem.size() - first}};
    const any_ordering reshuffled("local-rr", shards);
    const any_ordering mirrored("local-sms", symmetric<joined_shards>{shards});
    const auto order = [&](const char* method, const any_ordering& ordering, double h) {
      return sampled_order(c.problem, c.minimizer, method_named(method, 1.5), ordering, 2, any_seed(), h);
    };
    ASSERT_CLOSE(order("sgd", mirrored, 1e-4), 1, 0.25);
    ASSERT_CLOSE(order("heavy-ball", reshuffled, 4e-3), 1.5, 0.25);
    ASSERT_CLOSE(order("heavy-ball", mirrored, 1e-4), 2, 0.25);
  });
}

TEST(SampledBias, AgreesWithTheExactMse) {
  check(5, [] {
    const auto problem = any_model_problem(false);
    const auto method = method_named(any_of("method", splitting_methods), 1.5);
    const study<> plan{
        .methods = {method}, .batches = problem.size(), .realizations = 2000, .seed = any_seed()};
    for (const bias_cell& cell :
         bias_experiment(problem, problem.minimizer(), plan, {.steps = {0.05}, .epochs = 100}).cells) {
      const double exact =
          std::sqrt(exact_bias(problem, method, ordering_named(cell.ordering), cell.step).mse);
      ASSERT_CLOSE(cell.rmse.value, exact, 5.5 * cell.rmse.standard_error);
    }
  });
}

// The short batch's extra weight falls on a random row each period, which is noise like that of rm.
TEST(SampledNegativeControl, AveragingTheShortBatchByItsOwnSizeLosesTheOrder) {
  check(3, [] {
    const uneven_logistic c;
    const own_size_average<logistic<>> mistaken{c.problem, 2};
    ASSERT_CLOSE(sampled_order(mistaken, c.minimizer, method_named("heavy-ball", 1.5), ordering_named("sms"),
                               2, any_seed(), 4e-3),
                 0.5, 0.25);
  });
}

}  // namespace
