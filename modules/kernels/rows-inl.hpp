// The two products of a block of rows Y with the points X: margins M = X Yᵀ, and sums G ← G + R Y.
// M and R have one line of `block` numbers for each point. Highway compiles this once for each target.
#if defined(SYMSPLIT_KERNELS_ROWS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef SYMSPLIT_KERNELS_ROWS_INL
#undef SYMSPLIT_KERNELS_ROWS_INL
#else
#define SYMSPLIT_KERNELS_ROWS_INL
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <span>

#include "kernels/linear_gradient.hpp"
#include "kernels/memory.hpp"

HWY_BEFORE_NAMESPACE();
namespace symsplit::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

/// Adds up the 128-bit parts of v, and stores that.
template <class D>
HWY_INLINE void store_folded(D d, hn::Vec<D> v, hn::TFromD<D>* out) {
  if constexpr (hn::MaxLanes(D{}) * sizeof(*out) == 16) {
    hn::StoreU(v, d, out);
  } else {
    const hn::Half<D> half;
    store_folded(half, hn::Add(hn::LowerHalf(half, v), hn::UpperHalf(half, v)), out);
  }
}

template <class D>
HWY_INLINE hn::Vec<D> add_interleaved(D d, hn::Vec<D> a, hn::Vec<D> b) {
  return hn::Add(hn::InterleaveLower(d, a, b), hn::InterleaveUpper(d, a, b));
}

/// out[i] ← the sum of the lanes of v[i], for four vectors at once.
template <class D>
HWY_INLINE void store_sums(D d, const hn::Vec<D>* v, hn::TFromD<D>* out) {
  const auto first = add_interleaved(d, v[0], v[1]);
  const auto second = add_interleaved(d, v[2], v[3]);
  if constexpr (sizeof(*out) == 8) {
    store_folded(d, first, out);
    store_folded(d, second, out + 2);
  } else {
    const hn::Repartition<double, D> pairs;
    const auto a = hn::BitCast(pairs, first);
    const auto b = hn::BitCast(pairs, second);
    const auto lower = hn::BitCast(d, hn::InterleaveLower(pairs, a, b));
    store_folded(d, hn::Add(lower, hn::BitCast(d, hn::InterleaveUpper(pairs, a, b))), out);
  }
}

/// Dense rows at least one vector long. A row's last vector overlaps the one before it, so no load is masked
/// or strays past the row; padded copies of X and G make up for the overlap.
template <class D>
class dense_rows {
  using T = hn::TFromD<D>;
  using V = hn::Vec<D>;
  static constexpr D d{};
  static constexpr size_t lanes = hn::MaxLanes(d);

 public:
  static size_t scratch_size(const linear_task<T>& task) { return 2 * task.count * (task.columns + lanes); }

  /// `scratch` is zeroed, and aligned for vectors.
  dense_rows(const linear_task<T>& task, T* scratch, T* out)
      : task_(task),
        last_((task.columns - 1) / lanes * lanes),
        stride_(last_ + lanes),
        x_(scratch),
        g_(scratch + task.count * stride_),
        out_(out) {
    for (size_t k = 0; k < task.count; ++k) {
      const T* point = task.points + k * task.width;
      std::copy_n(point, last_, x_ + k * stride_);
      std::copy_backward(point + last_, point + task.columns, x_ + (k + 1) * stride_);
    }
  }

  /// Prefetches only the row's first cache line, which starts the page walk and the hardware prefetcher. More
  /// lines only clog the queue.
  HWY_INLINE void prefetch_row(size_t i) const { __builtin_prefetch(task_.values + i * task_.stride); }

  /// `in_order` says that the next block follows this one in memory.
  HWY_INLINE void margins(std::span<const size_t> rows, T* m, bool in_order) {
    for (size_t i = 0; i < block; ++i)
      rows_[i] = task_.values + rows[std::min(i, rows.size() - 1)] * task_.stride;
    next_ = in_order && task_.stride == task_.columns && task_.columns * sizeof(T) < 4096
                ? rows_[0] + block * task_.columns
                : nullptr;
    size_t k = 0;
    for (; k + 3 <= task_.count; k += 3)
      for (size_t i = 0; i < rows.size(); i += 4) margin_tile<4, 3>(i, k, m);
    for (; k < task_.count; ++k)
      for (size_t i = 0; i < rows.size(); i += 8) margin_tile<8, 1>(i, k, m);
  }

  /// For the rows last given to `margins`. Residuals past the last row are zero.
  HWY_INLINE void accumulate(std::span<const size_t> rows, const T* r) {
    size_t k = 0;
    for (; k + 3 <= task_.count; k += 3)
      for (size_t i = 0; i < rows.size(); i += 4) sum_tile<4, 3>(i, k, r);
    for (; k < task_.count; ++k)
      for (size_t i = 0; i < rows.size(); i += 8) sum_tile<8, 1>(i, k, r);
  }

  void finish() const {
    for (size_t k = 0; k < task_.count; ++k) {
      T* sum = std::copy_n(g_ + k * stride_, last_, out_ + k * task_.width);
      std::copy(g_ + (k + 1) * stride_ - (task_.columns - last_), g_ + (k + 1) * stride_, sum);
    }
  }

 private:
  /// Calls visit(offset in a row, offset in a padded copy) for each vector of a row. The hardware prefetcher
  /// cannot follow short rows that are read eight at a time. So each of a block's first four tiles prefetches
  /// a quarter of the next block.
  HWY_INLINE void for_each_vector(auto visit) {
    const size_t last = last_;
    if (const T* const next = next_) {
      for (size_t j = 0; j < last; j += lanes) {
        for (size_t a = 0; a < 4 * lanes; a += 64 / sizeof(T)) __builtin_prefetch(next + 4 * j + a);
        visit(j, j);
      }
      prefetch(next + 4 * last, 4 * (task_.columns - last) * sizeof(T));
      next_ += 4 * task_.columns;
      if (next_ == rows_[0] + 2 * block * task_.columns) next_ = nullptr;
    } else {
      for (size_t j = 0; j < last; j += lanes) visit(j, j);
    }
    visit(task_.columns - lanes, last);
  }

