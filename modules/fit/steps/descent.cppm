/// Quasi-Newton steps in one metric, on all the rows or on a sample.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <utility>
module symsplit:descent;
import :preconditioner;
import :fit_problem;
import :linear_fit;
import :local_hessian;
import :secants;
import :vector;

namespace symsplit {

inline bool is_lost_in_rounding(const local_hessian& h, const vector<>& from, const vector<>& to,
                                double fall) {
  return !(h.rounding_at(to) <= fall + 4 * h.rounding_at(from));
}

/// The slopes of F at the two ends of a move, for a parameter that goes from 0 to 1.
struct move_slopes {
  double first, last;
  double fall() const { return -(first + last) / 2; }  ///< If F is quadratic.
};

/// Whether the slope halfway along a move is near enough to the mean of those at its ends. If not, the move
/// may have passed a valley, and ended on a plateau or beyond a hill or a pole.
inline bool is_regular(double first, double halfway, double last) {
  const double bend = halfway - (first + last) / 2;
  const bool only_steepens = 8 * first <= last && last <= halfway && halfway <= first;
  return only_steepens || (std::abs(bend) <= -0.35 * first && (halfway <= 0 || last > halfway));
}

/// Whether a move with this fall in F is long enough to need that test.
inline bool is_long(const local_hessian& h, const vector<>& x, const vector<>& step, double length,
                    double fall) {
  return fall > h.dispersion / 10 || 100 * length * length * h.rounding_at(step) > h.rounding_at(x);
}

class descent {
 public:
  using gradient_map = std::function<const vector<>&(const vector<>&)>;
  using move_test = std::function<bool(const vector<>& to, move_slopes)>;

  /// It moves x in place. What `gradient` returns must last until its next call.
  descent(fit_problem& problem, const preconditioner& metric, vector<>& x, gradient_map gradient)
      : problem_(problem),
        metric_(metric),
        x_(x),
        gradient_(std::move(gradient)),
        memory_(metric, problem.shape()) {
    find_step();
  }

  const vector<>& step() const { return step_; }
  double decrement() const { return decrement_; }  ///< Twice the fall that the step predicts.
  double length() const { return length_; }        ///< Of the last move, in steps.

  /// Takes the step, cut back until F does not rise steeply at its end and `accepts` the move. Returns
  /// whether there is a next one.
  bool advance(const move_test& accepts) {
    if (!(decrement_ > 0)) return false;
    vector<> change = *g_;
    length_ = 1;
    cuts_ = 0;
    for (int tries = 0; !try_length(accepts, tries < 20); ++tries)
      if (tries == (problem_.is_convex ? 9 : 40)) return false;
    scale(step_, length_);
    scale(change, -1);
    add_scaled(change, 1, *g_);
    if (!memory_.remember(std::move(step_), std::move(change))) return false;
    find_step();
    return true;
  }

 private:
  void find_step() {
    if (!g_) g_ = &gradient_(x_);
    step_ = problem_.projected(memory_.step(*g_));
    decrement_ = -dot(*g_, step_);
    if (!problem_.is_convex) steepness_ = std::max(steepness(), metric_.hessian().dispersion / 10);
  }

  vector<> point_at(double length) const {
    vector<> trial = x_;
    add_scaled(trial, length, step_);
    return problem_.normalized(std::move(trial));
  }

  double steepness() const { return dot(*g_, metric_.solve(*g_)); }

  double slope_at(const vector<>& trial) { return dot(*(g_ = &gradient_(trial)), step_); }

  /// Moves x, or else changes the length. It shortens it to where the slope would vanish, and ever more
  /// boldly, since the slope of a loss may level off. Where F is not convex, a slope that is as steep as ever
  /// lengthens it.
  bool try_length(const move_test& accepts, bool may_grow) {
    vector<> trial = point_at(length_);
    double slope = std::numeric_limits<double>::infinity();
    if (!is_lost_in_rounding(metric_.hessian(), x_, trial, length_ * decrement_)) {
      const bool is_tested = !problem_.is_convex && (cuts_ > 0 || is_long(metric_.hessian(), x_, step_,
                                                                          length_, length_ * decrement_));
      const double halfway = is_tested ? slope_at(point_at(length_ / 2)) : 0;
      slope = slope_at(trial);
      if (is_tested && !(is_regular(-decrement_, halfway, slope) && steepness() <= 30 * steepness_))
        slope = std::max(slope, decrement_);
    }
    if (!problem_.is_convex && may_grow && cuts_ == 0 && std::isfinite(slope) && slope < -0.9 * decrement_) {
      length_ *= 3;
      return false;
    }
    if (std::isfinite(slope) && slope <= decrement_ / 2 &&
        accepts(trial, {-length_ * decrement_, length_ * slope})) {
      x_ = std::move(trial);
      return true;
    }
    const double secant =
        std::isfinite(slope) ? decrement_ / (decrement_ + std::max(slope, decrement_ / 2)) : 0.1;
    length_ *= std::ldexp(std::max(secant, problem_.is_convex ? 1e-4 : 0.25),
                          -std::min(cuts_++, problem_.is_convex ? 8 : 2));
    return false;
  }

  fit_problem& problem_;
  const preconditioner& metric_;
  vector<>& x_;
  gradient_map gradient_;
  secants memory_;
  const vector<>* g_ = nullptr;
  vector<> step_;
  double decrement_ = 0, steepness_ = 0, length_ = 1;
  int cuts_ = 0;
};

}  // namespace symsplit
