// The linear models' checks, gradients and objective.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <numeric>
#include <span>
#include <vector>

#include "kernels/linear_gradient.hpp"
#include "kernels/threads.hpp"
module symsplit;

namespace symsplit {
namespace {

constexpr double most_classes = 1 << 24;  // The whole numbers that a float label can hold.

template <class T>
void require_finite_features(std::span<const T> values) {
  constexpr std::size_t piece = 1 << 20;
  kernels::parallel_for(divide_up(values.size(), piece), [&](std::size_t p) {
    const auto part = values.subspan(p * piece, std::min(piece, values.size() - p * piece));
    const auto is_bad = [](T value) { return !std::isfinite(value); };
    if (std::ranges::count_if(part, is_bad) > 0)
      reject("each feature", *std::ranges::find_if(part, is_bad), "finite");
  });
}

void require_label(loss_kind loss, double z, double classes) {
  if (!std::isfinite(z)) reject("each label", z, "finite");
  if (loss == loss_kind::logistic && (z < 0 || z > 1)) reject("each logistic label", z, "from 0 to 1");
  if (loss == loss_kind::softmax && (z < 0 || z >= classes || z != std::floor(z)))
    reject("each softmax label", z, "a class number, from 0 to classes − 1");
}

/// ℓ(m, z), written so that no term overflows or cancels.
template <class T>
double loss_at(loss_kind loss, std::span<const T> m, double z) {
  if (loss == loss_kind::squared) return (m[0] - z) * (m[0] - z) / 2;
  if (loss == loss_kind::logistic)
    return (m[0] > 0 ? 1 - z : -z) * m[0] + std::log1p(std::exp(-std::abs(static_cast<double>(m[0]))));
  const T* top = &*std::ranges::max_element(m);
  double rest = 0;
  for (const T& margin : m) rest += &margin == top ? 0 : std::exp(static_cast<double>(margin) - *top);
  return (static_cast<double>(*top) - m[static_cast<std::size_t>(z)]) + std::log1p(rest);
}

}  // namespace

template <class T>
linear_problem<T>::linear_problem(loss_kind loss, std::type_identity_t<matrix_view<T>> features,
                                  vector<T> labels, std::type_identity_t<linear_options<T>> options)
    : loss_(loss),
      features_(features),
      labels_(std::move(labels)),
      weights_(std::move(options.weights)),
      l2_(require_non_negative("l2", options.l2.value_or(1 / std::max(1.0, static_cast<double>(size()))))),
      intercept_(options.intercept) {
  if (width() == 0) reject("the number of columns", 0, "at least 1 when there is no intercept");
  require_size("labels", labels_.size(), size());
  require_finite_features(features_.values());
  const double classes = options.classes == 0 ? most_classes : static_cast<double>(options.classes);
  for (const T z : labels_.storage()) require_label(loss, z, classes);
  if (loss == loss_kind::softmax) {
    outputs_ = std::max<std::size_t>(options.classes, 2);
    for (const T z : labels_.storage()) outputs_ = std::max(outputs_, static_cast<std::size_t>(z) + 1);
  }

  if (weights_.size() > 0) require_size("weights", weights_.size(), size());
  for (const T w : weights_.storage()) require_non_negative("each weight", w);
  if (options.class_weights.empty()) return;
  if (loss == loss_kind::squared) reject("class_weights", "given", "left out for the squared loss");
  require_size("class_weights", options.class_weights.size(), std::max<std::size_t>(outputs_, 2));
  for (const double w : options.class_weights) require_non_negative("each class weight", w);
  auto combined = zeros<T>(size());
  for (std::size_t i = 0; i < size(); ++i) {
    if (labels_(i) != std::floor(labels_(i)))
      reject("each label", labels_(i), "0 or 1 when classes are weighted");
    combined(i) = static_cast<T>(weight(i) * options.class_weights[static_cast<std::size_t>(labels_(i))]);
  }
  weights_ = std::move(combined);
}

template <class T>
kernels::linear_task<T> linear_problem<T>::task(batch rows, const vector<T>& points) const {
  const std::size_t n = size();
  // Unlike a comparison, this vectorises: the top bit of n − 1 − i or of i is set only if i ≥ n.
  std::size_t signs = 0;
  for (const std::size_t i : rows) signs |= (n - 1 - i) | i;
  if (signs > SIZE_MAX / 2)
    reject("each row number", static_cast<double>(std::ranges::max(rows)), "less than size()");
  using enum kernels::link;
  constexpr std::array links{sigmoid, softmax, identity};  // In the order of loss_kind.
  return {.values = features_.values().data(),
          .row_starts = features_.row_starts().data(),
          .column_indices = features_.column_indices().data(),
          .columns = features_.columns(),
          .entries_per_row = features_.values().size() / std::max<std::size_t>(n, 1),
          .beyond_cache = features_.values().size_bytes() > 1 << 19,
          .intercept = intercept_ != intercept_kind::none,
          .residual = links[static_cast<std::size_t>(loss_)],
          .classes = outputs_,
          .labels = labels_.data(),
          .weights = weights_.size() == 0 ? nullptr : weights_.data(),
          .points = points.data(),
          .count = points.size() / width()};
}

template <class T>
void linear_problem<T>::sum(const kernels::linear_task<T>& work, batch rows, const T* centre,
                            vector<T>& out) const {
  require_size("out", out.size(), work.count * width());
  kernels::sum_gradients(work, rows, out.data());
  const auto weight = static_cast<T>(l2_ * static_cast<double>(rows.size()));
  T* const sums = out.data();
  for (std::size_t first = 0; first < out.size(); first += width())
    for (std::size_t j = first, last = first + penalized(); j < last; ++j)
      sums[j] += weight * (work.points[j] - (centre ? centre[j] : 0));
}

template <class T>
void linear_problem<T>::sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
  require_size("x", x.size(), dimension());
  sum(task(rows, x), rows, nullptr, out);
}

