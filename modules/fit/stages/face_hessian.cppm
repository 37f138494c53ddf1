/// What the two ways to examine the true Hessian on a face have in common: by products, and as a matrix.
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
  /// Directions of negative curvature, and of too little to tell. In units of the diagonal, each has
  /// length 1.
  std::vector<vector<>> concave{}, level{};
  bool is_probed = false;  ///< F is known to keep this curvature well beyond the step.
  /// Directions whose curvature is positive, but took a second measurement to see.
  std::vector<vector<>> weak{};
  double level_decrement = 0;  ///< The part of the decrement along level and weak directions.
  vector<> diagonal{};  ///< Of the Hessian, for the free coordinates. It is empty if that was not formed.
};

class face_hessian {
 public:
  /// `length` is that of a move that matters, in units of the diagonal.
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
  /// Of the diagonal. With a negative curvature of this size, x is a saddle at any slope.
  static constexpr double clear_curvature = 1e-2;

  vector<> along(const vector<>& u, double t) const {
    return difference_along([&](const vector<>& at) { return problem_.probe_gradient(at); },
                            problem_.penalty(), x_, g_, u, t);
  }

  /// Beside a curved valley, the curvature along it is of the size of the gradient, and vanishes on its
  /// floor. So one within this of 0 neither makes x a saddle nor limits how far F can fall.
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
