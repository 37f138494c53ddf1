/// Curvature from finite differences of the gradient, for a problem that gives nothing else. The gradient is
/// never evaluated where the penalty forbids, since F may not be defined there.
module;
#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numbers>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit:finite_differences;
import :fit_problem;
import :shard;

namespace symsplit {

/// A generous bound on a difference's relative error. The best is ε^(2/3) if central, and ε^(1/2) if not.
inline double difference_error(double epsilon, bool is_central) {
  return std::pow(epsilon, is_central ? 0.45 : 0.3);
}

/// `step` if the penalty allows it from xⱼ, or else −step. If neither is allowed, both are cut at the bounds
/// and the longer is returned.
double allowed_step(const any_penalty& penalty, std::size_t j, double x, double step) {
  const double ahead = penalty.prox(j, x + step, 0);
  const double behind = penalty.prox(j, x - step, 0);
  if (ahead == x + step) return step;
  return behind == x - step ? -step : (std::abs(ahead - x) >= std::abs(behind - x) ? ahead : behind) - x;
}

/// H u, from the gradient at x + t u and the gradient g at x. Where a bound blocks a coordinate, its
/// difference starts behind x instead.
vector<> difference_along(const linear_map& gradient, const any_penalty& penalty, const vector<>& x,
                          const vector<>& g, const vector<>& u, double t) {
  const vector<> wanted = plus(x, t, u);
  const vector<> ahead = allowed_by(penalty, wanted);
  const vector<> behind = allowed_by(penalty, plus(x, 1, plus(ahead, -1, wanted)));
  vector<> change = plus(gradient(ahead), -1, is_same_point(ahead, wanted) ? g : gradient(behind));
  scale(change, 1 / t);
  return change;
}

/// Finds which rows involve each coordinate. The rows' gradients may also share a common part, such as a
/// prior's. If each row involves few coordinates, a difference in xⱼ needs only the rows that involve it, and
/// one other row for the common part.
class row_supports {
 public:
  /// Finds the common part of the gradient, as the median over a few rows. They are evaluated slightly off x,
  /// so that no entry is zero by chance.
  row_supports(shard& rows, const any_penalty& penalty, const vector<>& x)
      : rows_(rows), point_(x), common_(zeros(x.size())) {
    constexpr double nudge = 1e-3, nudge_at_zero = 1e-6;
    constexpr std::size_t sampled_rows = 31;
    random_stream random(0);
    for (std::size_t j = 0; j < x.size(); ++j)
      point_(j) +=
          allowed_step(penalty, j, x(j), (1 + random.uniform()) * (x(j) == 0 ? nudge_at_zero : nudge * x(j)));
    point_ = allowed_by(penalty, point_);  // Rounding may have passed a bound.
    std::vector<vector<>> gradients;
    for (const std::size_t& i : sample_rows(rows.size(), sampled_rows))
      gradients.push_back(rows.total(job::batch_sum, {&i, 1}, point_));
    std::vector<double> entries(gradients.size());
    for (std::size_t j = 0; j < x.size(); ++j) {
      std::ranges::transform(gradients, entries.begin(),
                             [&](const vector<>& g) { return std::isnan(g(j)) ? HUGE_VAL : g(j); });
      std::ranges::sort(entries);
      common_(j) = entries[entries.size() / 2];
      common_share_ += static_cast<double>(std::ranges::count(entries, common_(j)));
    }
    common_share_ /= static_cast<double>(x.size() * entries.size());
  }

  static bool are_sparse(shard& rows, const any_penalty& penalty, const vector<>& x) {
    constexpr std::size_t least_coordinates = 48, least_rows = 100;
    constexpr double least_common_share = 7.0 / 8;
    return x.size() >= least_coordinates && rows.size() >= least_rows &&
           row_supports(rows, penalty, x).common_share_ >= least_common_share;
  }

  /// For each coordinate, the members of `rows` that involve it. `rows` must be in increasing order.
  std::vector<std::vector<std::size_t>> rows_by_coordinate(batch rows) const {
    std::vector<std::vector<std::size_t>> lists(point_.size());
    const auto add = [&](const vector<>& pairs) {
      for (std::size_t k = 0; k < pairs.size(); k += 2)
        lists[static_cast<std::size_t>(pairs(k))].push_back(static_cast<std::size_t>(pairs(k + 1)));
    };
    rows_.for_each_part(add, job::supports, rows, point_, common_);
    return lists;
  }

