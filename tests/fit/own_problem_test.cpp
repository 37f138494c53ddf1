// `fit` on problems that give only a gradient.
#include <atomic>
#include <numeric>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

/// A single row, from its gradient.
template <class T = double>
auto function_of(std::size_t dimension, auto gradient) {
  return row_problem<T>(1, dimension,
                        [=](std::size_t, const vector<T>& x, vector<T>& g) { g = gradient(x); });
}

void expect_at(const auto& run, const std::vector<double>& minimizer, double tolerance = 1e-7) {
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (std::size_t j = 0; j < minimizer.size(); ++j) EXPECT_NEAR(run.x(j) / minimizer[j], 1, tolerance) << j;
}

template <class T>
vector<T> rosenbrock(const vector<T>& x) {
  const T valley = x(1) - x(0) * x(0);
  return {2 * (x(0) - 1) - 400 * x(0) * valley, 200 * valley};
}

/// y = a exp(−t/b) + c. Each t has two rows, which miss by opposite amounts, so the truth is the minimiser.
struct decay_curve {
  std::size_t rows;
  vector<> truth;
  double noise = 0.05;

  std::size_t size() const { return rows; }
  std::size_t dimension() const { return 3; }

  void sum_gradients(batch some, const vector<>& x, vector<>& out) const {
    out.fill(0);
    for (const std::size_t i : some) {
      const double t = 4 * truth(1) * static_cast<double>(i - i % 2) / static_cast<double>(rows);
      const double y = truth(0) * (std::exp(-t / truth(1)) + (i % 2 == 0 ? noise : -noise)) + truth(2);
      const double e = std::exp(-t / x(1));
      const double r = x(0) * e + x(2) - y;
      out(0) += r * e;
      out(1) += r * x(0) * e * t / (x(1) * x(1));
      out(2) += r;
    }
  }
};

TEST(FitOwn, FollowsACurvedValley) {
  expect_at(fit(function_of(2, rosenbrock<double>), {.start = {-1.2, 1}}), {1, 1});
  expect_at(fit(function_of<float>(2, rosenbrock<float>)), {1, 1}, 1e-3);
}

