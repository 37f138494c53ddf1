/// The last stage of `fit` where there is a penalty, or F may not be convex: it confirms a local minimiser,
/// or moves on from a point that is none.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <vector>
module symsplit:local_check;
import :erased_problem;
import :error_budget;
import :examination;
import :face;
import :fit;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :local_hessian;
import :penalty;
import :random;
import :run;
import :vector;

namespace symsplit {

/// What the tolerance is relative to.
double size_of_objective(fit_problem& problem, const vector<>& x, const local_hessian& h) {
  return problem.is_convex ? gap_scale(problem, problem.objective(x) + total_of(problem.penalty(), x))
                           : h.dispersion / 2;
}

class local_check {
 public:
  /// Gives M⁻¹ on a face, in h's centred coordinates.
  using face_inverse = std::function<linear_map(const face&)>;

  local_check(fit_problem& problem, const fit_options<>& options, fit_result<>& done, fit_state& state,
              const local_hessian& h, const face_inverse& metric)
      : problem_(problem),
        options_(options),
        done_(done),
        state_(state),
        h_(h),
        x_(done.x),
        g_(problem.gradient(x_)),
        on_(problem.penalty(), h, x_, g_),
        size_(size_of_objective(problem, x_, h)),
        rounding_(h.rounding_at(x_) + h.epsilon * h.epsilon * size_ + rounding_of_start()),
        length_(std::max(std::sqrt(2 * size_), 1e-3 * std::sqrt(rounding_) / h.epsilon)) {
    if (!(length_ > 0)) length_ = 1;
    found_ = examined(metric);
  }

  local_check(const local_check&) = delete;  // Its face views its x.

  bool finds_concavity() const { return !found_.concave.empty(); }

  /// Takes a step, unless there is a reason not to.
  std::optional<stop_reason> run_period(bool is_over) {
    const double tolerance = options_.tolerance;
    const double decrement = found_.decrement + on_.held_decrement;
    const double allowed = std::max(tolerance, h_.epsilon) * size_ + 1e3 * rounding_;
    state_.checks.note(decrement, 0.5, -state_.fall, size_ / 100);
    const bool is_stagnant = state_.checks.is_stagnant();
    const bool is_spent = (decrement <= 1e4 * rounding_ || is_stagnant) && tolerance >= h_.epsilon;
    const bool is_sharp = decrement <= 20 * tolerance * tolerance * size_ || is_over;
    const bool is_small = !problem_.is_convex || (problem_.relative_gradient(x_) <= tolerance);
    const bool is_close = (decrement + found_.hidden) / 2 <= allowed && (is_spent || (is_sharp && is_small));

    const std::optional<vector<>> exit = way_down(is_close, allowed);
    if (is_close && !exit && !finds_concavity()) {
      done_.dependent_columns = runaways();
      if (!done_.dependent_columns.empty()) return stop_reason::stalled;
      done_.objective_gap = decrement / 2;
      return stop_reason::converged;
    }
    if (is_over) return stop_reason::completed;
    if (exit) state_.checks = {};
    if (is_stagnant && !exit) return stop_reason::stalled;
    const double t = exit ? 0 : newton_length();
    if (exit) done_.x = *exit;
    if (t > 0) done_.x = point(found_.step, t);
    done_.step = t;
    // Far from the minimum, or where Newton's step did not serve, the cheaper steps take over again.
    if (t < 1 || decrement > 1e-6 * size_ || found_.hidden > allowed) state_.enter(fit_stage::quasi_newton);
    if (!exit && t < 1) ++state_.widening;
    return std::nullopt;
  }

