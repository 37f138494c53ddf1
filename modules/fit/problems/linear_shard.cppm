/// The sums over a linear problem's rows.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "kernels/products.hpp"
#include "kernels/threads.hpp"
module symsplit:linear_shard;
import :any_loss;
import :batches;
import :coefficients;
import :erased_problem;
import :gradient;
import :linear;
import :local_hessian;
import :loss;
import :row_curvatures;
import :shard;
import :vector;

namespace symsplit {

/// A classifier's loss without the terms that have all but vanished: a row's, or one wrong class's in a row,
/// once its probability is below a threshold. That moves F and F* by no more than the threshold for each
/// class. But such terms have no finite minimiser where classes are separable, and the curvature that they
/// still give an outlier's column would hide how far the other rows are from their best fit.
struct trimmed_loss {
  any_loss whole;
  const double* threshold;

  double value(double m, double z) const { return whole.value({&m, 1}, z); }

  template <class T>
  void slopes(const margin_block<T>& block) const {
    whole.slopes(block);
    const auto least = static_cast<T>(*threshold);
    for (T& r : block.margins) r = std::abs(r) < least ? 0 : r;
  }

  double curvature(double m, double z) const {
    double c = 0;
    whole.curvature({&m, 1}, z, {&c, 1});
    return c < *threshold && value(m, z) < *threshold ? 0 : c;
  }
};

struct trimmed_class_loss {
  any_loss whole;
  const double* threshold;

  double value(std::span<const double> m, double z) const { return whole.value(m, z); }

  template <class T>
  void slopes(const margin_block<T>& block) const {
    whole.slopes(block);
    for (std::size_t first = 0; first < block.margins.size(); first += block.outputs * block.capacity)
      for (std::size_t i = 0; i < block.rows; ++i) {
        T* const r = &block.margins[first + i];
        T& own = r[static_cast<std::size_t>(block.labels[i]) * block.capacity] = 0;
        T others = 0;
        for (std::size_t k = 0; k < block.outputs * block.capacity; k += block.capacity)
          others += r[k] = std::abs(r[k]) < *threshold ? 0 : r[k];
        own = -others;  // A row's slopes sum to zero.
      }
  }

  void curvature(std::span<const double> m, double z, std::span<double> u) const {
    whole.curvature(m, z, u);
    for (std::size_t k = 0; k < u.size(); ++k)
      if (u[k] < *threshold && k != static_cast<std::size_t>(z)) u[k] = 0;
  }
};

/// A loss with its guide for a curvature.
struct guiding_loss {
  any_loss whole;

  double value(double m, double z) const { return whole.value({&m, 1}, z); }
  void slopes(const auto& block) const { whole.slopes(block); }
  double curvature(double m, double z) const { return whole.guide_curvature(m, z); }
};

enum class loss_form { whole, trimmed, guiding };

template <class T>
class linear_shard final : public shard {
 public:
  linear_shard(const linear_problem<T>& problem, const collectives& ranks)
      : shard(problem.size(), ranks, std::is_same_v<T, float>, false),
        whole_(problem),
        layout_(problem.layout()) {}

  vector<> normalized(vector<> x) const override {
    vector<T> own = in_precision<T>(std::move(x));
    whole_.normalize(own);
    return in_precision<double>(std::move(own));
  }

 private:
  vector<> own_part(job asked, batch rows, const vector<>& x, const vector<>& y) override {
    switch (asked) {
      case job::gradient:
        return gradient(whole_, in_precision<T>(x));
      case job::objective:
        return mean_part({whole_.size() == 0 ? 0 : whole_.objective(in_precision<T>(x))});
      case job::batch_sum:
        return batch_sum(rows, in_precision<T>(x), nullptr);
      case job::batch_change:
        return batch_sum(rows, in_precision<T>(x), &y);
      case job::fix_product:
        product_ = with(loss_form::trimmed).hessian_product(in_precision<T>(x));
        return {};
      case job::product:
        return whole_.size() == 0 ? zeros(x.size())
                                  : mean_part(in_precision<double>(product_(in_precision<T>(x))));
      case job::census:
      case job::extremes:
        return survey(asked);
      case job::column_counts:
        return column_counts();
      case job::label_offsets:
        return label_offsets(x);
      case job::constant_objective:
        return {constant_objective(x)};
      case job::class_extents:
        return class_extents();
      case job::keep_slopes:  // At each gradient from now on, so that a batch's change takes one reading.
        slopes_.resize(whole_.size() * layout_.outputs);
        return {};
      case job::trim:
        threshold_ = x(0);
        return {};
      case job::trimmed_gradient:
        return gradient(with(loss_form::trimmed), in_precision<T>(x));
      case job::precise_gradient:
        return precise_sum(with(loss_form::trimmed), x);
      case job::fix_curvatures:
        return fix_curvatures(rows, in_precision<T>(x), static_cast<loss_form>(y(0)));
      case job::release_curvatures:
        sample_.reset();
        return {};
      case job::row_gram:
        return row_gram();
      case job::column_block:
        return column_block(rows);
      case job::labels_and_weights:
        return labels_and_weights();
      case job::row_combination:
        return row_combination(x);
      default:
        return of_curvatures(asked, rows, x, y);
    }
  }