TEST(FitOwn, SeesASmallFallAfterAHugeOne) {
  // F is 1e18 at the start, so a running total would lose every fall below 100.
  expect_at(fit(function_of(2, rosenbrock<double>), {.epochs = 100'000, .start = {1e4, 1e4}}), {1, 1});
}

TEST(FitOwn, CopesWithMixedUnits) {
  for (const double noise : {0.05, 0.0})
    for (const vector<>& truth : {vector<>{2, 1, 0.5}, vector<>{3e7, 2e-9, 1e7}, vector<>{1e-8, 5e6, -2e-8}})
      expect_at(fit(decay_curve{200, truth, noise}, {.start = {truth(0) / 5, 3 * truth(1), 0}}),
                values_of(truth));
}

TEST(FitOwn, TakesFewPassesOverManyRows) {
  const auto run = fit(decay_curve{40'000, {2, 1, 0.5}}, {.start = {0.1, 5, 0}});
  expect_at(run, {2, 1, 0.5});
  EXPECT_LT(run.passes, 25);
}

TEST(FitOwn, LeavesASaddleOrAMaximum) {
  const auto wells =
      fit(function_of(2, [](const vector<>& x) { return vector<>{x(0) - 3, x(1) * (x(1) * x(1) - 4)}; }));
  EXPECT_EQ(wells.stop, stop_reason::converged);
  EXPECT_NEAR(std::abs(wells.x(1)), 2, 1e-7);
  // (xy − 2)²/2 has a curve of minimisers, and no curvature along either axis at 0.
  const auto product = fit(function_of(2, [](const vector<>& x) {
    const double r = x(0) * x(1) - 2;
    return vector<>{r * x(1), r * x(0)};
  }));
  EXPECT_EQ(product.stop, stop_reason::converged);
  EXPECT_NEAR(product.x(0) * product.x(1), 2, 1e-7);
}

TEST(FitOwn, LeavesAMaximumInAnyUnits) {
  for (const auto& [centre, unit] : {std::array{0.0, 1e-9}, {1e9, 1.0}, {0.0, 1e8}}) {
    const auto run =
        fit(function_of(1,
                        [=](const vector<>& x) {
                          return vector<>{(x(0) - centre) - 2 * unit * std::tanh((x(0) - centre) / unit)};
                        }),
            {.start = {centre}});
    EXPECT_EQ(run.stop, stop_reason::converged);
    const double u = std::abs(run.x(0) - centre) / unit;
    EXPECT_GT(u, 1);
    EXPECT_NEAR(u, 2 * std::tanh(u), 1e-4);
  }
}

TEST(FitOwn, LeavesManySaddlesAndOneWithNoCurvature) {
  const auto wells = fit(row_problem(2, 7, [](std::size_t i, const auto& x, auto& g) {
    for (std::size_t j = 0; j < 6; ++j) g(j) = 1e-3 * x(j) * (x(j) * x(j) - 1);
    g(6) = x(6) - 10 * static_cast<double>(i);
  }));
  EXPECT_EQ(wells.stop, stop_reason::converged);
  for (std::size_t j = 0; j < 6; ++j) EXPECT_NEAR(std::abs(wells.x(j)), 1, 1e-5);
  const auto triple = fit(function_of(3, [](const vector<>& x) {
    const double r = x(0) * x(1) * x(2) - 1;
    return vector<>{r * x(1) * x(2), r * x(0) * x(2), r * x(0) * x(1)};
  }));
  EXPECT_EQ(triple.stop, stop_reason::converged);
  EXPECT_NEAR(triple.x(0) * triple.x(1) * triple.x(2), 1, 1e-7);
}

TEST(FitOwn, ComesAllTheWayFromAFarStart) {
  const auto run = fit(function_of(1, [](const vector<>& x) { return vector<>{x(0) * (x(0) * x(0) + 1)}; }),
                       {.start = {1e12}});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.x(0), 0, 1e-12);
}

TEST(FitOwn, DoesNotCallAPlateauAMinimum) {
  // K/(1 + exp(−r (t − t₀))), with errors of ±10 that cancel in pairs.
  const auto growth = row_problem(80, 3, [](std::size_t i, const auto& x, auto& g) {
    const double t = static_cast<double>(i - i % 2) / 4;
    const double y = 1000 / (1 + std::exp(-0.8 * (t - 10))) + (i % 2 == 0 ? 10 : -10);
    const double share = 1 / (1 + std::exp(-x(1) * (t - x(2))));
    const double r = x(0) * share - y;
    g = vector<>{r * share, r * x(0) * share * (1 - share) * (t - x(2)),
                 -r * x(0) * share * (1 - share) * x(1)};
  });
  for (const vector<>& start : {vector<>{800, 0.5, 8}, vector<>{300, 0.3, 5}, vector<>{3000, 2, 14}})
    expect_at(fit(growth, {.start = start}), {1000, 0.8, 10});
  // From these it may end where the curve is flat over all the readings. It must then name what has run off.
  for (const vector<>& start : {vector<>{1, 1, 100}, vector<>{1, 1, 1}, vector<>{1e6, 10, -5}}) {
    const auto run = fit(growth, {.epochs = 400, .start = start});
    const bool is_right = distance(run.x, {1000, 0.8, 10}) < 1e-3;
    EXPECT_EQ(run.stop, is_right ? stop_reason::converged : stop_reason::stalled);
    EXPECT_EQ(run.dependent_columns.empty(), is_right);
  }
}

TEST(FitOwn, PassesAPointOfInflection) {
  const auto shelf = function_of(1, [](const vector<>& x) { return vector<>{x(0) * x(0) * (x(0) + 2)}; });
  for (const double start : {0.0, 1.0}) expect_at(fit(shelf, {.start = {start}}), {-2});
}

TEST(FitOwn, SeesTheOneRowThatMakesASaddle) {
  for (const std::size_t odd_row : {6, 7, 8}) {  // A sample of a third holds only one of these.
    const auto run = fit(row_problem(40'000, 1, [=](std::size_t i, const auto& x, auto& g) {
      g(0) = i == odd_row ? -8e4 * x(0) : x(0) + x(0) * x(0) * x(0);
    }));
    EXPECT_EQ(run.stop, stop_reason::converged);
    EXPECT_NEAR(run.x(0) * run.x(0), 8e4 / 39'999 - 1, 1e-7);
  }
}

TEST(FitOwn, UsesItsObjectiveToSeeAStepThatTheSlopesMiss) {
  // (x − 10)²/2, which is 50 at the start, and a sharp rise of 100 at x = 3.
  struct terrace {
    std::size_t size() const { return 1; }
    std::size_t dimension() const { return 1; }
    static double rise(const vector<>& x) { return std::tanh(20 * (x(0) - 3)); }
    void sum_gradients(batch, const vector<>& x, vector<>& out) const {
      out(0) = x(0) - 10 + 1000 * (1 - rise(x) * rise(x));
    }
    double objective(const vector<>& x) const { return std::pow(x(0) - 10, 2) / 2 + 50 * (1 + rise(x)); }
  };
  const auto run = fit(terrace{});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(run.x(0), 3);
}

TEST(FitOwn, ClaimsNothingWithoutAMinimum) {
  for (const auto slope :
       {+[](double) { return 1.0; }, +[](double x) { return -x; }, +[](double x) { return x * x; }})
    EXPECT_NE(
        fit(function_of(1, [=](const vector<>& x) { return vector<>{slope(x(0))}; }), {.epochs = 200}).stop,
        stop_reason::converged);
}

TEST(FitOwn, StepsBackFromAGradientThatIsNotFinite) {
  // x log x − x + 5x, whose first Newton step from 1 is to −4.
  const auto entropy = function_of(1, [](const vector<>& x) { return vector<>{std::log(x(0)) + 5}; });
  expect_at(fit(entropy, {.start = {1}}), {std::exp(-5)});
  EXPECT_TRUE(throws([&] { fit(entropy); }, "the gradient at the start must be finite"));
}

TEST(FitOwn, StopsAtItsStartIfASampleLedWhereAnotherRowIsUndefined) {
  const auto problem = row_problem(
      6000, 1, [](std::size_t i, const auto& x, auto& g) { g(0) = i == 0 ? -std::log(2 - x(0)) : x(0) - 5; });
  const auto run = fit(problem, {.epochs = 2, .start = {1}});
  EXPECT_EQ(run.stop, stop_reason::completed);
  EXPECT_EQ(run.x(0), 1);
}

TEST(FitOwn, DoesNotJumpToAPlateau) {
  // −exp(−x²/2) is nearly straight at x = 1, so Newton's step from there is huge.
  const auto well = function_of(
      1, [](const vector<>& x) { return vector<>{(x(0) - 5) * std::exp(-std::pow(x(0) - 5, 2) / 2)}; });
  for (const double start : {5.99, 6.0, 6.01, 9.0}) expect_at(fit(well, {.start = {start}}), {5});
}

/// Each row measures the difference of two coordinates, whose truth is xⱼ = j + 1.
struct differences_problem {
  std::size_t players;
  double prior;  ///< Pulls towards the truth too.

  std::size_t size() const { return 8 * players; }
  std::size_t dimension() const { return players; }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    const auto error = [&](std::size_t j) { return x(j) - static_cast<double>(j + 1); };
    for (std::size_t j = 0; j < players; ++j) out(j) = prior * static_cast<double>(rows.size()) * error(j);
    for (const std::size_t i : rows) {
      const std::size_t a = i / 8;
      const std::size_t b = (a * a + 1 + i % 8 / 2 * 7) % players;
      const double slope = error(a) - error(b) + (i % 2 == 0 ? 1 : -1);
      out(a) += slope;
      out(b) -= slope;
    }
  }
};

std::vector<double> counting(std::size_t count) {
  std::vector<double> numbers(count);
  for (double next = 0; double& number : numbers) number = ++next;
  return numbers;
}

TEST(FitOwn, DifferencesOnlyTheRowsThatACoordinateIsIn) {
  const auto run = fit(differences_problem{64, 1e-3});
  expect_at(run, counting(64), 1e-6);
  EXPECT_LT(run.passes, 64);
}

TEST(FitOwn, FindsASaddleAmongManyCoordinatesByProducts) {
  struct many_wells {
    std::size_t size() const { return 10'000; }
    std::size_t dimension() const { return 50; }
    void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
      out.fill(0);
      for (const std::size_t i : rows) {
        const std::size_t j = i / 200;
        out(j) += j == 49 ? x(j) * (x(j) * x(j) - 2500) : x(j) - static_cast<double>(j + 2 * (i % 2));
      }
    }
  };
  auto run = fit(many_wells{});
  run.x(49) = std::abs(run.x(49));
  expect_at(run, counting(50));
}

TEST(FitOwn, AllowsAShiftThatNothingSees) {
  const auto run = fit(differences_problem{20, 0});
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (std::size_t j = 0; j < 20; ++j) EXPECT_NEAR(run.x(j) - run.x(0), static_cast<double>(j), 1e-6);
}

TEST(FitOwn, HandlesTooManyCoordinatesToDifference) {
  struct separate_wells {
    std::size_t size() const { return 2; }
    std::size_t dimension() const { return 1001; }
    void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
      out.fill(0);
      for (const std::size_t i : rows) {
        for (std::size_t j = 0; j < 1000; ++j) out(j) += x(j) - static_cast<double>(j + 2 * i);
        out(1000) += x(1000) * (x(1000) * x(1000) - 1);
      }
    }
  };
  const auto run = fit(separate_wells{});
  expect_at(run, counting(1000), 1e-6);
  EXPECT_NEAR(std::abs(run.x(1000)), 1, 1e-6);
}

/// Σ (uᵢ·vⱼ − yᵢⱼ)²/2 over a third of the entries of a square matrix that has rank 3, but for noise.
struct factorisation {
  static constexpr std::size_t rank = 3;
  struct entry {
    std::size_t u, v;  ///< Their places in x.
    double y;
  };

  std::vector<entry> entries;
  vector<> truth, start;

  explicit factorisation(std::size_t side) : truth(zeros(2 * side * rank)), start(truth) {
    random_stream random(1);
    for (double& value : truth.storage()) value = random.normal();
    for (double& value : start.storage()) value = 0.1 * random.normal();
    for (std::size_t k = 0; k < side * side; ++k) {
      entry made{rank * (k / side), rank * (side + k % side), 0};
      made.y = residual(made, truth) + 0.1 * random.normal();
      if (random.uniform() < 1.0 / 3) entries.push_back(made);
    }
  }

  static double residual(const entry& e, const vector<>& x) {
    return std::inner_product(x.data() + e.u, x.data() + e.u + rank, x.data() + e.v, -e.y);
  }
  double misfit(const vector<>& x) const {
    double sum = 0;
    for (const entry& e : entries) sum += std::pow(residual(e, x), 2);
    return sum;
  }

  std::size_t size() const { return entries.size(); }
  std::size_t dimension() const { return truth.size(); }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    double* const g = out.data();
    std::fill_n(g, out.size(), 0.0);
    for (const std::size_t i : rows) {
      const entry& e = entries[i];
      const double r = residual(e, x);
      for (std::size_t k = 0; k < rank; ++k) {
        g[e.u + k] += r * x.data()[e.v + k];
        g[e.v + k] += r * x.data()[e.u + k];
      }
    }
  }
};

TEST(FitOwn, FactorsAMatrixInFewPassesAndResumes) {
  const factorisation problem(170);
  const auto run = fit(problem, {.start = problem.start});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(problem.misfit(run.x), problem.misfit(problem.truth));
  EXPECT_LT(run.passes, 150);
  const auto part = fit(problem, {.epochs = 30, .start = problem.start});
  EXPECT_EQ(values_of(fit(problem, {.resume = part, .start = problem.start}).x), values_of(run.x));
}

TEST(FitOwn, FormsASparseHessianInFewPassesAndCountsThemAll) {
  struct counted {
    const factorisation& inner;
    std::atomic<std::size_t>& rows_read;
    std::size_t size() const { return inner.size(); }
    std::size_t dimension() const { return inner.dimension(); }
    void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
      rows_read += rows.size();
      inner.sum_gradients(rows, x, out);
    }
  };
  const factorisation problem(80);
  std::atomic<std::size_t> rows_read = 0;
  const auto run = fit(counted{problem, rows_read}, {.start = problem.start});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(problem.misfit(run.x), problem.misfit(problem.truth));
  EXPECT_NEAR(run.passes, static_cast<double>(rows_read) / static_cast<double>(problem.size()), 1);
  EXPECT_LT(run.passes, static_cast<double>(problem.dimension()) / 2) << "a dense Hessian takes twice that";
}

