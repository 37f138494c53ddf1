// An estimate ± 1.96 standard errors holds the truth in 95 % of samples.
#include <functional>

#include "check.hpp"
import symsplit;
using namespace symsplit;

namespace {

/// `draw` makes one row's y, and `problem_of` makes a problem of 100 rows. For each parameter, the number of
/// intervals that hold the truth is binomial.
void assert_coverage(const vector<>& truth, const std::function<double(double t, random_stream&)>& draw,
                     const auto& problem_of) {
  constexpr int samples = 400;
  // 4.1 standard deviations of the count, plus half a per cent because 100 rows are a finite sample. Standard
  // errors that are a quarter too small fail this.
  constexpr double allowed = 0.05;
  const auto seed = any_seed();
  std::vector<double> hits(truth.size());
  for (int sample = 0; sample < samples; ++sample) {
    random_stream random(seed, sample);
    std::vector<std::array<double, 2>> rows(100);
    for (auto& [t, y] : rows) y = draw(t = 2 * random.uniform(), random);
    const auto problem = problem_of(rows);
    const auto run = fit(problem, {.start = {1, 0}});
    RC_ASSERT(run.stop == stop_reason::converged);
    const vector<> errors = standard_errors(problem, run.x);
    for (std::size_t j = 0; j < truth.size(); ++j)
      hits[j] += std::abs(run.x(j) - truth(j)) <= 1.96 * errors(j) ? 1 : 0;
  }
  for (const double count : hits) {
    ASSERT_CLOSE(count / samples, 0.95, allowed);
    RC_ASSERT(count < samples - 3);  // This fails by chance twice in a million runs.
  }
}

vector<> any_curve() { return {any<int>("a", 2, 9) * 1.0, any<int>("−4b", 1, 4) / -4.0}; }
double curve_at(const vector<>& x, double t) { return x(0) * std::exp(x(1) * t); }

TEST(Intervals, CoverTheTruthOfACurve) {
  check(1, [] {
    const vector<> truth = any_curve();
    assert_coverage(
        truth, [&](double t, random_stream& random) { return curve_at(truth, t) + 0.2 * random.normal(); },
        [](const auto& rows) {
          return residual_problem(rows.size(), 2, [&](std::size_t i, const vector<>& x) {
            return curve_at(x, rows[i][0]) - rows[i][1];
          });
        });
  });
}

TEST(Intervals, CoverTheTruthOfALikelihood) {
  check(1, [] {  // Lifetimes whose logarithm's mean is linear in t.
    const vector<> truth = any_curve();
    assert_coverage(
        truth,
        [&](double t, random_stream& random) {
          return -std::exp(truth(0) + truth(1) * t) * std::log1p(-random.uniform());
        },
        [](const auto& rows) {
          return likelihood_problem(rows.size(), 2, [&](std::size_t i, const vector<>& x, vector<>& slopes) {
            const auto [t, y] = rows[i];
            const double* const b = x.data();
            const double ratio = y * std::exp(-b[0] - b[1] * t);
            slopes.flat(0) = 1 - ratio;
            slopes.flat(1) = (1 - ratio) * t;
            return b[0] + b[1] * t + ratio;
          });
        });
  });
}

TEST(Intervals, TheSandwichCoversTheTruthUnderUnequalNoise) {
  check(1, [] {
    const vector<> truth = any_curve();
    assert_coverage(
        truth,
        [&](double t, random_stream& random) {
          return truth(0) + truth(1) * t + (0.2 + t) * random.normal();
        },
        [](const auto& rows) {
          return row_problem(rows.size(), 2, [&](std::size_t i, const vector<>& x, vector<>& g) {
            const auto [t, y] = rows[i];
            g.flat(0) = x.flat(0) + x.flat(1) * t - y;
            g.flat(1) = g.flat(0) * t;
          });
        });
  });
}

}  // namespace
