/// A user's problem's answer to each job.
module;
#include <algorithm>
#include <cstddef>
#include <cstring>
#include <functional>
#include <numeric>
#include <optional>
#include <span>
#include <stdexcept>
#include <tuple>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit:user_shard;
import :fit_problem;
import :linearization;
import :shard;

namespace symsplit {

class user_shard final : public shard {
 public:
  user_shard(const erased_problem& own, const collectives& ranks)
      : shard(own.size, ranks, own.is_float, static_cast<bool>(own.mean_gradient)),
        own_(own),
        differenced_(own.differenced) {}

  vector<> normalized(vector<> x) const override {
    return own_.normalized ? own_.normalized(x) : rounded(std::move(x));
  }

  double gradient_epsilon() const override { return differenced_ ? differenced_->precision() : epsilon(); }

 private:
  vector<> own_part(job asked, row_set some, const vector<>& x, const vector<>& y) override {
    const batch rows = some.own;
    const std::size_t d = own_.dimension;
    const auto over_all = [&](const char* name, std::size_t length, const auto& mean) {
      return checked_part(name, length, own_.size, size(), mean);
    };
    switch (asked) {
      case job::gradient:
        return over_all("the gradient", d, [&] { return mean_gradient(x); });
      case job::objective:
        return over_all("the objective", 1, [&] { return vector<>{own_.objective(x)}; });
      case job::batch_sum:
        return sum(rows, x);
      case job::batch_change:
        return plus(sum(rows, x), -1, sum(rows, y));
      case job::prepare_product:
        if (own_.size > 0) product_ = own_.hessian_product(x);
        return {};
      case job::product:
        return over_all("hessian_product", d, [&] { return product_(x); });
      case job::score_factor:
        return score_factor(x);
      case job::hessian:
        return checked_part("hessian", d * d, rows.size(), some.size,
                            [&] { return as_vector(own_.hessian(rows, x)); });
      case job::hessian_diagonal:
        return checked_part("hessian_diagonal", d, rows.size(), some.size,
                            [&] { return own_.hessian_diagonal(rows, x); });
      case job::supports:
        return supports(rows, x, y);
      case job::set_bounds:
        if (differenced_) std::tie(differenced_->lower, differenced_->upper) = std::tie(x, y);
        return {};
      case job::gradient_error:
        return over_all("the gradient", d, [&] { return gradient_error(x); });
      case job::linearization:
        return linearized(some, x);
      case job::residual_response:
        return response(x);
      default:
        throw std::logic_error("a user's problem was given a linear one's job");
    }
  }

  /// The user's code is never called with no rows.
  static vector<> checked_part(const char* name, std::size_t length, std::size_t own, std::size_t all,
                               const auto& own_mean) {
    vector<> mean = own == 0 ? zeros(length) : own_mean();
    require_size(name, mean.size(), length);
    return part_of_mean(std::move(mean), own, all);
  }

  vector<> mean_gradient(const vector<>& x) const {
    if (own_.mean_gradient) return own_.mean_gradient(x);
    return mean_over_rows<double>(own_.size, x.size(),
                                  [&](batch rows, vector<>& out) { out = sum(rows, x); });
  }

  vector<> gradient_error(const vector<>& x) const {
    if (!differenced_) return zeros(x.size());
    return mean_over_rows<double>(own_.size, x.size(), [&](batch rows, vector<>& out) {
      out = sum_of_parts(rows.size(), [&](std::size_t first, std::size_t last) {
        return differenced_->sum_gradients(rows.subspan(first, last - first), x).error;
      });
    });
  }

  void sum_into(vector<>& gradient, batch rows, const vector<>& x) const {
    if (differenced_)
      gradient = differenced_->sum_gradients(rows, x).gradient;
    else
      own_.sum_gradients(rows, x, gradient);
  }

  vector<> sum(batch rows, const vector<>& x) const {
    return sum_of_parts(rows.size(), [&](std::size_t first, std::size_t last) {
      auto gradient = zeros(x.size());
      if (first < last) sum_into(gradient, rows.subspan(first, last - first), x);
      return gradient;
    });
  }

  using part_work = std::function<vector<>(std::size_t first, std::size_t last)>;

