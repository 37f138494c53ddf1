/// The coordinates that a penalty leaves free at x. Among them F + R is smooth.
module;
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>
module symsplit:face;
import :local_hessian;
import :penalty;
import :vector;

namespace symsplit {

/// It works in the centred coordinates of h, where a proximal step of 1/Hⱼⱼ shows what R does to xⱼ.
class face {
 public:
  face(const any_penalty& penalty, const local_hessian& h, const vector<>& x, vector<> g)
      : residual(std::move(g)), curvature(zeros(x.size())), penalty_(penalty), h_(h), x_(x), pulled_(x) {
    residual = h.centred_gradient(std::move(residual));
    for (std::size_t j = 0; j < x.size(); ++j) {
      const double tau = step(j);
      const double u = x(j) - tau * residual(j);
      const double to = penalty.prox(j, u, tau);
      const double nudge = 1e-6 * (std::abs(u) + std::abs(x(j))) + 1e-200;
      const double gain = (penalty.prox(j, u + nudge, tau) - penalty.prox(j, u - nudge, tau)) / (2 * nudge);
      if (to == u && gain > 0.25) {  // Also at a bound that does not press.
        free.push_back(j);
      } else if (gain > 1e-9 && !is_at_kink(j, u, nudge)) {
        free.push_back(j);
        curvature(j) = gain > 1 - 1e-8 ? 0 : (1 / gain - 1) / tau;
        pulled_(j) = x(j) + (u - to) + tau * curvature(j) * (x(j) - to);
        residual(j) += (pulled_(j) - x(j)) / tau;
      } else {
        pulled_(j) = u;
        const bool is_there = h.epsilon > 1e-10 && static_cast<float>(to) == x(j);
        held_decrement +=
            is_there ? 0 : 2 * std::abs(residual(j) * (x(j) - to)) + (x(j) - to) * (x(j) - to) / tau;
        residual(j) = 0;
      }
    }
  }

  /// x + t s, for a step s among the free coordinates, unless that meets a kink; with the rest where R holds
  /// them.
  vector<> moved(const vector<>& s, double t) const {
    vector<> shift = s;
    for (std::size_t j = 0; j < s.size(); ++j)
      shift(j) = penalty_.prox(j, pulled_(j) + t * s(j) * (1 + step(j) * curvature(j)), step(j));
    vector<> to = shift;
    add_scaled(shift, -1, x_);
    vector<> uncentred = shift;
    uncentred = h_.uncentred_step(std::move(uncentred));
    for (std::size_t j = 0; j < s.size(); ++j) to(j) += uncentred(j) - shift(j);
    return to;
  }

  std::vector<std::size_t> free;
  vector<> residual;          ///< ∇(F + R) among the free coordinates, and 0 elsewhere.
  vector<> curvature;         ///< R's own.
  double held_decrement = 0;  ///< At most twice what F + R gains as the others move to where R holds them.

 private:
  double step(std::size_t j) const { return 1 / h_.entry(j).unit(); }

  bool is_at_kink(std::size_t j, double u, double nudge) const {
    const double to = penalty_.prox(j, u, step(j));
    return penalty_.prox(j, u + nudge, step(j)) == to || penalty_.prox(j, u - nudge, step(j)) == to;
  }

  const any_penalty& penalty_;
  const local_hessian& h_;
  const vector<>& x_;
  vector<> pulled_;  // The points whose proximal maps are x, where it is free.
};

}  // namespace symsplit
