// Products of sparse rows with a pair of numbers for each column. A pair takes one load and one store.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace symsplit::kernels {

using pair [[gnu::vector_size(2 * sizeof(double))]] = double;

/// A part of each row: row i has the entries from starts[i · stride] up to starts[i · stride + 1].
template <class T>
struct row_pieces {
  const T* values;
  const std::uint32_t* columns;
  const std::size_t* starts;
  std::size_t stride;

  /// sums[r] ← Σⱼ yⱼ (c · zⱼ), for the r-th of these rows.
  void gather(std::span<const std::size_t> rows, const pair* z, pair c, double* sums) const;

  /// zⱼ ← zⱼ + weights[r] yⱼ u, for the r-th of these rows.
  void scatter(std::span<const std::size_t> rows, const double* weights, pair u, pair* z) const;

  /// Starts to load where these rows begin.
  void expect(std::span<const std::size_t> rows) const;
};

}  // namespace symsplit::kernels
