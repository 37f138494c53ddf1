/// Which metric a problem can afford. Work is counted in the multiplications of a large matrix product.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <string_view>
#include <vector>
module symsplit:metric_plan;
import :batches;
import :problem_shape;

namespace symsplit {

struct metric_effort {
  double widening = 0;    ///< The sample and the work allowed are four times as large for each.
  bool careful = false;   ///< A factored_metric if affordable, and otherwise all the rows.
  bool thorough = false;  ///< All the rows, and a factored_metric, as far as those are affordable.
  batch among{};          ///< If given, the sample is of these rows.
  bool is_convex = true;  ///< If not, the Hessian is taken by differences and made positive.
};

enum class metric_kind { factored, full, block, kronecker, diagonal };

struct metric_plan {
  metric_kind kind;
  std::size_t rows;                    ///< Of the sample.
  double passes;                       ///< What building it costs.
  std::vector<std::size_t> members{};  ///< The coordinates of its factored block.
};

class metric_planner {
  static constexpr double careful_work = 4e9, thorough_work = 5e10;

 public:
  metric_planner(const problem_shape& shape, const metric_effort& effort)
      : shape_(shape),
        effort_(effort),
        n_(real(effort.among.empty() ? shape.rows : effort.among.size())),
        p_(real(shape.layout.size())),
        classes_(real(shape.layout.outputs)),
        pass_(shape.entries * (shape.is_sparse ? scattered * classes_ : std::max(8.0, 3 * classes_)) +
              100 * real(shape.rows) * classes_ + 200 * p_),
        budget_(std::max(32 * pass_, 1e9) * std::pow(4, effort.widening)) {}

  metric_plan plan() const {
    if (!effort_.is_convex) return differenced_plan();
    if (effort_.careful && can_be_careful())
      return {
          metric_kind::factored,
          whole(std::max(sample(p_, 20), effort_.thorough ? std::min(n_, 2 * thorough_work / (p_ * p_)) : 0)),
          0};
    // A sample would miss the rare columns of sparse data, and all their rows cost less.
    const bool prefers_block = shape_.is_sparse && classes_ == 1 && rows_for(p_) < n_;
    if (!prefers_block && p_ * p_ <= std::max(shape_.entries / 4, 2048.0 * 2048) && dense_work(p_) <= budget_)
      return dense_plan(metric_kind::full, p_);
    if (!shape_.is_linear || shape_.is_wide() || classes_ > 2048) return rowwise_plan(metric_kind::diagonal);
    if (shape_.is_sparse) return sparse_plan();
    if (classes_ == 1) return rowwise_plan(metric_kind::diagonal);
    const double width = real(shape_.layout.width());
    return has_room(width) && dense_work(width) <= budget_ ? dense_plan(metric_kind::kronecker, width)
                                                           : rowwise_plan(metric_kind::kronecker);
  }

 private:
  static constexpr double scattered = 25;  // The work of an entry that is reached through an index.

  static double real(std::size_t count) { return static_cast<double>(count); }
  static std::size_t whole(double count) { return static_cast<std::size_t>(count); }
  static double work(double size, double rows) {
    return size * size * (rows / 2 + size / 6) + 60 * rows * size;
  }

  bool can_be_careful() const {
    return p_ <= 2048 && (work(p_, std::min(n_, 20 * p_)) <= std::max(careful_work, 32 * pass_) ||
                          (effort_.thorough && n_ * p_ * p_ / 2 <= thorough_work));
  }

  double sample(double size, double per_coordinate) const {
    const double usual = std::max(per_coordinate * size, std::min(1e8 / (size * size), 2e4));
    return std::min(n_, usual * std::pow(4, effort_.widening));
  }

  double rows_for(double size) const { return effort_.careful ? n_ : sample(size, 12); }
  double dense_work(double size) const { return work(size, rows_for(size)); }
  double factors() const { return classes_ == 1 ? 1 : 4; }  // Typically, of a kronecker_metric.
  bool has_room(double size) const {
    return factors() * size * size <= std::max(shape_.entries / 6, 512.0 * 512);
  }

  /// The curvatures, the centres and the diagonal of these rows take about four passes over them.
  double passes(double rows, double more_work) const {
    return 4 * rows / real(shape_.rows) + more_work / pass_;
  }

  metric_plan rowwise_plan(metric_kind kind) const { return {kind, whole(n_), passes(n_, 0)}; }

  metric_plan dense_plan(metric_kind kind, double size) const {
    return {kind, whole(rows_for(size)), passes(rows_for(size), dense_work(size)), first_rows(whole(size))};
  }

  /// A difference takes all the sample's rows for each coordinate, or if they are sparse only its own.
  metric_plan differenced_plan() const {
    if (p_ > most_differenced) return rowwise_plan(metric_kind::diagonal);
    const double for_each = shape_.is_sparse ? 4 + p_ / 64 : p_ + 2;
    const double usual = std::max({2000.0, (shape_.is_sparse ? 100 : 12) * p_, n_ / (4 * for_each)});
    const double rows = std::min(n_, usual * std::pow(4, effort_.widening));
    return {metric_kind::full, whole(rows), for_each * rows / real(shape_.rows), first_rows(whole(p_))};
  }

  /// A row with e entries in the block adds e²/2 products to it.
  double sparse_work(std::size_t size) const {
    const double in_row = size == 0 ? 0 : shape_.common_entries[size - 1] / real(shape_.rows);
    return scattered * n_ * in_row * in_row / 2 + factors() * std::pow(real(size), 3) / 6;
  }

  metric_plan sparse_plan() const {
    std::size_t size = 0;
    while (size < shape_.commonest.size() && has_room(real(size + 1)) && sparse_work(size + 1) <= budget_ / 5)
      ++size;
    metric_plan made{classes_ == 1 ? metric_kind::block : metric_kind::kronecker, whole(n_),
                     passes(n_, sparse_work(size)), shape_.commonest};
    made.members.resize(size);
    std::ranges::sort(made.members);
    if (shape_.layout.has_intercept()) made.members.push_back(shape_.layout.columns);
    return made;
  }

  const problem_shape& shape_;
  metric_effort effort_;
  double n_, p_, classes_;
  double pass_;  // With the step that follows it.
  double budget_;
};

metric_plan plan_metric(const problem_shape& shape, const metric_effort& effort) {
  return metric_planner(shape, effort).plan();
}

/// As `fit_result::metric` gives it.
std::string_view name_of(const metric_plan& plan, const problem_shape& shape) {
  if (plan.kind == metric_kind::diagonal) return "diagonal";
  if (plan.kind == metric_kind::kronecker) return "kronecker";
  const std::size_t used = shape.used_columns + shape.layout.width() - shape.layout.columns;
  return plan.kind == metric_kind::block && plan.members.size() < used ? "block" : "full";
}

}  // namespace symsplit
