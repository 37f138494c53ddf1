/// The Gauss-Newton model of a sum of squares near x: ‖r + J s‖². All sizes refer to the sum, not the mean.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>
module symsplit:gauss_newton;
import :conjugate_gradient;
import :damped_least_squares;
import :user_fit;

namespace symsplit {

/// A point to try, and the fall in ‖r‖² that is predicted.
struct planned_move {
  vector<> to;
  double fall = 0;
  bool is_whole = false;  ///< The trust region did not shorten it.
};

/// The steps s with ‖D s‖ ≤ radius.
struct trust_region {
  vector<> scales;  ///< D's diagonal
  double radius = 0;

  double length_of(const vector<>& s) const {
    double square = 0;
    for (std::size_t j = 0; j < s.size(); ++j) square += std::pow(scales(j) * s(j), 2);
    return std::sqrt(square);
  }
  bool holds(const vector<>& s) const {
    constexpr double leeway = 1.1;  // The radius is itself a guess.
    return length_of(s) <= leeway * radius;
  }
};

class gauss_newton {
 public:
  /// An empty `rows` means all the rows.
  gauss_newton(user_fit& problem, batch rows, vector<> x)
      : problem_(&problem),
        x_(std::move(x)),
        rows_(static_cast<double>(rows.empty() ? problem.size() : rows.size())),
        at_(problem.linearize(rows, x_)),
        free_(unheld()),
        whole_(undamped(independent(free_), zeros(x_.size()))) {}

  const vector<>& x() const { return x_; }
  const linearization& linear() const { return at_; }
  double rows() const { return rows_; }
  double squares() const { return at_.squares(); }
  bool is_finite() const { return std::isfinite(squared_norm(span_of(at_.factor))); }

  /// The fall that the whole step predicts.
  double decrement() const { return dot(whole_.whitened_gradient(), whole_.whitened_gradient()); }

  /// `rounding` is what the rounding of x adds to the decrement. `difference_noise` is what the errors of
  /// finite differences add.
  double rounding() const {
    double sum = 0;
    for (std::size_t j = 0; j < x_.size(); ++j) sum += std::pow(problem_->epsilon() * at_.norm(j) * x_(j), 2);
    return sum;
  }
  double difference_noise() const { return std::pow(norm(whole_.whitened(at_.gradient_error)), 2); }

  std::vector<std::size_t> dependent_columns() const {
    const std::vector<std::size_t> kept = independent(first_rows(x_.size()));
    std::vector<std::size_t> rest = first_rows(x_.size());
    std::erase_if(rest, [&](std::size_t j) { return std::ranges::binary_search(kept, j); });
    return rest;
  }

  /// The logarithm of the volume that J's columns span, once each has length 1. It is 0 if they are
  /// orthogonal, and falls as they come to depend on each other, as far as their errors allow.
  double log_volume() const {
    const std::vector<std::size_t> all = first_rows(x_.size());
    const vector<> errors = this->errors();
    const damped_least_squares system(at_, all, zeros(x_.size()), errors);
    double sum = 0;
    for (const std::size_t j : all)
      if (at_.norm(j) > 0) sum += std::log(std::max(system.pivot(j), error_margin * errors(j)) / at_.norm(j));
    return sum;
  }

  /// The decrement without the columns that are even nearly dependent, or nearly zero. Unlike `decrement`, it
  /// vanishes at a minimum where J is singular.
  double sure_decrement() const {
    // Well above the √ε to which such an x is found.
    const double share = std::pow(problem_->epsilon(), 0.38);
    std::vector<std::size_t> columns = free_;
    std::erase_if(
        columns, [&](std::size_t j) { return at_.norm(j) * std::abs(x_(j)) < share * std::sqrt(squares()); });
    return std::pow(norm(undamped(independent(columns, share), zeros(x_.size())).whitened_gradient()), 2);
  }

  /// Whether some column that matters has finite differences too inexact to confirm a minimum.
  bool has_rough_column(double tolerance) const {
    for (std::size_t j = 0; j < x_.size(); ++j)
      if (const double error = at_.error_squares(j);
          error > tolerance * std::pow(at_.norm(j), 2) && error * x_(j) * x_(j) > tolerance * squares())
        return true;
    return false;
  }

