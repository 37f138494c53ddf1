// Goto and van de Geijn's scheme: a slice of each factor is copied into narrow panels that stay in cache, and
// a tile of C is summed in registers from one panel of each.
#include "kernels/products.hpp"

#include <algorithm>
#include <array>
#include <functional>

#include "kernels/targets.hpp"
#include "kernels/threads.hpp"

#define HWY_TARGET_INCLUDE "kernels/products.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come before these headers.
#include <hwy/aligned_allocator.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace symsplit::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using std::size_t;

constexpr hn::ScalableTag<double> d;
constexpr size_t lanes = hn::MaxLanes(d);
constexpr size_t tile_rows = 6, tile_columns = 2 * lanes;  // Twelve of AVX2's sixteen registers.
constexpr size_t band_rows = 48;                           // Of A and C: one task's share.
constexpr size_t slice_depth = 256;

/// Copies A to panels of `Height` rows, each stored by columns. Zeros fill the last.
template <size_t Height, class T>
void pack(strided<const T> a, double* HWY_RESTRICT out) {
  for (size_t first = 0; first < a.rows; first += Height)
    for (size_t k = 0; k < a.columns; ++k, out += Height) {
      if (first + Height > a.rows)
        for (size_t i = 0; i < Height; ++i) out[i] = first + i < a.rows ? a(first + i, k) : 0;
      else if (a.row_stride == 1)
        std::copy_n(&a(first, k), Height, out);
      else
        for (size_t i = 0; i < Height; ++i) out[i] = a(first + i, k);
    }
}

HWY_INLINE void multiply_panels(const double* a, const double* b, size_t depth, double* HWY_RESTRICT tile) {
  std::array<hn::Vec<decltype(d)>, 2 * tile_rows> sums;
  sums.fill(hn::Zero(d));
  for (size_t k = 0; k < depth; ++k, a += tile_rows, b += tile_columns) {
    const auto left = hn::Load(d, b);
    const auto right = hn::Load(d, b + lanes);
    for (size_t i = 0; i < tile_rows; ++i) {
      const auto factor = hn::Set(d, a[i]);
      sums[2 * i] = hn::MulAdd(factor, left, sums[2 * i]);
      sums[2 * i + 1] = hn::MulAdd(factor, right, sums[2 * i + 1]);
    }
  }
  for (size_t i = 0; i < sums.size(); ++i) hn::StoreU(sums[i], d, tile + i * lanes);
}

/// Adds to the band of C that starts at row `top`, from the packed slices of that band of A and of all B.
HWY_NOINLINE void add_band(strided<double> c, size_t top, double alpha, const double* a, const double* b,
                           size_t depth, fill part) {
  const auto end_of_row = [&](size_t i) {
    return part == fill::whole ? c.columns : std::min(c.columns, i + 1);
  };
  const size_t bottom = std::min(top + band_rows, c.rows);
  std::array<double, tile_rows * tile_columns> tile;
  for (size_t left = 0; left < end_of_row(bottom - 1); left += tile_columns)
    for (size_t first = top; first < bottom; first += tile_rows) {
      if (left >= end_of_row(first + tile_rows - 1)) continue;
      multiply_panels(a + (first - top) * depth, b + left * depth, depth, tile.data());
      for (size_t i = first; i < std::min(first + tile_rows, bottom); ++i)
        for (size_t j = left; j < std::min(left + tile_columns, end_of_row(i)); ++j)
          c(i, j) += alpha * tile[(i - first) * tile_columns + j - left];
    }
}

template <class T>
void multiply(strided<double> c, double alpha, strided<const T> a, strided<const T> b, fill part) {
  const auto bands = [](size_t rows) { return (rows + band_rows - 1) / band_rows; };
  const size_t band_size = band_rows * std::min(slice_depth, a.columns);
  const auto packed = hwy::AllocateAligned<double>((bands(a.rows) + bands(b.rows)) * band_size);
  if (!packed) throw std::bad_alloc();
  double* const packed_b = packed.get() + bands(a.rows) * band_size;
  const auto for_each_band = [&](size_t rows, const auto& work) {
    // From the bottom, where a triangle's bands are longest.
    const auto task = [&](size_t k) {
      const size_t top = (bands(rows) - 1 - k) * band_rows;
      work(top, std::min(band_rows, rows - top));
    };
    if (c.rows * c.columns * band_size > band_rows << 20)
      parallel_for(bands(rows), std::cref(task));
    else
      for (size_t k = 0; k < bands(rows); ++k) task(k);
  };
  for (size_t k = 0; k < a.columns; k += slice_depth) {
    const size_t depth = std::min(slice_depth, a.columns - k);
    for_each_band(b.rows, [&](size_t top, size_t height) {
      pack<tile_columns>(b.part(top, k, height, depth), packed_b + top * depth);
    });
    for_each_band(a.rows, [&](size_t top, size_t height) {
      pack<tile_rows>(a.part(top, k, height, depth), packed.get() + top * depth);
      add_band(c, top, alpha, packed.get() + top * depth, packed_b, depth, part);
    });
  }
}

void multiply_double(strided<double> c, double alpha, strided<const double> a, strided<const double> b,
                     fill part) {
  multiply(c, alpha, a, b, part);
}

void multiply_float(strided<double> c, double alpha, strided<const float> a, strided<const float> b,
                    fill part) {
  multiply(c, alpha, a, b, part);
}

}  // namespace symsplit::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace symsplit::kernels {

HWY_EXPORT(multiply_double);
HWY_EXPORT(multiply_float);

void add_product(strided<double> c, double alpha, strided<const double> a, strided<const double> b,
                 fill part) {
  if (c.rows * c.columns * a.columns > 0) HWY_DYNAMIC_DISPATCH(multiply_double)(c, alpha, a, b, part);
}

void add_product(strided<double> c, double alpha, strided<const float> a, strided<const float> b, fill part) {
  if (c.rows * c.columns * a.columns > 0) HWY_DYNAMIC_DISPATCH(multiply_float)(c, alpha, a, b, part);
}

}  // namespace symsplit::kernels
#endif