  /// The jobs that follow `fix_curvatures`. The Hessians leave out λ, and are centred on x.
  vector<> of_curvatures(job asked, batch columns, const vector<>& x, const vector<>& y) {
    const row_curvatures<T>& c = *sample_->curvatures;
    const auto part = [&](vector<> mean) {
      return part_of_mean(std::move(mean), sample_->own.size(), sample_->all);
    };
    switch (asked) {
      case job::centre_offsets:
        return part(centre_offsets(x));
      case job::centred_diagonal:
        return part(c.diagonal(span_of(x)));
      case job::centred_hessian:
        return part(as_vector(c.hessian(span_of(x))));
      case job::whitened_hessian: {
        matrix<> sum = zero_matrix(layout_.size());
        add_whitened(sum, y, [&](const row_visitor& visit) { c.for_each_root(span_of(x), visit); });
        return part(as_vector(std::move(sum)));
      }
      case job::covariance:
        return part(as_vector(c.covariance(columns, span_of(x))));
      case job::margin_hessian:
        return part(as_vector(c.margin_hessian()));
      case job::shift_response: {  // The change in the mean gradient if x is taken from the margins.
        auto change = zeros(layout_.size());
        c.subtract_response(span_of(x), change);
        return part(std::move(change));
      }
      case job::curvature_change:
        return curvature_change(row_curvatures(whole_, sample_->own, in_precision<T>(x)).factors());
      default:
        return {c.factors().empty() ? 0 : std::ranges::max(c.factors())};
    }
  }

  vector<> mean_part(vector<> own_mean) const {
    return part_of_mean(std::move(own_mean), whole_.size(), size());
  }

  const linear_problem<T>& with(loss_form form) {
    const any_loss& loss = whole_.loss();
    if (form == loss_form::guiding && !std::isnan(loss.guide_curvature(0, 0)))
      return guiding_ ? *guiding_ : guiding_.emplace(whole_.with_loss(guiding_loss{loss}));
    if (form == loss_form::whole || threshold_ == 0) return whole_;
    if (!trimmed_ && layout_.outputs > 1) trimmed_ = whole_.with_loss(trimmed_class_loss{loss, &threshold_});
    return trimmed_ ? *trimmed_ : trimmed_.emplace(whole_.with_loss(trimmed_loss{loss, &threshold_}));
  }

  vector<> gradient(const linear_problem<T>& problem, const vector<T>& x) {
    return mean_part(
        in_precision<double>(mean_over_rows<T>(problem.size(), x.size(), [&](batch rows, vector<T>& out) {
          if (slopes_.empty()) return problem.sum_gradients(rows, x, out);
          problem.sum_and_store(rows, x, slopes_, out);
        })));
  }

  vector<> batch_sum(batch rows, const vector<T>& x, const vector<>* anchor) const {
    std::vector<std::size_t> storage;
    const batch own = own_among(rows, storage);
    auto sum = zeros<T>(x.size());
    if (!own.empty() && !anchor) whole_.sum_gradients(own, x, sum);
    if (!own.empty() && anchor) whole_.sum_changes(own, x, in_precision<T>(*anchor), slopes_, sum);
    return in_precision<double>(std::move(sum));
  }

