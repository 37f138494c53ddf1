/// The feature matrices that the built-in problems view.
module;
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>
export module symsplit:data;
import :vector;

namespace symsplit {
struct view_with_storage;
}

export namespace symsplit {

/// Compressed sparse rows: row i holds the entries row_starts[i] … row_starts[i + 1] − 1, by rising column.
template <class T = double>
struct sparse_matrix {
  std::size_t columns = 0;
  std::vector<std::size_t> row_starts{0};
  std::vector<std::uint32_t> column_indices{};
  std::vector<T> values{};

  /// Makes room for this many entries, on huge pages as `allocate_matrix` does.
  void reserve(std::size_t entries);
};

/// A view of a dense row-major or a sparse matrix, which must outlive the view. For an Eigen or xtensor
/// matrix in any layout, use `view_of`.
template <class T = double>
class matrix_view {
 public:
  matrix_view(std::span<const T> row_major, std::size_t rows, std::size_t columns);
  /// Row i starts at row_major[i · row_stride].
  matrix_view(std::span<const T> row_major, std::size_t rows, std::size_t columns, std::size_t row_stride);
  /// Compressed sparse rows, as SciPy and Eigen store them. Only the row starts are copied.
  matrix_view(std::span<const T> values, std::span<const int> column_indices, std::span<const int> row_starts,
              std::size_t columns);
  matrix_view(const matrix<T>& dense)
      : matrix_view({dense.data(), dense.size()}, dense.shape(0), dense.shape(1)) {}
  matrix_view(const sparse_matrix<T>& sparse);
  matrix_view(const matrix<T>&& temporary) = delete;
  matrix_view(const sparse_matrix<T>&& temporary) = delete;

  std::size_t rows() const { return rows_; }
  std::size_t columns() const { return columns_; }
  std::size_t row_stride() const { return stride_; }     ///< Of a dense matrix.
  std::span<const T> values() const { return values_; }  ///< With any gaps between the rows.
  std::size_t entries() const { return row_starts_.empty() ? rows_ * columns_ : values_.size(); }
  /// These two are empty for a dense matrix.
  std::span<const std::size_t> row_starts() const { return row_starts_; }
  std::span<const std::uint32_t> column_indices() const { return column_indices_; }

  /// Calls `visit(column, value)` for each stored entry of row i.
  inline void for_each_in_row(std::size_t i, auto&& visit) const {
    if (row_starts_.empty())
      for (std::size_t j = 0; j < columns_; ++j) visit(j, values_[i * stride_ + j]);
    else
      for (std::size_t k = row_starts_[i]; k < row_starts_[i + 1]; ++k) visit(column_indices_[k], values_[k]);
  }

 private:
  friend struct view_with_storage;
  void check_sparse_rows() const;

  std::shared_ptr<const void> storage_;  // Whatever had to be copied.
  std::size_t rows_, columns_, stride_ = 0;
  std::span<const T> values_;
  std::span<const std::size_t> row_starts_;
  std::span<const std::uint32_t> column_indices_;
};

/// An uninitialised matrix, on huge pages where the system offers them. Shuffled reads of a matrix much
/// larger than the cache are faster there.
template <class T = double>
matrix<T> allocate_matrix(std::size_t rows, std::size_t columns);

struct labelled_data {
  matrix<> features;
  vector<> labels;
};

/// The paper's simulated data: 1024 rows of 25 independent normal features, with deviations 5 (five of them),
/// 1 (five) and 0.2 (fifteen), and labels drawn from a logistic model with standard normal coefficients.
labelled_data simulated_data(std::uint64_t seed = 0);

}  // namespace symsplit

namespace symsplit {

/// Views that keep their matrix alive.
struct view_with_storage {
  static matrix_view<float> of(matrix<float> dense);
  static matrix_view<double> of(matrix<double> dense);
  static matrix_view<float> of(sparse_matrix<float> sparse);
  static matrix_view<double> of(sparse_matrix<double> sparse);

 private:
  template <class T, class Matrix>
  static matrix_view<T> keeping(Matrix owned);
};

}  // namespace symsplit
