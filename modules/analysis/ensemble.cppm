/// Independent realisations of runs, and statistics over them.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <span>
#include <vector>
export module symsplit.analysis:ensemble;
import symsplit;
import :lockstep;

namespace symsplit {

/// A value and its standard error. Either is NaN where it is not defined.
export struct estimate {
  double value = std::numeric_limits<double>::quiet_NaN();
  double standard_error = std::numeric_limits<double>::quiet_NaN();
};

/// Receives the fraction of the work that is done. One thread calls it at a time.
export using progress_callback = std::function<void(double)>;

void run_all(std::size_t count, const std::function<void(std::size_t)>& work,
             const progress_callback& progress);

/// The root of the mean of one squared error from each realisation.
estimate root_mean(std::span<const double> squares);

/// The least-squares slope of log RMSE against log h. Realisation r uses the same random numbers at every
/// step, so the steps' errors are correlated. The standard error therefore comes from each realisation's
/// total influence on the slope.
estimate rmse_slope(std::span<const double> steps, const std::vector<std::span<const double>>& squares);

template <class T>
struct contestant {
  const any_integrator<T>* method;
  double step;
};

/// The last iterate of the contestant whose x starts at this offset, or its average; empty if it diverged.
template <class T>
vector<T> outcome_of(const result<T>& run, bool is_averaged, std::size_t offset, std::size_t dimension) {
  auto x = zeros<T>(run.stop == stop_reason::diverged ? 0 : dimension);
  if (x.size() > 0) std::copy_n((is_averaged ? run.average : run.x).data() + offset, dimension, x.data());
  return x;
}

/// As `run_together`, but in a single run. Returns nothing if a method does not suit lockstep, or if the run
/// diverges, since only separate runs can show which contestant diverged.
template <ManyPointProblem P, class T = scalar_of<P>>
std::vector<vector<T>> run_in_lockstep(const P& problem, const std::vector<contestant<T>>& contestants,
                                       const any_ordering& ordering, const run_options<T>& options,
                                       const auto& watch) {
  const std::size_t d = problem.dimension();
  const std::size_t count = contestants.size();
  lockstep<T> lanes;
  auto stacked = options;
  stacked.step = 1;
  stacked.start = zeros<T>(count * d);
  for (std::size_t k = 0; k < count; ++k) {
    lanes.add(*contestants[k].method, contestants[k].step, options.start);
    std::copy_n(options.start.data(), d, stacked.start.data() + k * d);
  }
  try {
    const auto run =
        minimize(stacked_problem<P>{&problem, count}, lanes, ordering, stacked, [&](const auto& now) {
          for (std::size_t k = 0; k < count; ++k) watch(k, now, k * d);
        });
    std::vector<vector<T>> ends;
    for (std::size_t k = 0; k < count && run.stop != stop_reason::diverged; ++k)
      ends.push_back(outcome_of(run, options.average_after.has_value(), k * d, d));
    return ends;
  } catch (const typename lockstep<T>::unsuited&) {
    return {};
  }
}

/// Runs every contestant with these options, whose step is ignored. They share one batch order, unless each
/// must learn its own. `watch(k, run, offset)` is called after each period, when contestant k's x starts at
/// run.x(offset). Returns each one's outcome.
template <FiniteSumProblem P, class T = scalar_of<P>>
std::vector<vector<T>> run_together(const P& problem, const std::vector<contestant<T>>& contestants,
                                    const any_ordering& ordering, run_options<T> options, const auto& watch) {
  std::vector<vector<T>> ends;
  if constexpr (ManyPointProblem<P>)
    if (!ordering.learns()) ends = run_in_lockstep(problem, contestants, ordering, options, watch);
  for (std::size_t k = ends.size(); k < contestants.size(); ++k) {
    options.step = contestants[k].step;
    const auto run = minimize(problem, *contestants[k].method, ordering, options,
                              [&](const auto& now) { watch(k, now, 0); });
    ends.push_back(outcome_of(run, options.average_after.has_value(), 0, problem.dimension()));
  }
  return ends;
}

}  // namespace symsplit