TEST(FitOwn, FindsASaddleBesideLevelDirectionsByProducts) {
  factorisation problem(170);
  for (std::size_t j = 0; j < problem.dimension(); j += factorisation::rank)
    problem.start(j) = 0;  // No gradient ever leads from rank 2 to rank 3.
  const auto run = fit(problem, {.start = problem.start});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(problem.misfit(run.x), problem.misfit(problem.truth));
}

/// Least squares on these features, whose labels are fitted exactly by xⱼ = j + 1.
auto exact_regression(const matrix<>& features) {
  const std::size_t d = features.shape(1);
  return row_problem(features.shape(0), d, [&features, d](std::size_t i, const vector<>& x, vector<>& g) {
    const double* const row = &features(i, 0);
    double r = 0;
    for (std::size_t j = 0; j < d; ++j) r += row[j] * x.data()[j] - row[j] * static_cast<double>(j + 1);
    for (std::size_t j = 0; j < d; ++j) g.data()[j] = r * row[j];
  });
}

matrix<> normal_features(std::size_t rows, std::size_t columns) {
  random_stream random(1);
  auto features = allocate_matrix(rows, columns);
  for (double& value : features.storage()) value = random.normal();
  return features;
}

TEST(FitOwn, NeedsNoHessianOfHundredsOfDenseCoordinates) {
  const matrix<> features = normal_features(1000, 200);
  const auto run = fit(exact_regression(features));
  expect_at(run, counting(200));
  EXPECT_LT(run.passes, 200);
}

