#include "kernels/sparse_pairs.hpp"

#include <algorithm>
#include <array>

namespace symsplit::kernels {
namespace {

/// Calls eights(k) for each whole group of eight entries in a row, where k is the group's first, and one(k)
/// for each entry left. Meanwhile it prefetches `later_row`, a cache line at a time. Fetching that row all at
/// once would stall the loads of z.
template <class T>
[[gnu::always_inline]] inline void read_row(const row_pieces<T> pieces, std::size_t row,
                                            std::size_t later_row, const auto& eights, const auto& one) {
  std::size_t k = pieces.starts[row * pieces.stride];
  const std::size_t end = pieces.starts[row * pieces.stride + 1];
  std::size_t next = pieces.starts[later_row * pieces.stride];
  const std::size_t last = pieces.starts[later_row * pieces.stride + 1];
  const auto fetch = [&] {
    __builtin_prefetch(pieces.values + std::min(next, last));
    __builtin_prefetch(pieces.columns + std::min(next, last));
  };
  for (; k + 8 <= end; k += 8, next += 8) {
    fetch();
    eights(k);
  }
  for (; next < last + 8; next += 8) fetch();
  for (; k < end; ++k) one(k);
}

constexpr std::size_t rows_ahead = 6;

}  // namespace

template <class T>
void row_pieces<T>::gather(std::span<const std::size_t> rows, const pair* z, pair c, double* sums) const {
  for (std::size_t r = 0; r < rows.size(); ++r) {
    std::array<pair, 4> parts{};
    const auto term = [&](std::size_t k) { return z[columns[k]] * double{values[k]}; };
    const auto eights = [&](std::size_t k) {
      for (std::size_t a = 0; a < 8; ++a) parts[a % 4] += term(k + a);
    };
    read_row(*this, rows[r], rows[std::min(r + rows_ahead, rows.size() - 1)], eights,
             [&](std::size_t k) { parts[0] += term(k); });
    const pair sum = c * ((parts[0] + parts[1]) + (parts[2] + parts[3]));
    sums[r] = sum[0] + sum[1];
  }
}

template <class T>
void row_pieces<T>::scatter(std::span<const std::size_t> rows, const double* weights, pair u, pair* z) const {
  const T* const y = values;  // Local copies: the compiler must assume that a store to z changes the members.
  const std::uint32_t* const j = columns;
  for (std::size_t r = rows.size(); r-- > 0;) {  // The last rows are the likeliest to be still in cache.
    const pair kick = u * weights[r];
    const auto eights =
        [=](std::size_t k) {  // A row's columns differ, so the loads can go before their stores.
          std::array<pair, 8> sums;
          for (std::size_t a = 0; a < 8; ++a) sums[a] = z[j[k + a]] + kick * double{y[k + a]};
          for (std::size_t a = 0; a < 8; ++a) z[j[k + a]] = sums[a];
        };
    read_row(*this, rows[r], rows[r - std::min(r, rows_ahead)], eights,
             [=](std::size_t k) { z[j[k]] += kick * double{y[k]}; });
  }
}

template <class T>
void row_pieces<T>::expect(std::span<const std::size_t> rows) const {
  for (const std::size_t i : rows) __builtin_prefetch(starts + i * stride);
}

template struct row_pieces<float>;
template struct row_pieces<double>;

}  // namespace symsplit::kernels
