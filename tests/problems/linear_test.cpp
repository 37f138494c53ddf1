#include <hwy/targets.h>

#include <limits>
#include <numeric>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

constexpr std::array losses{loss_kind::logistic, loss_kind::softmax, loss_kind::squared};

/// Calls `test` with each instruction set that this machine supports.
void for_each_target(const auto& test) {
  for (std::int64_t targets = hwy::SupportedTargets(); targets != 0; targets &= targets - 1) {
    SCOPED_TRACE(hwy::TargetName(targets & -targets));
    hwy::SetSupportedTargetsForTest(targets & -targets);
    test();
  }
  hwy::SetSupportedTargetsForTest(0);
}

/// A random weighted problem, dense and sparse, with its gradient as a plain loop.
template <class T>
struct example {
  static constexpr std::size_t rows = 37;
  static constexpr double l2 = 0.25;
  loss_kind loss;
  std::size_t columns;
  intercept_kind intercept;
  std::size_t outputs = loss == loss_kind::softmax ? 4 : 1;
  std::size_t width = columns + (intercept == intercept_kind::none ? 0 : 1);
  matrix<T> dense = allocate_matrix<T>(rows, columns);
  sparse_matrix<T> sparse{.columns = columns};
  vector<T> labels = zeros<T>(rows), weights = zeros<T>(rows), x = zeros<T>(outputs * width);

  example(loss_kind kind, std::size_t d, intercept_kind bias) : loss(kind), columns(d), intercept(bias) {
    random_stream random(d);
    for (std::size_t i = 0; i < rows; ++i) {
      labels(i) = static_cast<T>(i % std::max<std::size_t>(outputs, 2));
      weights(i) = static_cast<T>(random.uniform());
      for (std::uint32_t j = 0; j < columns; ++j) {
        dense(i, j) = random.uniform() < 0.3 ? 0 : static_cast<T>(random.normal());
        if (dense(i, j) == 0) continue;
        sparse.column_indices.push_back(j);
        sparse.values.push_back(dense(i, j));
      }
      sparse.row_starts.push_back(sparse.values.size());
    }
    for (T& element : x.storage()) element = static_cast<T>(random.normal() / 2);
  }

  linear_problem<T> problem(matrix_view<T> features) const {
    return {loss, features, labels, {.l2 = l2, .intercept = intercept, .weights = weights}};
  }

  std::vector<double> plain_sum(batch chosen) const {
    std::vector<double> sum(x.size());
    for (const std::size_t i : chosen) {
      const auto y = [&](std::size_t j) -> double { return j < columns ? dense(i, j) : 1; };
      std::vector<double> m(outputs);
      double total = 0;
      for (std::size_t j = 0; j < x.size(); ++j) m[j / width] += x(j) * y(j % width);
      for (const double margin : m) total += std::exp(margin);
      for (std::size_t j = 0; j < x.size(); ++j) {
        const std::size_t k = j / width;
        double r = (loss == loss_kind::squared ? m[0] : 1 / (1 + std::exp(-m[0]))) - labels(i);
        if (loss == loss_kind::softmax) r = std::exp(m[k]) / total - (labels(i) == static_cast<T>(k) ? 1 : 0);
        sum[j] += weights(i) * r * y(j % width) +
                  (j % width < columns || intercept == intercept_kind::penalized ? l2 * x(j) : 0);
      }
    }
    return sum;
  }
};

template <class T>
void expect_plain_sums(const example<T>& made) {
  std::vector<std::size_t> order(made.rows);
  std::iota(order.begin(), order.end(), 0);
  random_stream(1).shuffle(order);
  for (const std::size_t count : {0, 1, 7, 16, 37}) {
    const batch rows = batch(order).first(count);
    const auto expected = made.plain_sum(rows);
    for_each_target([&] {
      for (const auto& features : {matrix_view<T>(made.dense), matrix_view<T>(made.sparse)}) {
        auto sum = made.x;
        made.problem(features).sum_gradients(rows, made.x, sum);
        for (std::size_t j = 0; j < sum.size(); ++j)
          ASSERT_NEAR(sum(j), expected[j], 300 * std::numeric_limits<T>::epsilon())
              << made.columns << " columns, " << count << " rows";
      }
    });
  }
}

TEST(Kernel, EveryTargetAgreesWithAPlainLoop) {
  for (const loss_kind loss : losses)
    for (const std::size_t columns : {1, 2, 3, 4, 5, 8, 9, 15, 16, 17, 33}) {
      const auto intercept = static_cast<intercept_kind>(columns % 3);
      expect_plain_sums(example<double>(loss, columns, intercept));
      expect_plain_sums(example<float>(loss, columns, intercept));
    }
}

TEST(Kernel, ManyPointsAgreeWithOneAtATime) {
  for (const loss_kind loss : losses) {
    example<double> made(loss, 9, intercept_kind::free);
    const std::vector<std::size_t> rows{3, 30, 8, 1, 22};
    auto points = zeros(5 * made.x.size());
    std::vector<double> expected;
    for (std::size_t k = 0; k < 5; ++k) {
      scale(made.x, -0.8);
      std::ranges::copy(made.x.storage(), points.data() + k * made.x.size());
      std::ranges::copy(made.plain_sum(rows), std::back_inserter(expected));
    }
    for_each_target([&] {
      auto sums = points;
      made.problem(made.dense).sum_gradients_at_points(rows, points, sums);
      for (std::size_t j = 0; j < sums.size(); ++j) ASSERT_NEAR(sums(j), expected[j], 1e-14);
    });
  }
}