  // A tile of Rows × Points fills the sixteen registers of AVX2.
  template <size_t Rows, size_t Points>
  HWY_INLINE void margin_tile(size_t i, size_t k, T* HWY_RESTRICT m) {
    std::array<V, Points * Rows> sums;
    sums.fill(hn::Zero(d));
    for_each_vector([&](size_t j, size_t padded) HWY_ATTR {
      for (size_t a = 0; a < Rows; ++a) {
        const V y = hn::LoadU(d, rows_[i + a] + j);
        for (size_t b = 0; b < Points; ++b)
          sums[b * Rows + a] =
              hn::MulAdd(y, hn::Load(d, x_ + (k + b) * stride_ + padded), sums[b * Rows + a]);
      }
    });
    for (size_t b = 0; b < Points; ++b)
      for (size_t a = 0; a < Rows; a += 4) store_sums(d, &sums[b * Rows + a], m + (k + b) * block + i + a);
  }

  template <size_t Rows, size_t Points>
  HWY_INLINE void sum_tile(size_t i, size_t k, const T* r) {
    std::array<const T*, Rows> y;
    std::array<V, Points * Rows> weights;
    for (size_t a = 0; a < Rows; ++a) {
      y[a] = rows_[i + a];
      for (size_t b = 0; b < Points; ++b) weights[b * Rows + a] = hn::Set(d, r[(k + b) * block + i + a]);
    }
    T* const g = g_ + k * stride_;
    const size_t stride = stride_;
    for_each_vector([&](size_t j, size_t padded) HWY_ATTR {
      std::array<V, Points> sums;
      for (size_t b = 0; b < Points; ++b) sums[b] = hn::Load(d, g + b * stride + padded);
      for (size_t a = 0; a < Rows; ++a) {
        const V row = hn::LoadU(d, y[a] + j);
        for (size_t b = 0; b < Points; ++b) sums[b] = hn::MulAdd(weights[b * Rows + a], row, sums[b]);
      }
      for (size_t b = 0; b < Points; ++b) hn::Store(sums[b], d, g + b * stride + padded);
    });
  }

  const linear_task<T>& task_;
  size_t last_, stride_;
  T *x_, *g_, *out_;
  std::array<const T*, block> rows_{};
  const T* next_ = nullptr;
};

/// Sparse rows, and dense rows shorter than any vector.
template <class T>
class scalar_rows {
 public:
  static size_t scratch_size(const linear_task<T>&) { return 0; }

  scalar_rows(const linear_task<T>& task, T*, T* out) : task_(task), out_(out) {}

  HWY_INLINE void prefetch_row(size_t i) const {
    const auto [values, columns, size] = row(i);
    if (size == 0) return;
    prefetch(values, size * sizeof(T));
    prefetch(columns, size * sizeof(*columns));
  }

  HWY_INLINE void margins(std::span<const size_t> rows, T* m, bool /*in_order*/) const {
    std::fill_n(m, task_.count * block, T{0});
    for (size_t i = 0; i < rows.size(); ++i) {
      const auto [values, columns, size] = row(rows[i]);
      for (size_t k = 0; k < task_.count; ++k) {
        const T* x = task_.points + k * task_.width;
        if (out_ && task_.width * sizeof(T) > 1 << 20)  // The sums are beyond the cache, and needed next.
          for (size_t j = 0; j < size; ++j) __builtin_prefetch(out_ + k * task_.width + columns[j]);
        std::array<T, 4> sums{};  // Four sums shorten the chain of dependent additions.
        size_t j = 0;
        for (; j + 4 <= size; j += 4)
          for (size_t a = 0; a < 4; ++a) sums[a] += values[j + a] * x[columns[j + a]];
        for (; j < size; ++j) sums[0] += values[j] * x[columns[j]];
        m[k * block + i] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
      }
    }
  }

  HWY_INLINE void accumulate(std::span<const size_t> rows, const T* r) const {
    for (size_t i = 0; i < rows.size(); ++i) {
      const auto [values, columns, size] = row(rows[i]);
      for (size_t k = 0; k < task_.count; ++k) {
        T* g = out_ + k * task_.width;
        const T weight = r[k * block + i];
        size_t j = 0;
        for (; j + 4 <= size; j += 4) {  // A row's columns differ, so four loads can go before their stores.
          std::array<T*, 4> at;
          std::array<T, 4> sums;
          for (size_t a = 0; a < 4; ++a) at[a] = g + columns[j + a];
          for (size_t a = 0; a < 4; ++a) sums[a] = *at[a] + weight * values[j + a];
          for (size_t a = 0; a < 4; ++a) *at[a] = sums[a];
        }
        for (; j < size; ++j) g[columns[j]] += weight * values[j];
      }
    }
  }

  void finish() const {}

 private:
  struct entries {
    const T* values;
    const std::uint32_t* columns;
    size_t size;
  };

  HWY_INLINE entries row(size_t i) const {
    static constexpr std::array<std::uint32_t, 3> first_columns{0, 1, 2};
    if (!task_.row_starts) return {task_.values + i * task_.stride, first_columns.data(), task_.columns};
    const size_t first = task_.row_starts[i];
    return {task_.values + first, task_.column_indices + first, task_.row_starts[i + 1] - first};
  }

  const linear_task<T>& task_;
  T* out_;
};

}  // namespace symsplit::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
