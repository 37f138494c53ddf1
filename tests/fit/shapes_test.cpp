// `fit` on each shape of data that has a metric or a start of its own.
#include <numeric>
#include <tuple>
#include <utility>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

/// The greatest entry of ∇F(x) by a plain loop, for logistic regression or softmax with a free intercept.
double steepest_slope(const linear_problem<>& problem, const vector<>& x) {
  const std::size_t width = problem.layout().width();
  std::vector<double> g(x.size());
  for (std::size_t j = 0; j < g.size(); ++j) g[j] = j % width + 1 < width ? problem.l2() * x(j) : 0;
  std::vector<double> odds(problem.outputs());
  for (std::size_t i = 0; i < problem.size(); ++i) {
    double total = odds.size() == 1 ? 1 : 0;
    for (std::size_t k = 0; k < odds.size(); ++k) {
      const double* line = x.data() + k * width;
      double margin = line[width - 1];
      problem.features().for_each_in_row(i, [&](std::size_t j, double y) { margin += line[j] * y; });
      total += odds[k] = std::exp(margin);
    }
    for (std::size_t k = 0; k < odds.size(); ++k) {
      const bool is_label = problem.labels()[i] == static_cast<double>(odds.size() == 1 ? 1 : k);
      const double slope =
          problem.weight(i) * (odds[k] / total - (is_label ? 1 : 0)) / static_cast<double>(problem.size());
      problem.features().for_each_in_row(i, [&](std::size_t j, double y) { g[k * width + j] += slope * y; });
      g[k * width + width - 1] += slope;
    }
  }
  return std::max(std::ranges::max(g), -std::ranges::min(g));
}

struct dense_case {
  matrix<> y;
  vector<> z;

  /// The columns share one strong factor, which also decides the class.
  dense_case(std::size_t rows, std::size_t width, double classes = 2)
      : y(allocate_matrix(rows, width)), z(zeros(rows)) {
    random_stream random(1);
    for (std::size_t i = 0; i < rows; ++i) {
      const double factor = random.uniform();
      for (std::size_t j = 0; j < width; ++j) y(i, j) = 5 * factor + random.uniform();
      z(i) = std::floor(classes * (factor + random.uniform()) / 2);
    }
  }
};

/// Standard normal columns, each with this correlation to the last, and classes from a random linear model.
struct normal_case {
  matrix<> y;
  vector<> z;

  normal_case(std::size_t rows, std::size_t width, std::size_t classes, double correlation)
      : y(allocate_matrix(rows, width)), z(zeros(rows)) {
    random_stream random(3);
    std::vector<double> model(classes * width);
    for (double& entry : model) entry = 2 * random.normal() / std::sqrt(static_cast<double>(width));
    std::vector<double> scores(classes);
    for (std::size_t i = 0; i < rows; ++i) {
      double* const row = &y(i, 0);
      row[0] = random.normal();
      for (std::size_t j = 1; j < width; ++j)
        row[j] = correlation * row[j - 1] + std::sqrt(1 - correlation * correlation) * random.normal();
      for (std::size_t k = 0; k < classes; ++k)
        scores[k] = std::inner_product(row, row + width, &model[k * width], random.normal());
      z(i) = static_cast<double>(std::ranges::max_element(scores) - scores.begin());
    }
  }
};

/// One-hot fields of 4, 16, 64 … levels, of which a few are common.
struct one_hot_case {
  sparse_matrix<> y;
  vector<> z;

  one_hot_case(std::size_t rows, std::uint32_t fields, double classes = 2) : z(zeros(rows)) {
    random_stream random(2);
    for (std::size_t i = 0; i < rows; ++i) {
      y.columns = 0;
      for (std::uint32_t levels = 4; levels <= 1U << 2 * fields; levels *= 4) {
        y.column_indices.push_back(static_cast<std::uint32_t>(y.columns) +
                                   static_cast<std::uint32_t>(levels * std::pow(random.uniform(), 3)));
        y.values.push_back(1);
        y.columns += levels;
      }
      y.row_starts.push_back(y.values.size());
      z(i) = std::floor(classes * (y.column_indices[i * fields] + 4 * random.uniform()) / 7);
    }
  }
};

