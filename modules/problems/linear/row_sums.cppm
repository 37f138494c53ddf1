/// The sums over a linear problem's rows that `fit` needs, beyond its gradient and its curvatures.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <limits>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "kernels/products.hpp"
#include "kernels/threads.hpp"
module symsplit:row_sums;
import :batches;
import :coefficients;
import :linear;
import :loss;
import :matrices;
import :vector;

namespace symsplit {

/// Calls visit(position in x, feature) for each entry of row i and the intercept, for output k.
template <class T>
void for_each_entry(const linear_problem<T>& problem, std::size_t i, std::size_t k, const auto& visit) {
  const coefficient_layout layout = problem.layout();
  problem.features().for_each_in_row(i,
                                     [&](std::size_t j, long double y) { visit(k * layout.width() + j, y); });
  if (layout.has_intercept()) visit(k * layout.width() + layout.columns, 1.0L);
}

template <class T>
double offset_of(const linear_problem<T>& problem, std::size_t i) {
  return problem.offsets().empty() ? 0 : problem.offsets()[i];
}

template <class T>
double precise_margin(const linear_problem<T>& problem, std::size_t i, std::size_t k, const vector<>& x) {
  long double m = offset_of(problem, i);
  for_each_entry(problem, i, k, [&](std::size_t j, long double y) { m += x.flat(j) * y; });
  return static_cast<double>(m);
}

template <class T>
double precise_losses(const linear_problem<T>& problem, const vector<>& x) {
  std::vector<double> m(problem.outputs());
  double sum = 0;
  for (std::size_t i = 0; i < problem.size(); ++i) {
    if (problem.weight(i) == 0) continue;
    for (std::size_t k = 0; k < m.size(); ++k) m[k] = precise_margin(problem, i, k, x);
    sum += problem.weight(i) * problem.loss().value(m, problem.labels()[i]);
  }
  return sum;
}

/// The greatest margin among the rows of positive weight, for a problem with one output.
template <class T>
double greatest_margin(const linear_problem<T>& problem, const vector<>& x) {
  double greatest = -HUGE_VAL;
  for (std::size_t i = 0; i < problem.size(); ++i)
    if (problem.weight(i) > 0) greatest = std::max(greatest, precise_margin(problem, i, 0, x));
  return greatest;
}

/// The losses' Σ ∇fᵢ(x), summed in long double. The result's first half is the sum rounded to double, and its
/// second half is the remainder.
template <class T>
vector<> precise_sum(const linear_problem<T>& problem, const vector<>& x) {
  const std::size_t outputs = problem.outputs();
  constexpr std::size_t line = margin_block<double>::capacity;
  std::vector<long double> sums(x.size());
  std::vector<double> r(outputs * line);
  std::array<double, line> label{};
  for (std::size_t i = 0; i < problem.size(); ++i) {
    if (problem.weight(i) == 0) continue;
    std::ranges::fill(r, 0);
    for (std::size_t k = 0; k < outputs; ++k) r[k * line] = precise_margin(problem, i, k, x);
    label[0] = problem.labels()[i];
    problem.loss().slopes(margin_block<double>{r, label.data(), 1, outputs});
    for (std::size_t k = 0; k < outputs; ++k)
      for_each_entry(problem, i, k,
                     [&, slope = problem.weight(i) * r[k * line]](std::size_t j, long double y) {
                       sums[j] += slope * y;
                     });
  }
  auto high_and_low = zeros(2 * x.size());
  for (std::size_t j = 0; j < x.size(); ++j) {
    high_and_low(j) = static_cast<double>(sums[j]);
    high_and_low(x.size() + j) = static_cast<double>(sums[j] - high_and_low(j));
  }
  return high_and_low;
}

/// Σ wᵢ ℓ over these rows.
template <class T>
double loss_sum(const linear_problem<T>& problem, batch rows, const vector<T>& x) {
  double total = 0;
  const std::vector<T> all = problem.margins(rows, x);
  std::vector<double> m(problem.outputs());
  for (const T* next = all.data(); const std::size_t i : rows) {
    std::copy_n(std::exchange(next, next + m.size()), m.size(), m.data());
    if (problem.weight(i) > 0) total += problem.weight(i) * problem.loss().value(m, problem.labels()[i]);
  }
  return total;
}

/// λ‖x‖²/2
template <class T>
double ridge_term(const coefficient_layout& layout, double l2, const vector<T>& x) {
  double squares = 0;
  for (std::size_t first = 0; first < x.size(); first += layout.width())
    for (const double entry : std::span(x.data() + first, layout.penalized())) squares += entry * entry;
  return l2 / 2 * squares;
}

/// ∇F(x), ∇F(0) and F(x), end to end in one vector. The rows are taken in pieces that stay in cache, so each
/// is read from memory once.
template <class T>
vector<> survey(const linear_problem<T>& problem, const vector<T>& x) {
  constexpr std::size_t entries_in_cache = 1 << 15, parts = 16;
  constexpr std::size_t entries_per_coordinate = 16;  // So that adding up a piece's result is cheap.
  const std::size_t n = problem.size();
  const std::size_t piece = divide_up(std::max(entries_in_cache, entries_per_coordinate * x.size()),
                                      1 + problem.features().entries() / std::max<std::size_t>(n, 1));
  auto points = zeros<T>(2 * x.size());
  std::ranges::copy(x.storage(), points.data());
  std::vector sums(parts, zeros(points.size() + 1));
  kernels::parallel_for(parts, [&](std::size_t p) {
    vector<T> gradients = points;
    std::vector<std::size_t> rows;
    for (std::size_t first = n * p / parts, last = n * (p + 1) / parts; first < last; first += piece) {
      rows.resize(std::min(piece, last - first));
      std::iota(rows.begin(), rows.end(), first);
      problem.sum_gradients_at_points(rows, points, gradients);
      for (std::size_t j = 0; j < points.size(); ++j) sums[p].flat(j) += gradients.flat(j);
      sums[p].flat(points.size()) += loss_sum(problem, rows, x);
    }
  });
  auto means = zeros(points.size() + 1);
  for (const vector<>& sum : sums) add_scaled(means, 1 / std::max(1.0, static_cast<double>(n)), sum);
  means(points.size()) += ridge_term(problem.layout(), problem.l2(), x);
  return means;
}

struct row_census {
  double entries = 0;
  double weight = 0, squares = 0;  ///< Σ wᵢ and Σ ‖yᵢ‖²
  double greatest_weight = 0, greatest_label = 0;
  bool is_sparse = false;
  double least_offset = HUGE_VAL, greatest_offset = -HUGE_VAL;  ///< Among the rows that have weight.