TEST(FitOwn, ConfirmsAnExactFitOnNearlyDependentColumns) {
  matrix<> features = normal_features(30, 4);
  for (std::size_t i = 0; i < 30; ++i) features(i, 1) = features(i, 0) + 1e-5 * features(i, 1);
  expect_at(fit(exact_regression(features)), counting(4));
}

TEST(FitOwn, ALooseToleranceOnlyEndsTheSameStepsSooner) {
  const auto path = [](double tolerance) {
    std::vector<std::vector<double>> points;
    const auto run = fit(decay_curve{200, {2, 1, 0.5}}, {.tolerance = tolerance, .start = {1, 3, 0}},
                         [&](const snapshot<>& now) { points.push_back(values_of(now.x)); });
    EXPECT_EQ(run.stop, stop_reason::converged);
    points.pop_back();  // The last period may be cut short.
    return points;
  };
  auto usual = path(1e-8);
  const auto loose = path(1e-2);
  ASSERT_LT(loose.size(), usual.size());
  usual.resize(loose.size());
  EXPECT_EQ(loose, usual);
}

/// (x² − 1)²/4, with its Hessian.
struct curved_wells {
  std::size_t size() const { return 1; }
  std::size_t dimension() const { return 1; }
  void sum_gradients(batch, const vector<>& x, vector<>& out) const { out(0) = x(0) * (x(0) * x(0) - 1); }
  double objective(const vector<>& x) const { return std::pow(x(0) * x(0) - 1, 2) / 4; }
  matrix<> hessian(batch, const vector<>& x) const { return {{3 * x(0) * x(0) - 1}}; }
};

