/// The paper's two experiments, for any problem, methods and orderings. The defaults are the paper's.
/// Realisation r uses stream r, so the results do not depend on the number of threads.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <vector>
export module symsplit.analysis:experiments;
import symsplit;
import :ensemble;

export namespace symsplit {

template <class T = double>
struct study {
  std::vector<any_integrator<T>> methods{method_named<T>("sgd"), method_named<T>("heavy-ball"),
                                         method_named<T>("nesterov")};
  std::vector<any_ordering> orderings{ordering_named("rm"), ordering_named("rr"), ordering_named("sms")};
  std::size_t batches = 8;
  std::size_t realizations = 100;
  std::uint64_t seed = 0;
  progress_callback progress{};
};

/// How a run's estimate of the minimiser X* is formed.
enum class estimator_kind {
  last,          ///< The last iterate.
  average,       ///< The mean of the second half of the run.
  extrapolated,  ///< That mean at h and at 2h, extrapolated for the order that `mean_error_order` gives.
};

struct bias_options {
  std::vector<double> steps{1e-3, std::pow(10, -2.5), 1e-2, std::pow(10, -1.5), 1e-1, std::pow(10, -0.5)};
  std::optional<std::size_t>
      epochs{};  ///< max(5/h, 500) by default. Rounded up to an even number, and whole periods.
  estimator_kind estimator = estimator_kind::last;
};

/// The error of one method and ordering at one step.
struct bias_cell {
  std::string method, ordering;
  double step = 0;
  std::size_t epochs = 0;
  bool diverged = false;  ///< In any realisation. The cell then has no RMSE, and is left out of the slope.
  estimate rmse{};
};

/// The fitted order in h of one method and ordering.
struct bias_slope {
  std::string method, ordering;
  estimate slope{};
};

struct bias_table {
  std::vector<bias_cell> cells;  ///< By method, then ordering, then step.
  std::vector<bias_slope> slopes;
};

template <class T = double>
struct decreasing_step_options {
  double step = 0;  ///< The first step; the paper takes 1/(L + λ). Required.
  double delta = decreasing_step{}.delta;
  std::size_t epochs = 1000;
  mutable decltype(run_options<T>::start) start{};  ///< X* if empty.
};

/// The error of one method and ordering, period by period.
struct error_curve {
  std::string method, ordering;
  bool diverged = false;              ///< In any realisation. The curve then ends there.
  std::vector<std::size_t> epochs{};  ///< The end of each period.
  std::vector<estimate> rmse{};
};

}  // namespace symsplit

