module;
#include <algorithm>
#include <bit>
#include <cmath>
#include <functional>
#include <numeric>
#include <span>
#include <vector>

#include "kernels/memory.hpp"
#include "kernels/products.hpp"
#include "kernels/threads.hpp"
module symsplit;
import :row_curvatures;

namespace symsplit {
namespace {

/// Σu − uₖ, without the cancellation that a nearly certain class would bring.
double sum_of_others(std::span<const double> u, std::size_t k, double total) {
  if (u[k] <= total / 2) return total - u[k];
  double others = 0;
  for (std::size_t l = 0; l < u.size(); ++l) others += l == k ? 0 : u[l];
  return others;
}

/// Prefetches a dense row a little after row r. Sampled rows lie too far apart for the hardware prefetcher.
template <class T>
void prefetch_after(const matrix_view<T>& features, batch rows, std::size_t r) {
  constexpr std::size_t ahead = 4, most_bytes = 1024;  // The processor follows a longer row by itself.
  if (!features.row_starts().empty() || features.columns() == 0 || r + ahead >= rows.size()) return;
  kernels::prefetch(features.values().data() + rows[r + ahead] * features.row_stride(),
                    std::min(features.columns() * sizeof(T), most_bytes));
}

/// Sums what `add(r, sums)` adds for each row, on all threads. The split depends only on the sizes, so the
/// result does not depend on the threads.
std::vector<double> sum_over_rows(std::size_t rows, std::size_t entries, std::size_t size, const auto& add) {
  // A part must have enough work to repay waking a thread and adding up its result.
  constexpr std::size_t least_entries = 1 << 17, entries_per_sum = 8, most_parts = 8;
  const std::size_t parts = std::bit_floor(
      std::clamp<std::size_t>(entries / std::max(least_entries, entries_per_sum * size), 1, most_parts));
  std::vector<std::vector<double>> sums(parts);
  kernels::parallel_for(parts, [&](std::size_t p) {
    std::vector<double> sum(size);
    for (std::size_t r = rows * p / parts; r < rows * (p + 1) / parts; ++r) add(r, sum.data());
    sums[p] = std::move(sum);
  });
  for (std::size_t p = 1; p < parts; ++p)
    std::ranges::transform(sums[0], sums[p], sums[0].begin(), std::plus{});
  return std::move(sums[0]);
}

/// Σ weight × power(y − origin) over the rows, for each column.
template <class T>
std::vector<double> moments_about(const matrix_view<T>& features, batch rows, std::span<const double> weights,
                                  std::span<const double> origins, const auto& power) {
  const std::size_t columns = features.columns();
  const std::size_t entries = features.entries() / std::max<std::size_t>(features.rows(), 1) * rows.size();
  if (features.row_starts().empty())
    return sum_over_rows(rows.size(), entries, columns, [&](std::size_t r, double* sum) {
      prefetch_after(features, rows, r);
      if (const double weight = weights[r]; weight != 0)
        features.for_each_in_row(rows[r],
                                 [&](std::size_t j, double y) { sum[j] += weight * power(y - origins[j]); });
    });
  // Each column's sum is followed by the weight of the rows that store the column. The last entry is the
  // weight of all the rows.
  const auto pairs = sum_over_rows(rows.size(), entries, 2 * columns + 1, [&](std::size_t r, double* sum) {
    const double weight = weights[r];
    if (weight == 0) return;
    sum[2 * columns] += weight;
    features.for_each_in_row(rows[r], [&](std::size_t j, double y) {
      sum[2 * j] += weight * power(y - origins[j]);
      sum[2 * j + 1] += weight;
    });
  });
  std::vector<double> sums(columns);
  for (std::size_t j = 0; j < columns; ++j)
    sums[j] = pairs[2 * j] + (pairs.back() - pairs[2 * j + 1]) * power(-origins[j]);
  return sums;
}

}  // namespace

void visit_roots(std::span<const double> factors, std::span<const double> y,
                 const std::function<void(std::span<const double>)>& visit) {
  // C = Σₖ bₖbₖᵀ, for bₖ = √(uₖ/Σu) ((Σu) eₖ − u).
  const double total = std::accumulate(factors.begin(), factors.end(), 0.0);
  std::vector<double> row(factors.size() * y.size());
  for (std::size_t k = 0; k < factors.size(); ++k) {
    const double own = factors.size() == 1 ? std::sqrt(total) : sum_of_others(factors, k, total);
    if (factors[k] == 0 || own == 0) continue;
    for (std::size_t l = 0; l < factors.size(); ++l) {
      const double b = std::sqrt(factors[k] / total) * (l == k ? own : -factors[l]);
      for (std::size_t j = 0; j < y.size(); ++j) row[l * y.size() + j] = b * y[j];
    }
    visit(row);
  }
}

template <class T>
row_curvatures<T>::row_curvatures(const linear_problem<T>& problem, batch rows, const vector<T>& x,
                                  bool prefers_guide)
    : problem_(&problem),
      rows_(rows),
      factors_(rows.size() * problem.outputs()),
      totals_(problem.outputs() > 1 ? rows.size() : 0) {
  constexpr std::size_t piece = 1024;
  require_size("x", x.size(), problem.dimension());
  const bool is_guided = prefers_guide && !std::isnan(problem.loss().guide_curvature(0, 0));
  kernels::for_each_piece(rows.size(), piece, [&](std::size_t first, std::size_t last) {
    const batch here = rows.subspan(first, last - first);
    const std::vector<T> margins = problem.margins(here, x);
    std::vector<double> m(problem.outputs());
    for (std::size_t r = 0; r < here.size(); ++r) {
      const double weight = problem.weight(here[r]);
      if (weight == 0) continue;
      const std::span u(&factors_[(first + r) * m.size()], m.size());
      std::copy_n(&margins[r * m.size()], m.size(), m.data());
      if (is_guided)
        u[0] = problem.loss().guide_curvature(m[0], problem.labels()[here[r]]);
      else
        problem.loss().curvature(m, problem.labels()[here[r]], u);
      for (double& factor : u) factor *= u.size() == 1 ? weight : std::sqrt(weight);
      if (u.size() > 1) totals_[first + r] = std::accumulate(u.begin(), u.end(), 0.0);
    }
  });
}

template <class T>
double row_curvatures<T>::own_curvature(std::size_t r, std::size_t k) const {
  const auto u = factors_of(r);
  return u.size() == 1 ? u[0] : u[k] * sum_of_others(u, k, totals_[r]);
}

template <class T>
double row_curvatures<T>::trace_of(std::size_t r) const {
  double sum = 0;
  for (std::size_t k = 0; k < problem_->outputs(); ++k) sum += own_curvature(r, k);
  return sum;
}

template <class T>
double row_curvatures<T>::trace() const {
  double sum = 0;
  for (std::size_t r = 0; r < rows_.size(); ++r) sum += trace_of(r);
  return sum * share();
}

template <class T>
std::vector<double> row_curvatures<T>::centres() const {
  // The means are summed as deviations from the heaviest row, so that a constant column's mean is exact.
  std::vector<double> centres(problem_->layout().columns);
  std::vector<double> traces(rows_.size());
  for (std::size_t r = 0; r < rows_.size(); ++r) traces[r] = trace_of(r);
  const double total = std::accumulate(traces.begin(), traces.end(), 0.0);
  if (!(total > 0)) return centres;
  problem_->features().for_each_in_row(
      rows_[static_cast<std::size_t>(std::ranges::max_element(traces) - traces.begin())],
      [&](std::size_t j, double y) { centres[j] = y; });
  const std::vector<double> moments =
      moments_about(problem_->features(), rows_, traces, centres, std::identity{});
  for (std::size_t j = 0; j < centres.size(); ++j) centres[j] += moments[j] / total;
  return centres;
}

template <class T>
void row_curvatures<T>::for_each_root(std::span<const double> centres,
                                      const std::function<void(std::span<const double>)>& visit) const {
  std::vector<double> y(problem_->layout().width());
  for (std::size_t r = 0; r < rows_.size(); ++r) {
    write_row(r, centres, y);
    for (double& entry : y) entry *= std::sqrt(share());
    visit_roots(factors_of(r), y, visit);
  }
}

template <class T>
std::span<const double> row_curvatures<T>::factors_of(std::size_t r) const {
  return factors().subspan(r * problem_->outputs(), problem_->outputs());
}

template <class T>
double row_curvatures<T>::share() const {
  return 1 / static_cast<double>(std::max<std::size_t>(rows_.size(), 1));
}

template <class T>
void row_curvatures<T>::write_row(std::size_t r, std::span<const double> centres, std::span<double> y) const {
  prefetch_after(problem_->features(), rows_, r);
  y.back() = 1;
  std::ranges::transform(centres, y.begin(), std::negate{});
  problem_->features().for_each_in_row(rows_[r], [&](std::size_t j, double value) { y[j] += value; });
}

template <class T>
vector<> row_curvatures<T>::class_moments(std::span<const double> centres, const auto& power) const {
  const coefficient_layout layout = problem_->layout();
  const std::size_t classes = layout.outputs;
  const std::size_t w = layout.width();
  auto sums = zeros(layout.size());
  if (classes == 1 || !problem_->features().row_starts().empty()) {
    kernels::parallel_for(classes, [&](std::size_t k) {
      std::vector<double> weights(rows_.size());
      for (std::size_t r = 0; r < rows_.size(); ++r) weights[r] = own_curvature(r, k) * share();
      std::ranges::copy(moments_about(problem_->features(), rows_, weights, centres, power), &sums(k * w));
      if (layout.has_intercept())
        sums(k * w + layout.columns) = std::accumulate(weights.begin(), weights.end(), 0.0);
    });
    return sums;
  }
  // With dense rows the moments are one matrix product, which reads each row once for all the classes.
  constexpr std::size_t most_rows = 256, most_entries = 1 << 20;
  const std::size_t rows_at_a_time = std::clamp<std::size_t>(most_entries / w, 1, most_rows);
  std::vector<double> c(rows_at_a_time * classes);
  std::vector<double> y(rows_at_a_time * w);
  for (std::size_t first = 0; first < rows_.size(); first += rows_at_a_time) {
    std::size_t count = 0;
    for (std::size_t r = first; r < std::min(first + rows_at_a_time, rows_.size()); ++r) {
      if (totals_[r] == 0) continue;
      for (std::size_t k = 0; k < classes; ++k) c[count * classes + k] = own_curvature(r, k);
      const std::span line(&y[count++ * w], w);
      write_row(r, centres, line);
      std::ranges::transform(line, line.begin(), power);
    }
    using by_columns = kernels::strided<const double>;
    kernels::add_product({sums.data(), classes, w, w}, share(),
                         by_columns{c.data(), classes, count, 1, classes},
                         by_columns{y.data(), w, count, 1, w});
  }
  return sums;
}

template <class T>
vector<> row_curvatures<T>::diagonal(std::span<const double> centres) const {
  return class_moments(centres, [](double offset) { return offset * offset; });
}

template <class T>
vector<> row_curvatures<T>::intercept_coupling(std::span<const double> centres) const {
  return class_moments(centres, std::identity{});
}

template <class T>
void row_curvatures<T>::subtract_response(std::span<const double> shift, vector<>& g) const {
  const coefficient_layout layout = problem_->layout();
  for (std::size_t r = 0; r < rows_.size(); ++r) {
    prefetch_after(problem_->features(), rows_, r);
    const auto u = factors_of(r);
    const double mixed = std::inner_product(u.begin(), u.end(), shift.begin(), 0.0);
    for (std::size_t k = 0; k < u.size(); ++k) {
      const double change = share() * (u.size() == 1 ? mixed : u[k] * (totals_[r] * shift[k] - mixed));
      double* const line = &g(k * layout.width());
      problem_->features().for_each_in_row(rows_[r], [&](std::size_t j, double y) { line[j] -= change * y; });
      if (layout.has_intercept()) line[layout.columns] -= change;
    }
  }
}

// These also instantiate the members in hessian_matrices.cpp, which the build joins before this file.
template class row_curvatures<float>;
template class row_curvatures<double>;

}  // namespace symsplit