  vector<> sum_of_parts(std::size_t count, const part_work& work) const {
    std::vector<vector<>> sums = in_parts(count, own_.dimension / 4, work);
    for (std::size_t p = 1; p < sums.size(); ++p) add_scaled(sums[0], 1, sums[p]);
    return std::move(sums[0]);
  }

  /// Cuts `count` rows into parts for the threads. The cuts do not depend on the number of threads, so
  /// neither does the result. Each part has at least `enough` rows, to outweigh the cost of merging its
  /// result.
  std::vector<vector<>> in_parts(std::size_t count, std::size_t enough, const part_work& work) const {
    constexpr std::size_t least_rows = 1024, most_parts = 64;
    const std::size_t parts =
        is_serial() ? 1 : std::clamp<std::size_t>(count / std::max(least_rows, enough), 1, most_parts);
    std::vector<vector<>> results(parts);
    kernels::parallel_for(
        parts, [&](std::size_t p) { results[p] = work(count * p / parts, count * (p + 1) / parts); });
    return results;
  }

  /// Visits the kept rows from position `first` to `last` in blocks, each with its kept residuals.
  void for_each_block(std::size_t first, std::size_t last, const vector<>& x,
                      const std::function<void(jacobian_block&, std::span<double>)>& visit) {
    jacobian_block block(own_, differenced_, x);
    std::vector<std::size_t> rows;
    for (; first < last; first += rows_in_block) {
      rows.resize(std::min(rows_in_block, last - first));
      std::iota(rows.begin(), rows.end(), first);
      block.evaluate(kept_rows_.empty() ? rows : batch(kept_rows_).subspan(first, rows.size()));
      visit(block, std::span(kept_residuals_).subspan(first, rows.size()));
    }
  }

  vector<> linearized(row_set rows, const vector<>& x) {
    constexpr std::size_t rows_per_coordinate = 64;  // Merging a factor costs as much as d rows.
    kept_rows_ = {rows.own.begin(), rows.own.end()};
    kept_residuals_.resize(rows.size == 0 ? own_.size : rows.own.size());
    const auto part = [&](std::size_t first, std::size_t last) {
      linearization made(x.size());
      for_each_block(first, last, x, [&](jacobian_block& block, std::span<double> kept) {
        std::ranges::copy(block.residuals(), kept.begin());
        made.add(block);
      });
      return made.packed();
    };
    linearization all(x.size());
    for (vector<>& each : in_parts(kept_residuals_.size(), rows_per_coordinate * x.size(), part))
      all.add(std::move(each));
    return all.packed();
  }

  vector<> response(const vector<>& x) {
    return sum_of_parts(kept_residuals_.size(), [&](std::size_t first, std::size_t last) {
      auto sum = zeros(x.size());
      for_each_block(first, last, x, [&](jacobian_block& block, std::span<double> kept) {
        for (std::size_t j = 0; j < x.size(); ++j) sum(j) += dot_of(block.column(j), kept);
      });
      return sum;
    });
  }

  vector<> supports(batch rows, const vector<>& x, const vector<>& common) const {
    constexpr std::size_t piece = 4096;
    constexpr std::size_t stretch = 32;  // Entries compared at once. Most such stretches equal `common`.
    std::vector<std::vector<double>> found(divide_up(rows.size(), piece));
    for_each(found.size(), [&](std::size_t p) {
      vector<> g = common;
      for (std::size_t r = p * piece; r < std::min(rows.size(), (p + 1) * piece); ++r) {
        sum_into(g, rows.subspan(r, 1), x);
        for (std::size_t start = 0; start < x.size(); start += stretch) {
          const std::size_t end = std::min(start + stretch, x.size());
          // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison)
          if (std::memcmp(&g(start), &common(start), (end - start) * sizeof(double)) == 0) continue;
          for (std::size_t j = start; j < end; ++j)
            if (g.flat(j) != common.flat(j))
              found[p].insert(found[p].end(),
                              {static_cast<double>(j), static_cast<double>(first_row() + rows[r])});
        }
      }
    });
    std::vector<double> all;
    for (const auto& pairs : found) all.insert(all.end(), pairs.begin(), pairs.end());
    return vector_of(all);
  }

  const erased_problem& own_;
  std::optional<valued_rows> differenced_;
  linear_map product_;
  std::vector<std::size_t> kept_rows_;  // Empty if all the rows are kept.
  std::vector<double> kept_residuals_;
};

}  // namespace symsplit