struct fully_curved_wells : curved_wells {
  vector<> hessian_diagonal(batch rows, const vector<>& x) const { return {hessian(rows, x)(0, 0)}; }
  auto hessian_product(const vector<>& x) const {
    return [c = hessian({}, x)(0, 0)](const vector<>& u) { return vector<>{c * u(0)}; };
  }
  void normalize(vector<>&) const {}
};

TEST(FitOwn, UsesAHessianAndStillLeavesAMaximum) {
  static_assert(HasHessian<curved_wells> && !HasCurvature<curved_wells> && HasCurvature<fully_curved_wells>);
  for (const auto& run :
       {fit(curved_wells{}), fit(fully_curved_wells{}), fit(fully_curved_wells{}, {.start = {0.1}})}) {
    EXPECT_EQ(run.stop, stop_reason::converged);
    EXPECT_NEAR(std::abs(run.x(0)), 1, 1e-7);
  }
}

/// 1 + xᵀHx/2 − bᵀx with all of HasCurvature, where H has this diagonal, and `coupling` beside it.
struct tridiagonal {
  vector<> diagonal, b;
  double coupling = 0;

  std::size_t size() const { return 1; }
  std::size_t dimension() const { return b.size(); }
  vector<> times(const vector<>& u) const {
    vector<> image = u;
    for (std::size_t j = 0; j < u.size(); ++j)
      image(j) = diagonal(j) * u(j) + coupling * ((j > 0 ? u(j - 1) : 0) + (j + 1 < u.size() ? u(j + 1) : 0));
    return image;
  }
  void sum_gradients(batch, const vector<>& x, vector<>& out) const { add_scaled(out = times(x), -1, b); }
  double objective(const vector<>& x) const { return 1 + dot(x, times(x)) / 2 - dot(b, x); }
  matrix<> hessian(batch, const vector<>&) const {
    return {{diagonal(0), coupling}, {coupling, diagonal(1)}};
  }
  vector<> hessian_diagonal(batch, const vector<>&) const { return diagonal; }
  auto hessian_product(const vector<>&) const {
    return [this](const vector<>& u) { return times(u); };
  }
  void normalize(vector<>&) const {}
};

