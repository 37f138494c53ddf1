module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "kernels/memory.hpp"
module symsplit;

namespace symsplit {
namespace {

std::size_t cells(std::size_t rows, std::size_t columns) {
  if (columns > 0 && rows > std::numeric_limits<std::size_t>::max() / columns)
    reject("rows × columns", static_cast<double>(rows) * static_cast<double>(columns), "addressable");
  return rows * columns;
}

}  // namespace

template <class T>
matrix_view<T>::matrix_view(std::span<const T> row_major, std::size_t rows, std::size_t columns)
    : rows_(rows), columns_(columns), stride_(columns), values_(row_major) {
  require_size("the matrix's values", row_major.size(), cells(rows, columns));
}

template <class T>
matrix_view<T>::matrix_view(std::span<const T> row_major, std::size_t rows, std::size_t columns,
                            std::size_t row_stride)
    : rows_(rows), columns_(columns), stride_(row_stride) {
  if (row_stride < columns) reject("row_stride", static_cast<double>(row_stride), "at least the columns");
  const std::size_t needed = rows == 0 ? 0 : cells(rows, row_stride) - (row_stride - columns);
  if (row_major.size() < needed) require_size("the matrix's values", row_major.size(), needed);
  values_ = row_major.first(needed);
}

template <class T>
matrix_view<T>::matrix_view(std::span<const T> values, std::span<const int> column_indices,
                            std::span<const int> row_starts, std::size_t columns)
    : rows_(row_starts.size() - 1),
      columns_(columns),
      values_(values),
      column_indices_(reinterpret_cast<const std::uint32_t*>(column_indices.data()), column_indices.size()) {
  for (const auto indices : {column_indices, row_starts})
    if (!indices.empty() && std::ranges::min(indices) < 0)
      reject("each index", std::ranges::min(indices), "non-negative");
  const auto starts = std::make_shared<const std::vector<std::size_t>>(row_starts.begin(), row_starts.end());
  storage_ = starts;
  row_starts_ = *starts;
  check_sparse_rows();
}

template <class T>
matrix_view<T>::matrix_view(const sparse_matrix<T>& sparse)
    : rows_(sparse.row_starts.size() - 1),
      columns_(sparse.columns),
      values_(sparse.values),
      row_starts_(sparse.row_starts),
      column_indices_(sparse.column_indices) {
  check_sparse_rows();
}

template <class T>
void matrix_view<T>::check_sparse_rows() const {
  if (row_starts_.empty() || row_starts_[0] != 0 || !std::ranges::is_sorted(row_starts_))
    reject("row_starts", "not", "a rising list from 0");
  require_size("values", values_.size(), row_starts_.back());
  require_size("column_indices", column_indices_.size(), values_.size());
  for (std::size_t i = 0; i < rows_; ++i) {
    const auto row = column_indices_.subspan(row_starts_[i], row_starts_[i + 1] - row_starts_[i]);
    if (const auto fall = std::ranges::adjacent_find(row, std::greater_equal{}); fall != row.end())
      reject("each column index", fall[1], "greater than the one before it in its row");
    if (!row.empty() && row.back() >= columns_) reject("each column index", row.back(), "less than columns");
  }
}

template <class T>
matrix<T> allocate_matrix(std::size_t rows, std::size_t columns) {
  const std::size_t size = cells(rows, columns);
  matrix<T> untouched(typename matrix<T>::shape_type{rows, columns});
  kernels::prefer_huge_pages(untouched.data(), size * sizeof(T));
  return untouched;
}

template <class T>
void sparse_matrix<T>::reserve(std::size_t entries) {
  kernels::reserve_on_huge_pages(column_indices, entries);
  kernels::reserve_on_huge_pages(values, entries);
}

template <class T, class Matrix>
matrix_view<T> view_with_storage::keeping(Matrix owned) {
  const auto storage = std::make_shared<const Matrix>(std::move(owned));
  matrix_view<T> view(*storage);
  view.storage_ = storage;
  return view;
}

matrix_view<float> view_with_storage::of(matrix<float> dense) { return keeping<float>(std::move(dense)); }
matrix_view<double> view_with_storage::of(matrix<double> dense) { return keeping<double>(std::move(dense)); }
matrix_view<float> view_with_storage::of(sparse_matrix<float> sparse) {
  return keeping<float>(std::move(sparse));
}
matrix_view<double> view_with_storage::of(sparse_matrix<double> sparse) {
  return keeping<double>(std::move(sparse));
}

template struct sparse_matrix<float>;
template struct sparse_matrix<double>;
template class matrix_view<float>;
template class matrix_view<double>;
template matrix<float> allocate_matrix<float>(std::size_t, std::size_t);
template matrix<double> allocate_matrix<double>(std::size_t, std::size_t);

labelled_data simulated_data(std::uint64_t seed) {
  constexpr std::size_t rows = 1024;
  constexpr std::size_t columns = 25;
  constexpr std::array deviations{5.0, 1.0, 0.2, 0.2, 0.2};               // Five columns each.
  random_stream random(seed, std::numeric_limits<std::uint64_t>::max());  // A stream that no run is given.
  auto truth = zeros(columns + 1);
  for (double& coefficient : truth.storage()) coefficient = random.normal();

  labelled_data data{.features = allocate_matrix(rows, columns), .labels = zeros(rows)};
  for (std::size_t i = 0; i < rows; ++i) {
    double margin = truth(columns);
    for (std::size_t j = 0; j < columns; ++j) {
      data.features(i, j) = deviations[j / 5] * random.normal();
      margin += truth(j) * data.features(i, j);
    }
    data.labels(i) = random.uniform() < 1 / (1 + std::exp(-margin)) ? 1 : 0;
  }
  return data;
}

}  // namespace symsplit
