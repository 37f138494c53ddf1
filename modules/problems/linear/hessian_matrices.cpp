// The matrices that row_curvatures forms.
module;
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
#include "kernels/threads.hpp"
module symsplit;
import :matrices;
import :row_curvatures;

namespace symsplit {
namespace {

constexpr std::size_t least_part = 2048;  // Fewer rows are not worth a thread and a sum of their own.

/// S ← S + weight y yᵀ in the lower triangle, for a y given as positions, which rise, and values.
void add_outer_product(matrix<>& s, double weight, std::span<const std::pair<std::size_t, double>> y) {
  for (std::size_t i = 0; i < y.size(); ++i) {
    double* const line = &s(y[i].first, 0);
    const double factor = weight * y[i].second;
    for (const auto& [j, value] : y.first(i + 1)) line[j] += factor * value;
  }
}

/// The sum of what add(first, last, matrix) adds to a matrix of this size, for equal parts of the rows.
matrix<> sum_in_parts(std::size_t rows, std::size_t parts, std::size_t size, const auto& add) {
  std::vector<matrix<>> sums(parts);
  kernels::parallel_for(parts, [&](std::size_t p) {
    sums[p] = zero_matrix(size);
    add(rows * p / parts, rows * (p + 1) / parts, sums[p]);
  });
  for (std::size_t p = 1; p < parts; ++p)
    std::transform(sums[0].data(), sums[0].data() + size * size, sums[p].data(), sums[0].data(), std::plus{});
  return std::move(sums[0]);
}

}  // namespace

template <class T>
matrix<> row_curvatures<T>::gram(std::span<const std::size_t> columns, std::span<const double> centres,
                                 const std::function<double(std::size_t)>& weight) const {
  constexpr std::size_t rows_at_a_time = 256;
  const std::size_t w = columns.size();
  const std::size_t width = problem_->layout().width();
  const auto write_rows = [&](std::size_t first, std::size_t last, double* y) {
    std::vector<double> whole(width);
    for (std::size_t r = first; r < last; ++r) {
      const double root = std::sqrt(weight(r) * share());
      write_row(r, centres, whole);
      for (std::size_t j = 0; j < w; ++j) *y++ = root * whole[w == width ? j : columns[j]];
    }
  };
  // A narrow matrix has too few columns to split between threads, so its rows are split instead.
  const std::size_t parts = w > 256 ? 1 : std::clamp<std::size_t>(rows_.size() / least_part, 1, 4);
  return sum_in_parts(rows_.size(), parts, w, [&](std::size_t first, std::size_t last, matrix<>& sum) {
    std::vector<double> a;
    for (; first < last; first += rows_at_a_time) {
      a.resize(std::min(rows_at_a_time, last - first) * w);
      kernels::for_each_piece(
          a.size() / w, divide_up(1 << 16, width),
          [&](std::size_t begin, std::size_t end) { write_rows(first + begin, first + end, &a[begin * w]); });
      kernels::add_gram({sum.data(), sum.size()}, a, w);
    }
  });
}

template <class T>
matrix<> row_curvatures<T>::hessian(std::span<const double> centres) const {
  const coefficient_layout layout = problem_->layout();
  const std::size_t w = layout.width();
  matrix<> h = zero_matrix(layout.size());
  kernels::parallel_for(layout.outputs * layout.outputs, [&](std::size_t pair) {
    const std::size_t k = pair / layout.outputs;
    const std::size_t l = pair % layout.outputs;
    if (l > k) return;
    const matrix<> block = gram(first_rows(w), centres, [&](std::size_t r) {
      return k == l ? own_curvature(r, k) : factors_of(r)[k] * factors_of(r)[l];
    });
    const double sign = k == l ? 1 : -1;  // C is negative off its diagonal.
    for (std::size_t i = 0; i < w; ++i)
      for (std::size_t j = 0; j < w; ++j)
        h(k * w + i, l * w + j) = h(l * w + j, k * w + i) = sign * block(std::max(i, j), std::min(i, j));
  });
  return h;
}

template <class T>
matrix<> row_curvatures<T>::covariance(std::span<const std::size_t> columns,
                                       std::span<const double> centres) const {
  if (columns.empty()) return zero_matrix(0);
  if (!problem_->features().row_starts().empty()) return sparse_covariance(columns, centres);
  return gram(columns, centres, [&](std::size_t r) { return trace_of(r); });
}

template <class T>
matrix<> row_curvatures<T>::sparse_covariance(std::span<const std::size_t> columns,
                                              std::span<const double> centres) const {
  const coefficient_layout layout = problem_->layout();
  const matrix_view<T>& features = problem_->features();
  const std::size_t n = columns.size();
  std::vector<std::uint32_t> slot_of(layout.width(), static_cast<std::uint32_t>(n));
  for (std::uint32_t slot = 0; slot < n; ++slot) slot_of[columns[slot]] = slot;

  // A column that every row stores may have a large offset, so it is centred before the products. The other
  // columns are centred afterwards, to keep the rows sparse.
  std::vector<std::size_t> counts(n + 1);
  for (const std::size_t i : rows_)
    features.for_each_in_row(i, [&](std::size_t j, double) { ++counts[slot_of[j]]; });
  std::vector<double> early(n + 1);
  std::vector<double> late(n);
  for (std::size_t slot = 0; slot < n && columns[slot] < layout.columns; ++slot)
    (counts[slot] == rows_.size() ? early : late)[slot] = centres[columns[slot]];

  const auto add_rows = [&](std::size_t first, std::size_t last, matrix<>& sum) {
    std::vector<std::pair<std::size_t, double>> row(n + 1);
    for (std::size_t r = first; r < last; ++r) {
      std::size_t size = 0;
      const auto add = [&](std::size_t j, double y) {
        row[size] = {slot_of[j], y - early[slot_of[j]]};
        size += slot_of[j] < n ? 1 : 0;
      };
      features.for_each_in_row(rows_[r], add);
      if (layout.has_intercept()) add(layout.columns, 1);
      add_outer_product(sum, trace_of(r) * share(), std::span(row).first(size));
    }
  };
  // The parts' sums may hold a sixteenth as many numbers as the matrix stores, or else 5 MB, which fits two
  // sums of 512 columns.
  const std::size_t room = std::max<std::size_t>(features.values().size() / 16, 5'000'000 / sizeof(double));
  const std::size_t parts =
      std::clamp<std::size_t>(std::min(room / (n * n), rows_.size() / least_part), 1, 8);
  matrix<> a = sum_in_parts(rows_.size(), parts, n, add_rows);
  if (!layout.has_intercept()) return a;

  const std::vector<double> sums(&a(n - 1, 0), &a(n - 1, 0) + n);  // The intercept's line.
  for (std::size_t i = 0; i < n; ++i)
    for (std::size_t j = 0; j <= i; ++j)
      a(i, j) -= late[i] * (sums[j] - late[j] * sums.back()) + late[j] * sums[i];
  return a;
}

template <class T>
matrix<> row_curvatures<T>::margin_hessian() const {
  const std::size_t outputs = problem_->outputs();
  matrix<> c = zero_matrix(outputs);
  if (outputs > 1) kernels::add_gram({c.data(), c.size()}, factors_, outputs);
  const double shift = outputs > 1 ? trace() / static_cast<double>(outputs * (outputs - 1)) : 0;
  for (std::size_t k = 0; k < outputs; ++k) {
    for (std::size_t l = 0; l < k; ++l) c(l, k) = c(k, l) = shift - share() * c(k, l);
    c(k, k) = shift;
  }
  for (std::size_t r = 0; r < rows_.size(); ++r)
    for (std::size_t k = 0; k < outputs; ++k) c(k, k) += share() * own_curvature(r, k);
  return c;
}

}  // namespace symsplit
