module;
#include <cmath>
#include <cstddef>
#include <limits>
#include <stdexcept>
export module symsplit:reference;
import :concepts;
import :errors;
import :gradient;
import :methods;
import :refinements;
import :state;
import :vector;

export namespace symsplit {

/// The minimiser X* of a smooth, strongly convex problem to machine precision, by Nesterov's method on the
/// full gradient. The momentum restarts whenever it points uphill (O'Donoghue and Candès, 2015), so the
/// convexity constant is not needed. Throws std::runtime_error if the gradient will not fall to rounding
/// level.
template <FiniteSumProblem P>
vector<scalar_of<P>> reference_minimizer(const P& problem, double smoothness) {
  using T = scalar_of<P>;
  constexpr std::size_t most_steps = 200'000;
  constexpr double epsilon = std::numeric_limits<T>::epsilon();
  const double h = 1 / std::sqrt(require_positive("smoothness", smoothness));

  state<T> s{.x = zeros<T>(problem.dimension()), .v = zeros<T>(problem.dimension())};
  vector<T> g = full_gradient(problem, s.x);
  vector<T> best = s.x;
  const double first = norm(g);
  double least = first;
  std::size_t best_step = 0;
  const auto gradient = [&](const vector<T>& x) -> const vector<T>& { return g = full_gradient(problem, x); };
  for (std::size_t k = 1, since_restart = 1; k <= most_steps && std::isfinite(norm(g));
       ++k, ++since_restart) {
    nesterov{std::log1p(3.0 / static_cast<double>(since_restart)) / h}.step(s, h, gradient);
    if (dot(g, s.v) > 0) {
      scale(s.v, 0);
      since_restart = 0;
    }
    if (norm(g) < least) {
      least = norm(g);
      best = s.x;
      best_step = k;
    }
    // Done when the gradient is near rounding level and has long stopped falling.
    const bool stalled = k > best_step + best_step / 4 + 20;
    if (stalled && least <= std::sqrt(epsilon) * (first + smoothness * norm(best)) + epsilon) return best;
  }
  throw std::runtime_error(
      "the reference minimiser did not converge: the problem is ill-conditioned or has no minimiser, or the "
      "smoothness constant is too small; scale the columns or raise l2");
}

/// The same, for a problem that knows its smoothness constant.
template <HasSmoothness P>
vector<scalar_of<P>> reference_minimizer(const P& problem) {
  return reference_minimizer(problem, problem.smoothness());
}

}  // namespace symsplit
