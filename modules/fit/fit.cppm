/// A solver with nothing to tune. docs/fit.md says what it promises, and docs/how-fit-works.md how.
module;
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
export module symsplit:fit;
import :any_ordering;
import :concepts;
import :erased_problem;
import :gradient;
import :linear;
import :penalty;
import :refinements;
import :run;
import :start_vector;
import :state;
import :vector;

export namespace symsplit {

struct fit_progress {
  double passes = 0;             ///< Over the data.
  double relative_gradient = 1;  ///< At the last point tried.
};

template <class T = double>
struct fit_options {
  /// `converged` needs both F(x) − F* ≤ tolerance × F's own scale, and ‖∇F(x)‖ ≤ tolerance ‖∇F(0)‖, each as
  /// far as rounding allows. Your own problem needs only the first if it has a penalty or may not be convex.
  double tolerance = std::same_as<T, float> ? 1e-5 : 1e-8;
  std::size_t epochs = 2000;  ///< Give up after this many. A quasi-Newton step is one.
  std::uint64_t seed = 0;
  any_ordering ordering = ordering_named("sms");  ///< Of the minibatches, if there are any.
  std::optional<std::size_t> batch_size{};        ///< If set, minibatch periods come first. They are slower.
  std::optional<snapshot<T>> resume{};            ///< Continue a fit that had these options from here.
  mutable start_vector<T>
      start{};  ///< The first x. If empty, zero, with a free intercept at its best constant.
  std::function<void(const fit_progress&)> progress{};  ///< Is called after each pass.
  any_penalty penalty{};                                ///< Is added to F.
};

/// `friction` and `batch_size` are those of the last minibatch period, and `step` that of the last period.
template <class T = double>
struct fit_result : result<T> {
  double friction = 0;
  std::size_t batch_size = 0;
  std::string_view preconditioner{};      ///< "cholesky" if `metric` is "full", or "conjugate-gradient".
  std::size_t retries = 0;                ///< Minibatch periods that were undone.
  double relative_gradient = 0;           ///< ‖∇F(x)‖ / ‖∇F(0)‖. Your own problem uses the start for 0.
  std::optional<double> objective_gap{};  ///< The estimate of F(x) − F*, if the fit converged.
  /// After a stall, the columns that are too nearly dependent for T; the intercept counts as the last column.
  /// For your own problem, the coordinates that ran off to where F is level.
  std::vector<std::size_t> dependent_columns{};
  /// Columns that alone separate a class, or the rows with zero counts, from the rest. With λ = 0 and no
  /// penalty but bounds, they have no finite best coefficient.
  std::vector<std::size_t> separating_columns{};
  double passes = 0;  ///< Over the data: the rows read, over N.
  /// The last preconditioner: "full", "block", "kronecker" or "diagonal"; or "row-span"; or "none".
  std::string_view metric{};
  std::string message{};              ///< Why it stopped and what to try, in a sentence.
  std::optional<double> objective{};  ///< F(x), with any penalty, if the problem has values.
  bool penalty_is_active = false;     ///< The penalty holds or pulls some coordinate of x.
};

}  // namespace symsplit

namespace symsplit {

// This also declares fit_result's implicit members here. If an importing module declares them, GCC 16 writes
// a module file that cannot be read.
static_assert(std::copyable<fit_result<>>);

export template <class To, class From>
fit_result<To> result_as(fit_result<From> done) {
  return {{precision_cast<To>(done), done.stop},
          done.friction,
          done.batch_size,
          done.preconditioner,
          done.retries,
          done.relative_gradient,
          done.objective_gap,
          std::move(done.dependent_columns),
          std::move(done.separating_columns),
          done.passes,
          done.metric,
          std::move(done.message),
          done.objective,
          done.penalty_is_active};
}

/// Returns true to stop the fit. It is empty if there are no observers.
using fit_observer = std::function<bool(const snapshot<>&)>;

/// The arguments of `fit`, converted to double.
struct fit_call {
  fit_options<> options{};
  fit_observer observer{};
  collectives ranks{};
};

/// The compiled part of `fit`. `own` holds this process's rows.
fit_result<> run_fit(const erased_problem& own, const fit_call& call);
fit_result<> run_fit(const linear_problem<float>& own, const fit_call& call);
fit_result<> run_fit(const linear_problem<double>& own, const fit_call& call);

template <class P>
concept SpansProcesses = RunsJointly<P, std::optional<stop_reason> (*)()>;

/// symsplit.mpi's `distributed`.
template <class P>
concept Distributed = SpansProcesses<P> && requires(const P& problem) { problem.shard(), problem.ranks(); };

template <class P>
concept FittedProblem = FiniteSumProblem<P> && (!SpansProcesses<P> || Distributed<P>);

/// A view of this process's rows, in a form that `run_fit` takes.
template <class P>
decltype(auto) own_rows(const P& problem) {
  if constexpr (Distributed<P>)
    return own_rows(problem.shard());
  else if constexpr (LinearProblem<P>)
    return problem;
  else
    return erased(problem);
}

template <class P>
collectives ranks_of([[maybe_unused]] const P& problem) {
  if constexpr (Distributed<P>)
    return collectives_of(problem.ranks());
  else
    return {};
}

/// Finds a minimiser. The problem is called from several threads at once, unless it spreads its rows itself.
export template <FittedProblem P, Observer<scalar_of<P>>... Observers>
fit_result<scalar_of<P>> fit(const P& problem, const fit_options<scalar_of<P>>& options = {},
                             Observers&&... observers) {
  using T = scalar_of<P>;
  fit_call call{{options.tolerance, options.epochs, options.seed, options.ordering, options.batch_size}};
  call.ranks = ranks_of(problem);
  jointly(problem, [&]() -> std::optional<stop_reason> {
    if (call.ranks.rank > 0) return std::nullopt;
    require_usable(problem);
    if (options.resume) call.options.resume = precision_cast<double>(*options.resume);
    call.options.start = precision_cast<double>(options.start);
    call.options.progress = options.progress;
    call.options.penalty = applied_to(problem, options.penalty);
    return std::nullopt;
  });
  if constexpr (sizeof...(observers) > 0 || Distributed<P>)
    call.observer = [&](const snapshot<>& run) {
      return observe_jointly(problem, precision_cast<T>(run), observers...).has_value();
    };
  return result_as<T>(run_fit(own_rows(problem), call));
}

}  // namespace symsplit