TEST(FitOwn, ASlopeWithoutCurvatureIsNoMinimumHoweverSmall) {
  EXPECT_EQ(fit(tridiagonal{{1, 0}, {1, 1e-9}}, {.tolerance = 1e-3, .epochs = 0, .start = {1, 0}}).stop,
            stop_reason::completed);
}

TEST(FitOwn, ConjugateGradientsFindTheWholeGap) {
  // At 0, F − F* = bᵀX*/2. H has a condition number of 400, which steepest descent could not cope with.
  constexpr std::size_t d = 2100;  // Too many to factor.
  tridiagonal chain{zeros(d), zeros(d), -1};
  chain.diagonal.fill(2.01);
  auto minimizer = zeros(d);
  for (std::size_t j = 0; j < d; ++j) minimizer(j) = 1e-3 * std::sin(static_cast<double>(j * j));
  chain.b = chain.times(minimizer);
  const auto run = fit(chain, {.tolerance = 1, .epochs = 0});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.objective_gap.value_or(0) / (dot(chain.b, minimizer) / 2), 1, 1e-6);
}

TEST(FitOwn, UsesItsDiagonalAsItIsWithMoreCoordinatesThanRows) {
  constexpr std::size_t d = 2100;
  tridiagonal separate{zeros(d), zeros(d)};
  for (std::size_t j = 0; j < d; ++j) separate.diagonal(j) = std::pow(10, static_cast<double>(j) / 200 - 6);
  separate.b = separate.diagonal;
  const auto run = fit(separate);
  expect_at(run, std::vector(d, 1.0));
  EXPECT_LE(run.epochs, 4U) << "the diagonal is the whole Hessian";
}

TEST(FitOwn, RefusesAHessianThatIsNotFinite) {
  struct spoilt : tridiagonal {
    // NOLINTNEXTLINE(bugprone-derived-method-shadowing-base-method)
    matrix<> hessian(batch, const vector<>&) const { return {{1, NAN}, {NAN, 1}}; }
  };
  EXPECT_TRUE(throws([] { fit(spoilt{{{1, 1}, {1, 1}}}); }, "the Hessian must be finite"));
}

