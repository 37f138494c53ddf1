/// Preconditioned conjugate gradients for Newton's step s = −H⁻¹g (Nocedal and Wright, algorithms 5.3
/// and 7.1).
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>
module symsplit:conjugate_gradient;
import :erased_problem;

namespace symsplit {

struct conjugate_gradient_state {
  vector<> step, direction;
  vector<> residual;           ///< r = g + H s
  double residual_square = 0;  ///< rᵀM⁻¹r
  double first_square = 0;
  double decrement = 0;         ///< −gᵀs, which rises towards gᵀH⁻¹g.
  double curvature = 0;         ///< dᵀHd, for the direction d.
  double direction_square = 0;  ///< dᵀMd
  int steps = 0;
  bool met_flat_direction = false;
};

using conjugate_gradient_test = std::function<bool(const conjugate_gradient_state&)>;

/// Stops before taking a direction that `is_flat`.
conjugate_gradient_state conjugate_gradient(const linear_map& hessian, const linear_map& inverse, vector<> g,
                                            int most_steps, const conjugate_gradient_test& is_solved,
                                            const conjugate_gradient_test& is_flat) {
  conjugate_gradient_state now{
      .step = zeros(g.size()), .direction = zeros(g.size()), .residual = std::move(g)};
  for (;; ++now.steps) {
    const vector<> solved = inverse(now.residual);
    const double previous = std::exchange(now.residual_square, std::max(dot(now.residual, solved), 0.0));
    if (now.steps == 0) now.first_square = now.residual_square;
    if (is_solved(now) || now.residual_square == 0 || now.steps == most_steps) return now;

    const double beta = now.steps == 0 ? 0 : now.residual_square / previous;
    scale(now.direction, beta);
    add_scaled(now.direction, -1, solved);
    now.direction_square = now.residual_square + beta * beta * now.direction_square;
    const vector<> image = hessian(now.direction);
    now.curvature = dot(now.direction, image);
    now.met_flat_direction = is_flat(now);
    if (now.met_flat_direction) return now;

    const double alpha = now.residual_square / now.curvature;
    add_scaled(now.step, alpha, now.direction);
    add_scaled(now.residual, alpha, image);
    now.decrement += alpha * now.residual_square;
  }
}

}  // namespace symsplit