  /// Whether the decrement leaves nothing out: no free column depends on the others, and the step could not
  /// free a coordinate that a bound holds.
  bool is_complete() const {
    constexpr double margin = 10;  // The step changes slope j by ‖Jⱼ‖√decrement at most.
    for (std::size_t j = 0; j < x_.size(); ++j)
      if (!std::ranges::binary_search(free_, j) && limits().lower(j) < limits().upper(j) &&
          std::abs(at_.slope(j)) <= margin * at_.norm(j) * std::sqrt(decrement()))
        return false;
    return whole_.free().size() == free_.size();
  }

  /// Levenberg and Marquardt's step. A coordinate that would pass a bound stops there, and the rest are
  /// solved for again.
  planned_move move_within(const trust_region& region) const {
    std::vector<std::size_t> free = free_;
    auto given = zeros(x_.size());
    planned_move made{x_};
    for (bool is_first = true, is_blocked = true; is_blocked; is_first = false) {
      const damped_least_squares system = is_first ? whole_ : undamped(independent(free), given);
      vector<> s = system.step();
      made.is_whole = region.holds(s);
      if (!made.is_whole) s = damped_step(system, free, given, region);
      is_blocked = std::erase_if(free, [&](std::size_t j) {
                     made.to(j) = limits().clamped(j, x_(j) + s(j));
                     const bool stops = made.to(j) != x_(j) + s(j);
                     if (stops) given(j) = made.to(j) - x_(j);
                     return stops;
                   }) > 0;
    }
    made.to = problem_->rounded(std::move(made.to));
    made.fall = at_.fall(plus(made.to, -1, x_));
    return made;
  }

  /// Newton's step, with the residuals' second derivatives taken from `sample`. Returns nothing if the
  /// Hessian is not positive definite, or if the step leaves the region or the bounds.
  std::optional<planned_move> newton_move(const trust_region& region, batch sample) const {
    constexpr double reduction = 1e-4;  // Of the residual's square. The next step corrects the rest.
    const auto end = solve(sample, whole_.whitened_gradient(), reduction * decrement());
    if (!end) return std::nullopt;
    const vector<> s = whole_.unwhitened(end->step);
    if (!region.holds(s) || !is_allowed(plus(x_, 1, s))) return std::nullopt;
    return planned_move{problem_->rounded(plus(x_, 1, s)), end->decrement, true};
  }

  /// Estimates the greatest ratio of Newton's decrement to this model's. Returns nothing unless the true
  /// Hessian proves positive definite. The test is a solve with a random vector, whose component along
  /// negative curvature conjugate gradients cannot remove.
  std::optional<double> understatement() const {
    constexpr double many_rows = 10'000;  // With fewer, passes are cheap.
    // The chance of missing such a direction, roughly.
    const double vanished = rows_ < many_rows ? 1e-4 : 1e-2;
    random_stream random(0);
    auto w = zeros(whole_.free().size());
    for (double& entry : w.storage()) entry = std::copysign(1 + random.uniform(), random.uniform() - 0.5);
    const auto end = solve({}, w, vanished * vanished);
    return end ? std::optional(std::max(1.0, end->decrement)) : std::nullopt;
  }

 private:
  /// Multiplies a column's own error, since the other columns in a combination add theirs.
  static constexpr double error_margin = 30;

  vector<> errors() const {
    auto all = zeros(x_.size());
    for (std::size_t j = 0; j < all.size(); ++j)
      all(j) = at_.error(j, problem_->epsilon(), problem_->gradient_epsilon());
    return all;
  }

  const box& limits() const { return problem_->limits(); }
  bool is_allowed(const vector<>& x) const {
    for (std::size_t j = 0; j < x.size(); ++j)
      if (limits().clamped(j, x(j)) != x(j)) return false;
    return true;
  }

  std::vector<std::size_t> unheld() const {
    std::vector<std::size_t> free = first_rows(x_.size());
    std::erase_if(free, [&](std::size_t j) {
      return limits().lower(j) == limits().upper(j) || (x_(j) <= limits().lower(j) && at_.slope(j) > 0) ||
             (x_(j) >= limits().upper(j) && at_.slope(j) < 0);
    });
    return free;
  }

