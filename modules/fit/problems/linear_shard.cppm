/// A linear problem's answer to each job.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <vector>
module symsplit:linear_shard;
import :gradient;
import :row_sums;
import :row_curvatures;
import :shard;
import :trimmed_losses;
import :widened_loss;

namespace symsplit {

enum class loss_form { untrimmed, trimmed, guiding };

/// The answer to `job::store_curvatures`: means over its rows.
struct curvature_means {
  double trace, weight;
  double in_offsets;  ///< The mean of curvature × offset².
};

template <class T>
class linear_shard final : public shard {
 public:
  linear_shard(const linear_problem<T>& problem, const collectives& ranks)
      : shard(problem.size(), ranks, std::is_same_v<T, float>, false),
        given_(problem),
        whole_(problem),
        layout_(problem.layout()) {}

  vector<> normalized(vector<> x) const override {
    vector<T> own = in_precision<T>(std::move(x));
    whole_.normalize(own);
    return in_precision<double>(std::move(own));
  }

 private:
  vector<> own_part(job asked, row_set rows, const vector<>& x, const vector<>& y) override {
    switch (asked) {
      case job::gradient:
        return gradient(whole_, in_precision<T>(x));
      case job::objective:
        return mean_part({whole_.size() == 0 ? 0 : whole_.objective(in_precision<T>(x))});
      case job::batch_sum:
        return batch_sum(rows.own, in_precision<T>(x), nullptr);
      case job::batch_change:
        return batch_sum(rows.own, in_precision<T>(x), &y);
      case job::prepare_product:
        product_ = trimmed().hessian_product(in_precision<T>(x));
        return {};
      case job::product:
        return whole_.size() == 0 ? zeros(x.size())
                                  : mean_part(in_precision<double>(product_(in_precision<T>(x))));
      case job::score_factor:
        return score_factor(x);
      case job::census:
        return census_of(whole_);
      case job::survey:
        return mean_part(survey(whole_, in_precision<T>(x)));
      case job::column_counts:
        return column_counts(whole_);
      case job::label_deviations:
        return label_deviations(whole_, x);
      case job::constant_objective:
        return {constant_objective(whole_, x)};
      case job::intercept_terms:
        return intercept_terms(whole_, x(0));
      case job::saturated_objective:
        return {saturated_objective(whole_)};
      case job::precise_losses:
        return {precise_losses(whole_, x)};
      case job::greatest_margin:
        return {greatest_margin(whole_, x)};
      case job::class_extents:
        return class_extents(whole_);
      case job::keep_slopes:
        slopes_.resize(whole_.size() * layout_.outputs);
        return {};
      case job::widen_loss:
        whole_ = x(0) == 1 ? given_ : given_.with_loss(widened_loss{given_.loss(), x(0)});
        return {};
      case job::trim:
        trim(x(0));
        return {};
      case job::trimmed_gradient:
        return gradient(trimmed(), in_precision<T>(x));
      case job::precise_gradient:
        return precise_sum(trimmed(), x);
      case job::store_curvatures:
        return store_curvatures(rows, in_precision<T>(x), static_cast<loss_form>(y(0)));
      case job::release_curvatures:
        sample_.reset();
        return {};
      case job::row_gram:
        return row_gram(whole_);
      case job::column_block:
        return column_block(as_places(x));
      case job::row_values:
        return row_values();
      case job::row_combination:
        return row_combination(whole_, span_of(x).subspan(first_row()));
      default:
        return of_curvatures(asked, x, y);
    }
  }

  vector<> of_curvatures(job asked, const vector<>& x, const vector<>& y) {
    const row_curvatures<T>& c = *sample_->curvatures;
    const auto part = [&](vector<> mean) {
      return part_of_mean(std::move(mean), sample_->own.size(), sample_->all);
    };
    switch (asked) {
      case job::choose_members:
        sample_->members = as_places(x);
        return {};
      case job::centre_deviations:
        return part(centre_deviations(x));
      case job::centred_diagonal:
        return part(c.diagonal(span_of(x)));
      case job::intercept_coupling:
        return part(c.intercept_coupling(span_of(x)));
      case job::centred_hessian:
        return part(as_vector(c.hessian(span_of(x))));
      case job::whitened_hessian: {
        matrix<> sum = zero_matrix(sample_->members.size());
        add_whitened(sum, span_of(y), sample_->members,
                     [&](const row_visitor& visit) { c.for_each_root(span_of(x), visit); });
        return part(as_vector(std::move(sum)));
      }
      case job::hessian_factor: {
        row_factor roots(layout_.size());
        c.for_each_root(span_of(x), [&](std::span<const double> root) { roots.add(root); });
        vector<> l = as_vector(std::move(roots).finish());
        scale(l, std::sqrt(part({1})(0)));
        return l;
      }
      case job::covariance:
        return part(as_vector(c.covariance(as_places(y), span_of(x))));
      case job::margin_hessian:
        return part(as_vector(c.margin_hessian()));
      case job::shift_response: {
        auto change = zeros(layout_.size());
        c.subtract_response(span_of(x), change);
        return part(std::move(change));
      }
      case job::curvature_change:
        return curvature_change(row_curvatures(whole_, sample_->own, in_precision<T>(x)).factors());
      case job::greatest_curvature:
        return {c.factors().empty() ? 0 : std::ranges::max(c.factors())};
      default:
        throw std::logic_error("a linear problem was given a job that it lacks");
    }
  }

