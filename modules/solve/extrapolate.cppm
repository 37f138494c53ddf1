/// Richardson extrapolation of averaged runs, which cancels the leading term of their mean error.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
export module symsplit:extrapolate;
import :batches;
import :concepts;
import :declarations;
import :errors;
import :minimize;
import :penalty;
import :run;
import :state;
import :vector;

export namespace symsplit {

/// The order in h of the mean error E[x − X*]. It is 2 if the ordering visits each row once an epoch and the
/// method moves x only through its velocity, so that a gradient takes effect at order h². Otherwise it is 1.
/// Step factors whose cubes cancel raise 2 to 3, or to 4 if the method and the ordering are time-symmetric.
template <class T = double>
double mean_error_order(Integrator<T> auto method, const Ordering auto& ordering) {
  constexpr double h = 0x1p-10;
  const vector<T> g{1};
  state<T> s{.x = {0}, .v = {0}};
  auto gradient = [&](const vector<T>&) -> const vector<T>& { return g; };
  method.step(s, h, gradient);
  const bool balanced = ordering.period().draws != renewal::every_step;
  if (!balanced || !(std::abs(s.x(0)) < h / 16)) return 1;
  const auto order = traits_of<ordering_traits>(ordering);
  if (!order.cubes_cancel) return 2;
  return order.time_symmetric && traits_of<method_traits>(method).time_symmetric ? 4 : 3;
}

/// Richardson extrapolation of estimates at h and 2h whose errors are of order hᵖ:
/// fine + (fine − coarse) / (2ᵖ − 1).
template <class T>
vector<T> richardson(vector<T> fine, const vector<T>& coarse, double order) {
  require_size("coarse", coarse.size(), fine.size());
  const double weight = 1 / (std::exp2(require_positive("order", order)) - 1);
  scale(fine, 1 + weight);
  add_scaled(fine, -weight, coarse);
  return fine;
}

template <class T = double>
struct extrapolation {
  vector<T> x{};       ///< The estimate. Empty if either run diverged or was stopped.
  result<T> fine{};    ///< The run at h.
  result<T> coarse{};  ///< The run at 2h.
};

/// Makes two runs of `options.epochs` each, at h and 2h, and extrapolates their averages. Each run is
/// averaged over its second half unless `average_after` is given. `order` defaults to `mean_error_order`. The
/// observers see both runs.
template <FiniteSumProblem P, Integrator<scalar_of<P>> I, Ordering O, Observer<scalar_of<P>>... Observers>
extrapolation<scalar_of<P>> extrapolate(const P& problem, I method, O ordering,
                                        run_options<scalar_of<P>> options, std::optional<double> order = {},
                                        Observers&&... observers) {
  if (options.resume || options.tolerance)
    reject("resume and tolerance", "given", "left out, as there are two runs");
  if (options.penalty) reject("penalty", "given", "left out, as the orders hold for smooth problems only");
  if (options.epochs == 0) reject("epochs", 0, "at least 1");
  const std::size_t period = ordering.period().epochs;
  const std::size_t last_period = (options.epochs - 1) / period * period;
  const std::size_t burn_in =
      options.average_after.value_or(std::min(default_burn_in(options.epochs, 1), last_period));
  if (burn_in > last_period) reject("average_after", static_cast<double>(burn_in), "before the last period");
  options.average_after = burn_in;

  extrapolation<scalar_of<P>> both{.fine = minimize(problem, method, ordering, options, observers...)};
  options.step *= 2;
  both.coarse = minimize(problem, method, ordering, options, observers...);
  if (both.fine.stop == stop_reason::completed && both.coarse.stop == stop_reason::completed)
    both.x = richardson(both.fine.average, both.coarse.average,
                        order.value_or(mean_error_order<scalar_of<P>>(method, ordering)));
  return both;
}

}  // namespace symsplit
