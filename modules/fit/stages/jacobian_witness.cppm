/// What the Jacobian says of a point at which Levenberg-Marquardt could not confirm a minimum. It needs no
/// differences of the gradient, so it keeps digits that the second-order check loses.
module;
#include <cmath>
#include <cstddef>
#include <vector>
module symsplit:jacobian_witness;
import :convergence;
import :gauss_newton;
import :stage;

namespace symsplit {

class jacobian_witness {
 public:
  jacobian_witness(const fit_context& fit, const goal& wanted)
      : fit_(fit),
        problem_(*fit.problem.user()),
        here_(problem_, {}, fit.run.x),
        allowed_(2 * here_.rows() *
                 second_order_test{wanted, here_.rounding() / here_.rows()}.allowed_gap()) {}

  bool shows_a_fall() const {
    return problem_.limits().is_whole_penalty && here_.sure_decrement() > allowed_;
  }

  /// Nearly dependent columns magnify the errors of finite differences, which the Hessian's diagonal hides.
  bool is_too_noisy() const {
    return second_order_test::difference_margin * here_.difference_noise() > allowed_;
  }

  /// With no more rows than columns, J is singular at any minimum that is not exact, so that says nothing.
  std::vector<std::size_t> undetermined() const {
    return problem_.size() > problem_.dimension() ? here_.dependent_columns() : std::vector<std::size_t>();
  }

  /// The coordinates that have run down an endless valley, as when a decay curve tends to a straight line. J
  /// has then lost a rank, and regains it when the coordinates that grew are shrunk back. A redundant
  /// parameter, in contrast, costs J a rank everywhere.
  std::vector<std::size_t> runaways() const {
    const vector<> start = fit_.first_point();
    const vector<>& x = here_.x();
    const auto growth = [&](std::size_t j) { return std::abs(start(j) == 0 ? x(j) : x(j) / start(j)); };
    std::vector<std::size_t> grown = first_rows(x.size());
    std::erase_if(grown, [&](std::size_t j) { return growth(j) < far; });
    for (const double way : {0.5, 1.0}) {  // The start's own size may be a special point.
      vector<> back = x;
      for (const std::size_t j : grown) back(j) /= std::pow(growth(j), way);
      if (!grown.empty() && is_more_independent({problem_, {}, fit_.allowed(back)})) return grown;
    }
    return {};
  }

 private:
  static constexpr double far = 100;  // As a factor, in x or in J's volume.

  /// Whether J's columns are more independent `there`. If J has not quite lost a rank here, the model still
  /// predicts a fall, and the columns' volumes are compared instead.
  bool is_more_independent(const gauss_newton& there) const {
    if (!there.is_finite()) return false;
    return there.dependent_columns().size() < here_.dependent_columns().size() ||
           (here_.decrement() > allowed_ && problem_.limits().is_whole_penalty &&
            there.log_volume() - here_.log_volume() > std::log(far));
  }

  const fit_context& fit_;
  user_fit& problem_;
  gauss_newton here_;
  double allowed_;  // The promise, as a decrement of the sum of squares.
};

}  // namespace symsplit