  vector<> mean_part(vector<> own_mean) const {
    return part_of_mean(std::move(own_mean), whole_.size(), size());
  }

  void trim(double threshold) {
    if (std::exchange(threshold_, threshold) == threshold) return;
    trimmed_.reset();
    if (threshold == 0) return;
    const any_loss& loss = whole_.loss();
    trimmed_ = whole_.with_loss(layout_.outputs > 1 ? any_loss(trimmed_class_loss{loss, threshold})
                                                    : any_loss(trimmed_loss{loss, threshold}));
  }
  const linear_problem<T>& trimmed() const { return trimmed_ ? *trimmed_ : whole_; }

  vector<> gradient(const linear_problem<T>& problem, const vector<T>& x) {
    return mean_part(
        in_precision<double>(mean_over_rows<T>(problem.size(), x.size(), [&](batch rows, vector<T>& out) {
          if (slopes_.empty()) return problem.sum_gradients(rows, x, out);
          problem.sum_and_store(rows, x, slopes_, out);
        })));
  }

  vector<> batch_sum(batch own, const vector<T>& x, const vector<>* anchor) const {
    auto sum = zeros<T>(x.size());
    if (!own.empty() && !anchor) whole_.sum_gradients(own, x, sum);
    if (!own.empty() && anchor) whole_.sum_changes(own, x, in_precision<T>(*anchor), slopes_, sum);
    return in_precision<double>(std::move(sum));
  }

  vector<> store_curvatures(row_set rows, const vector<T>& x, loss_form form) {
    sample& made = sample_.emplace(sample{.all = rows.size, .own = rows.own});
    if (!is_alone())
      made.own = made.storage = {rows.own.begin(), rows.own.end()};  // The request's list is temporary.
    made.trace =
        made.curvatures
            .emplace(form == loss_form::trimmed ? trimmed() : whole_, made.own, x, form == loss_form::guiding)
            .trace();
    double weight = 0;
    for (const std::size_t i : made.own) weight += whole_.weight(i) / static_cast<double>(made.own.size());
    double in_offsets = 0;
    for (std::size_t r = 0; r < made.own.size() && !whole_.offsets().empty(); ++r) {
      const double o = whole_.offsets()[made.own[r]];
      in_offsets += made.curvatures->factors()[r] * o * o / static_cast<double>(made.own.size());
    }
    return part_of_mean({made.trace, weight, in_offsets}, made.own.size(), made.all);
  }

  /// The mean of trace × (y − origin).
  vector<> centre_deviations(vector<> origin) {
    if (sample_->centres.empty()) sample_->centres = sample_->curvatures->centres();
    for (std::size_t j = 0; j < origin.size(); ++j)
      origin(j) = sample_->trace * (sample_->centres[j] - origin(j));
    return origin;
  }

  /// Returns the number of curvatures that fall by more than half, and the sum of the trimmed terms. In the
  /// loss's tail a term about equals its curvature, so the curvatures are summed instead.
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

  /// Y on these columns, with zeros for the rows of other shards.
  vector<> column_block(const std::vector<std::size_t>& columns) const {
    auto block = zeros(size() * columns.size());
    double* out = block.data() + first_row() * columns.size();
    for (std::size_t i = 0; i < whole_.size(); ++i)
      for (const T* const y = &whole_.features().values()[i * whole_.features().row_stride()];
           const std::size_t j : columns)
        *out++ = y[j];
    return block;
  }

  vector<> row_values() const {
    auto all = zeros(3 * size());
    for (std::size_t i = 0; i < whole_.size(); ++i) {
      all(first_row() + i) = whole_.labels()[i];
      all(size() + first_row() + i) = whole_.weight(i);
      all(2 * size() + first_row() + i) = offset_of(whole_, i);
    }
    return all;
  }

  struct sample {
    std::size_t all;
    batch own;
    std::vector<std::size_t> storage{};
    std::optional<row_curvatures<T>> curvatures{};
    double trace = 0;
    std::vector<double> centres{};
    std::vector<std::size_t> members{};
  };

  const linear_problem<T>& given_;
  linear_problem<T> whole_;  // `given_`, with the loss widened if that was asked for.
  coefficient_layout layout_;
  double threshold_ = 0;
  std::optional<linear_problem<T>> trimmed_;
  std::vector<T> slopes_;
  std::function<vector<T>(const vector<T>&)> product_;
  std::optional<sample> sample_;
};

}  // namespace symsplit