  /// The losses' Σ ∇fᵢ(x) in long double, as its leading digits and then the rest.
  vector<> precise_sum(const linear_problem<T>& problem, const vector<>& x) const {
    constexpr std::size_t line = margin_block<double>::capacity;
    std::vector<long double> sums(x.size());
    std::vector<double> r(layout_.outputs * line);
    std::array<double, line> label{};
    for (std::size_t i = 0; i < problem.size(); ++i) {
      if (problem.weight(i) == 0) continue;
      const auto for_each_entry = [&](std::size_t k, const auto& visit) {
        problem.features().for_each_in_row(
            i, [&](std::size_t j, long double y) { visit(k * layout_.width() + j, y); });
        if (layout_.has_intercept()) visit(k * layout_.width() + layout_.columns, 1.0L);
      };
      std::ranges::fill(r, 0);
      for (std::size_t k = 0; k < layout_.outputs; ++k) {
        long double m = 0;
        for_each_entry(k, [&](std::size_t j, long double y) { m += x.flat(j) * y; });
        r[k * line] = static_cast<double>(m);
      }
      label[0] = problem.labels()[i];
      problem.loss().slopes(margin_block<double>{r, label.data(), 1, layout_.outputs});
      for (std::size_t k = 0; k < layout_.outputs; ++k)
        for_each_entry(k, [&, slope = problem.weight(i) * r[k * line]](std::size_t j, long double y) {
          sums[j] += slope * y;
        });
    }
    auto halves = zeros(2 * x.size());
    for (std::size_t j = 0; j < x.size(); ++j) {
      halves(j) = static_cast<double>(sums[j]);
      halves(x.size() + j) = static_cast<double>(sums[j] - halves(j));
    }
    return halves;
  }

  /// The census is the entries, the sparse rows, Σ wᵢ and Σ ‖yᵢ‖². The extremes are the greatest wᵢ and |zᵢ|.
  vector<> survey(job asked) const {
    double weight = 0;
    double greatest_weight = 0;
    double greatest_label = 0;
    for (std::size_t i = 0; i < whole_.size(); ++i) {
      weight += whole_.weight(i);
      greatest_weight = std::max(greatest_weight, whole_.weight(i));
      greatest_label = std::max<double>(greatest_label, std::abs(whole_.labels()[i]));
    }
    if (asked == job::extremes) return {greatest_weight, greatest_label};
    const auto rows = static_cast<double>(whole_.size());
    return {static_cast<double>(whole_.features().entries()),
            whole_.features().row_starts().empty() ? 0 : rows, weight, whole_.mean_squared_row_norm() * rows};
  }

  /// How many rows store each column.
  vector<> column_counts() const {
    auto counts = zeros(layout_.columns);
    for (std::size_t i = 0; i < whole_.size(); ++i)
      whole_.features().for_each_in_row(i, [&](std::size_t j, double) { ++counts.flat(j); });
    return counts;
  }

  /// Σ wᵢ (zᵢ − origin). With several margins, the weight of each class.
  vector<> label_offsets(const vector<>& origin) const {
    auto sums = zeros(layout_.outputs);
    for (std::size_t i = 0; const double z : whole_.labels()) {
      const double weight = whole_.weight(i++);
      if (layout_.outputs == 1) sums.flat(0) += weight * (z - origin.flat(0));
      if (layout_.outputs > 1) sums.flat(static_cast<std::size_t>(z)) += weight;
    }
    return sums;
  }

  /// Σ wᵢ ℓ(m, zᵢ). A label that is a class number recurs, and so does its loss.
  double constant_objective(const vector<>& m) const {
    std::vector<double> class_weights(std::max<std::size_t>(layout_.outputs, 2));
    double sum = 0;
    const auto add = [&](double weight, double z) {
      sum += weight > 0 ? weight * whole_.loss().value(span_of(m), z) : 0;
    };
    for (std::size_t i = 0; const double z : whole_.labels()) {
      if (z >= 0 && z < static_cast<double>(class_weights.size()) && z == std::floor(z))
        class_weights[static_cast<std::size_t>(z)] += whole_.weight(i++);
      else
        add(whole_.weight(i++), z);
    }
    for (double z = 0; const double weight : class_weights) add(weight, z++);
    return sum;
  }

  /// For each column and then each class, the greatest of −y and of y among its rows.
  vector<> class_extents() const {
    const std::size_t classes = std::max<std::size_t>(layout_.outputs, 2);
    auto extents = zeros(2 * layout_.columns * classes);
    extents.fill(-HUGE_VAL);
    const auto include = [&](std::size_t cell, double y) {
      extents.flat(2 * cell) = std::max(extents.flat(2 * cell), -y);
      extents.flat(2 * cell + 1) = std::max(extents.flat(2 * cell + 1), y);
    };
    std::vector<std::size_t> rows(classes);
    std::vector<std::size_t> stored(layout_.columns * classes);
    for (std::size_t i = 0; i < whole_.size(); ++i) {
      // A logistic label between 0 and 1 belongs to both classes.
      const double z = whole_.labels()[i];
      const std::size_t first = layout_.outputs > 1 ? static_cast<std::size_t>(z) : std::size_t{z >= 1};
      const std::size_t last = layout_.outputs > 1 ? first : std::size_t{z > 0};
      for (std::size_t k = first; k <= last && whole_.weight(i) > 0; ++k) {
        ++rows[k];
        whole_.features().for_each_in_row(i, [&](std::size_t j, double y) {
          include(j * classes + k, y);
          ++stored[j * classes + k];
        });
      }
    }
    for (std::size_t cell = 0; cell < stored.size(); ++cell)
      if (stored[cell] < rows[cell % classes]) include(cell, 0);
    return extents;
  }