TEST(FitOwn, ResumesWithTheSameBitsAndTakesMinibatches) {
  const decay_curve problem{200, {2, 1, 0.5}};
  std::vector<snapshot<>> periods;
  const auto whole =
      fit(problem, {.start = {1, 3, 0}}, [&](const snapshot<>& now) { periods.push_back(now); });
  for (const auto& period : periods)
    EXPECT_EQ(values_of(fit(problem, {.resume = period, .start = {1, 3, 0}}).x), values_of(whole.x));
  expect_at(fit(problem, {.batch_size = 50, .start = {1, 3, 0}}), {2, 1, 0.5});
}

TEST(FitOwn, OneQuadraticRowDoesNotSetTheStepForTheOthers) {
  // Each coordinate has three rows x²/2, and one −8u² log cosh(x/u). So 0 is a maximum.
  constexpr double u = 1e-7;
  const auto problem = row_problem(240, 60, [](std::size_t i, const vector<>& x, vector<>& g) {
    g.fill(0);
    g(i / 4) = i % 4 == 3 ? -8 * u * std::tanh(x(i / 4) / u) : x(i / 4);
  });
  const auto run = fit(problem);
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (const double x : run.x.storage()) {
    EXPECT_GT(std::abs(x), u);
    EXPECT_NEAR(3 * x / u, 8 * std::tanh(x / u), 1e-6);
  }
}

TEST(FitOwn, AnAmplitudeInTinyUnitsIsFittedInFloat) {
  // The data are 1 − 2 exp(−0.7t), and the amplitude's unit is `unit`.
  for (const float unit : {1e-6F, 1e-12F, 1e-18F}) {
    const auto problem =
        row_problem<float>(50, 3, [=](std::size_t i, const vector<float>& x, vector<float>& g) {
          const float t = static_cast<float>(i) / 20;
          const float decay = std::exp(-x(2) * t);
          const float r = x(0) - x(1) / unit * decay - (1 - 2 * std::exp(-0.7F * t));
          g = {r, -r * decay / unit, r * x(1) / unit * t * decay};
        });
    const auto run = fit(problem, {.start = {3, 5 * unit, 0.2F}});
    EXPECT_EQ(run.stop, stop_reason::converged) << unit;
    EXPECT_NEAR(run.x(1) / unit, 2, 1e-3) << unit;
    EXPECT_NEAR(run.x(2), 0.7, 1e-3) << unit;
  }
}

TEST(FitOwn, AStartFarAboveATinyMinimiserExcusesNoError) {
  // (x/u − 1)²/2 up to 2u, past which it rises as a logarithm. No epochs are allowed, so only the check runs.
  constexpr double u = 1e-26;
  const auto problem = row_problem(1, 1, [](std::size_t, const vector<>& x, vector<>& g) {
    g(0) = x(0) < 2 * u ? (x(0) / u - 1) / u : 2 / x(0);
  });
  const auto stop_at = [&](double x) {
    const snapshot<> there{{.x = {x}, .v = {0}, .memory = zeros(1 + 8)}};  // An earlier version's layout.
    return fit(problem, {.tolerance = 1e30, .epochs = 0, .resume = there, .start = {1}}).stop;
  };
  EXPECT_EQ(stop_at(u), stop_reason::converged);
  EXPECT_NE(stop_at(1.5 * u), stop_reason::converged);
}

TEST(OwnProblem, OneRowInMixedUnitsIsNotConfirmedEarly) {
  // Σ (uⱼxⱼ − 1)²/2, with units of 1e-8 and 1e8 in turn.
  const auto unit = [](std::size_t j) { return j % 2 == 0 ? 1e-8 : 1e8; };
  for (const std::size_t d : {60, 1100}) {
    const auto problem = row_problem(1, d, [&](std::size_t, const vector<>& x, vector<>& g) {
      for (std::size_t j = 0; j < d; ++j) g(j) = unit(j) * (unit(j) * x(j) - 1);
    });
    const auto run =
        fit(problem, {.epochs = 100, .start = vector_of(d, [&](std::size_t j) { return 0.5 / unit(j); })});
    if (d == 60) {
      EXPECT_EQ(run.stop, stop_reason::converged);
    }
    EXPECT_TRUE(run.stop != stop_reason::converged || std::abs(run.x(0) * unit(0) - 1) < 1e-6) << d;
  }
}

}  // namespace
