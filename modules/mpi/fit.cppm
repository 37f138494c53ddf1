/// `fit` across ranks. Rank 0 alone runs the solver, and the others serve its requests. If each ran its own
/// copy, a difference in rounding between their processors could send them down different paths.
module;
#include <algorithm>
#include <concepts>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>
export module symsplit.mpi:fit;
import symsplit;
import :communicator;
import :distributed;
import :requests;

namespace symsplit {

/// A distributed problem as rank 0 uses it: each call is announced first, so that the others can make it too.
template <class P>
class led_problem {
 public:
  using scalar = scalar_of<P>;
  using point = vector<scalar>;

  explicit led_problem(const distributed<P>& problem) : all_(problem) {}

  std::size_t size() const { return all_.size(); }
  std::size_t dimension() const { return all_.dimension(); }
  std::size_t last_batch_size() const { return all_.last_batch_size(); }
  auto layout() const
    requires requires(const P& shard) { shard.layout(); }
  {
    return all_.layout();
  }
  void normalize(point& x) const
    requires HasCurvature<P>
  {
    all_.normalize(x);
  }

  void sum_gradients(batch rows, const point& x, point& out) const {
    announce(job::sum, rows, x);
    all_.sum_gradients(rows, x, out);
  }

  point mean_gradient(const point& x) const {
    announce(job::mean_gradient, {}, x);
    return all_.mean_gradient(x);
  }

  double objective(const point& x) const
    requires HasObjective<P>
  {
    announce(job::objective, {}, x);
    return all_.objective(x);
  }

  matrix<> hessian(batch rows, const point& x) const
    requires HasHessian<P>
  {
    announce(job::hessian, rows, x);
    return all_.hessian(rows, x);
  }

  vector<> hessian_diagonal(batch rows, const point& x) const
    requires HasCurvature<P>
  {
    announce(job::hessian_diagonal, rows, x);
    return all_.hessian_diagonal(rows, x);
  }

  auto hessian_product(const point& x) const
    requires HasCurvature<P>
  {
    return [this, x](const point& u) {
      announce(job::hessian_product, {}, x, u);
      return product_at(x)(u);
    };
  }

  void announce(job kind, batch rows = {}, const point& x = zeros<scalar>(0),
                const point& u = zeros<scalar>(0)) const {
    request asked{
        kind, {rows.data(), rows.data() + rows.size()}, precision_cast<double>(x), precision_cast<double>(u)};
    share(all_.ranks(), asked);
  }

  /// For the other ranks: serves requests until one comes that is not a call of the problem.
  job follow() const {
    for (request asked;;) {
      share(all_.ranks(), asked);
      if (asked.kind >= job::observe) return asked.kind;
      serve(asked, precision_cast<scalar>(asked.x));
    }
  }

 private:
  void serve(const request& asked, const point& x) const {
    if (point out = x; asked.kind == job::sum) all_.sum_gradients(asked.rows, x, out);
    if (asked.kind == job::mean_gradient) all_.mean_gradient(x);
    if constexpr (HasObjective<P>)
      if (asked.kind == job::objective) all_.objective(x);
    if constexpr (HasHessian<P>)
      if (asked.kind == job::hessian) all_.hessian(asked.rows, x);
    if constexpr (HasCurvature<P>) {
      if (asked.kind == job::hessian_diagonal) all_.hessian_diagonal(asked.rows, x);
      if (asked.kind == job::hessian_product) product_at(x)(precision_cast<scalar>(asked.u));
    }
  }

  const auto& product_at(const point& x) const {
    if (!product_ || !std::equal(x.data(), x.data() + x.size(), product_point_.data()))
      product_ = all_.hessian_product(product_point_ = x);
    return product_;
  }

  const distributed<P>& all_;
  mutable point product_point_;
  mutable std::function<point(const point&)> product_;
};

/// Calls the observers of every rank on rank 0's snapshot. Returns whether any asks to stop.
template <class P>
bool observe_together(const distributed<P>& problem, snapshot<> run, auto&... observers) {
  share(problem.ranks(), run);
  return problem
      .jointly([&] {
        return call_observers(precision_cast<scalar_of<P>>(run), observers...)
                   ? std::optional(stop_reason::stopped)
                   : std::nullopt;
      })
      .has_value();
}

/// Those of all the ranks' rows that are too nearly dependent for a fit to vouch for its minimum.
std::vector<std::size_t> unresolved_columns(const linear_problem<float>& shard, const communicator& ranks,
                                            bool has_penalty);
std::vector<std::size_t> unresolved_columns(const linear_problem<double>& shard, const communicator& ranks,
                                            bool has_penalty);

/// A penalty stops the solver from normalising x, but cannot see a shift of the free intercepts.
template <class P>
void normalize_intercepts(const distributed<P>& problem, vector<scalar_of<P>>& x) {
  const coefficient_layout layout = problem.layout();
  auto shifted = x;
  problem.normalize(shifted);
  for (std::size_t b = layout.columns; b < x.size() && layout.intercept == intercept_kind::free;
       b += layout.width())
    x(b) = shifted(b);
}

/// Every rank calls it, and gets the same result or a rank_error. The options are rank 0's, and so is
/// `progress`.
export template <FiniteSumProblem P, Observer<scalar_of<P>>... Observers>
fit_result<scalar_of<P>> fit(const distributed<P>& problem, const fit_options<scalar_of<P>>& options = {},
                             Observers&&... observers) {
  const communicator& ranks = problem.ranks();
  const led_problem<P> led(problem);
  fit_result<> done;
  std::string failure;
  job last = job::finish;
  if (ranks.rank() > 0) {
    while ((last = led.follow()) == job::observe) observe_together(problem, {}, observers...);
  } else {
    try {
      done = result_as<double>(fit(led, options, [&](const snapshot<scalar_of<P>>& run) {
        led.announce(job::observe);
        return observe_together(problem, precision_cast<double>(run), observers...);
      }));
    } catch (const rank_error&) {
      throw;  // All the ranks know already.
    } catch (...) {
      failure = current_failure();
      last = job::fail;
    }
    led.announce(last);
  }
  if (last == job::fail) throw rank_error(ranks.broadcast(failure.insert(0, "rank 0: ")));
  share(ranks, done);
  auto found = result_as<scalar_of<P>>(std::move(done));
  if constexpr (std::derived_from<P, linear_problem<scalar_of<P>>>)
    if (found.stop == stop_reason::converged) {
      normalize_intercepts(problem, found.x);
      found.dependent_columns = unresolved_columns(
          problem.shard(), ranks, !ranks.broadcast(options.penalty ? "penalised" : "").empty());
      if (!found.dependent_columns.empty()) found.stop = stop_reason::stalled;
      if (!found.dependent_columns.empty()) found.objective_gap.reset();
    }
  return found;
}

}  // namespace symsplit
