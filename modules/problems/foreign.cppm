/// Adapters for the user's own arrays. Eigen and xtensor types are recognised by their members.
module;
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>
export module symsplit:foreign;
import :data;
import :errors;
import :vector;

namespace symsplit {

template <class Pointer>
using pointee = std::remove_cv_t<std::remove_pointer_t<Pointer>>;

template <class M>
concept EigenDense = requires(const M& m) { m.data() + m.rowStride() + m.colStride() + m.rows() + m.cols(); };

template <class M>
concept EigenSparse =
    requires(const M& m) { m.valuePtr() + *m.outerIndexPtr() + *m.innerIndexPtr() + M::IsRowMajor; };

template <class M>
concept StridedTensor = requires(const M& m) { m.data() + m.data_offset() + m.strides()[0] + m.shape()[0]; };

/// Entry (i, j) is at first[i · down + j · across].
template <class T>
matrix_view<T> dense_view(const T* first, std::ptrdiff_t rows, std::ptrdiff_t columns, std::ptrdiff_t down,
                          std::ptrdiff_t across, bool may_borrow) {
  const auto size = [](std::ptrdiff_t count) { return static_cast<std::size_t>(count); };
  if (rows == 1) down = columns;
  if (may_borrow && rows > 0 && (across == 1 || columns == 1) && down >= columns)
    return {std::span<const T>(first, size((rows - 1) * down + columns)), size(rows), size(columns),
            size(down)};
  matrix<T> copy = allocate_matrix<T>(size(rows), size(columns));
  for (std::ptrdiff_t i = 0; i < rows; ++i)
    for (std::ptrdiff_t j = 0; j < columns; ++j) copy.data()[i * columns + j] = first[i * down + j * across];
  return view_with_storage::of(std::move(copy));
}

/// A copy in compressed rows, by a counting sort.
template <class T, class M>
sparse_matrix<T> by_rows(const M& m) {
  const auto for_each_entry = [&](const auto& visit) {
    for (std::size_t outer = 0; outer < static_cast<std::size_t>(m.outerSize()); ++outer) {
      const auto first = m.outerIndexPtr()[outer];
      const auto last = m.isCompressed() ? m.outerIndexPtr()[outer + 1] : first + m.innerNonZeroPtr()[outer];
      for (auto k = first; k < last; ++k) {
        const auto inner = static_cast<std::size_t>(m.innerIndexPtr()[k]);
        visit(M::IsRowMajor ? outer : inner, M::IsRowMajor ? inner : outer, m.valuePtr()[k]);
      }
    }
  };
  const auto rows = static_cast<std::size_t>(m.rows());
  sparse_matrix<T> copy{.columns = static_cast<std::size_t>(m.cols())};
  if (copy.columns > UINT32_MAX)
    reject("the number of columns", static_cast<double>(copy.columns), "below 2³²");
  copy.row_starts.resize(rows + 2);  // Row i's cursor is at i + 1, and ends as the start of the next.
  for_each_entry([&](std::size_t i, std::size_t, T) { ++copy.row_starts[i + 2]; });
  for (std::size_t i = 2; i < rows + 2; ++i) copy.row_starts[i] += copy.row_starts[i - 1];
  copy.values.resize(copy.row_starts.back());
  copy.column_indices.resize(copy.values.size());
  for_each_entry([&](std::size_t i, std::size_t j, T value) {
    const std::size_t k = copy.row_starts[i + 1]++;
    copy.column_indices[k] = static_cast<std::uint32_t>(j);
    copy.values[k] = value;
  });
  copy.row_starts.pop_back();
  return copy;
}

template <class M>
auto sparse_view(const M& m, [[maybe_unused]] bool may_borrow) {
  using T = pointee<decltype(m.valuePtr())>;
  if constexpr (M::IsRowMajor && std::same_as<pointee<decltype(m.innerIndexPtr())>, int>) {
    const std::span<const int> starts(m.outerIndexPtr(), static_cast<std::size_t>(m.rows()) + 1);
    const auto entries = static_cast<std::size_t>(starts.back());
    if (may_borrow && m.isCompressed() && starts[0] == 0)
      return matrix_view<T>(std::span<const T>(m.valuePtr(), entries),
                            std::span<const int>(m.innerIndexPtr(), entries), starts,
                            static_cast<std::size_t>(m.cols()));
  }
  return view_with_storage::of(by_rows<T>(m));
}

}  // namespace symsplit

export namespace symsplit {

/// A matrix_view of an Eigen or xtensor matrix of float or double, dense or sparse, in any layout. A matrix
/// whose rows the kernels can read in place is borrowed, and must outlive the view. Any other layout, and any
/// temporary, is copied.
template <class M, class Plain = std::remove_cvref_t<M>>
  requires EigenDense<Plain> || EigenSparse<Plain> || StridedTensor<Plain>
auto view_of(M&& given) {
  constexpr bool may_borrow = std::is_lvalue_reference_v<M>;
  const Plain& m = given;
  if constexpr (EigenSparse<Plain>) {
    return sparse_view(m, may_borrow);
  } else if constexpr (EigenDense<Plain>) {
    return dense_view(m.data(), m.rows(), m.cols(), m.rowStride(), m.colStride(), may_borrow);
  } else {
    require_size("the matrix's shape", m.dimension(), 2);
    return dense_view(m.data() + m.data_offset(), static_cast<std::ptrdiff_t>(m.shape()[0]),
                      static_cast<std::ptrdiff_t>(m.shape()[1]), m.strides()[0], m.strides()[1], may_borrow);
  }
}

/// Marks labels or weights that a problem should refer to, and not copy. They must outlive the problem.
template <class T>
class borrowed {  // NOLINT(performance-trivially-destructible): it is.
 public:
  template <std::convertible_to<const T*> Pointer>
  explicit borrowed(Pointer first, std::size_t size) : values_(first, size) {}
  explicit borrowed(std::span<const T> values) : values_(values) {}
  explicit borrowed(const std::vector<T>& values) : values_(values.data(), values.size()) {}
  explicit borrowed(const vector<T>& values) : values_(values.data(), values.size()) {}
  explicit borrowed(const std::vector<T>&& temporary) = delete;
  explicit borrowed(const vector<T>&& temporary) = delete;

  std::span<const T> values() const { return values_; }

 private:
  std::span<const T> values_;
};

template <class T>
borrowed(T*, std::size_t) -> borrowed<std::remove_const_t<T>>;
template <class T, std::size_t Size>
borrowed(std::span<T, Size>) -> borrowed<std::remove_const_t<T>>;

}  // namespace symsplit
