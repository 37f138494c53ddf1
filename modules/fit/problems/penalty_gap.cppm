/// A penalty's part in the duality gap. If F lies above a line or parabola q through x, then F + R is at
/// least the minimum of q + R. That minimum is found one coordinate at a time.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
module symsplit:penalty_gap;
import :fit_problem;
import :penalty_piece;

namespace symsplit {

/// F's gradient, each entry of which may be wrong by `error`. A free intercept's entry must already be zero,
/// since the penalty cannot balance it.
class uncertain_gradient {
 public:
  uncertain_gradient(const fit_problem& problem, const vector<>& g, double error)
      : penalty_(problem.penalty()), layout_(problem.shape().layout), g_(g), error_(error) {}

  /// The greatest α ≤ 1 for which αg·y + R(y) has a minimum. For L1 that is strength/max|gⱼ|.
  double greatest_share() const {
    double share = 1;
    for_each_end(2 * error_, [&](std::size_t j, double slope) {
      const double u = -std::copysign(longest_step, slope);
      if (slope != 0) share = std::min(share, 1 - penalty_.prox(j, u, longest_step / std::abs(slope)) / u);
    });
    return std::max(share, 0.0);
  }

  /// R(x) − min over y of [αg·(y − x) + curvature ‖y − x‖²/2 + R(y)]
  double gap(const vector<>& x, double alpha, double curvature) const {
    auto gaps = zeros(x.size());
    for_each_end(error_, [&](std::size_t j, double slope) {
      slope *= alpha;
      const double tau =
          curvature > 0 ? 1 / curvature : longest_step / std::max(std::abs(slope), 1 / longest_step);
      const double y = penalty_.prox(j, x(j) - tau * slope, tau);
      if (y == x(j)) return;
      const double rise = (slope + curvature * (y - x(j)) / 2) * (y - x(j));
      const double fall = allowed_value(penalty_, j, x(j)) - penalty_.value(j, y) - rise;
      gaps(j) = std::isnan(fall) ? HUGE_VAL : std::max(gaps(j), fall);
    });
    double sum = 0;
    for (const double each : gaps.storage()) sum += each;
    return sum;
  }

 private:
  /// Visits gⱼ ± error for each penalised j. The share and the gap are both worst at one of those ends.
  void for_each_end(double error, const auto& visit) const {
    for (std::size_t first = 0; first < layout_.size(); first += layout_.width())
      for (std::size_t j = first; j < first + layout_.penalized(); ++j)
        for (const double end : {g_(j) - error, g_(j) + error}) visit(j, end);
  }

  const any_penalty& penalty_;
  coefficient_layout layout_;
  const vector<>& g_;
  double error_;
};

/// R(x) − min R, which is 0 anywhere within plain bounds.
inline double excess_penalty(const fit_problem& problem, const vector<>& x) {
  return problem.penalty() ? uncertain_gradient(problem, zeros(x.size()), 0).gap(x, 0, 0) : 0;
}

}  // namespace symsplit