 private:
  /// Forming the Hessian of one's own problem takes a pass for each coordinate, so if there are many,
  /// products get a short try first.
  examination examined(const face_inverse& metric) {
    const bool can_form = !problem_.shape().is_linear && on_.free.size() <= most_differenced;
    if (!can_form || (on_.free.size() >= 48 && problem_.size() >= 10'000)) {
      const auto [found, is_settled] =
          product_examiner(problem_, x_, on_, h_, metric(on_), size_, length_)(can_form ? 16 : 100);
      if (is_settled || !can_form) return found;
    }
    return matrix_examiner(problem_, x_, on_, length_)();
  }

  /// F may be level to rounding on a plateau, or at the far end of a valley that falls for ever. These are
  /// the coordinates that have moved and then lost all effect, or have run far along a level direction.
  std::vector<std::size_t> runaways() const {
    std::vector<std::size_t> lost;
    for (std::size_t j = 0; j < x_.size(); ++j) {
      const double start = options_.start.size() > 0 ? options_.start(j) : 0;
      const bool is_far = std::abs(x_(j)) > 1e6 * std::max(std::abs(start), 1.0);
      const auto involves = [&](const vector<>& s) {
        const bool is_alone = std::ranges::count(s.storage(), 0.0) + 1 == std::ssize(s.storage());
        return s(j) != 0 && (is_far || (is_open_ && is_alone && x_(j) != start));
      };
      if (std::ranges::any_of(found_.level, involves)) lost.push_back(j);
    }
    return lost;
  }

  /// A minimiser at 0 has no rounding of its own. It takes that of the start, or of 1 if that is less.
  double rounding_of_start() const {
    if (options_.start.size() == 0 || problem_.is_convex) return 0;
    vector<> sizes = options_.start;
    for (double& size : sizes.storage()) size = std::min(std::abs(size), 1.0);
    return h_.rounding_at(sizes);
  }

  vector<> point(const vector<>& s, double t) const { return problem_.normalized(on_.moved(s, t)); }

  /// Of F + R, along the line from x through this point, for a parameter that is t there.
  double slope_at(const vector<>& s, double t) const {
    const vector<> there = point(s, t);
    vector<> move = there;
    add_scaled(move, -1, x_);
    return dot(with_subgradient(problem_.penalty(), there, problem_.gradient(there)), move) / std::abs(t);
  }

  double newton_length() const {
    double t = problem_.is_convex ? 1 : std::min(1.0, 0.1 * length_ / std::sqrt(found_.decrement));
    for (int cuts = 0; cuts < 12; t = std::ldexp(t, -++cuts))
      if (slope_at(found_.step, t) <= (found_.decrement + on_.held_decrement) / 2) return t;
    return 0;
  }

  /// A lower point that the Hessian alone would not lead to: along negative curvature; and if x seems to be a
  /// minimiser, where F has no curvature, or loses it beyond Newton's step, as x³ does.
  std::optional<vector<>> way_down(bool is_close, double allowed) {
    if (problem_.is_convex) return std::nullopt;
    const double noise = 1e3 * std::sqrt(rounding_) + 10 * std::sqrt(found_.decrement);
    // Along negative curvature, the slope is negative near enough to x.
    for (int cuts = 0; cuts < 8; ++cuts)
      if (auto lower = walk_among(found_.concave, 1e-3 * length_ / std::pow(100, cuts), 0)) return lower;
    if (!is_close) return std::nullopt;
    if (auto lower = walk_among(found_.level, 1e-2 * length_, noise)) return lower;
    if (found_.is_probed ||
        !(found_.decrement > 100 * (h_.rounding_at(x_) + h_.epsilon * h_.epsilon * size_)))
      return std::nullopt;
    const double t = std::max(4.0, std::sqrt(allowed / found_.decrement));
    if (slope_at(found_.step, t) < 0) return point(found_.step, t);
    return std::nullopt;
  }

  /// A few mixtures of them, since F may fall along none alone, as xyz does not; and the first.
  static std::vector<vector<>> some_among(const std::vector<vector<>>& directions) {
    if (directions.size() <= 1) return directions;
    random_stream random(0);
    std::vector<vector<>> some(4, zeros(directions[0].size()));
    for (vector<>& mixture : some)
      for (const vector<>& s : directions)
        add_scaled(mixture, random.normal() / std::sqrt(directions.size()), s);
    some.push_back(directions[0]);
    return some;
  }

  std::optional<vector<>> walk_among(const std::vector<vector<>>& directions, double t, double noise) {
    for (const double sign : {1.0, -1.0})
      for (const vector<>& s : some_among(directions))
        if (auto lower = walk(s, sign * t, noise)) return lower;
    return std::nullopt;
  }

  /// The last of a few ever farther points at which F still falls by more than the noise, if any. Long moves
  /// are left to the steps that test them.
  std::optional<vector<>> walk(const vector<>& s, double t, double noise) {
    std::optional<vector<>> lowest;
    for (int k = 0; k < 4; ++k, t *= 4) {
      const double slope = slope_at(s, t);
      if (!(slope <= noise) || (lowest && slope >= 0)) break;
      is_open_ |= k == 3 && !lowest;
      if (slope >= -noise) continue;
      lowest = point(s, t);
      state_.fall -= slope * std::abs(t) / 2;
    }
    return lowest;
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  fit_result<>& done_;
  fit_state& state_;
  const local_hessian& h_;
  vector<> x_, g_;
  face on_;
  double size_, rounding_, length_;
  examination found_;
  bool is_open_ = false;  // Some walk met no rise.
};

}  // namespace symsplit
