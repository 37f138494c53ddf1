#include "kernels/sparse_pairs.hpp"

#include <algorithm>
#include <array>

namespace symsplit::kernels {

template <class T>
void row_pieces<T>::gather(std::span<const std::size_t> rows, const pair* z, pair c, double* sums) const {
  constexpr std::size_t rows_ahead = 6;
  for (std::size_t r = 0; r < rows.size(); ++r) {
    std::size_t k = starts[rows[r] * stride];
    const std::size_t end = starts[rows[r] * stride + 1];
    // A later row is fetched a line at a time as this one is read. All at once would stall the loads of z.
    const std::size_t* later = starts + rows[std::min(r + rows_ahead, rows.size() - 1)] * stride;
    std::size_t next = later[0];
    const auto fetch = [&] {
      __builtin_prefetch(values + std::min(next, later[1]));
      __builtin_prefetch(columns + std::min(next, later[1]));
      next += 8;
    };
    std::array<pair, 4> parts{};
    for (; k + 8 <= end; k += 8) {
      fetch();
      for (std::size_t a = 0; a < 8; ++a) parts[a % 4] += z[columns[k + a]] * double{values[k + a]};
    }
    while (next < later[1] + 8) fetch();
    for (; k < end; ++k) parts[0] += z[columns[k]] * double{values[k]};
    const pair sum = c * ((parts[0] + parts[1]) + (parts[2] + parts[3]));
    sums[r] = sum[0] + sum[1];
  }
}

template <class T>
void row_pieces<T>::scatter(std::span<const std::size_t> rows, const double* weights, pair u, pair* z) const {
  const T* const y = values;  // A store to z could change the members, for all that the compiler knows.
  const std::uint32_t* const j = columns;
  for (std::size_t r = rows.size(); r-- > 0;) {  // The last rows are the likeliest to be still in cache.
    const pair kick = u * weights[r];
    std::size_t k = starts[rows[r] * stride];
    const std::size_t end = starts[rows[r] * stride + 1];
    for (; k + 4 <= end; k += 4) {  // A row's columns differ, so four loads can go before their stores.
      std::array<pair, 4> sums;
      for (std::size_t a = 0; a < 4; ++a) sums[a] = z[j[k + a]] + kick * double{y[k + a]};
      for (std::size_t a = 0; a < 4; ++a) z[j[k + a]] = sums[a];
    }
    for (; k < end; ++k) z[j[k]] += kick * double{y[k]};
  }
}

template <class T>
void row_pieces<T>::expect(std::span<const std::size_t> rows) const {
  for (const std::size_t i : rows) __builtin_prefetch(starts + i * stride);
}

template struct row_pieces<float>;
template struct row_pieces<double>;

}  // namespace symsplit::kernels
