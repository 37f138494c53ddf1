/// The means and deviations by which columns are scaled.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <span>
#include <vector>
module symsplit.io:moments;
import symsplit;
import :sharing;

namespace symsplit {

/// Replaces numbers with their totals over the processes that share the rows. Empty if there is only one.
using process_sum = std::function<void(std::span<double>)>;

/// A column's mean and population deviation, in two passes. Values are measured from the first value, and
/// deviations in units of the range. So a constant has deviation exactly 0, tiny variation is not lost, and
/// huge values do not overflow.
class moments {
 public:
  inline void first_pass(double value, double times = 1) {
    if (std::isnan(value) || times == 0) return;
    if (count_ == 0) origin_ = value;
    count_ += times;
    sum_ += times * (value - origin_);
    range_ = std::max(range_, std::abs(value - origin_));
  }
  void end_first_pass() {
    mean_ = count_ > 0 ? origin_ + sum_ / count_ : 0;
    unit_ = range_ > 1e-300 ? 1 / range_ : 0;
  }
  inline void second_pass(double value, double times = 1) {
    const double deviation = (value - mean_) * unit_;
    if (!std::isnan(value)) squares_ += times * deviation * deviation;
  }

  double count() const { return count_; }
  double mean() const { return mean_; }
  /// Whether the values differ by at most `rounding` times their size, as 0.3 and 0.1 + 0.2 do.
  bool is_flat(double rounding) const { return range_ <= rounding * std::abs(mean_); }
  bool varies() const { return range_ > 0; }
  /// The deviation over `rows` rows, with missing values filled by the mean. 1 for a constant column.
  double divisor(double rows, double rounding) const {
    return squares_ > 0 && !is_flat(rounding) ? range_ * std::sqrt(squares_ / rows) : 1;
  }

  /// Combines the first passes of all the processes. Call it just before end_first_pass. The common origin is
  /// the mean of their origins. The common range is the sum of their ranges, which is as good a unit as the
  /// greatest.
  static void pool_first_pass(std::vector<moments>& all, const process_sum& sum) {
    if (!sum) return;
    const auto holders = totals(all, sum, [](const moments& m) { return m.count_ > 0 ? 1 : 0; });
    const auto origins = totals(all, sum, &moments::origin_);
    for (std::size_t j = 0; j < all.size(); ++j) all[j].move_origin(origins[j] / std::max(holders[j], 1.0));
    for (const auto part : {&moments::count_, &moments::sum_, &moments::range_}) pool(all, sum, part);
  }

  static void pool_second_pass(std::vector<moments>& all, const process_sum& sum) {
    if (sum) pool(all, sum, &moments::squares_);
  }

 private:
  static std::vector<double> totals(const std::vector<moments>& all, const process_sum& sum,
                                    const auto& part) {
    std::vector<double> values(all.size());
    for (std::size_t j = 0; j < all.size(); ++j) values[j] = std::invoke(part, all[j]);
    sum(values);
    return values;
  }

  static void pool(std::vector<moments>& all, const process_sum& sum, double moments::* part) {
    const std::vector<double> values = totals(all, sum, part);
    for (std::size_t j = 0; j < all.size(); ++j) all[j].*part = values[j];
  }

  void move_origin(double origin) {
    const double shift = count_ > 0 ? origin_ - origin : 0;
    sum_ += count_ * shift;
    range_ += std::abs(shift);
    origin_ = origin;
  }

  double count_ = 0, origin_ = 0, sum_ = 0, range_ = 0, mean_ = 0, unit_ = 0, squares_ = 0;
};

/// The moments of each sparse column, over the rows of nonzero weight. The zeros that are not stored count
/// too.
std::vector<moments> sparse_moments(const sparse_matrix<>& sparse, std::span<const double> weights,
                                    const process_sum& sum) {
  const std::size_t rows = sparse.row_starts.size() - 1;
  const auto for_each_entry = [&](const auto& visit) {
    for (std::size_t i = 0; i < rows; ++i)
      for (std::size_t k = sparse.row_starts[i];
           k < sparse.row_starts[i + 1] && (weights.empty() || weights[i] != 0); ++k)
        visit(sparse.column_indices[k], sparse.values[k]);
  };
  std::vector<moments> all(sparse.columns);
  std::vector<double> absent(
      sparse.columns, static_cast<double>(rows) - static_cast<double>(std::ranges::count(weights, 0.0)));
  for_each_entry([&](std::size_t j, double value) {
    all[j].first_pass(value);
    --absent[j];
  });
  for (std::size_t j = 0; j < all.size(); ++j) all[j].first_pass(0, absent[j]);
  moments::pool_first_pass(all, sum);
  for (std::size_t j = 0; j < all.size(); ++j) {
    all[j].end_first_pass();
    all[j].second_pass(0, absent[j]);
  }
  for_each_entry([&](std::size_t j, double value) { all[j].second_pass(value); });
  moments::pool_second_pass(all, sum);
  return all;
}

process_sum sum_over(const sharing& readers) {
  return readers.gather ? [&readers](std::span<double> values) { readers.sum(values); } : process_sum();
}

}  // namespace symsplit
