/// Quasi-Newton steps in one metric, on all the rows or on a sample.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <utility>
module symsplit:descent;
import :chosen_metric;
import :fit_problem;
import :local_hessian;
import :secants;
import :vector;

namespace symsplit {

/// The slopes of F at the two ends of a move, for a parameter that goes from 0 to 1.
struct move_slopes {
  double first, last;
  double fall() const { return -(first + last) / 2; }  ///< If F is quadratic.
};

class descent {
 public:
  using gradient_map = std::function<const vector<>&(const vector<>&)>;
  using move_test = std::function<bool(const vector<>& to, move_slopes)>;

  /// It moves x in place. What `gradient` returns must last until its next call.
  descent(const fit_problem& problem, const chosen_metric& metric, vector<>& x, gradient_map gradient)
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
    for (int tries = 0; !try_length(accepts, tries); ++tries)
      if (tries == 9) return false;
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
  }

  /// Moves x, or else shortens the length: to where the slope would vanish, and ever more boldly, since the
  /// slope of a loss may level off.
  bool try_length(const move_test& accepts, int tries) {
    vector<> trial = x_;
    add_scaled(trial, length_, step_);
    trial = problem_.normalized(std::move(trial));
    double slope = std::numeric_limits<double>::infinity();
    if (!metric_.hessian().drowns(x_, trial, length_ * decrement_))
      slope = dot(*(g_ = &gradient_(trial)), step_);
    if (std::isfinite(slope) && slope <= decrement_ / 2 &&
        accepts(trial, {-length_ * decrement_, length_ * slope})) {
      x_ = std::move(trial);
      return true;
    }
    const double secant =
        std::isfinite(slope) ? decrement_ / (decrement_ + std::max(slope, decrement_ / 2)) : 0.1;
    length_ *= std::ldexp(std::max(secant, 1e-4), -tries);
    return false;
  }

  const fit_problem& problem_;
  const chosen_metric& metric_;
  vector<>& x_;
  gradient_map gradient_;
  secants memory_;
  const vector<>* g_ = nullptr;
  vector<> step_;
  double decrement_ = 0, length_ = 1;
};

}  // namespace symsplit
