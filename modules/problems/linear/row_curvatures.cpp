module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
#include "kernels/threads.hpp"
module symsplit;
import :row_curvatures;

namespace symsplit {
namespace {

constexpr std::size_t rows_at_a_time = 256;

/// Σu − uₖ, without the cancellation that a nearly certain class would bring.
double sum_of_others(std::span<const double> u, std::size_t k, double total) {
  if (u[k] <= total / 2) return total - u[k];
  double others = 0;
  for (std::size_t l = 0; l < u.size(); ++l) others += l == k ? 0 : u[l];
  return others;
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
row_curvatures<T>::row_curvatures(const linear_problem<T>& problem, batch rows, const vector<T>& x)
    : problem_(&problem),
      rows_(rows),
      factors_(rows.size() * problem.outputs()),
      totals_(problem.outputs() > 1 ? rows.size() : 0) {
  constexpr std::size_t piece = 4096;
  require_size("x", x.size(), problem.dimension());
  kernels::parallel_for(divide_up(rows.size(), piece), [&](std::size_t p) {
    const batch here = rows.subspan(p * piece, std::min(piece, rows.size() - p * piece));
    const std::vector<T> margins = problem.margins(here, x);
    std::vector<double> m(problem.outputs());
    for (std::size_t r = 0; r < here.size(); ++r) {
      const double weight = problem.weight(here[r]);
      if (weight == 0) continue;
      const std::span u(&factors_[(p * piece + r) * m.size()], m.size());
      std::copy_n(&margins[r * m.size()], m.size(), m.data());
      problem.loss().curvature(m, problem.labels()(here[r]), u);
      for (double& factor : u) factor *= u.size() == 1 ? weight : std::sqrt(weight);
      if (u.size() > 1) totals_[p * piece + r] = std::accumulate(u.begin(), u.end(), 0.0);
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
  const std::size_t columns = problem_->layout().columns;
  std::vector<double> means(columns);
  std::vector<double> stored(columns);  // The trace of the rows that store each column.
  double total = 0;
  for (std::size_t r = 0; r < rows_.size(); ++r) {
    const double c = trace_of(r);
    if (c == 0) continue;
    total += c;
    // As a running mean, that of a constant column is exact.
    problem_->features().for_each_in_row(
        rows_[r], [&](std::size_t j, double y) { means[j] += c / (stored[j] += c) * (y - means[j]); });
  }
  for (std::size_t j = 0; j < columns && total > 0; ++j) means[j] *= stored[j] / total;
  return means;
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
  y.back() = 1;
  std::ranges::transform(centres, y.begin(), std::negate{});
  problem_->features().for_each_in_row(rows_[r], [&](std::size_t j, double value) { y[j] += value; });
}

template <class T>
vector<> row_curvatures<T>::diagonal(std::span<const double> centres) const {
  const coefficient_layout layout = problem_->layout();
  const std::size_t w = layout.width();
  auto sums = zeros(layout.size());
  kernels::parallel_for(layout.outputs, [&](std::size_t k) {
    const std::span squares(&sums(k * w), w);
    std::vector<double> stored(layout.columns);  // The curvature of the rows that store each column.
    double total = 0;
    for (std::size_t r = 0; r < rows_.size(); ++r) {
      const double c = own_curvature(r, k) * share();
      total += c;
      problem_->features().for_each_in_row(rows_[r], [&](std::size_t j, double y) {
        squares[j] += c * (y - centres[j]) * (y - centres[j]);
        stored[j] += c;
      });
    }
    for (std::size_t j = 0; j < layout.columns; ++j)
      squares[j] += (total - stored[j]) * centres[j] * centres[j];
    if (layout.has_intercept()) squares.back() = total;
  });
  return sums;
}

template <class T>
matrix<> row_curvatures<T>::hessian(std::span<const double> centres) const {
  // The block of outputs k and l is ±AᵀA, where A's rows are √|Cₖₗ| y: C is negative off its diagonal.
  const coefficient_layout layout = problem_->layout();
  const std::size_t w = layout.width();
  matrix<> h(matrix<>::shape_type{layout.size(), layout.size()}, 0.0);
  kernels::parallel_for(layout.outputs * layout.outputs, [&](std::size_t pair) {
    const std::size_t k = pair / layout.outputs;
    const std::size_t l = pair % layout.outputs;
    if (l > k) return;
    std::vector<double> gram(w * w);
    std::vector<double> a;
    for (std::size_t first = 0; first < rows_.size(); first += rows_at_a_time) {
      a.resize(std::min(rows_at_a_time, rows_.size() - first) * w);
      for (std::size_t r = 0; r < a.size() / w; ++r) {
        const auto u = factors_of(first + r);
        const double root = std::sqrt(k == l ? own_curvature(first + r, k) : u[k] * u[l]);
        const std::span y(&a[r * w], w);
        write_row(first + r, centres, y);
        for (double& entry : y) entry *= root;
      }
      kernels::add_gram(gram, a, w);
    }
    const double factor = k == l ? share() : -share();
    for (std::size_t i = 0; i < w; ++i)
      for (std::size_t j = 0; j < w; ++j)
        h(k * w + i, l * w + j) = h(l * w + j, k * w + i) =
            factor * gram[std::max(i, j) * w + std::min(i, j)];
  });
  return h;
}

template class row_curvatures<float>;
template class row_curvatures<double>;

}  // namespace symsplit
