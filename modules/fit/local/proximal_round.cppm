/// A period of `fit` with a penalty: proximal quasi-Newton steps on a working set, and then, if x seems to be
/// the minimiser, its check. A step that fails is not cut, which would spoil its exact zeros, but found again
/// in a stiffer model.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit:proximal_round;
import :descent;
import :face;
import :fit;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :local_check;
import :local_hessian;
import :penalty;
import :run;
import :vector;
import :working_model;
import :working_set;

namespace symsplit {

class proximal_round {
 public:
  proximal_round(fit_problem& problem, const fit_options<>& options, fit_result<>& done, fit_state& state)
      : problem_(problem),
        options_(options),
        done_(done),
        state_(state),
        set_(problem, done.x, options.seed, state.widening),
        g_(set_.centred(problem.gradient(done.x))),
        size_(size_of_objective(problem, done.x, set_.hessian())) {}

  std::optional<stop_reason> run(bool is_over) {
    if (!is_over && state_.stage == fit_stage::quasi_newton && !descend()) return std::nullopt;
    state_.enter(fit_stage::newton);
    const auto metric = [&](const face& on) { return set_.metric_on(on); };
    return local_check(problem_, options_, done_, state_, set_.hessian(), metric).run_period(is_over);
  }

 private:
  /// Returns whether x is ready for its check.
  bool descend() {
    const double aim = options_.tolerance * options_.tolerance * size_;
    for (double taken = 0;; ++taken) {
      propose();
      const double outside = set_.outside_decrement(done_.x, g_);
      const double decrement = stiffness_ * decrement_ + outside;
      const bool is_spent = !(decrement > std::max(1e-6 * aim, set_.hessian().rounding_at(done_.x)));
      const bool is_sharp =
          decrement <= aim && distance(to_, done_.x) <= options_.tolerance * norm(done_.x) &&
          (!problem_.is_convex || (problem_.relative_gradient(done_.x) <= options_.tolerance));
      const bool is_stale = fall_ > size_ / 20;
      if (is_spent || is_sharp) return fall_ <= size_;  // Or F's size has changed too much.
      const bool has_paid = taken >= std::max(2.0, set_.cost_in_passes());
      const bool is_poor = set_.model().is_full();
      if (is_poor || (has_paid && (is_stale || outside > 3 * decrement_)) || !move()) {
        state_.widening += is_poor && decrement > 1e-4 * first_decrement_ ? 1 : 0;
        state_.progress.note(decrement, 0.25, -state_.fall, size_ / 100);
        return state_.progress.is_stagnant() || (taken == 0 && outside == 0);
      }
      if (taken == 0) first_decrement_ = decrement;
    }
  }

  /// Sets the step, the point that it leads to, and its decrement.
  void propose() {
    const working_model& model = set_.model();
    const vector<> from = model.part_of(done_.x);
    const vector<> z = model.minimizer(from, model.part_of(g_), problem_.penalty(), stiffness_,
                                       std::max(problem_.shape().entries / 2, 2e6));
    step_ = z;
    add_scaled(step_, -1, from);
    decrement_ = stiffness_ * dot(step_, model.times(step_));
    auto centred = zeros(done_.x.size());
    for (std::size_t k = 0; k < z.size(); ++k) centred(model.coordinates()[k]) = step_(k);
    vector<> uncentred = centred;
    uncentred = set_.hessian().uncentred_step(std::move(uncentred));
    to_ = done_.x;
    for (std::size_t k = 0; k < z.size(); ++k) to_(model.coordinates()[k]) = z(k);
    for (std::size_t j = 0; j < to_.size(); ++j) to_(j) += uncentred(j) - centred(j);
    to_ = problem_.normalized(std::move(to_));
  }

  /// Returns false if it cannot.
  bool move() {
    for (int tries = 0; tries < 20 && decrement_ > 0; ++tries) {
      const bool is_tested = problem_.is_convex ? decrement_ > size_ / 4
                                                : tries > 0 || is_long(set_.hessian(), done_.x,
                                                                       move_from(done_.x), 1, decrement_);
      const double halfway = is_tested && !problem_.is_convex ? rise_at_middle() : 0;
      const vector<> g = set_.centred(problem_.gradient(to_));
      const vector<> change = change_to(g);
      const double rise = dot(step_, change);  // Of the slope, which is about −decrement at first.
      const bool is_sound = std::isfinite(rise) && is_finite(g) && rise <= 1.5 * decrement_ &&
                            !is_lost_in_rounding(set_.hessian(), done_.x, to_, decrement_);
      if (is_sound && (!is_tested || long_move_falls(halfway, rise))) {
        set_.model().learn(step_, change);
        fall_ += decrement_ - rise / 2;
        state_.fall += decrement_ - rise / 2;
        stiffness_ = std::max(1.0, stiffness_ / 4);
        done_.x = to_;
        done_.step = 1;
        g_ = g;
        return true;
      }
      stiffness_ *= std::ldexp(
          std::isfinite(rise) ? std::clamp(rise / decrement_, 2.0, problem_.is_convex ? 1e4 : 4) : 10,
          std::min(tries, problem_.is_convex ? 8 : 2));
      propose();
    }
    return false;
  }

  vector<> move_from(const vector<>& x) const {
    vector<> move = to_;
    add_scaled(move, -1, x);
    return move;
  }

  vector<> change_to(vector<> g) {
    add_scaled(g, -1, g_);
    return set_.model().part_of(g);
  }

  double rise_at_middle() {
    vector<> middle = to_;
    add_scaled(middle, 1, done_.x);
    scale(middle, 0.5);
    return dot(step_, change_to(problem_.gradient(middle)));
  }

  /// A convex F falls if its slope is still negative at the end.
  bool long_move_falls(double halfway, double rise) {
    if (!problem_.is_convex) return is_regular(-decrement_, halfway - decrement_, rise - decrement_);
    if (rise <= decrement_) return true;
    const double before = problem_.objective(done_.x) + total_of(problem_.penalty(), done_.x);
    return problem_.objective(to_) + total_of(problem_.penalty(), to_) <= before;
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  fit_result<>& done_;
  fit_state& state_;
  working_set set_;
  vector<> g_, step_, to_;
  double size_, decrement_ = 0, first_decrement_ = 0, stiffness_ = 1, fall_ = 0;
};

}  // namespace symsplit