template <class T>
void expect_accurate_at_any_margin() {
  const matrix<T> one{{1}};
  const logistic<T> problem(one, {1}, {.l2 = 0, .intercept = intercept_kind::none});
  for (int step = -4000; step <= 4000; step += std::abs(step) < 200 ? 1 : 25) {
    const T m = static_cast<T>(step) / 4;
    const auto near = [](double value, long double exact) {
      return std::abs(value - exact) <=
             4 * std::numeric_limits<T>::epsilon() * std::abs(exact) + 2 * std::numeric_limits<T>::min();
    };
    const long double e = std::exp(-static_cast<long double>(m));
    ASSERT_TRUE(near(full_gradient(problem, {m})(0), -e / (1 + e))) << "margin " << m;
    ASSERT_TRUE(near(problem.objective({m}), std::log1p(e))) << "margin " << m;
  }
}

TEST(Logistic, IsAccurateOutToMarginsOfAThousand) {
  for_each_target(expect_accurate_at_any_margin<double>);
  for_each_target(expect_accurate_at_any_margin<float>);
}

TEST(Softmax, IsAccurateAtMarginsOfAThousand) {
  const matrix<> one{{1}};
  const softmax problem(one, vector<>{2}, {.l2 = 0, .intercept = intercept_kind::none});
  EXPECT_EQ(problem.objective({1000, 0, -1000}), 2000);
  for_each_target(
      [&] { EXPECT_EQ(values_of(full_gradient(problem, {1000, 0, -1000})), (std::vector{1.0, 0.0, -1.0})); });
}

TEST(Linear, SmoothnessIsTheGreatestEigenvalue) {
  const matrix<> y{{2, 1}, {1, 2}};  // YᵀY has eigenvalues 9 and 1.
  const vector<> z{0, 1};
  EXPECT_NEAR(least_squares(y, z, {.l2 = 1, .intercept = intercept_kind::none}).smoothness(), 9.0 / 2 + 1,
              1e-14);
  EXPECT_NEAR(logistic(y, z, {.l2 = 0}).smoothness(), 11.0 / 8, 1e-14);  // With the ones, YYᵀ is (6 5; 5 6).
  EXPECT_NEAR(paper_l2(y), 11.0 / 8 / std::sqrt(2), 1e-14);
}

TEST(Linear, ViewsTheCallersMatrix) {
  matrix<> y{{1}};
  const least_squares problem(y, vector<>{0}, {.l2 = 0, .intercept = intercept_kind::none});
  y(0, 0) = 3;
  EXPECT_EQ(full_gradient(problem, {1})(0), 9);
}

TEST(Linear, RejectsBadInput) {
  const matrix<> y{{1}, {2}};
  const matrix<> holed{{1}, {NAN}};
  const vector<> z{0, 1};
  const sparse_matrix<> repeated{
      .columns = 3, .row_starts = {0, 2}, .column_indices = {1, 1}, .values = {1, 1}};
  const sparse_matrix<> outside{.columns = 3, .row_starts = {0, 1}, .column_indices = {3}, .values = {1}};
  EXPECT_TRUE(
      throws([&] { return logistic(y, vector<>{0, 1, 1}); }, "the size of labels must be 2, but is 3"));
  EXPECT_TRUE(throws([&] { return logistic(y, vector<>{-1, 1}); }, "from 0 to 1, but is -1"));
  EXPECT_TRUE(throws([&] { return softmax(y, vector<>{0, 1.5}); }, "but is 1.5"));
  EXPECT_TRUE(throws([&] { return logistic(holed, z); }, "each feature must be finite"));
  EXPECT_TRUE(throws([&] { return logistic(y, z, {.l2 = -1}); }, "l2"));
  EXPECT_TRUE(throws([&] { return logistic(y, z, {.weights = {1, -1}}); }, "each weight"));
  EXPECT_TRUE(throws([&] { return logistic(y, z, {.class_weights = {1}}); }, "class_weights must be 2"));
  EXPECT_TRUE(throws([&] { full_gradient(logistic(y, z), {1}); }, "the size of x must be 2, but is 1"));
  EXPECT_TRUE(throws([&] { return logistic(y, vector<>{0, 0.5}, {.class_weights = {1, 2}}); },
                     "0 or 1 when classes"));
  EXPECT_TRUE(
      throws([&] { logistic(y, z).margins(std::vector<std::size_t>{2}, zeros(2)); }, "less than size()"));
  EXPECT_TRUE(throws([&] { logistic(y, z).weight(2); }, "less than size()"));
  EXPECT_TRUE(throws([&] { allocate_matrix(SIZE_MAX / 2, 3); }, "addressable"));
  const sparse_matrix<> falling{.columns = 3, .row_starts = {0, 1, 0}};
  EXPECT_TRUE(throws([&] { return matrix_view(falling); }, "a rising list"));
  EXPECT_TRUE(throws([&] { return matrix_view(repeated); }, "greater than the one before"));
  EXPECT_TRUE(throws([&] { return matrix_view(outside); }, "less than columns"));
}

TEST(SimulatedData, HasThePapersShape) {
  const auto data = simulated_data();
  ASSERT_EQ(data.features.size(), 1024U * 25);
  for (std::size_t j = 0; j < 25; ++j) {
    double variance = 0;
    for (std::size_t i = 0; i < 1024; ++i) variance += std::pow(data.features(i, j), 2) / 1024;
    EXPECT_NEAR(variance / std::pow(std::array{5.0, 1.0, 0.2, 0.2, 0.2}[j / 5], 2), 1,
                5 * std::sqrt(2.0 / 1024));
  }
}

}  // namespace
