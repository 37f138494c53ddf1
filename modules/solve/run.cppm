/// What goes into a run, and what comes out.
module;
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <type_traits>
export module symsplit:run;
import :batches;
import :errors;
import :penalty;
import :refinements;
import :schedules;
import :start_vector;
import :state;
import :vector;

export namespace symsplit {

/// The options of `minimize`. N is the number of rows, and an epoch is one pass over them.
template <class T = double>
struct run_options {
  double step = 0;                          ///< The step size h, or its first value. Required.
  std::optional<std::size_t> batches{};     ///< R per epoch, so n = ⌈N/R⌉. 8 unless `batch_size` is given.
  std::optional<std::size_t> batch_size{};  ///< n, the rows in a batch.
  std::size_t epochs = 100;                 ///< In all, counting resumed ones. Rounded up to whole periods.
  std::uint64_t seed = 0;
  std::uint64_t stream = 0;  ///< Runs with one seed and different streams are independent.
  any_schedule schedule = constant_step{};
  /// Stop once ‖∇F(x)‖ ≤ tolerance ‖∇F(0)‖, where x is the average if there is one. The test depends on units
  /// and offsets, so it promises nothing about F(x) − F*. `start` takes the place of 0 if ‖∇F(0)‖ is not
  /// finite, or if the penalty forbids 0 and the problem is not a linear one.
  std::optional<double> tolerance{};
  std::optional<std::size_t> average_after{};  ///< Average the iterates after this many epochs of burn-in.
  mutable start_vector<T> start{};             ///< The first x. Zero if empty.
  std::optional<snapshot<T>> resume{};         ///< Continue a run that had these options from here.
  any_penalty penalty{};                       ///< A term added to F, such as L1 or bounds.

  /// n, for a problem of this many rows.
  std::size_t batch_size_for(std::size_t rows) const {
    if (batches && batch_size)
      reject("batches", static_cast<double>(*batches), "left out when batch_size is given");
    if (batches && *batches == 0) reject("batches", 0, "at least 1");
    return batch_size ? *batch_size : divide_up(rows, batches.value_or(8));
  }
};

/// The usual `average_after`: half the epochs, rounded down to a multiple of `multiple`.
constexpr std::size_t default_burn_in(std::size_t epochs, std::size_t multiple = 2) {
  if (multiple == 0) reject("multiple", 0, "at least 1");
  return epochs / 2 / multiple * multiple;
}

enum class stop_reason {
  completed,  ///< All the epochs were run.
  converged,  ///< The tolerance was met.
  stopped,    ///< An observer asked to stop.
  diverged,   ///< The state overflowed or blew up; the result holds the last period before that.
  stalled,    ///< `fit` could lower F no further, short of the tolerance.
};

constexpr std::string_view to_string(stop_reason reason) {
  switch (reason) {
    case stop_reason::completed:
      return "completed";
    case stop_reason::converged:
      return "converged";
    case stop_reason::stopped:
      return "stopped";
    case stop_reason::diverged:
      return "diverged";
    case stop_reason::stalled:
      return "stalled";
  }
  return "unknown";
}

template <class T = double>
struct result : snapshot<T> {
  stop_reason stop = stop_reason::completed;
};

}  // namespace symsplit

namespace symsplit {

template <class T>
vector<T> starting_point(const vector<T>& start, std::size_t dimension) {
  if (start.size() == 0) return zeros<T>(dimension);
  require_size("start", start.size(), dimension);
  if (!is_finite(start)) reject("start", "NaN or infinite", "finite");
  return start;
}

template <class T>
snapshot<T> first_snapshot(const vector<T>& start, const std::optional<snapshot<T>>& resume) {
  if (!resume) return {{.x = start, .v = zeros<T>(start.size())}};
  require_size("the resumed x", resume->x.size(), start.size());
  require_size("the resumed v", resume->v.size(), start.size());
  require_size("the resumed average", resume->average.size(),
               resume->averaged_periods > 0 ? start.size() : 0);
  return *resume;
}

/// Calls `work` on all the processes that the problem spans.
template <class P, class Work>
std::optional<stop_reason> jointly(const P& problem, const Work& work) {
  if constexpr (RunsJointly<P, Work>)
    return problem.jointly(work);
  else
    return work();
}

/// Calls every observer. Returns whether any asks to stop.
export template <class T>
bool call_observers(const snapshot<T>& run, auto&... observers) {
  bool stop = false;
  [[maybe_unused]] const auto call = [&](auto& observer) {
    if constexpr (std::is_void_v<decltype(observer(run))>)
      observer(run);
    else
      stop |= observer(run);
  };
  (call(observers), ...);
  return stop;
}

template <class P, class T>
std::optional<stop_reason> observe_jointly(const P& problem, const snapshot<T>& run, auto&... observers) {
  return jointly(problem, [&] {
    return call_observers(run, observers...) ? std::optional(stop_reason::stopped) : std::nullopt;
  });
}

}  // namespace symsplit
