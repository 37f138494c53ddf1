// Offsets in linear problems. tests/cli/test_offsets.py compares them with statsmodels.
#include <numeric>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

/// Offsets of Y s turn x into x + s, so the problem without them is the reference.
struct shifted_case {
  matrix<> y;
  vector<> z, offsets, shift;

  shifted_case(std::size_t rows, std::size_t columns)
      : y(allocate_matrix(rows, columns)), z(zeros(rows)), offsets(z), shift(zeros(columns + 1)) {
    random_stream random(5);
    for (double& s : shift.storage()) s = random.normal() / std::sqrt(static_cast<double>(columns));
    for (std::size_t i = 0; i < rows; ++i) {
      offsets(i) = shift(columns);
      for (std::size_t j = 0; j < columns; ++j) offsets(i) += shift(j) * (y(i, j) = random.normal());
      z(i) = y(i, 0) + 2 * random.normal() > 0 ? 1 : 0;
    }
  }
};

constexpr std::array one_margin_losses{loss_kind::logistic, loss_kind::squared, loss_kind::poisson,
                                       loss_kind::huber, loss_kind::squared_hinge};

TEST(Offsets, ShiftTheValueTheGradientAndTheCurvature) {
  const shifted_case data(37, 5);
  std::vector<std::size_t> rows(37);
  std::iota(rows.rbegin(), rows.rend(), 0);
  const vector<> x = zeros(6);
  const vector<> u{1, -2, 3, 0, 1, 2};
  for (const loss_kind loss : one_margin_losses) {
    const linear_problem<> plain(loss, data.y, data.z, {.l2 = 0});
    const linear_problem<> shifted(loss, data.y, data.z, {.l2 = 0, .offsets = data.offsets});
    EXPECT_NEAR(shifted.objective(x), plain.objective(data.shift), 1e-13);
    EXPECT_LT(distance(full_gradient(shifted, x), full_gradient(plain, data.shift)), 1e-13);
    EXPECT_LT(distance(shifted.hessian_diagonal(rows, x), plain.hessian_diagonal(rows, data.shift)), 1e-13);
    EXPECT_LT(distance(shifted.hessian_product(x)(u), plain.hessian_product(data.shift)(u)), 1e-13);
    EXPECT_EQ(shifted.margins(rows, x)[0], data.offsets(36));
    EXPECT_NE(shifted.declared_settings(), plain.declared_settings());
  }
  EXPECT_EQ(logistic(data.y, data.z, {.offsets = data.offsets}).smoothness(),
            logistic(data.y, data.z).smoothness());
}

TEST(Offsets, ShiftTheMinimiser) {
  shifted_case data(200, 4);
  for (const double constant : {0.0, -800.0, 1e6}) {  // exp(m) underflows or overflows at x = 0.
    vector<> offsets = data.offsets;
    for (double& o : offsets.storage()) o += constant;
    for (const loss_kind loss : one_margin_losses) {
      SCOPED_TRACE(testing::Message() << any_loss(loss).name() << " " << constant);
      vector<> expected = fit(linear_problem<>(loss, data.y, data.z, {.l2 = 0})).x;
      add_scaled(expected, -1, data.shift);
      expected(4) -= constant;
      const auto run = fit(linear_problem<>(loss, data.y, data.z, {.l2 = 0, .offsets = offsets}));
      EXPECT_EQ(run.stop, stop_reason::converged) << run.message;
      EXPECT_LT(distance(run.x, expected), 1e-6);
    }
  }
}

/// Under the squared loss, an offset is taken from the label.
void expect_the_fit_of_the_differences(matrix_view<> y, const shifted_case& data,
                                       const any_penalty& penalty) {
  vector<> differences = data.z;
  add_scaled(differences, -1, data.offsets);
  const auto run = fit(least_squares(y, data.z, {.offsets = data.offsets}), {.penalty = penalty});
  const auto reference = fit(least_squares(y, differences), {.penalty = penalty});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_LT(distance(run.x, reference.x), 1e-6);
  EXPECT_EQ(run.metric, reference.metric);
  EXPECT_LE(run.passes, reference.passes + 5) << "a copy of the problem has lost the offsets";
}

TEST(Offsets, ReachTheCopiesThatFitMakesOfWideData) {
  const shifted_case data(30, 2100);
  expect_the_fit_of_the_differences(data.y, data, {});
  expect_the_fit_of_the_differences(data.y, data, l1_penalty(0.2));
  sparse_matrix<> mostly_empty{.columns = 40'000};
  for (std::uint32_t i = 0; i < 30; ++i) {
    mostly_empty.column_indices.push_back(9000 * (i % 4));
    mostly_empty.values.push_back(data.y(i, 0));
    mostly_empty.row_starts.push_back(i + 1);
  }
  expect_the_fit_of_the_differences(mostly_empty, data, {});
}

TEST(Offsets, BadOnesAreRefused) {
  const matrix<> y{{1.0}, {2.0}};
  const vector<> z{0, 1};
  EXPECT_TRUE(throws([&] { logistic(y, z, {.offsets = {1, 2, 3}}); }, "offsets"));
  EXPECT_TRUE(throws([&] { logistic(y, z, {.offsets = {1, -HUGE_VAL}}); }, "each offset must be finite"));
  EXPECT_TRUE(throws([&] { softmax(y, z, {.offsets = {1, 2}}); }, "a margin for each class"));
  EXPECT_TRUE(throws([&] { fit(least_squares(y, z, {.offsets = {1, 1e200}})); }, "the greatest offset"));
}

}  // namespace
