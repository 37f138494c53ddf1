/// The slope, curvature and kinks of a penalty's term Rⱼ, found from its proximal map alone. A piece is a
/// smooth stretch between kinks, and a bound counts as a kink. With a step τ, the map takes x + τR′(x) to x.
/// Its derivative there is 1/(1 + τR″), or 0 at a kink.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
module symsplit:penalty_piece;
import :fit_problem;

namespace symsplit {

constexpr double longest_step = 1e100;  ///< A proximal step this long finds a minimiser, if there is one.

/// Rⱼ at the allowed value nearest to x, since rounding to float can put x past a bound.
inline double allowed_value(const any_penalty& penalty, std::size_t j, double x) {
  return penalty.value(j, penalty.prox(j, x, 0));
}

/// Whether x can move a little in this direction at no cost in Rⱼ.
inline bool is_flat_towards(const any_penalty& penalty, std::size_t j, double x, double direction) {
  const double beside = std::nextafter(penalty.prox(j, x, 0), std::copysign(HUGE_VAL, direction));
  return penalty.prox(j, beside, longest_step) == beside;
}

class penalty_piece {
 public:
  /// The piece of Rⱼ at x, where F has the slope g.
  penalty_piece(const fit_problem& problem, std::size_t j, double x, double g)
      : problem_(&problem), j_(j), x_(problem.rounded(x)), slope_(-g) {
    if (!is_stationary(g)) slope_ = nearest_slope(g);
    tau_ = step_for(x_, slope_ == 0 ? g : slope_);
    is_kink_ = !leads_along(-1) || !leads_along(1);
    const double p = x_ + tau_ * slope_;
    const double to = prox(p, tau_);
    if (!is_kink_ && slope_ != 0) slope_ = (p - to) / tau_;  // Where R is straight, this is exact.

    constexpr double straight = 1 - 1e-8;  // A difference gives the derivative to about nine digits.
    const double derivative =
        std::max(prox(p + nudge(p), tau_) - to, to - prox(p - nudge(p), tau_)) / nudge(p);
    if (derivative > 0 && derivative < straight) curvature_ = (1 / derivative - 1) / tau_;
  }

  bool is_kink() const { return is_kink_; }
  double slope() const { return slope_; }  ///< R′. At a kink, the subgradient that is nearest to −g.
  double curvature() const { return curvature_; }

  /// Whether R would hold x still against this slope of F.
  bool is_stationary(double g) const {
    const double tau = step_for(x_, g);
    return problem_->rounded(prox(x_ - tau * g, tau)) == x_;
  }

  /// R′ at another point of this piece.
  double slope_at(double y) const {
    return curvature_ == 0 ? slope_ : penalty_piece(*problem_, j_, y, -slope_).slope();
  }

  /// Whether a short step from x stays on this piece. At a kink, it must go to the side on which R's slope
  /// was taken.
  bool leads_along(double step) const {
    const double p = x_ + tau_ * slope_;
    return problem_->rounded(prox(p + std::copysign(nudge(p), step), tau_)) != x_;
  }

  /// Where this piece ends, if that is on the way from x to y.
  std::optional<double> kink_before(double y) const {
    const double tau = step_for(std::abs(x_) + std::abs(y), slope_);
    const double p = y + tau * (slope_ + curvature_ * (y - x_));
    const double to = prox(p, tau);
    if (to != prox(p + std::copysign(nudge(p), y - x_), tau)) return std::nullopt;
    return problem_->rounded(to);
  }

 private:
  double prox(double u, double tau) const { return problem_->penalty().prox(j_, u, tau); }

  /// A power of two τ for which τ × slope outweighs x, so that the slope keeps its digits in x + τ × slope.
  static double step_for(double x, double slope) {
    constexpr double lead = 64;
    return std::ldexp(
        1.0, std::ilogb(std::min(lead * (x == 0 ? 1 : std::abs(x)) / std::abs(slope), longest_step)));
  }

  /// A small change in p that survives rounding to float.
  double nudge(double p) const {
    constexpr double share = 0x1p-20, of_zero = 0x1p-100;
    return p == 0 && x_ == 0 ? of_zero : share * (std::abs(p) + std::abs(x_));
  }

  /// R's subgradient nearest to −g. If that is far smaller than g it has lost digits, so it is computed again
  /// with a smaller g.
  double nearest_slope(double g) const {
    constexpr double accurate_share = 0x1p-10, rounding_share = 0x1p-30;
    constexpr int most_turns = 8;
    if (is_flat_towards(problem_->penalty(), j_, x_, -g)) return 0;
    const double x = prox(x_, 0);  // In float, x can be a rounding error past a bound.
    double slope = slope_beside(x, g);
    for (int turn = 0; turn < most_turns && std::abs(slope) < accurate_share * std::abs(g); ++turn) {
      g = std::copysign(2 * std::abs(slope) + rounding_share * std::abs(g), g);
      slope = slope_beside(x, g);
    }
    return slope;
  }

  /// Finds the p nearest to x − τg that the proximal map takes to x, and returns the slope (p − x)/τ.
  double slope_beside(double x, double g) const {
    const double tau = step_for(x, g);
    double near = x - tau * g;
    double reach = x - prox(near, tau);
    const auto shortfall = [&](double p) { return std::copysign(1, reach) * (x - prox(p, tau)); };
    double far = near + reach;  // This is p itself if R is straight on the way.
    const double rounding = margin_ulps * std::numeric_limits<double>::epsilon() * std::abs(far);
    if (!(shortfall(far) > rounding)) return (far - x) / tau;
    while (shortfall(far) > 0) far += reach *= 2;
    for (int halvings = 0; halvings < std::numeric_limits<double>::digits; ++halvings) {
      const double middle = (near + far) / 2;
      (shortfall(middle) > 0 ? near : far) = middle;
    }
    return (far - x) / tau;
  }

  const fit_problem* problem_;
  std::size_t j_;
  double x_, slope_, tau_, curvature_ = 0;
  bool is_kink_;
};

}  // namespace symsplit
