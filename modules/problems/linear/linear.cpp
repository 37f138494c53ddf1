// The linear models' checks, gradients and objective.
module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <memory>
#include <numeric>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "kernels/linear_gradient.hpp"
#include "kernels/threads.hpp"
module symsplit;
import :row_sums;

namespace symsplit {
namespace {

constexpr double most_classes = 1 << 24;  // A float label holds every whole number up to this.

/// Σ y². Throws if a value is not finite.
template <class T>
double checked_squares(std::span<const T> values) {
  std::array<double, 8> lanes{};
  std::size_t k = 0;
  for (; k + lanes.size() <= values.size(); k += lanes.size())
    for (std::size_t a = 0; a < lanes.size(); ++a) lanes[a] += double{values[k + a]} * values[k + a];
  for (; k < values.size(); ++k) lanes[0] += double{values[k]} * values[k];
  const double sum = std::accumulate(lanes.begin(), lanes.end(), 0.0);
  for (k = 0; k < values.size() && !std::isfinite(sum); ++k)
    if (!std::isfinite(values[k])) reject("each feature", values[k], "finite");
  return sum;
}

/// The stored values, in pieces that leave out any gaps between the rows.
template <class T>
std::vector<std::span<const T>> pieces_of(const matrix_view<T>& y, std::size_t most) {
  const bool has_gaps = y.entries() < y.values().size();
  std::vector<std::span<const T>> pieces;
  for (std::size_t first = 0; first < y.values().size();
       first += has_gaps ? y.row_stride() : pieces.back().size())
    pieces.push_back(
        y.values().subspan(first, has_gaps ? y.columns() : std::min(most, y.values().size() - first)));
  return pieces;
}

template <class T>
double checked_squares(const matrix_view<T>& y) {
  const auto pieces = pieces_of(y, 1 << 18);
  std::vector<double> sums(pieces.size());
  kernels::for_each_piece(pieces.size(), 1 + pieces.size() / 64, [&](std::size_t first, std::size_t last) {
    for (; first < last; ++first) sums[first] = checked_squares(pieces[first]);
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

template <class T>
void require_labels(const any_loss& loss, std::span<const T> labels, double classes) {
  const loss_traits traits = loss.traits();
  const bool has_classes = loss.outputs(2) > 1;
  for (const double z : labels) {
    if (!std::isfinite(z)) reject("each label", z, "finite");
    const auto refuse = [&](std::string_view requirement) {
      reject(loss.name().empty() ? "each label" : fmt::format("each {} label", loss.name()), z, requirement);
    };
    if (z < traits.least_label || z > traits.greatest_label)
      refuse(std::isinf(traits.greatest_label)
                 ? fmt::format("at least {}", traits.least_label)
                 : fmt::format("from {} to {}", traits.least_label, traits.greatest_label));
    if (has_classes && (z < 0 || z >= classes || z != std::floor(z)))
      refuse("a class number, from 0 to classes − 1");
  }
}

template <class T>
void ask_loss(const void* asker, std::span<T> margins, const T* labels, std::size_t rows) {
  static_assert(margin_block<T>::capacity == kernels::block);
  const auto& problem = *static_cast<const linear_problem<T>*>(asker);
  problem.loss().slopes(margin_block<T>{margins, labels, rows, problem.outputs()});
}

}  // namespace

template <class T>
linear_problem<T>::linear_problem(any_loss loss, std::type_identity_t<matrix_view<T>> features,
                                  vector<T> labels, std::type_identity_t<linear_options<T>> options)
    : loss_(std::move(loss)),
      features_(std::move(features)),
      own_labels_(std::make_shared<const vector<T>>(std::move(labels))),
      labels_(own_labels_->data(), own_labels_->size()) {
  take(std::move(options));
}

template <class T>
linear_problem<T>::linear_problem(any_loss loss, std::type_identity_t<matrix_view<T>> features,
                                  borrowed<T> labels, std::type_identity_t<linear_options<T>> options)
    : loss_(std::move(loss)), features_(std::move(features)), labels_(labels.values()) {
  take(std::move(options));
}

template <class T>
void linear_problem<T>::own_weights(vector<T> weights) {
  own_weights_ = std::make_shared<const vector<T>>(std::move(weights));
  weights_ = {own_weights_->data(), own_weights_->size()};
}

template <class T>
void linear_problem<T>::own_offsets(vector<T> offsets) {
  if (offsets.size() == 0) return;
  if (outputs() > 1) reject("offsets", "given", "left out for a loss with a margin for each class");
  require_size("offsets", offsets.size(), size());
  for (const T o : offsets.storage())
    if (!std::isfinite(o)) reject("each offset", o, "finite");
  own_offsets_ = std::make_shared<const vector<T>>(std::move(offsets));
  offsets_ = {own_offsets_->data(), own_offsets_->size()};
}

template <class T>
void linear_problem<T>::take(linear_options<T> options) {
  own_weights(std::move(options.weights));
  if (options.borrowed_weights) {
    if (!weights_.empty()) reject("weights", "given", "left out when borrowed_weights is given");
    weights_ = options.borrowed_weights->values();
  }
  centers_ = std::move(options.centers);
  l2_ = require_non_negative("l2", options.l2.value_or(1 / std::max(1.0, static_cast<double>(size()))));
  layout_ = {.columns = features_.columns(), .intercept = options.intercept};
  if (layout_.width() == 0) reject("the number of columns", 0, "at least 1 when there is no intercept");
  require_size("labels", labels_.size(), size());
  if (!centers_.empty()) require_size("centers", centers_.size(), layout_.columns);
  for (const double center : centers_)
    if (!std::isfinite(center)) reject("each center", center, "finite");
  mean_square_ = checked_squares(features_) / std::max(1.0, static_cast<double>(size()));
  const double classes = options.classes == 0 ? most_classes : static_cast<double>(options.classes);
  require_labels(loss_, labels_, classes);
  std::size_t& outputs = layout_.outputs = loss_.outputs(std::max<std::size_t>(options.classes, 2));
  if (outputs > 1)
    for (const T z : labels_) outputs = std::max(outputs, static_cast<std::size_t>(z) + 1);
  own_offsets(std::move(options.offsets));

  if (!weights_.empty()) require_size("weights", weights_.size(), size());
  for (const T w : weights_) require_non_negative("each weight", w);
  if (options.class_weights.empty()) return;
  if (!loss_.classifies()) reject("class_weights", "given", "left out for a loss that has no classes");
  require_size("class_weights", options.class_weights.size(), std::max<std::size_t>(outputs, 2));
  for (const double w : options.class_weights) require_non_negative("each class weight", w);
  auto combined = zeros<T>(size());
  for (std::size_t i = 0; i < size(); ++i) {
    if (outputs == 1 && labels_[i] != 0 && labels_[i] != 1)
      reject("each label", labels_[i], "0 or 1 when classes are weighted");
    combined(i) = static_cast<T>(weight(i) * options.class_weights[static_cast<std::size_t>(labels_[i])]);
  }
  own_weights(std::move(combined));
}

template <class T>
linear_problem<T> linear_problem<T>::with_loss(any_loss loss) const {
  require_size("the loss's margins", loss.outputs(std::max<std::size_t>(outputs(), 2)), outputs());
  require_labels(loss, labels_, static_cast<double>(outputs()));
  linear_problem other = *this;
  other.loss_ = std::move(loss);
  return other;
}

template <class T>
kernels::linear_task<T> linear_problem<T>::task(batch rows, const vector<T>& points) const {
  const std::size_t n = size();
  // Unlike a comparison, this vectorises: the top bit of n − 1 − i or of i is set only if i ≥ n.
  std::size_t signs = 0;
  for (const std::size_t i : rows) signs |= (n - 1 - i) | i;
  if (signs > SIZE_MAX / 2)
    reject("each row number", static_cast<double>(std::ranges::max(rows)), "less than size()");
  return {.values = features_.values().data(),
          .row_starts = features_.row_starts().data(),
          .column_indices = features_.column_indices().data(),
          .columns = features_.columns(),
          .stride = features_.row_stride(),
          .width = layout_.width(),
          .outputs = layout_.outputs,
          .entries_per_row = features_.entries() / std::max<std::size_t>(n, 1),
          .beyond_cache = features_.values().size_bytes() > 1 << 19,
          .slopes = ask_loss<T>,
          .loss = this,
          .labels = labels_.data(),
          .weights = weights_.empty() ? nullptr : weights_.data(),
          .offsets = offsets_.empty() ? nullptr : offsets_.data(),
          .points = points.data(),
          .count = points.size() / layout_.width()};
}

template <class T>
void linear_problem<T>::sum(const kernels::linear_task<T>& work, batch rows, const T* centre,
                            vector<T>& out) const {
  require_size("out", out.size(), work.count * layout_.width());
  kernels::sum_gradients(work, rows, out.data());
  const auto weight = static_cast<T>(l2_ * static_cast<double>(rows.size()));
  T* const sums = out.data();
  for (std::size_t first = 0; first < out.size(); first += layout_.width())
    for (std::size_t j = first, last = first + layout_.penalized(); j < last; ++j)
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
  require_size("residuals", residuals.size(), size() * outputs());
  auto work = task(rows, x);
  work.store = residuals.data();
  sum(work, rows, nullptr, out);
}

template <class T>
void linear_problem<T>::sum_changes(batch rows, const vector<T>& x, const vector<T>& anchor,
                                    std::span<const T> residuals, vector<T>& out) const {
  require_size("x", x.size(), dimension());
  require_size("anchor", anchor.size(), dimension());
  require_size("residuals", residuals.size(), size() * outputs());
  auto work = task(rows, x);
  work.baseline = residuals.data();
  sum(work, rows, anchor.data(), out);
}

template <class T>
std::vector<T> linear_problem<T>::margins(batch rows, const vector<T>& x) const {
  require_size("x", x.size(), dimension());
  std::vector<T> all(rows.size() * outputs());
  kernels::margins(task(rows, x), rows, all.data());
  return all;
}

template <class T>
double linear_problem<T>::objective(const vector<T>& x) const {
  require_usable(*this);
  constexpr std::size_t piece = 4096;
  std::vector<double> losses(divide_up(size(), piece));
  kernels::for_each_piece(size(), piece, [&](std::size_t first, std::size_t last) {
    std::vector<std::size_t> rows(last - first);
    std::iota(rows.begin(), rows.end(), first);
    losses[first / piece] = loss_sum(*this, rows, x);
  });
  return std::accumulate(losses.begin(), losses.end(), 0.0) / static_cast<double>(size()) +
         ridge_term(layout_, l2_, x);
}

template <class T>
void linear_problem<T>::normalize(vector<T>& x) const {
  require_size("x", x.size(), dimension());
  for (std::size_t j = 0; j < layout_.width() && outputs() > 1; ++j) {
    T mean = 0;
    for (std::size_t k = 0; k < outputs(); ++k)
      mean += x(k * layout_.width() + j) / static_cast<T>(outputs());
    for (std::size_t k = 0; k < outputs(); ++k) x(k * layout_.width() + j) -= mean;
  }
}

template <class T>
std::string linear_problem<T>::declared_settings() const {
  std::vector<std::span<const std::byte>> arrays;
  for (const auto piece : pieces_of(features_, SIZE_MAX)) arrays.push_back(std::as_bytes(piece));
  if (arrays.empty()) arrays.emplace_back();
  arrays.insert(arrays.end(),
                {std::as_bytes(features_.row_starts()), std::as_bytes(features_.column_indices()),
                 std::as_bytes(labels_), std::as_bytes(weights_)});
  if (!offsets_.empty()) arrays.push_back(std::as_bytes(offsets_));
  // The paper's λ is computed, and its last digits depend on the instruction set.
  return declaration("linear",
                     {loss_.declared_settings(), fmt::format("l2 {:.12g}", l2_),
                      fmt::format("{} of {} coefficients penalised", layout_.penalized(), layout_.width()),
                      data_setting(arrays)});
}

// These also instantiate the members in curvature.cpp, which the build joins before this file.
template class linear_problem<float>;
template class linear_problem<double>;

}  // namespace symsplit