 private:
  shard& rows_;
  vector<> point_, common_;
  double common_share_ = 0;
};

/// The Hessian at x, a column at a time.
class differenced_hessian {
  // The ratio between trial steps, and of a central step to a one-sided one.
  static constexpr double step_growth = 30;
  static constexpr double reach = 4;  // The room to leave, in steps. `try_step` goes e ≈ 2.7 steps.
  // A difference quotient that varies with its step by more than this share is not taken as curvature.
  static constexpr double worst_misfit = 0.1;

 public:
  differenced_hessian(shard& rows, const any_penalty& penalty, const vector<>& x, bool is_central)
      : rows_(rows), penalty_(penalty), x_(x), is_central_(is_central) {}

  std::size_t rows_read() const { return rows_read_; }

  /// The mean of ∇²fᵢ(x) over the rows, among these coordinates.
  matrix<> among(batch rows, std::span<const std::size_t> coordinates, bool is_sparse) {
    const std::size_t n = coordinates.size();
    std::vector<std::vector<std::size_t>> lists;
    if (is_sparse) {
      lists = row_supports(rows_, penalty_, x_).rows_by_coordinate(rows);
      rows_read_ += rows.size();
    }
    if (!is_sparse && !is_central_) sum_at_x_ = sum(rows, x_);
    matrix<> h = zero_matrix(n);
    rows_.for_each(n, [&](std::size_t k) {
      const batch own = is_sparse ? batch(lists[coordinates[k]]) : rows;
      const vector<> line = column(coordinates[k], rows, own);
      for (std::size_t i = 0; i < n; ++i) h(k, i) = line(coordinates[i]);
    });
    for (std::size_t i = 0; i < n; ++i)
      for (std::size_t k = 0; k < i; ++k) h(i, k) = h(k, i) = (h(i, k) + h(k, i)) / 2;
    return h;
  }

 private:
  vector<> sum(batch rows, const vector<>& x) const {
    rows_read_ += rows.size();
    return rows_.total(job::batch_sum, rows, x);
  }

  /// Column j of the rows' mean Hessian. `own` lists the rows that involve xⱼ.
  vector<> column(std::size_t j, batch rows, batch own) const {
    const batch probed = own.empty() ? rows : own;
    const chosen_step found = step_for(j, probed, !own.empty() && own.size() < rows.size());
    const double step = found.step.value_or(room_for(j, usual_step(j)));
    auto line = zeros(x_.size());
    if (moved(j, step)(j) == x_(j)) return line;  // The bounds on xⱼ are equal.
    double taken = is_central_ ? step_growth * step : step;
    if (is_central_ && found.step) taken = central_step(j, found.rows, taken, found.scatter);
    const auto add = [&](batch some, std::size_t times) {
      add_scaled(line, static_cast<double>(times) / static_cast<double>(rows.size()),
                 is_central_ ? central_quotient(j, some, taken) : quotient(j, some, 0, taken));
    };
    if (found.quotients && found.rows.size() == own.size() && !is_central_)
      add_scaled(line, 1 / static_cast<double>(rows.size()), *found.quotients);
    else if (!own.empty())
      add(own, 1);
    if (own.size() < rows.size())
      add(batch(std::ranges::mismatch(rows, own).in1, 1), rows.size() - own.size());
    if (!found.step && !(try_step(j, probed, sum(probed, x_), step).misfits(j) < worst_misfit))
      line(j) = 0;  // The quotient depends on the step, as for g = x² at 0.
    return line;
  }

  vector<> quotient(std::size_t j, batch rows, double from, double to) const {
    const vector<> behind = moved(j, from);
    const vector<> ahead = moved(j, to);
    vector<> change = plus(sum(rows, ahead), -1, sum_at_x_ ? *sum_at_x_ : sum(rows, behind));
    scale(change, ahead(j) == behind(j) ? 0 : 1 / (ahead(j) - behind(j)));
    return change;
  }

  /// A quotient with second-order error. Beside a bound, it is extrapolated from two one-sided quotients
  /// (Richardson).
  vector<> central_quotient(std::size_t j, batch rows, double step) const {
    if (room_for(j, step) == step && room_for(j, -step) == -step) return quotient(j, rows, -step, step);
    const double near = moved(j, room_for(j, step))(j) - x_(j);
    const double far = moved(j, 2 * near)(j) - x_(j);
    const vector<> first = quotient(j, rows, 0, near);
    return far == near ? first : plus(first, near / (far - near), plus(first, -1, quotient(j, rows, 0, far)));
  }

