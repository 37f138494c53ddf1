/// Finds a proximal step: the z that minimises g·(z − x) + (z − x)ᵀB(z − x)/2 + R(z) on a working set.
///
/// Coordinate descent is quickest where the columns are far from dependent. Where it crawls, the model is
/// solved among the free coordinates by a Cholesky factor, as in the active set method of Lawson and Hanson,
/// and a sweep of coordinate descent only chooses which to release.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <utility>
#include <vector>
module symsplit:model_solver;
import :active_set;
import :block_preconditioner;
import :quadratic_model;

namespace symsplit {

struct proximal_step {
  vector<> end;      ///< z
  double decrement;  ///< The fall in g·z + R(z), which is at least (z − x)ᵀB(z − x) at the minimiser.
};

class model_solver {
 public:
  model_solver(const fit_problem& problem, const quadratic_model& model, const vector<>& x, const vector<>& g)
      : problem_(problem),
        b_(model),
        coordinates_(model.set().coordinates()),
        x_(x),
        g_(g),
        z_(x),
        moved_(model) {}

  proximal_step solve() && {
    if (b_.set().members() < b_.size())
      settles_within(affordable_sweeps());
    else if (!settles_within(sweeps_for_a_factor()))
      solve_by_factors();
    const vector<> s = plus(z_, -1, x_);
    const auto [fall, rounding] = linear_fall(x_, g_, z_);
    return {std::move(z_), std::max(dot(s, b_.times(s)), fall - rounding)};
  }

 private:
  /// The number of sweeps that cost about as much as a pass.
  double affordable_sweeps() const {
    constexpr double least_work = 2e6;  // About a millisecond.
    constexpr double least_sweeps = 20, most_sweeps = 5000;
    constexpr std::size_t prox_work = 20;
    const double work = std::max(problem_.shape().entries / 2, least_work);
    return std::clamp(work / static_cast<double>(b_.size() * prox_work + b_.product_work() + 1), least_sweeps,
                      most_sweeps);
  }

  /// The number of sweeps that cost about as much as a factor. A factor takes n³/6 products and a sweep n²,
  /// but the factor's products are faster.
  double sweeps_for_a_factor() const {
    constexpr double least_sweeps = 4, coordinates_per_sweep = 32;
    return least_sweeps + static_cast<double>(b_.size()) / coordinates_per_sweep;
  }

  bool is_settled_by(double gain) {
    constexpr double share = 1e-3;        // Of the gain so far.
    constexpr double rough_share = 0.03;  // A diagonal model errs by more than this anyway.
    return !(gain > (b_.set().members() > 0 ? share : rough_share) * (total_gain_ += gain));
  }

  double slope(std::size_t k) const { return g_(k) + moved_.at(k, z_(k) - x_(k)); }
  void move(std::size_t k, double to) { moved_.add(k, to - std::exchange(z_(k), to)); }

  /// This and `solve_among_free` give about twice the fall in the model.
  double sweep() {
    double gain = 0;
    for (std::size_t k = 0; k < b_.size(); ++k) {
      const double tau = 1 / b_.diagonal(k);
      const double to = problem_.penalty().prox(coordinates_[k], z_(k) - tau * slope(k), tau);
      if (to == z_(k)) continue;
      gain += (to - z_(k)) * (to - z_(k)) / tau;
      move(k, to);
    }
    return gain;
  }

  bool settles_within(double sweeps) {
    for (int k = 0; k < sweeps; ++k)
      if (is_settled_by(sweep())) return true;
    return false;
  }

  void solve_by_factors() {
    constexpr int most_factors = 30;  // The next step goes on from there.
    std::optional<active_set> solved;
    for (int k = 0; k < most_factors; ++k) {
      auto slopes = zeros(b_.size());
      for (std::size_t i = 0; i < b_.size(); ++i) slopes(i) = slope(i);
      active_set active(problem_, coordinates_, z_, slopes);
      if (active == solved || is_settled_by(solve_among_free(active, slopes))) return;
      solved = std::move(active);
      total_gain_ += sweep();
    }
  }

  /// Takes Newton's step as far as the first kink, and holds that coordinate. Repeats until a step meets no
  /// kink.
  double solve_among_free(active_set& active, const vector<>& slopes) {
    const std::vector<std::size_t> free = active.free();
    std::vector<double> diagonal(b_.size());
    for (std::size_t k = 0; k < b_.size(); ++k) diagonal[k] = b_.diagonal(k) + active.piece(k).curvature();
    block_preconditioner factor(std::move(diagonal), free, b_.among(free),
                                std::numeric_limits<double>::epsilon());

    vector<> z = z_;
    vector<> residual = active.restricted(plus(slopes, 1, active.slopes_at(z)));
    for (bool is_cut = true; is_cut;) {
      vector<> s = plus(zeros(z.size()), -1, residual);
      factor.solve(span_of(s));
      const std::optional<kink> met = active.first_kink(z, 1, s);
      add_scaled(z, met ? met->t : 1, s);
      is_cut = met.has_value();
      if (!met) continue;
      z(met->place) = met->value;
      active.hold(met->place);
      factor.isolate(met->place);
      scale(residual, 1 - met->t);
      residual(met->place) = 0;
    }
    for (const std::size_t k : free) z(k) = problem_.penalty().prox(coordinates_[k], z(k), 0);
    return move_if_lower(z, slopes);
  }

  /// Newton's step can overshoot where R is not quadratic.
  double move_if_lower(const vector<>& z, const vector<>& slopes) {
    const vector<> s = plus(z, -1, z_);
    const double square = dot(s, b_.times(s));
    const auto [fall, rounding] = linear_fall(z_, slopes, z);
    if (!(fall + rounding >= square / 2)) return 0;
    for (std::size_t k = 0; k < z.size(); ++k) move(k, z(k));
    return std::max(square, fall - rounding);
  }

  /// The fall in g·z + R(z), and a bound on its rounding.
  std::pair<double, double> linear_fall(const vector<>& from, const vector<>& g, const vector<>& to) const {
    double fall = 0;
    double size = 0;
    for (std::size_t k = 0; k < from.size(); ++k) {
      if (to(k) == from(k)) continue;
      const double before = allowed_value(problem_.penalty(), coordinates_[k], from(k));
      const double after = allowed_value(problem_.penalty(), coordinates_[k], to(k));
      fall += g(k) * (from(k) - to(k)) + (before - after);
      size += std::abs(g(k)) * (std::abs(from(k)) + std::abs(to(k))) + std::abs(before) + std::abs(after);
    }
    return {fall, margin_ulps * problem_.epsilon() * size};
  }

  const fit_problem& problem_;
  const quadratic_model& b_;
  const std::vector<std::size_t>& coordinates_;
  const vector<>&x_, &g_;
  vector<> z_;
  quadratic_model::partial_product moved_;
  double total_gain_ = 0;
};

}  // namespace symsplit