  damped_least_squares undamped(std::vector<std::size_t> free, const vector<>& given) const {
    return {at_, std::move(free), given, zeros(x_.size())};
  }

  /// Leaves out each column that is a combination of earlier ones, to within its error or `least_share` of
  /// its norm. Damping by that error keeps such a column from spoiling the later pivots.
  std::vector<std::size_t> independent(const std::vector<std::size_t>& columns,
                                       double least_share = 0) const {
    const vector<> errors = this->errors();
    const damped_least_squares system(at_, columns, zeros(x_.size()), errors);
    std::vector<std::size_t> kept;
    for (std::size_t k = 0; k < columns.size(); ++k)
      if (system.pivot(k) > std::max(error_margin * errors(columns[k]), least_share * at_.norm(columns[k])))
        kept.push_back(columns[k]);
    return kept;
  }

  /// Finds the λ for which damping by √λ D ends the step at the radius. 1/‖D s‖ is nearly linear in λ, so
  /// Newton's method needs few turns (Moré, 1978).
  vector<> damped_step(damped_least_squares system, const std::vector<std::size_t>& free,
                       const vector<>& given, const trust_region& region) const {
    constexpr int most_turns = 30;
    // The least λ, as a share of the greatest. It is used where the undamped step overflows.
    constexpr double least_share = 1e-40;
    const vector<>& d = region.scales;
    double greatest = 0;
    for (const std::size_t j : free) greatest = std::hypot(greatest, at_.norm(j) / d(j));
    greatest *= (std::sqrt(squares()) + region.length_of(given)) / region.radius;

    vector<> s = system.step();
    double lambda = 0;
    for (int turn = 0; turn < most_turns && !region.holds(s); ++turn) {
      const double length = region.length_of(s);
      for (std::size_t j = 0; j < s.size(); ++j) s(j) *= d(j) * d(j) / length;
      lambda += (length / region.radius - 1) / std::pow(norm(system.whitened(s)), 2);
      lambda = std::fmin(std::fmax(lambda, least_share * greatest), greatest);
      system = {at_, free, given, plus(zeros(d.size()), std::sqrt(lambda), d)};
      s = system.step();
    }
    return region.holds(s) ? s : zeros(s.size());
  }

  /// Solves with the true Hessian JᵀJ + S until the squared residual is at most `enough`. In whitened
  /// coordinates that Hessian is I + R⁻ᵀS R⁻¹. Only S = Σ rᵢ∇²rᵢ comes from differences, so an
  /// ill-conditioned J costs few digits.
  std::optional<conjugate_gradient_state> solve(batch sample, const vector<>& g, double enough) const {
    constexpr int most_steps = 50;
    constexpr double least_curvature = 1e-2;  // The products are no more accurate than this.
    // A difference moves x by a hundredth of its standard error, and well beyond its rounding.
    constexpr double share = 1e-2, ulps = 100;
    const double reach = std::max(share * std::sqrt(squares() / rows_), ulps * std::sqrt(rounding()));
    const double weight = sample.empty() ? 1 : rows_ / static_cast<double>(sample.size());
    const linear_map curvature = problem_->residual_curvature(sample, x_);
    const auto product = [&](const vector<>& u) {
      const vector<> s = whole_.unwhitened(u);
      for (const double t : {reach / norm(u), -reach / norm(u)})
        if (const vector<> to = problem_->rounded(plus(x_, t, s)); is_allowed(to))
          return plus(u, weight / t, whole_.whitened(curvature(to)));
      return zeros(u.size());  // Which ends the solve.
    };
    const auto is_solved = [&](const conjugate_gradient_state& now) { return now.residual_square <= enough; };
    const auto is_flat = [](const conjugate_gradient_state& now) {
      return !(now.curvature > least_curvature * now.direction_square);
    };
    conjugate_gradient_state end =
        conjugate_gradient(product, [](const vector<>& u) { return u; }, g, most_steps, is_solved, is_flat);
    return is_solved(end) ? std::optional(std::move(end)) : std::nullopt;
  }

  user_fit* problem_;
  vector<> x_;
  double rows_;
  linearization at_;
  std::vector<std::size_t> free_;
  damped_least_squares whole_;  // Undamped, among the free columns that are independent.
};

}  // namespace symsplit