  /// Keeps these rows' curvatures at x. Gives the means of their traces and of the rows' weights.
  vector<> fix_curvatures(batch rows, const vector<T>& x, loss_form form) {
    sample& made = sample_.emplace(sample{.all = rows.size()});
    made.own = own_among(rows, made.storage);
    made.trace = made.curvatures.emplace(with(form), made.own, x).trace();
    double weight = 0;
    for (const std::size_t i : made.own) weight += whole_.weight(i) / static_cast<double>(made.own.size());
    return part_of_mean({made.trace, weight}, made.own.size(), made.all);
  }

  /// The mean of trace × (y − origin).
  vector<> centre_offsets(vector<> origin) {
    if (sample_->centres.empty()) sample_->centres = sample_->curvatures->centres();
    for (std::size_t j = 0; j < origin.size(); ++j)
      origin(j) = sample_->trace * (sample_->centres[j] - origin(j));
    return origin;
  }

  /// Gives the number of curvatures that fall by more than half, and the sum of the trimmed terms. In its
  /// tail, a term of the loss is as large as its curvature.
  vector<> curvature_change(std::span<const double> after) const {
    const std::span<const double> before = sample_->curvatures->factors();
    double halved = 0;
    double trimmed = 0;
    for (std::size_t j = 0; j < before.size(); ++j) {
      const double weight = whole_.weight(sample_->own[j / layout_.outputs]);
      const double unit = layout_.outputs == 1 ? weight : std::sqrt(weight);
      if (before[j] < unit * threshold_)
        trimmed += before[j] / unit * weight;
      else if (!(after[j] >= before[j] / 2))
        ++halved;
    }
    return {halved, trimmed};
  }

  /// The lower triangle of Y Yᵀ, for a shard that has all the rows.
  vector<> row_gram() const {
    const matrix_view<T>& y = whole_.features();
    const kernels::strided<const T> rows{y.values().data(), y.rows(), y.columns(), y.row_stride()};
    auto gram = zeros(y.rows() * y.rows());
    kernels::add_product({gram.data(), y.rows(), y.rows(), y.rows()}, 1, rows, rows,
                         kernels::fill::lower_triangle);
    return gram;
  }

  /// Y on these columns, with zeros for the rows of other shards.
  vector<> column_block(batch columns) const {
    auto block = zeros(size() * columns.size());
    double* next = block.data() + first_row() * columns.size();
    for (std::size_t i = 0; i < whole_.size(); ++i)
      for (const std::size_t j : columns)
        *next++ = whole_.features().values()[i * whole_.features().row_stride() + j];
    return block;
  }

  vector<> labels_and_weights() const {
    auto both = zeros(2 * size());
    for (std::size_t i = 0; i < whole_.size(); ++i) {
      both(first_row() + i) = whole_.labels()[i];
      both(size() + first_row() + i) = whole_.weight(i);
    }
    return both;
  }

  /// Σ aᵢ yᵢ, for dense rows.
  vector<> row_combination(const vector<>& a) const {
    constexpr std::size_t columns_in_cache = 2048;
    auto sum = zeros(layout_.columns);
    kernels::for_each_piece(layout_.columns, columns_in_cache, [&](std::size_t first, std::size_t last) {
      double* const out = sum.data();
      for (std::size_t i = 0; i < whole_.size(); ++i) {
        const T* const y = &whole_.features().values()[i * whole_.features().row_stride()];
        const double weight = a(first_row() + i);
        for (std::size_t j = first; j < last; ++j) out[j] += weight * y[j];
      }
    });
    return sum;
  }

  struct sample {
    std::size_t all;
    std::vector<std::size_t> storage{};
    batch own{};
    std::optional<row_curvatures<T>> curvatures{};
    double trace = 0;
    std::vector<double> centres{};
  };

  const linear_problem<T>& whole_;
  coefficient_layout layout_;
  double threshold_ = 0;
  std::optional<linear_problem<T>> trimmed_, guiding_;
  std::vector<T> slopes_;
  std::function<vector<T>(const vector<T>&)> product_;
  std::optional<sample> sample_;
};

}  // namespace symsplit
