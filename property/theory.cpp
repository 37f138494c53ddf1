// The paper's closed forms, lemmas and rates.
#include <numeric>

#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
using namespace symsplit;

namespace {

equal_curvature_model summary(const model_problem& problem) {
  double variance = 0;
  for (const double y : problem.targets().storage()) variance += std::pow(y - problem.minimizer()(0), 2);
  return {.batches = problem.size(), .variance = variance / static_cast<double>(problem.size())};
}

void assert_formula(const auto& formula, double h, double tolerance) {
  const auto problem = any_model_problem(true);
  const auto ordering = any_of("ordering", {"rm", "rr", "sms"});
  const double first_order = exact_bias(problem, sgd{}, ordering_named(ordering), h).mse;
  ASSERT_CLOSE(formula(summary(problem), ordering, h, std::nullopt), first_order, tolerance * first_order);
  for (const double gamma : {any_friction(), 2.0}) {
    const double damped = exact_bias(problem, exact_flow{gamma}, ordering_named(ordering), h).mse;
    ASSERT_CLOSE(formula(summary(problem), ordering, h, gamma), damped, tolerance * damped);
  }
}

TEST(Theory, ClosedFormsAgreeWithTheExactAnalysis) {
  check(100, [] { assert_formula(closed_form_mse, any<int>("100 × step", 1, 50) / 100.0, 1e-6); });
}

TEST(Theory, LeadingTermsAgreeWithTheExactAnalysis) {
  check(100, [] { assert_formula(leading_mse, 1e-4, 1e-2); });
}

TEST(Theory, TheModifiedFieldPredictsSgdsMeanError) {
  check(50, [] {
    const auto problem = any_model_problem(false);
    batch_list batches(problem.size(), 1);
    batches.cut(problem.size());
    const double exact =
        exact_bias(problem, sgd{}, ordering_named(any_of("ordering", {"rr", "sms"})), 1e-5).mean_error;
    ASSERT_CLOSE(sgd_mean_error(problem, batches, problem.minimizer(), 1e-5)(0), exact,
                 1e-2 * std::abs(exact));
  });
}

TEST(Theory, TheLyapunovFunctionLiesBetweenItsBounds) {
  check(100, [] {
    const logistic_case c;
    const auto minimizer = reference_minimizer(c.problem);
    const double gamma = any_friction();
    const double h = any<int>("100 × step", 1, 50) / 100.0;
    const double eta = std::exp(-gamma * h);
    const double position = std::pow((1 - eta) / (h * eta) * distance(c.start.x, minimizer), 2);
    const double velocity = dot(c.start.v, c.start.v);
    const double value = lyapunov(c.problem, minimizer, c.start, gamma, h);
    RC_ASSERT(value >= velocity / 8 + position / 12);
    RC_ASSERT(value <=
              c.problem.objective(c.start.x) - c.problem.objective(minimizer) + position / 2 + velocity);
  });
}

TEST(Theory, TheLyapunovFunctionFallsUnderFullBatchHeavyBall) {
  check(50, [] {
    const logistic_case c;
    const auto minimizer = reference_minimizer(c.problem);
    const double gamma = any_friction();
    const double h = theorem_step_bound(1, gamma, c.problem.smoothness());
    ASSERT_CLOSE(h, std::min(0.5 / gamma, 0.5 / std::sqrt(c.problem.smoothness())), 1e-15);
    double previous = HUGE_VAL;
    minimize(c.problem, heavy_ball{gamma}, sms{},
             {.step = h / 2, .batches = 1, .epochs = 10, .start = c.start.x}, [&](const snapshot<>& run) {
               const double value = lyapunov(c.problem, minimizer, run, gamma, h / 2);
               RC_ASSERT(value < std::exchange(previous, value));
             });
  });
}

// J_v = h Σ η^(2R−1−i) gᵢ(X*) is the velocity that two epochs of O and K build up while x rests at X*.
TEST(Theory, TheBoundsOnJvHold) {
  check(50, [] {
    const auto problem = any_model_problem(false);
    const auto r = static_cast<double>(problem.size());
    const double gamma = any_friction();
    const double h =
        theorem_step_bound(problem.size(), gamma, problem.smoothness()) / any<int>("step divisor", 1, 100);
    const auto seed = any_seed();
    double variance = 0;
    for (std::size_t i = 0; i < problem.size(); ++i)
      variance += std::pow(problem.curvatures()(i) * (problem.minimizer()(0) - problem.targets()(i)), 2) / r;
    const auto size_of_j = [&](const char* ordering) {
      double square = 0;
      for (std::uint64_t k = 0; k < 100; ++k) {
        const auto run = minimize(problem, lie_trotter(phi_O{gamma}, phi_K{}), ordering_named(ordering),
                                  {.step = h,
                                   .batch_size = 1,
                                   .epochs = 2,
                                   .seed = seed,
                                   .stream = k,
                                   .start = problem.minimizer()});
        square += dot(run.v, run.v) / 100;
      }
      return std::sqrt(square / variance);
    };
    RC_ASSERT(size_of_j("rr") <= 4 * h * h * gamma * std::pow(r, 1.5));
    RC_ASSERT(size_of_j("sms") <= 2 * h * h * h * gamma * gamma * std::pow(r, 2.5));
  });
}

TEST(Theory, GradientDescentContractsAtTheStatedRate) {
  check(100, [] {
    const logistic_case c;
    const auto minimizer = reference_minimizer(c.problem);
    const double h = any<int>("10 × step × L", 1, 10) / (10 * c.problem.smoothness());
    minimize(c.problem, sgd{}, rr{}, {.step = h, .batches = 1, .epochs = 10, .start = c.start.x},
             [&](const snapshot<>& run) {
               const double rate = std::pow(1 - h * c.problem.l2(), run.epochs);  // μ = λ
               RC_ASSERT(std::pow(distance(run.x, minimizer), 2) <=
                         rate * std::pow(distance(c.start.x, minimizer), 2));
             });
  });
}

}  // namespace
