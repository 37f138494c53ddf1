// The user's own arrays.
#include <Eigen/SparseCore>
#if __has_include(<xtensor/containers/xtensor.hpp>)
#include <xtensor/containers/xtensor.hpp>
#else
#include <xtensor/xtensor.hpp>
#endif

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

const std::vector<double> entries{1, 0, 2, 0, 3, 4};  // 2 × 3, by rows.

void expect_entries(const matrix_view<>& view, const double* borrowed_from = nullptr) {
  ASSERT_EQ(view.rows(), 2U);
  ASSERT_EQ(view.columns(), 3U);
  std::vector<double> found(6);
  for (const std::size_t i : {0, 1})
    view.for_each_in_row(i, [&](std::size_t j, double y) { found[3 * i + j] = y; });
  EXPECT_EQ(found, entries);
  EXPECT_TRUE(!borrowed_from || view.values().data() == borrowed_from);
}

TEST(ViewOf, BorrowsRowsAndConvertsColumns) {
  using by_rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  const by_rows rows = Eigen::Map<const by_rows>(entries.data(), 2, 3);
  const Eigen::MatrixXd columns = rows;
  expect_entries(view_of(rows), rows.data());
  expect_entries(view_of(columns));
  expect_entries(view_of(by_rows(rows)));  // It outlives the temporary.
  by_rows wider = by_rows::Constant(2, 5, NAN);
  const auto middle = wider.middleCols(1, 3) = rows;
  expect_entries(view_of(middle), &wider(0, 1));

  const xt::xtensor<double, 2, xt::layout_type::column_major> tensor{{1, 0, 2}, {0, 3, 4}};
  expect_entries(view_of(tensor));
  const matrix<> ours = tensor;
  expect_entries(view_of(ours), ours.data());

  const Eigen::SparseMatrix<double, Eigen::RowMajor> sparse_rows = rows.sparseView();
  Eigen::SparseMatrix<double> sparse_columns = rows.sparseView();
  expect_entries(view_of(sparse_rows), sparse_rows.valuePtr());
  expect_entries(view_of(sparse_columns));
  sparse_columns.reserve(Eigen::VectorXi::Constant(3, 2));  // Leaves gaps.
  expect_entries(view_of(sparse_columns));
}

TEST(MatrixView, BorrowsCompressedRowsWithIntIndices) {
  const std::vector<double> values{1, 2, 3, 4};
  const std::vector starts{0, 2, 4};
  const auto view = [&](const std::vector<int>& indices) {
    return matrix_view<>(values, indices, starts, 3);
  };
  const std::vector indices{0, 2, 1, 2};
  expect_entries(view(indices), values.data());
  EXPECT_TRUE(throws([&] { view({0, -2, 1, 2}); }, "each index must be non-negative"));
  EXPECT_TRUE(throws([&] { view({2, 0, 1, 2}); }, "greater than the one before"));
  EXPECT_TRUE(throws([&] { view({0, 3, 1, 2}); }, "less than columns"));
}

TEST(MatrixView, SkipsTheGapsBetweenStridedRows) {
  for (const std::size_t width : {2, 9, 600}) {
    constexpr std::size_t rows = 20;
    auto packed = allocate_matrix(rows, width);
    std::vector<double> padded(rows * (width + 3), NAN);
    auto z = zeros(rows);
    for (std::size_t k = 0; k < packed.size(); ++k) {
      padded[k / width * (width + 3) + k % width] = packed.flat(k) = std::sin(k * k);
      z(k / width) = static_cast<double>(k / width % 2);
    }
    const logistic strided(matrix_view<>(padded, rows, width, width + 3), z);
    EXPECT_LT(distance(fit(strided).x, fit(logistic(packed, z)).x), 1e-12);
    const std::string declared = strided.declared_settings();
    padded[width] = 1;
    EXPECT_EQ(strided.declared_settings(), declared);
  }
  EXPECT_TRUE(throws([] { return matrix_view<>(entries, 2, 3, 2); }, "row_stride"));
  EXPECT_TRUE(
      throws([] { return matrix_view<>(entries, 2, 3, 4); }, "the size of the matrix's values must be 7"));
}

TEST(Borrowed, LabelsAndWeightsAreNotCopied) {
  const matrix<> y{{1}, {1}};
  const std::vector<double> z{2, 6};
  const std::vector<double> w{3, 1};
  const least_squares problem(
      y, borrowed(z),
      {.l2 = 0, .intercept = intercept_kind::none, .borrowed_weights = borrowed(w.data(), 2)});
  EXPECT_EQ(problem.labels().data(), z.data());
  EXPECT_NEAR(fit(problem).x(0), 3, 1e-9);
  EXPECT_TRUE(throws(
      [&] { return least_squares(y, borrowed(z), {.weights = {1, 1}, .borrowed_weights = borrowed(w)}); },
      "weights must be left out"));
  static_assert(!std::constructible_from<borrowed<double>, std::vector<double>>);
}

}  // namespace
