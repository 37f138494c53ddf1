/// The stationary error on the model problem, with no sampling. On that problem a period is a random affine
/// map of (x, v). Averaging the map over every possible order gives a small linear system for the first and
/// second moments.
module;
#include <cmath>
#include <stdexcept>
export module symsplit.analysis:exact;
import symsplit;

export namespace symsplit {

/// The exact flow of x′ = v, v′ = −g(x) − γv for an affine g in one dimension, as on the model problem.
/// It finds g's slope from a second gradient.
struct exact_flow {
  damping friction{};
  void step(state<>& s, double h, gradient_view<> gradient) const;
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};
};

/// The error of a run with a constant step, once its distribution has settled.
struct stationary_error {
  double mse = 0;         ///< E[(x − X*)²] at the end of a period.
  double mean_error = 0;  ///< E[x − X*]
  double spread = 0;      ///< The standard deviation of x.
};

/// The stationary error of a method and an ordering, with batches of one row. Both may be the caller's own:
/// each step's map comes from running the method, and the orders from running the ordering on every sequence
/// of random choices. Throws std::domain_error if the step is unstable. Throws std::invalid_argument if the
/// method is not affine or uses `state::memory`, the ordering learns, or there are over 9! orders.
stationary_error exact_bias(const model_problem& problem, any_integrator<> method, any_ordering ordering,
                            double step);

template <Integrator I, Ordering O>
stationary_error exact_bias(const model_problem& problem, I method, O ordering, double step) {
  return exact_bias(problem, any_integrator<>("the method", method), any_ordering("the ordering", ordering),
                    step);
}

}  // namespace symsplit