  vector<> moved(std::size_t j, double step) const {
    vector<> x = x_;
    x(j) = rows_.rounded(penalty_.prox(j, x(j) + step, 0));
    return x;
  }

  /// A step of this size or less, either way, that leaves room for `try_step`.
  double room_for(std::size_t j, double step) const {
    return allowed_step(penalty_, j, x_(j), reach * step) / reach;
  }

  double usual_step(std::size_t j) const {
    return std::pow(rows_.gradient_epsilon(), 0.45) * std::max(std::abs(x_(j)), 1.0);
  }

  struct trial {
    vector<> quotients;  ///< The change in the rows' sum, over the step.
    /// The relative difference between each entry's quotients at two steps. Rounding causes it if the step is
    /// too short, and the gradient's nonlinearity if it is too long.
    vector<> misfits;
    vector<> departures;  ///< The same differences, but absolute.
  };

  /// Compares the quotients at two steps. Their ratio is irrational, so that their rounding errors differ.
  trial try_step(std::size_t j, batch rows, const vector<>& here, double step) const {
    const auto quotients = [&](const vector<>& there) {
      vector<> change = plus(sum(rows, there), -1, here);
      scale(change, 1 / (there(j) - x_(j)));
      return change;
    };
    const vector<> longer = quotients(moved(j, std::numbers::e * step));
    trial made{quotients(moved(j, step)), zeros(longer.size()), {}};
    made.departures = plus(longer, -1, made.quotients);
    for (std::size_t i = 0; i < longer.size(); ++i)
      made.misfits(i) = longer(i) == 0 ? HUGE_VAL : std::abs(made.quotients(i) / longer(i) - 1);
    return made;
  }

  /// The limit lies between √ε and the one-sided `difference_error`.
  double good_misfit() const { return std::pow(rows_.gradient_epsilon(), 0.38); }

  /// Whether the step is too long: some entry's misfit has grown in proportion to it, and is no longer good.
  /// All entries are checked, since gⱼ may be linear in xⱼ while others are not, as when xⱼ is an amplitude.
  bool shows_curving(const vector<>& before, const vector<>& now) const {
    constexpr double leeway = 3;
    for (std::size_t i = 0; i < now.size(); ++i)
      if (const double expected = step_growth * before(i);
          now(i) > good_misfit() && expected < 1 && expected / leeway < now(i) && now(i) < leeway * expected)
        return true;
    return false;
  }

  /// The greatest error in column j of the Hessian, relative to its diagonal `entry`. To remove units, each
  /// error is scaled by its coordinate's scatter, which is proportional to the root of its curvature.
  static double relative_error(const vector<>& errors, std::size_t j, double entry, const vector<>& scatter) {
    double greatest = std::abs(errors(j) / entry);
    for (std::size_t i = 0; i < scatter.size(); ++i)
      if (scatter(i) > 0)
        greatest = std::max(greatest, std::abs(errors(i) / entry) * scatter(j) / scatter(i));
    return greatest;
  }

  /// Some rows' summed gradient at x, and the typical size of each entry of such a sum. `scatter` is empty if
  /// the rows are too few to show it.
  struct base_gradient {
    vector<> sum, scatter{};
  };

  base_gradient base_of(batch few) const {
    constexpr std::size_t groups = 4, least_rows = 8;
    if (few.size() < least_rows) return {sum(few, x_)};
    base_gradient made{zeros(x_.size()), zeros(x_.size())};
    for (std::size_t b = 0; b < groups; ++b) {
      const std::size_t first = few.size() * b / groups;
      const vector<> part = sum(few.subspan(first, few.size() * (b + 1) / groups - first), x_);
      for (std::size_t i = 0; i < part.size(); ++i) made.scatter(i) += std::abs(part(i));
    }
    made.sum = sum(few, x_);  // In one call, so that it rounds as the later sums will.
    return made;
  }

  /// Shortens a central difference's step while that makes its quotient steadier. The one-sided search allows
  /// too long a step where the curvature is symmetric about x.
  double central_step(std::size_t j, batch rows, double step, const vector<>& scatter) const {
    constexpr double margin = 10;  // The errors of many columns add up.
    const auto line = [&](double width) { return central_quotient(j, rows, width); };
    const auto error = [&](const vector<>& wide, const vector<>& narrow) {
      return relative_error(plus(wide, -1, narrow), j, narrow(j), scatter);
    };
    constexpr double narrowing = 2 * std::numbers::e;  // Cuts the truncation error by about `step_growth`.
    vector<> narrower = line(step / narrowing);
    for (double last = error(line(step), narrower);
         last > difference_error(rows_.gradient_epsilon(), true) / margin;) {
      vector<> next = line(step / narrowing / narrowing);
      const double found = error(narrower, next);
      if (!(found < last)) break;
      step /= narrowing;
      narrower = std::move(next);
      last = found;
    }
    return step;
  }

