/// Estimates each coordinate's scale from the gradients of a few groups of rows, in one to three passes.
module;
#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <utility>
#include <vector>
module symsplit:row_groups;
import :finite_differences;
import :shard;

namespace symsplit {

class row_groups {
  static constexpr std::size_t most_groups = 32;  // Their sums give a variance to within about a quarter.

 public:
  row_groups(shard& all, const any_penalty& penalty, batch rows, const vector<>& x)
      : all_(all),
        penalty_(penalty),
        x_(x),
        n_(static_cast<double>(rows.size())),
        groups_(std::min(rows.size(), most_groups)),
        sums_(groups_.size()),
        mean_(zeros(x.size())),
        squares_(zeros(x.size())) {
    for (std::size_t r = 0; r < rows.size(); ++r) groups_[r % groups_.size()].push_back(rows[r]);
    all_.for_each(groups_.size(), [&](std::size_t b) { sums_[b] = sum(b, x); });
    for (const vector<>& part : sums_) add_scaled(mean_, 1 / n_, part);
    for (std::size_t j = 0; j < x.size(); ++j) {
      squares_(j) = mean_(j) * mean_(j);
      for (std::size_t b = 0; b < groups_.size(); ++b)
        squares_(j) += std::pow(sums_[b](j) - static_cast<double>(groups_[b].size()) * mean_(j), 2) / n_;
    }
  }

  std::size_t rows_read() const { return rows_read_; }

  /// φ, the mean of a row's gⱼ²/Hⱼⱼ. A coordinate held by the penalty adds nothing, since its slope says
  /// nothing of F's scale.
  double dispersion(const vector<>& diagonal) const {
    const vector<> acting = with_subgradient(penalty_, x_, mean_);
    double total = 0;
    for (std::size_t j = 0; j < x_.size(); ++j)
      if (acting(j) != 0 || mean_(j) == 0)
        total += squares_(j) / diagonal(j) / static_cast<double>(x_.size());
    return total;
  }

  /// The Hessian's diagonal, to within a small factor.
  ///
  /// In least squares, the mean of a row's gⱼ² is Hⱼⱼ times the squared residuals of the rows that involve j.
  /// That shows the units, but makes a well-fitted coordinate look flat. So a first guess D also counts the
  /// residuals that a random move of x's own size would add. A second random move, of ±D^(−1/2), gives a
  /// second guess that is too large just where D is too small. The geometric mean of the two guesses is near
  /// Hⱼⱼ.
  vector<> rough_diagonal() {
    vector<> d = squares_;
    if (norm(x_) > 0) add_scaled(d, 1, probe(x_, std::cbrt(all_.gradient_epsilon()), 0).squares);
    d = usable(std::move(d));
    vector<> sizes = d;
    double reach = 0;  // The mean of Dⱼxⱼ².
    for (std::size_t j = 0; j < d.size(); ++j) {
      sizes(j) = 1 / std::sqrt(d(j));
      reach += d(j) * x_(j) * x_(j) / static_cast<double>(d.size());
    }
    const products found = probe(
        sizes, std::cbrt(all_.gradient_epsilon()) * (reach > 0 ? std::sqrt(reach) : 1 / norm(sizes)), 1);
    for (std::size_t j = 0; j < d.size(); ++j) d(j) = std::sqrt(d(j)) * std::sqrt(found.squares(j));
    d = usable(std::move(d));
    double ratio = 0;
    for (std::size_t j = 0; j < d.size(); ++j)
      ratio += found.diagonal(j) / d(j) / static_cast<double>(d.size());
    scale(d, is_usable(std::abs(ratio)) ? std::abs(ratio) : 1 / median(d));
    return d;
  }

  /// Moves each entry towards the median, by a factor of up to `near`. Noise in a diagonal slows the steps as
  /// much as true differences in scale do, so only large differences, from units, are worth correcting.
  static vector<> evened(vector<> d) {
    constexpr double near = 10;  // Coordinates of one kind seldom differ by more.
    const double usual = median(d);
    for (double& entry : d.storage()) entry /= std::clamp(entry / usual, 1 / near, near);
    return d;
  }

 private:
  struct products {
    vector<> squares;   ///< Σ (H_b u_b)ⱼ²/n over the groups b.
    vector<> diagonal;  ///< Σ (H_b u_b)ⱼ/(n u_bⱼ). Each is noisy, but its expectation is Hⱼⱼ (Hutchinson).
  };

  vector<> sum(std::size_t b, const vector<>& at) {
    rows_read_ += groups_[b].size();
    return all_.total(job::batch_sum, groups_[b], at);
  }

  /// Each group b finds H_b u_b by a difference. The entries of u_b have these sizes and random signs.
  products probe(const vector<>& sizes, double t, std::uint64_t turn) {
    const auto direction = [&](std::size_t b) {
      random_stream random(turn, b);
      vector<> u = sizes;
      for (double& entry : u.storage()) entry = std::copysign(entry, random.uniform() - 0.5);
      return u;
    };
    std::vector<vector<>> images(groups_.size());
    all_.for_each(groups_.size(), [&](std::size_t b) {
      images[b] = difference_along([&](const vector<>& at) { return sum(b, at); }, penalty_, x_, sums_[b],
                                   direction(b), t);
    });
    products found{zeros(x_.size()), zeros(x_.size())};
    for (std::size_t b = 0; b < groups_.size(); ++b) {
      const vector<> u = direction(b);
      for (std::size_t j = 0; j < u.size(); ++j) {
        found.squares(j) += images[b](j) * images[b](j) / n_;
        found.diagonal(j) += images[b](j) / u(j) / n_;
      }
    }
    return found;
  }

  static bool is_usable(double size) { return size > 0 && std::isfinite(size); }

  static double median(const vector<>& d) {
    std::vector<double> sizes;
    std::ranges::copy_if(d.storage(), std::back_inserter(sizes), is_usable);
    const auto middle = sizes.begin() + std::ssize(sizes) / 2;
    std::ranges::nth_element(sizes, middle);
    return sizes.empty() ? 1 : *middle;
  }

  vector<> usable(vector<> d) const {
    const double usual = median(d);
    for (double& entry : d.storage())
      if (groups_.size() < rows_for_units || !is_usable(entry)) entry = usual;
    return d;
  }

  shard& all_;
  const any_penalty& penalty_;
  const vector<>& x_;
  double n_;
  std::vector<std::vector<std::size_t>> groups_;
  std::vector<vector<>> sums_;
  vector<> mean_, squares_;  // Of a row's gradient.
  std::atomic<std::size_t> rows_read_ = 0;
};

}  // namespace symsplit
