// The product of two matrices, on SIMD vectors and all threads.
#pragma once

#include <cstddef>

namespace symsplit::kernels {

/// A matrix whose entry (i, k) is at data[i · row_stride + k · column_stride].
template <class T>
struct strided {
  T* data;
  std::size_t rows, columns;
  std::size_t row_stride, column_stride = 1;

  T& operator()(std::size_t i, std::size_t k) const { return data[i * row_stride + k * column_stride]; }
  strided transposed() const { return {data, columns, rows, column_stride, row_stride}; }
  strided part(std::size_t i, std::size_t k, std::size_t height, std::size_t width) const {
    return {data + i * row_stride + k * column_stride, height, width, row_stride, column_stride};
  }
  operator strided<const T>() const { return {data, rows, columns, row_stride, column_stride}; }
};

enum class fill { whole, lower_triangle };

/// C ← C + α A Bᵀ. One thread sums each entry, in a fixed order, so the bits do not depend on the number of
/// threads.
void add_product(strided<double> c, double alpha, strided<const double> a, strided<const double> b,
                 fill part = fill::whole);
void add_product(strided<double> c, double alpha, strided<const float> a, strided<const float> b,
                 fill part = fill::whole);

}  // namespace symsplit::kernels