namespace symsplit {

constexpr double no_error = std::numeric_limits<double>::quiet_NaN();

void check_study(std::size_t methods, std::size_t orderings, std::size_t realizations,
                 std::size_t minimizer_size, std::size_t dimension);

std::size_t in_whole_periods(std::size_t epochs, const any_ordering& ordering);

/// The steps that run for one number of epochs, and so can share their batches.
struct step_group {
  std::size_t epochs;
  std::vector<double> steps{};
  std::vector<std::size_t> places{};  ///< In the options' list.
};

std::vector<step_group> group_by_epochs(const bias_options& options);

/// The squared errors are NaN for a run that diverged.
bias_table summarize(std::vector<bias_cell> cells, const std::vector<std::vector<double>>& squares,
                     std::size_t steps);
void summarize(error_curve& curve, std::span<const double> squares, std::size_t realizations,
               std::size_t period);

template <class T>
double squared_error(const T* x, const vector<T>& minimizer) {
  double sum = 0;
  for (const T target : minimizer.storage()) sum += std::pow(static_cast<double>(*x++) - target, 2);
  return sum;
}

/// One realisation's estimates of X*, by method and then step. A run that diverged gives an empty one.
template <FiniteSumProblem P, class T = scalar_of<P>>
std::vector<vector<T>> estimates(const P& problem, const std::vector<any_integrator<T>>& methods,
                                 const any_ordering& ordering, const std::vector<double>& steps,
                                 estimator_kind estimator, run_options<T> options) {
  if (estimator != estimator_kind::last)
    options.average_after =
        std::min(default_burn_in(options.epochs), options.epochs - ordering.period().epochs);
  const auto run_at = [&](double factor) {
    std::vector<contestant<T>> contestants;
    for (const auto& method : methods)
      for (const double h : steps) contestants.push_back({&method, factor * h});
    return run_together(problem, contestants, ordering, options, [](auto&&...) {});
  };
  auto ends = run_at(1);
  if (estimator != estimator_kind::extrapolated) return ends;
  const auto coarse = run_at(2);
  for (std::size_t k = 0; k < ends.size(); ++k) {
    const double order = mean_error_order<T>(methods[k / steps.size()], ordering);
    ends[k] =
        ends[k].size() > 0 && coarse[k].size() > 0 ? richardson(ends[k], coarse[k], order) : zeros<T>(0);
  }
  return ends;
}

/// The RMSE of runs at constant steps that start at X*, and its fitted order in h.
export template <FiniteSumProblem P>
bias_table bias_experiment(const P& problem, const vector<scalar_of<P>>& minimizer,
                           const study<scalar_of<P>>& plan = {}, const bias_options& options = {}) {
  const std::size_t orderings = plan.orderings.size();
  const std::size_t steps = options.steps.size();
  check_study(plan.methods.size(), orderings, plan.realizations, minimizer.size(), problem.dimension());
  const auto groups = group_by_epochs(options);
  std::vector<bias_cell> cells(plan.methods.size() * orderings * steps);
  std::vector squares(cells.size(), std::vector<double>(plan.realizations));

  const auto realize = [&](std::size_t task) {
    const std::size_t o = task % orderings;
    const std::size_t r = task / orderings;
    for (const step_group& group : groups) {
      const std::size_t epochs = in_whole_periods(group.epochs, plan.orderings[o]);
      const auto ends = estimates(
          problem, plan.methods, plan.orderings[o], group.steps, options.estimator,
          {.batches = plan.batches, .epochs = epochs, .seed = plan.seed, .stream = r, .start = minimizer});
      for (std::size_t k = 0; k < ends.size(); ++k) {
        const std::size_t m = k / group.steps.size();
        const std::size_t s = group.places[k % group.steps.size()];
        const std::size_t c = (m * orderings + o) * steps + s;
        squares[c][r] = ends[k].size() == 0 ? no_error : squared_error(ends[k].data(), minimizer);
        if (r == 0) cells[c] = {plan.methods[m].name(), plan.orderings[o].name(), options.steps[s], epochs};
      }
    }
  };
  run_all(plan.realizations * orderings, realize, plan.progress);
  return summarize(std::move(cells), squares, steps);
}

/// The RMSE after each period under the paper's decreasing step. By method, then ordering.
export template <FiniteSumProblem P>
std::vector<error_curve> decreasing_step_experiment(const P& problem, const vector<scalar_of<P>>& minimizer,
                                                    const study<scalar_of<P>>& plan,
                                                    const decreasing_step_options<scalar_of<P>>& options) {
  using T = scalar_of<P>;
  const std::size_t orderings = plan.orderings.size();
  check_study(plan.methods.size(), orderings, plan.realizations, minimizer.size(), problem.dimension());
  run_options<T> settings{.step = options.step,
                          .batches = plan.batches,
                          .epochs = options.epochs,
                          .seed = plan.seed,
                          .schedule = decreasing_step{.delta = options.delta},
                          .start = options.start.size() > 0 ? options.start : minimizer};
  minimize(problem, sgd{}, rr{},
           {.step = options.step, .epochs = 0, .start = settings.start});  // Checks step and start.

  std::vector<contestant<T>> contestants;
  std::vector<error_curve> curves;
  std::vector<std::vector<double>> squares;  // For each curve, by period and then realisation.
  for (const auto& method : plan.methods) {
    contestants.push_back({&method, options.step});
    for (const auto& ordering : plan.orderings) {
      curves.push_back({.method = method.name(), .ordering = ordering.name()});
      const std::size_t periods = in_whole_periods(options.epochs, ordering) / ordering.period().epochs;
      squares.emplace_back(periods * plan.realizations, no_error);
    }
  }
  const auto realize = [&](std::size_t task) {
    const std::size_t o = task % orderings;
    auto own = settings;
    own.stream = task / orderings;
    run_together(problem, contestants, plan.orderings[o], own,
                 [&](std::size_t m, const snapshot<T>& run, std::size_t offset) {
                   const std::size_t period = run.epochs / plan.orderings[o].period().epochs - 1;
                   squares[m * orderings + o][period * plan.realizations + own.stream] =
                       squared_error(run.x.data() + offset, minimizer);
                 });
  };
  run_all(plan.realizations * orderings, realize, plan.progress);
  for (std::size_t c = 0; c < curves.size(); ++c)
    summarize(curves[c], squares[c], plan.realizations, plan.orderings[c % orderings].period().epochs);
  return curves;
}

}  // namespace symsplit