fit_result<> expect_solved(const linear_problem<>& problem, std::string_view metric, double most_passes,
                           const fit_options<>& options = {}) {
  auto run = fit(problem, options);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_EQ(run.metric, metric);
  EXPECT_EQ(run.preconditioner, metric == "full" ? "cholesky" : "conjugate-gradient");
  EXPECT_LT(steepest_slope(problem, run.x), 1e-8);
  EXPECT_LT(run.passes, most_passes);
  return run;
}

TEST(FitShapes, TallDataStartFromASample) {
  const dense_case data(33'000, 3);
  const logistic problem(data.y, data.z);
  expect_solved(problem, "full", 15);
  // ∇F at 0 and at the end take a pass each, and less than one more brings F to within a hundredth.
  const auto first = fit(problem, {}, [](const snapshot<>&) { return true; });
  EXPECT_LT(first.passes, 3);
  EXPECT_LT(problem.objective(first.x), 1.01 * problem.objective(fit(problem).x));
}

TEST(FitShapes, OnePassGivesTheReferenceAndEvaluatesASampledStart) {
  for (const std::size_t classes : {2, 3}) {
    const normal_case data(33'000, 3, classes, 0.5);
    auto weights = zeros(data.z.size());
    for (std::size_t i = 0; i < weights.size(); ++i) weights(i) = static_cast<double>(i % 3);
    const linear_problem<> problem(classes == 2 ? loss_kind::logistic : loss_kind::softmax, data.y, data.z,
                                   {.l2 = 0.01, .weights = weights});
    const double reference = norm(full_gradient(problem, zeros(problem.dimension())));
    for (const std::size_t epochs : {2, 4}) {  // The first stops before that pass.
      const auto run = fit(problem, {.epochs = epochs});
      EXPECT_NEAR(run.relative_gradient, norm(full_gradient(problem, run.x)) / reference, 1e-12);
    }
    expect_solved(problem, "full", classes == 2 ? 8 : 11);
  }
}

TEST(FitShapes, ASampleMayMissAClass) {
  dense_case data(33'000, 2);
  data.z.fill(0);
  data.z(100) = data.z(20'000) = 1;
  expect_solved(logistic(data.y, data.z), "full", 60);
}

struct counts_loss {
  double value(double m, double z) const { return std::exp(m) - z * m; }
  double slope(double m, double z) const { return std::exp(m) - z; }
  double curvature(double m, double) const { return std::exp(m); }
};

TEST(FitShapes, ASampleMayMissARowThatThenOverflows) {
  // The other rows alone have their best slope at 1. N F′ = 20,000 (eˣ − e) + 1000 (exp(1000x) − 1).
  auto y = allocate_matrix(40'001, 1);
  auto z = zeros(40'001);
  for (std::size_t i = 0; i < z.size(); ++i) z(i) = std::exp(y(i, 0) = static_cast<double>(i % 2));
  y(0, 0) = 1000;
  const auto run = fit(linear_problem<>(counts_loss{}, y, z, {.l2 = 0, .intercept = intercept_kind::none}));
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(20 * (std::exp(run.x(0)) - std::exp(1)) + std::expm1(1000 * run.x(0)), 0, 1e-6);
}

TEST(FitShapes, SparseDataFactorTheirCommonestColumns) {
  const one_hot_case data(12'000, 5);
  expect_solved(logistic(data.y, data.z), "block", 80);
}

TEST(FitShapes, ClassesShareTheColumnsFactor) {
  const dense_case dense(300, 40, 52);
  expect_solved(softmax(dense.y, dense.z, {.l2 = 0.05, .classes = 52}), "kronecker", 200);
  const one_hot_case sparse(2000, 5, 3);
  expect_solved(softmax(sparse.y, sparse.z), "kronecker", 120);
}

TEST(FitShapes, EachClassIsCentredOnItsOwnMean) {
  const normal_case data(2000, 40, 60, 0);
  expect_solved(softmax(data.y, data.z), "kronecker", 85);
}

TEST(FitShapes, FewerRowsDoNotLoseTheColumnsFactor) {
  for (const std::size_t rows : {350, 1000}) {
    const normal_case data(rows, 300, 8, 0.98);
    expect_solved(softmax(data.y, data.z), "kronecker", 130);
  }
}

TEST(FitShapes, AFactorTakesASmallerSampleBeforeItIsGivenUp) {
  const normal_case data(5000, 700, 2, 0.98);
  expect_solved(logistic(data.y, data.z), "full", 50);
}

TEST(FitShapes, ASlowFitEarnsTheColumnsFactor) {
  const normal_case data(1200, 1050, 3, 0.98);
  expect_solved(softmax(data.y, data.z), "kronecker", 260);
}

TEST(FitShapes, WideDataAreSolvedInTheSpanOfTheRows) {
  for (const double classes : {2, 3}) {
    dense_case data(24, 3000, classes);
    for (std::size_t j = 0; j < 3000; ++j) data.y(1, j) = data.y(0, j);
    auto weights = zeros(24);
    for (std::size_t i = 0; i < 24; ++i) weights(i) = static_cast<double>(i % 3);
    expect_solved(linear_problem<>(classes == 2 ? loss_kind::logistic : loss_kind::softmax, data.y, data.z,
                                   {.weights = weights}),
                  "row-span", 12);
  }
}

TEST(FitShapes, WideSparseDataTakeOneScale) {
  const one_hot_case data(300, 6);
  expect_solved(logistic(data.y, data.z, {.l2 = 1e-5}), "block", 140);
}

TEST(FitShapes, WideSparseDataAlsoFactorTheirCommonestColumns) {
  const one_hot_case data(3000, 8);
  expect_solved(logistic(data.y, data.z), "block", 55);
}

TEST(FitShapes, HubersLossIsConfirmedWithFewRowsInItsQuadraticPart) {
  dense_case data(3000, 3);
  for (std::size_t i = 0; i < 3000; ++i) data.z(i) = 1e4 * std::sin(static_cast<double>(i));
  const auto run = fit(linear_problem<>(loss_kind::huber, data.y, data.z, {.l2 = 0.01}));
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(run.passes, 15) << "the bound from λ needs no Newton step";
}

TEST(FitShapes, WideDataKeepAStartThatIsTheMinimiser) {
  const dense_case data(10, 600);
  const logistic problem(data.y, data.z);
  EXPECT_EQ(fit(problem, {.start = fit(problem, {.tolerance = 1e-10}).x}).epochs, 0U);
}

TEST(FitShapes, MinibatchesWorkInEachMetric) {
  const one_hot_case data(1500, 5, 3);
  const auto run =
      expect_solved(softmax(data.y, data.z, {.l2 = 0.01}), "kronecker", 200, {.batch_size = 500});
  EXPECT_LT(run.friction, 2) << "a rough preconditioner leaves slow modes, which want less friction";
}

TEST(FitShapes, AColumnWithAnOffsetIsCentredInTheBlock) {
  one_hot_case data(12'000, 5);
  const auto clock = [&](double offset) {
    sparse_matrix<> y = data.y;
    for (std::size_t k = 0; k < y.values.size(); k += 5)
      y.values[k] = offset + std::exchange(y.column_indices[k], 0);
    return fit(logistic(y, data.z), {.tolerance = 1e-6});
  };
  const auto far = clock(1e5);
  EXPECT_EQ(far.stop, stop_reason::converged);
  const auto near = clock(0);
  EXPECT_NEAR(far.x(0), near.x(0), 1e-5);
  EXPECT_LT(far.epochs, 2 * near.epochs);
}

TEST(FitProgress, IsReportedAfterEachPass) {
  const dense_case data(500, 4);
  std::vector<fit_progress> reports;
  const auto run =
      fit(logistic(data.y, data.z), {.progress = [&](const fit_progress& now) { reports.push_back(now); }});
  ASSERT_GT(reports.size(), 5U);
  for (std::size_t k = 0; k < reports.size(); ++k)
    EXPECT_EQ(reports[k].passes, k + 2);  // ∇F(0) is the first.
  EXPECT_EQ(reports.back().passes, run.passes);
  EXPECT_EQ(reports.back().relative_gradient, run.relative_gradient);
}

/// From each period, a resumed fit shows only the later ones, and ends as the unbroken one does.
void expect_exact_resumption(const linear_problem<>& problem, fit_options<> options = {}) {
  std::vector<snapshot<>> periods;
  const auto whole = fit(problem, options, [&](const snapshot<>& now) { periods.push_back(now); });
  ASSERT_GT(periods.size(), 1U);
  for (std::size_t seen = 0; const auto& period : periods) {
    std::size_t later = 0;
    options.resume = period;
    const auto resumed = fit(problem, options, [&](const snapshot<>&) { ++later; });
    EXPECT_EQ(++seen + later, periods.size());
    EXPECT_EQ(values_of(resumed.x), values_of(whole.x));
    EXPECT_EQ(std::tie(resumed.passes, resumed.metric, resumed.retries, resumed.friction),
              std::tie(whole.passes, whole.metric, whole.retries, whole.friction));
  }
}

TEST(FitProgress, EachStageResumesExactly) {
  const dense_case tall(33'000, 2);
  expect_exact_resumption(logistic(tall.y, tall.z));
  const dense_case wide(10, 600);
  expect_exact_resumption(logistic(wide.y, wide.z));
  dense_case data(100, 4);
  expect_exact_resumption(logistic(data.y, data.z), {.batch_size = 2});
  const dense_case lasso(40, 300);
  expect_exact_resumption(logistic(lasso.y, lasso.z, {.l2 = 0}), {.penalty = l1_penalty(0.005)});
  data.y(0, 0) = 1e12;  // It takes Newton's steps to get past this.
  expect_exact_resumption(logistic(data.y, data.z, {.l2 = 0}));
}

TEST(FitProgress, AStageThatDoesNotSuitTheResumedFitIsLeft) {
  dense_case data(100, 4);
  data.y(0, 0) = 1e12;
  const logistic problem(data.y, data.z, {.l2 = 0});
  fit(problem, {}, [&](const snapshot<>& now) {
    const auto run = fit(problem, {.resume = now, .penalty = l1_penalty(1e12)});
    EXPECT_EQ(std::ranges::count(run.x.storage(), 0.0), 4) << now.epochs;
  });
}

TEST(FitProgress, TheSpanOfTheRowsIsSolvedAPeriodAtATime) {
  const dense_case data(24, 3000);
  const logistic problem(data.y, data.z);
  std::vector<double> gradients;
  std::vector<double> objectives;
  const auto whole =
      fit(problem, {.progress = [&](const fit_progress& now) { gradients.push_back(now.relative_gradient); }},
          [&](const snapshot<>& now) { objectives.push_back(problem.objective(now.x)); });
  EXPECT_EQ(values_of(fit(problem).x), values_of(whole.x)) << "watching changes nothing";
  ASSERT_GT(objectives.size(), 2U);
  EXPECT_GT(objectives[0], objectives[1]);
  EXPECT_GT(std::ranges::count_if(gradients, [](double g) { return g > 1e-6 && g < 0.5; }), 2);

  const auto stopped = fit(problem, {}, [](const snapshot<>&) { return true; });
  const auto cut_short = fit(problem, {.epochs = 2});
  EXPECT_EQ(std::tie(stopped.stop, cut_short.stop), std::tuple(stop_reason::stopped, stop_reason::completed));
  EXPECT_EQ(problem.objective(stopped.x), objectives[0]);
  EXPECT_EQ(problem.objective(cut_short.x), objectives[0]);

  const vector<> near = fit(problem, {.epochs = 6}).x;
  EXPECT_LE(problem.objective(fit(problem, {.epochs = 2, .start = near}).x), problem.objective(near));
}

TEST(FitProgress, ARoundMayBeResumedWithAnotherTolerance) {
  const dense_case data(500, 4);
  const logistic problem(data.y, data.z);
  const auto part = fit(problem, {.epochs = 4});
  EXPECT_EQ(part.epochs, 4U);
  EXPECT_LT(part.passes, 12);
  // At this tolerance the round would have ended sooner, so its steps cannot be taken again.
  const auto loose = fit(problem, {.tolerance = 0.9, .resume = part});
  EXPECT_EQ(loose.stop, stop_reason::converged);
  EXPECT_GE(loose.epochs, 4U);
  EXPECT_LE(problem.objective(loose.x), problem.objective(part.x));
  std::vector<std::size_t> epochs;
  const auto tight = fit(problem, {.tolerance = 1e-11, .resume = part},
                         [&](const snapshot<>& now) { epochs.push_back(now.epochs); });
  EXPECT_EQ(epochs.at(0), 6U);
  EXPECT_LT(steepest_slope(problem, tight.x), 1e-11);
}

TEST(FitProgress, AConfirmedFitIsCheckedAgainOnResuming) {
  const dense_case data(500, 4);
  const auto rough = fit(logistic(data.y, data.z), {.tolerance = 0.01});
  expect_solved(logistic(data.y, data.z), "full", 40, {.resume = rough});
  const logistic other(data.y, data.z, {.l2 = 1});
  EXPECT_LT(steepest_slope(other, fit(other, {.resume = fit(logistic(data.y, data.z))}).x), 1e-8);
}

}  // namespace
