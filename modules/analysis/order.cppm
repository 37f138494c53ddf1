/// Checks that any integrator can be put through: reversibility, and the local order of a period.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>
export module symsplit.analysis:order;
import symsplit;

namespace symsplit {

void check_steps(std::span<const double> steps);

/// The w for which Σ wₖ log eₖ is the least-squares slope of log e against log h.
std::vector<double> slope_weights(std::span<const double> steps);

template <class T>
double state_distance(const state<T>& a, const state<T>& b) {
  return std::hypot(distance(a.x, b.x), distance(a.v, b.v));
}

}  // namespace symsplit

export namespace symsplit {

/// The least-squares slope of log |error| against log h. NaN with fewer than two steps, or a zero error.
double fitted_order(std::span<const double> steps, std::span<const double> errors);

/// Takes the batches with the step h, and then in the same order with −h, and returns the distance from
/// `start`. For a time-symmetric method on a palindrome of batches, the distance is only rounding.
template <FiniteSumProblem P, Integrator<scalar_of<P>> I>
double reversal_error(const P& problem, I method, const batch_list& batches, const state<scalar_of<P>>& start,
                      double h) {
  epoch_map map(problem, method);
  auto s = start;
  map(s, h, batches);
  map(s, -h, batches);
  return state_distance(s, start);
}

/// Follows z′ = field(z) for this time, by 32 steps of the classical Runge-Kutta method. The time must be
/// short on the field's own scale.
template <class T>
state<T> follow_field(const auto& field, state<T> s, double time) {
  constexpr int steps = 32;
  const double h = time / steps;
  const auto moved = [](state<T> from, double by, const state<T>& rate) {
    add_scaled(from.x, by, rate.x);
    add_scaled(from.v, by, rate.v);
    return from;
  };
  for (int k = 0; k < steps; ++k) {
    const state<T> k1 = field(s);
    const state<T> k2 = field(moved(s, h / 2, k1));
    const state<T> k3 = field(moved(s, h / 2, k2));
    const state<T> k4 = field(moved(s, h, k3));
    s = moved(moved(moved(moved(s, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4);
  }
  return s;
}

/// The power of h in the error that one pass over the batches makes against the full flow: x′ = v,
/// v′ = −c∇F − γv for a friction γ, or x′ = −c∇F without one. c = N/(nR) is 1 unless the last batch is short.
/// The error is measured at h, h/2 and h/4; h times the number of batches should be well below 1/√L.
template <FiniteSumProblem P, Integrator<scalar_of<P>> I>
double local_order(const P& problem, I method, const batch_list& batches, const state<scalar_of<P>>& start,
                   std::optional<double> friction, double h) {
  using T = scalar_of<P>;
  const double c = static_cast<double>(batches.rows()) /
                   static_cast<double>(batches.batch_size() * batches.batches_per_epoch());
  const auto field = [&](const state<T>& s) {
    auto force = full_gradient(problem, s.x);
    scale(force, -c);
    if (!friction) return state<T>{.x = force, .v = zeros<T>(force.size())};
    add_scaled(force, -*friction, s.v);
    return state<T>{.x = s.v, .v = force};
  };
  double length = 0;
  for (std::size_t k = 0; k < batches.size(); ++k) length += batches.step_factor(k);
  const std::vector steps{h, h / 2, h / 4};
  std::vector<double> errors;
  for (const double step : steps) {
    auto s = start;
    epoch_map(problem, method)(s, step, batches);
    errors.push_back(state_distance(s, follow_field(field, start, step * length)));
  }
  return fitted_order(steps, errors);
}

}  // namespace symsplit