  bool has_offsets() const { return least_offset < 0 || greatest_offset > 0; }

  /// Adds in another set of rows, given their `census_of`.
  void add(const vector<>& part) {
    entries += part(0);
    weight += part(1);
    squares += part(2);
    greatest_weight = std::max(greatest_weight, part(3));
    greatest_label = std::max(greatest_label, part(4));
    is_sparse |= part(5) != 0;
    least_offset = std::min(least_offset, part(6));
    greatest_offset = std::max(greatest_offset, part(7));
  }
};

template <class T>
vector<> census_of(const linear_problem<T>& problem) {
  row_census own;
  for (std::size_t i = 0; i < problem.size(); ++i) {
    own.weight += problem.weight(i);
    own.greatest_weight = std::max(own.greatest_weight, problem.weight(i));
    own.greatest_label = std::max<double>(own.greatest_label, std::abs(problem.labels()[i]));
    if (problem.weight(i) == 0) continue;
    own.least_offset = std::min(own.least_offset, offset_of(problem, i));
    own.greatest_offset = std::max(own.greatest_offset, offset_of(problem, i));
  }
  const auto rows = static_cast<double>(problem.size());
  return {static_cast<double>(problem.features().entries()),
          own.weight,
          problem.mean_squared_row_norm() * rows,
          own.greatest_weight,
          own.greatest_label,
          problem.features().row_starts().empty() ? 0 : rows,
          own.least_offset,
          own.greatest_offset};
}

template <class T>
vector<> column_counts(const linear_problem<T>& problem) {
  const coefficient_layout layout = problem.layout();
  auto counts = zeros(layout.columns);
  for (std::size_t i = 0; i < problem.size(); ++i)
    problem.features().for_each_in_row(i, [&](std::size_t j, double) { ++counts.flat(j); });
  return counts;
}

/// Σ wᵢ (zᵢ − origin). With several margins, the weight of each class.
template <class T>
vector<> label_deviations(const linear_problem<T>& problem, const vector<>& origin) {
  const coefficient_layout layout = problem.layout();
  auto sums = zeros(layout.outputs);
  for (std::size_t i = 0; const double z : problem.labels()) {
    const double weight = problem.weight(i++);
    if (layout.outputs == 1) sums.flat(0) += weight * (z - origin.flat(0));
    if (layout.outputs > 1) sums.flat(static_cast<std::size_t>(z)) += weight;
  }
  return sums;
}

/// Σ wᵢ ℓ(m, zᵢ), with the same margins m for every row.
template <class T>
double constant_objective(const linear_problem<T>& problem, const vector<>& m) {
  const coefficient_layout layout = problem.layout();
  std::vector<double> class_weights(std::max<std::size_t>(layout.outputs, 2));
  double sum = 0;
  const auto add = [&](double weight, double z) {
    sum += weight > 0 ? weight * problem.loss().value(span_of(m), z) : 0;
  };
  for (std::size_t i = 0; const double z : problem.labels()) {
    if (z >= 0 && z < static_cast<double>(class_weights.size()) && z == std::floor(z))
      class_weights[static_cast<std::size_t>(z)] += problem.weight(i++);
    else
      add(problem.weight(i++), z);
  }
  for (double z = 0; const double weight : class_weights) add(weight, z++);
  return sum;
}

/// Σ wᵢ ℓ(b + oᵢ, zᵢ), and its first two derivatives in b.
template <class T>
vector<> intercept_terms(const linear_problem<T>& problem, double b) {
  constexpr std::size_t line = margin_block<double>::capacity;
  vector<> sums = zeros(3);
  std::array<double, line> m{};
  std::array<double, line> z{};
  for (std::size_t first = 0; first < problem.size(); first += line) {
    const std::size_t rows = std::min(line, problem.size() - first);
    for (std::size_t r = 0; r < rows; ++r) {
      m[r] = b + offset_of(problem, first + r);
      z[r] = problem.labels()[first + r];
    }
    std::array<double, line> slopes = m;
    problem.loss().slopes(margin_block<double>{slopes, z.data(), rows, 1});
    for (std::size_t r = 0; r < rows; ++r) {
      const double weight = problem.weight(first + r);
      if (weight == 0) continue;
      double curvature = 0;
      problem.loss().curvature({&m[r], 1}, z[r], {&curvature, 1});
      sums.flat(0) += weight * problem.loss().value({&m[r], 1}, z[r]);
      sums.flat(1) += weight * slopes[r];
      sums.flat(2) += weight * curvature;
    }
  }
  return sums;
}

/// min ℓ(·, z), for a loss with one margin. The result is NaN unless the minimum is at link(z). It need not
/// be, since a loss's `link` may be approximate.
inline double least_loss(const any_loss& loss, double z) {
  constexpr double farthest = 1e300;  // Stands in for an infinite margin.
  const double m = std::clamp(loss.link(z), -farthest, farthest);
  if (std::isnan(m)) return m;
  std::array<double, margin_block<double>::capacity> slope{m};
  const std::array<double, margin_block<double>::capacity> label{z};
  loss.slopes(margin_block<double>{slope, label.data(), 1, 1});
  double c = 0;
  loss.curvature({&m, 1}, z, {&c, 1});
  const double value = loss.value({&m, 1}, z);
  const double rounding = std::numeric_limits<double>::epsilon() * (std::abs(value) + c * m * m);
  return slope[0] == 0 || slope[0] * slope[0] / c <= rounding ? value : NAN;
}

/// Σ wᵢ min ℓ(·, zᵢ), or NaN if a minimum is unknown. For a classifier it returns the lower bound 0.
template <class T>
double saturated_objective(const linear_problem<T>& problem) {
  double sum = 0;
  for (std::size_t i = 0; i < problem.size() && !problem.loss().classifies(); ++i)
    sum += problem.weight(i) * least_loss(problem.loss(), problem.labels()[i]);
  return sum;
}

/// For each column and then each class, the greatest −y and the greatest y among the class's rows.
template <class T>
vector<> class_extents(const linear_problem<T>& problem) {
  const coefficient_layout layout = problem.layout();
  const std::size_t classes = std::max<std::size_t>(layout.outputs, 2);
  auto extents = zeros(2 * layout.columns * classes);
  extents.fill(-HUGE_VAL);
  const auto include = [&](std::size_t cell, double y) {
    extents.flat(2 * cell) = std::max(extents.flat(2 * cell), -y);
    extents.flat(2 * cell + 1) = std::max(extents.flat(2 * cell + 1), y);
  };
  std::vector<std::size_t> rows(classes);
  std::vector<std::size_t> stored(layout.columns * classes);
  for (std::size_t i = 0; i < problem.size(); ++i) {
    // A logistic label between 0 and 1 belongs to both classes, and so does a count above 0.
    const double z = problem.labels()[i];
    const std::size_t first =
        layout.outputs > 1 ? static_cast<std::size_t>(z) : std::size_t{z >= 1 && problem.loss().classifies()};
    const std::size_t last = layout.outputs > 1 ? first : std::size_t{z > 0};
    for (std::size_t k = first; k <= last && problem.weight(i) > 0; ++k) {
      ++rows[k];
      problem.features().for_each_in_row(i, [&](std::size_t j, double y) {
        include(j * classes + k, y);
        ++stored[j * classes + k];
      });
    }
  }
  for (std::size_t cell = 0; cell < stored.size(); ++cell)
    if (stored[cell] < rows[cell % classes]) include(cell, 0);
  return extents;
}

/// The lower triangle of Y Yᵀ, for dense rows.
template <class T>
vector<> row_gram(const linear_problem<T>& problem) {
  const matrix_view<T>& y = problem.features();
  const kernels::strided<const T> rows{y.values().data(), y.rows(), y.columns(), y.row_stride()};
  auto gram = zeros(y.rows() * y.rows());
  kernels::add_product({gram.data(), y.rows(), y.rows(), y.rows()}, 1, rows, rows,
                       kernels::fill::lower_triangle);
  return gram;
}

/// Σ aᵢ yᵢ, for dense rows.
template <class T>
vector<> row_combination(const linear_problem<T>& problem, std::span<const double> a) {
  const coefficient_layout layout = problem.layout();
  constexpr std::size_t columns_in_cache = 2048;
  auto sum = zeros(layout.columns);
  kernels::for_each_piece(layout.columns, columns_in_cache, [&](std::size_t first, std::size_t last) {
    double* const out = sum.data();
    for (std::size_t i = 0; i < problem.size(); ++i) {
      const T* const y = &problem.features().values()[i * problem.features().row_stride()];
      const double weight = a[i];
      for (std::size_t j = first; j < last; ++j) out[j] += weight * y[j];
    }
  });
  return sum;
}

}  // namespace symsplit
