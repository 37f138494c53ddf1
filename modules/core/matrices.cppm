/// Small helpers for the library's own dense algebra.
module;
#include <algorithm>
#include <cstddef>
#include <numeric>
#include <span>
#include <utility>
module symsplit:matrices;
import :vector;

namespace symsplit {

inline std::span<double> span_of(auto& numbers) { return {numbers.data(), numbers.size()}; }
inline std::span<const double> span_of(const auto& numbers) { return {numbers.data(), numbers.size()}; }
inline matrix<> zero_matrix(std::size_t size) { return matrix<>(matrix<>::shape_type{size, size}, 0.0); }

/// b may be longer than a. Its extra entries are ignored.
inline double dot_of(std::span<const double> a, std::span<const double> b) {
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
}

inline double squared_norm(std::span<const double> a) { return dot_of(a, a); }

vector<> vector_of(std::span<const double> numbers) {
  auto copy = zeros(numbers.size());
  std::ranges::copy(numbers, copy.data());
  return copy;
}

vector<> as_vector(matrix<> m) {
  const std::size_t size = m.size();
  return vector<>(std::move(m.storage()), {size}, {1});
}
matrix<> as_matrix(vector<> entries, std::size_t width) {
  const std::size_t rows = width == 0 ? 0 : entries.size() / width;
  return matrix<>(std::move(entries.storage()), {rows, width}, {static_cast<std::ptrdiff_t>(width), 1});
}

/// The rows and columns at these places of a symmetric matrix, read from its lower triangle.
matrix<> submatrix(const matrix<>& whole, std::span<const std::size_t> places) {
  matrix<> part = zero_matrix(places.size());
  for (std::size_t i = 0; i < places.size(); ++i)
    for (std::size_t j = 0; j <= i; ++j) part(i, j) = part(j, i) = whole(places[i], places[j]);
  return part;
}

}  // namespace symsplit
