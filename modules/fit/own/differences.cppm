/// The Hessian from differences of the gradient.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <numbers>
#include <numeric>
#include <optional>
#include <span>
#include <vector>
module symsplit:differences;
import :batches;
import :row_sample;
import :supports;
import :threaded_sum;
import :vector;

namespace symsplit {

class differences {
 public:
  differences(const threaded_sum& problem, const vector<>& x, bool is_sparse)
      : problem_(problem), x_(x), is_sparse_(is_sparse) {}

  /// The relative error of an entry, generously.
  double error(bool central) const { return std::pow(problem_.epsilon(), central ? 0.45 : 0.3); }
  std::size_t rows_read() const { return rows_read_; }

  /// The mean of ∇²fᵢ(x) over the rows, among these coordinates.
  matrix<> hessian(batch rows, std::span<const std::size_t> coordinates, bool central) {
    const std::size_t n = coordinates.size();
    const auto lists =
        is_sparse_ ? rows_by_coordinate(problem_, rows, x_) : std::vector<std::vector<std::size_t>>();
    if (!is_sparse_ && !central) shared_ = problem_.sum(rows, x_);
    matrix<> h(matrix<>::shape_type{n, n}, 0.0);
    std::vector<std::size_t> read(n);
    problem_.for_each(n, [&](std::size_t k) {
      const batch own = is_sparse_ ? batch(lists[coordinates[k]]) : rows;
      const vector<> line = column(coordinates[k], rows, own, central);
      for (std::size_t i = 0; i < n; ++i) h(k, i) = line(coordinates[i]);
      read[k] = own.size() * (shared_ ? 1 : 2);
    });
    rows_read_ += std::accumulate(read.begin(), read.end(), rows.size());
    for (std::size_t i = 0; i < n; ++i)
      for (std::size_t k = 0; k < i; ++k) h(i, k) = h(k, i) = (h(i, k) + h(k, i)) / 2;
    return h;
  }

 private:
  /// Column j of the rows' mean Hessian. Those that are not its `own` all give the same.
  vector<> column(std::size_t j, batch rows, batch own, bool central) const {
    const batch telling = own.empty() ? rows : own;
    const std::optional<double> found = step_for(j, telling);
    const double step = found.value_or(usual_step(j)) * (central ? 30 : 1);
    const vector<> ahead = moved(j, step);
    const vector<> behind = moved(j, central ? -step : 0);
    auto line = zeros(x_.size());
    const auto add = [&](batch some, std::size_t times) {
      vector<> change = problem_.sum(some, ahead);
      add_scaled(change, -1, shared_ ? *shared_ : problem_.sum(some, behind));
      add_scaled(line, static_cast<double>(times) / static_cast<double>(rows.size()) / (ahead(j) - behind(j)),
                 change);
    };
    if (!own.empty()) add(own, 1);
    if (own.size() < rows.size())
      add(batch(std::ranges::mismatch(rows, own).in1, 1), rows.size() - own.size());
    // A quotient that depends on its step, as that of x² at 0 does, shows no curvature.
    if (!found && !(misfit(j, telling, problem_.sum(telling, x_)(j), step) < 0.1)) line(j) = 0;
    return line;
  }

  vector<> moved(std::size_t j, double step) const {
    vector<> x = x_;
    x(j) = problem_.rounded(x(j) + step);
    return x;
  }

  double usual_step(std::size_t j) const {
    return std::pow(problem_.epsilon(), 0.45) * std::max(std::abs(x_(j)), 1.0);
  }

  /// How far the change in gⱼ is from being in proportion to the step, through rounding or through curving.
  double misfit(std::size_t j, batch rows, double here, double step) const {
    const auto quotient = [&](const vector<>& there) {
      return (problem_.sum(rows, there)(j) - here) / (there(j) - x_(j));
    };
    return std::abs(quotient(moved(j, step)) / quotient(moved(j, std::numbers::e * step)) - 1);
  }

  /// Nothing is known of the coordinate's units. So this tries ever longer steps on a few rows, and takes the
  /// last of the first that fit. A later one might span a feature of F.
  std::optional<double> step_for(std::size_t j, batch rows) const {
    std::vector<std::size_t> few = sample_rows(rows.size(), 48, 0, 0);
    for (std::size_t& i : few) i = rows[i];
    const double here = problem_.sum(few, x_)(j);
    const double good = std::pow(problem_.epsilon(), 0.38);
    std::optional<double> best;
    double least = 0.1;
    double step = std::max(300 * problem_.epsilon() * std::abs(x_(j)), 1e-27);
    while (std::abs(step) < 1e18 * usual_step(j)) {
      double found = misfit(j, few, here, step);
      if (std::isnan(found) && !std::isfinite(problem_.sum(few, moved(j, 3 * step))(j)))
        found = misfit(j, few, here, step = -step);  // x may be at the edge of the domain.
      if (found < std::max(least, good)) {
        best = step;
        least = found;
      } else if (least < 1e-3 || (best && found > 0.1)) {
        break;
      }
      if (least < good && std::abs(step) >= usual_step(j) / 30) break;
      step *= 30;
    }
    return best;
  }

  const threaded_sum& problem_;
  const vector<>& x_;
  bool is_sparse_;
  std::optional<vector<>> shared_;  // The sum at x, if every column starts from it.
  std::size_t rows_read_ = 0;
};

/// The mean of each entry's square over the rows' gradients, from the scatter among the sums of a few groups.
vector<> mean_squares(const threaded_sum& problem, batch rows, const vector<>& x) {
  const std::size_t groups = std::min<std::size_t>(rows.size(), 32);
  std::vector<vector<>> sums(groups);
  std::vector<double> sizes(groups);
  problem.for_each(groups, [&](std::size_t b) {
    std::vector<std::size_t> group;
    for (std::size_t r = b; r < rows.size(); r += groups) group.push_back(rows[r]);
    sums[b] = problem.sum(group, x);
    sizes[b] = static_cast<double>(group.size());
  });
  const auto n = static_cast<double>(rows.size());
  auto mean = zeros(x.size());
  for (const vector<>& sum : sums) add_scaled(mean, 1 / n, sum);
  auto squares = zeros(x.size());
  for (std::size_t j = 0; j < x.size(); ++j) {
    squares(j) = mean(j) * mean(j);
    for (std::size_t b = 0; b < groups; ++b) squares(j) += std::pow(sums[b](j) - sizes[b] * mean(j), 2) / n;
  }
  return squares;
}

}  // namespace symsplit