template <class T>
void linear_problem<T>::sum_gradients_at_points(batch rows, const vector<T>& points, vector<T>& out) const {
  require_size("points", points.size(), divide_up(points.size(), dimension()) * dimension());
  sum(task(rows, points), rows, nullptr, out);
}

template <class T>
void linear_problem<T>::sum_and_store(batch rows, const vector<T>& x, std::span<T> residuals,
                                      vector<T>& out) const {
  require_size("x", x.size(), dimension());
  require_size("residuals", residuals.size(), size() * outputs_);
  auto work = task(rows, x);
  work.store = residuals.data();
  sum(work, rows, nullptr, out);
}

template <class T>
void linear_problem<T>::sum_changes(batch rows, const vector<T>& x, const vector<T>& anchor,
                                    std::span<const T> residuals, vector<T>& out) const {
  require_size("x", x.size(), dimension());
  require_size("anchor", anchor.size(), dimension());
  require_size("residuals", residuals.size(), size() * outputs_);
  auto work = task(rows, x);
  work.baseline = residuals.data();
  sum(work, rows, anchor.data(), out);
}

template <class T>
void linear_problem<T>::for_each_margin(
    batch rows, const vector<T>& x, const std::function<void(std::size_t, std::span<const T>)>& visit) const {
  require_size("x", x.size(), dimension());
  std::vector<T> margins(rows.size() * outputs_);
  kernels::margins(task(rows, x), rows, margins.data());
  for (std::size_t k = 0; k < rows.size(); ++k)
    visit(rows[k], std::span(margins).subspan(k * outputs_, outputs_));
}

template <class T>
double linear_problem<T>::objective(const vector<T>& x) const {
  require_non_empty(*this);
  constexpr std::size_t piece = 4096;
  std::vector<double> losses(divide_up(size(), piece));
  kernels::parallel_for(losses.size(), [&](std::size_t p) {
    std::vector<std::size_t> rows(std::min(piece, size() - p * piece));
    std::iota(rows.begin(), rows.end(), p * piece);
    double total = 0;
    for_each_margin(rows, x,
                    [&](std::size_t i, auto m) { total += weight(i) * loss_at(loss_, m, labels_(i)); });
    losses[p] = total;
  });
  double squares = 0;
  for (std::size_t j = 0; j < x.size(); ++j) squares += j % width() < penalized() ? std::pow(x(j), 2) : 0;
  return std::accumulate(losses.begin(), losses.end(), 0.0) / static_cast<double>(size()) + l2_ / 2 * squares;
}

template <class T>
void linear_problem<T>::normalize(vector<T>& x) const {
  require_size("x", x.size(), dimension());
  for (std::size_t j = 0; j < width() && loss_ == loss_kind::softmax; ++j) {
    T mean = 0;
    for (std::size_t k = 0; k < outputs_; ++k) mean += x(k * width() + j) / static_cast<T>(outputs_);
    for (std::size_t k = 0; k < outputs_; ++k) x(k * width() + j) -= mean;
  }
}

template class linear_problem<float>;
template class linear_problem<double>;

}  // namespace symsplit
