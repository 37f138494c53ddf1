/// What `curvature_by_products` and `curvature_by_matrix` share.
module;
#include <algorithm>
#include <cmath>
#include <vector>
module symsplit:face_hessian;
import :convergence;
import :finite_differences;
import :working_set;

namespace symsplit {

struct curvature_report {
  vector<> step;         ///< Newton's.
  double decrement = 0;  ///< Twice the fall that it predicts.
  double hidden = 0;     ///< What the directions that could not be resolved may add to that.
  /// Directions of negative curvature, and of curvature too small to measure. Each has length 1 in units of
  /// the Hessian's diagonal.
  std::vector<vector<>> concave{}, level{};
  bool is_probed = false;  ///< F is known to keep this curvature well beyond the step.
  /// Directions whose curvature is positive, but took a second measurement to see.
  std::vector<vector<>> weak{};
  double level_decrement = 0;  ///< The part of the decrement along level and weak directions.
  vector<> diagonal{};  ///< The Hessian's, for the free coordinates. Empty if the Hessian was not formed.
};

class face_hessian {
 public:
  /// `length` is a typical move's length, in units of the Hessian's diagonal.
  face_hessian(fit_problem& problem, const vector<>& x, const face& on, const working_set& set,
               const second_order_test& test, double length)
      : problem_(problem),
        x_(x),
        g_(problem.gradient(x)),
        on_(on),
        set_(set),
        h_(set.hessian()),
        test_(test),
        length_(length) {}

 protected:
  /// A share of the diagonal. Negative curvature of this size makes x a saddle, whatever the slope.
  static constexpr double clear_curvature = 1e-2;

  vector<> along(const vector<>& u, double t) const {
    return difference_along([&](const vector<>& at) { return problem_.probe_gradient(at); },
                            problem_.penalty(), x_, g_, u, t);
  }

  /// Beside a curved valley, the curvature along the valley is about as large as the gradient, and vanishes
  /// on its floor. So a curvature smaller than this result neither makes x a saddle nor limits how far F can
  /// fall.
  double valley_curvature(double gradient_square) const {
    constexpr double margin = 10;
    return std::min(clear_curvature, margin * std::sqrt(gradient_square) / length_);
  }

  fit_problem& problem_;
  const vector<>& x_;
  vector<> g_;
  const face& on_;
  const working_set& set_;
  const local_hessian& h_;
  const second_order_test& test_;
  double length_;
  double epsilon_ = problem_.gradient_epsilon();
};

}  // namespace symsplit