  struct chosen_step {
    std::optional<double> step;
    std::vector<std::size_t> rows;  ///< The rows on which the step was tried.
    vector<> scatter;
    std::optional<vector<>> quotients{};
  };

  /// Chooses the step for xⱼ on a few rows. The search reads each of them a dozen times or more. So if all
  /// are known to involve xⱼ, it searches on one row first, whose step often suits the rest.
  chosen_step step_for(std::size_t j, batch rows, bool all_involve_it) const {
    constexpr std::size_t enough_rows = 48;
    std::vector<std::size_t> few = sample_rows(rows.size(), enough_rows);
    for (std::size_t& i : few) i = rows[i];
    const base_gradient here = base_of(few);
    if (all_involve_it && few.size() > 1) {
      const batch one = batch(few).first(1);
      if (const std::optional<double> step = steadiest_step(j, one, base_of(one)))
        if (trial made = try_step(j, few, here.sum, *step); made.misfits(j) < good_misfit())
          return {step, std::move(few), here.scatter, std::move(made.quotients)};
    }
    return {steadiest_step(j, few, here), std::move(few), here.scatter};
  }

  /// Searches for a step when the coordinate's units are unknown. It tries ever longer steps, and keeps one
  /// from the first range in which the quotient is steady. A longer step might span a feature of F. Rounding
  /// can make a short step look steady by chance, so the range ends only when the misfit rises twice, or
  /// exceeds `worst_misfit`.
  std::optional<double> steadiest_step(std::size_t j, batch few, const base_gradient& here) const {
    constexpr double least_ulps = 300;                       // Of xⱼ, so that the step itself has two digits.
    constexpr double least_step = 1e-27, most_units = 1e18;  // They allow for units from 1e-18 to 1e18.
    constexpr double fair_misfit = 1e-3;
    std::optional<double> best;
    // A change in the gradient below this share of its scatter can be steady only by chance.
    const double noise = least_ulps * rows_.gradient_epsilon();
    vector<> last;
    double last_error = HUGE_VAL;
    double least = worst_misfit;
    double passed_over = HUGE_VAL;  // The last step's misfit, unless that step was kept.
    double step = std::max(least_ulps * rows_.epsilon() * std::abs(x_(j)), least_step);
    while (std::abs(step) < most_units * usual_step(j)) {
      if (std::abs(room_for(j, step)) < std::abs(step)) break;
      step = room_for(j, step);
      trial made = try_step(j, few, here.sum, step);
      if (std::isnan(made.misfits(j)) && !std::isfinite(sum(few, moved(j, std::numbers::e * step))(j)))
        made = try_step(j, few, here.sum, step = -step);  // x may be at the edge of the domain.
      const double error = relative_error(made.departures, j, made.quotients(j), here.scatter);
      const bool others_curve = error > good_misfit() && error > step_growth / 3 * last_error;
      if (least < good_misfit() && (others_curve || shows_curving(last, made.misfits))) break;
      const bool is_noise =
          here.scatter.size() > 0 && std::abs(step * made.quotients(j)) < noise * here.scatter(j);
      const double found = is_noise ? HUGE_VAL : made.misfits(j);
      last = std::move(made.misfits);
      last_error = error;
      if (found < std::max(least, good_misfit())) {
        best = step;
        least = found;
        passed_over = HUGE_VAL;
      } else if (best && (!(found <= worst_misfit) || (least < fair_misfit && found > passed_over))) {
        break;
      } else {
        passed_over = found;
      }
      if (found < good_misfit() && std::abs(step) >= usual_step(j) / step_growth) break;
      step *= step_growth;
    }
    return best;
  }

  shard& rows_;
  const any_penalty& penalty_;
  const vector<>& x_;
  bool is_central_;
  std::optional<vector<>> sum_at_x_;  // The summed gradient at x, if every column's difference uses it.
  mutable std::atomic<std::size_t> rows_read_ = 0;
};

}  // namespace symsplit
