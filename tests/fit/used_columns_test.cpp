// Sparse data whose columns are mostly empty are fitted without those.
#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

/// Its column j is column `spacing` × j + 1 of the sparse matrix.
struct spread_data {
  static constexpr std::size_t rows = 90, used = 6, spacing = 3000;
  matrix<> dense = allocate_matrix(rows, used);
  sparse_matrix<> sparse{.columns = spacing * used};
  vector<> labels = zeros(rows), weights = zeros(rows);

  explicit spread_data(double classes) {
    random_stream random(3);
    for (std::size_t i = 0; i < rows; ++i) {
      labels(i) = std::fmod(i, classes);
      weights(i) = 1 + random.uniform();
      for (std::uint32_t j = 0; j < used; ++j) {
        sparse.column_indices.push_back(spacing * j + 1);
        sparse.values.push_back(dense(i, j) = random.normal() + labels(i) / (j + 1));
      }
      sparse.row_starts.push_back(sparse.values.size());
    }
  }
};

TEST(UsedColumns, GetTheCoefficientsThatTheyWouldAlone) {
  constexpr std::size_t used = spread_data::used;
  for (const double classes : {2, 3})
    for (const any_penalty& penalty : {any_penalty(), any_penalty(l1_penalty(0.02))}) {
      const spread_data data(classes);
      const loss_kind loss = classes == 2 ? loss_kind::logistic : loss_kind::softmax;
      const linear_problem<> alone(loss, data.dense, data.labels, {.weights = data.weights});
      const linear_problem<> spread(loss, data.sparse, data.labels, {.weights = data.weights});
      const vector<> narrow = fit(alone, {.penalty = penalty}).x;
      auto expected = zeros(spread.dimension());
      for (std::size_t k = 0; k < alone.outputs(); ++k)
        for (std::size_t j = 0; j <= used; ++j)
          expected(k * spread.layout().width() + spread_data::spacing * j + (j < used ? 1 : 0)) =
              narrow(k * (used + 1) + j);
      const auto run = fit(spread, {.penalty = penalty});
      EXPECT_EQ(run.stop, stop_reason::converged);
      EXPECT_LT(distance(run.x, expected), 1e-6);
    }
}

TEST(UsedColumns, AreWatchedAndResumedAtTheWholeSize) {
  const spread_data data(3);
  const softmax problem(data.sparse, data.labels);
  const auto first = fit(problem, {}, [&](const snapshot<>& now) {
    EXPECT_EQ(now.x.size(), problem.dimension());
    return true;
  });
  ASSERT_EQ(first.stop, stop_reason::stopped);
  EXPECT_EQ(distance(fit(problem, {.resume = first}).x, fit(problem).x), 0);
  snapshot<> damaged = first;
  damaged.memory = zeros(problem.dimension() + 1);
  EXPECT_TRUE(throws([&] { fit(problem, {.resume = damaged}); }, std::to_string(damaged.memory.size())));
}

TEST(UsedColumns, LeaveTheOthersToAStartOrABoundThatIsNotZero) {
  const spread_data data(2);
  const logistic problem(data.sparse, data.labels);
  EXPECT_EQ(fit(problem, {.penalty = bounds(0.25, 9)}).x(0), 0.25);
  auto start = zeros(problem.dimension());
  start(0) = 0.5;
  EXPECT_EQ(fit(problem, {.epochs = 0, .start = start}).x(0), 0.5);
  EXPECT_NEAR(fit(problem, {.start = start}).x(0), 0, 1e-6);
  EXPECT_TRUE(throws([&] { fit(problem, {.start = zeros(spread_data::used + 1)}); }, "must be 18001"));
}

TEST(UsedColumns, KeepTheirNumbersInAWarning) {
  spread_data data(2);
  for (std::size_t i = 0; i < spread_data::rows; ++i)
    data.sparse.values[i * spread_data::used + 2] = i == 1 ? 1 : 0;
  const auto run = fit(logistic(data.sparse, data.labels, {.l2 = 0}));
  EXPECT_EQ(run.separating_columns, std::vector<std::size_t>{2 * spread_data::spacing + 1});
  EXPECT_NE(run.message.find("columns 6001 "), std::string::npos) << run.message;
}

}  // namespace
