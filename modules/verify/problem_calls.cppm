/// A problem's members as functions on double, so that its laws are compiled once.
module;
#include <cstddef>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <utility>
export module symsplit.verify:problem_calls;
import symsplit;

namespace symsplit {

/// A member that the problem lacks is null.
struct problem_calls {
  using point = const vector<>&;
  std::size_t size = 0, dimension = 0;
  double epsilon = 0;
  bool spans_processes = false;
  std::function<vector<>(batch, point x, double filling)> sum{};  ///< `out` starts full of the filling.
  std::function<double(point)> objective{};
  std::function<double()> smoothness{};
  std::function<matrix<>(batch, point)> hessian{};
  std::function<vector<>(batch, point)> hessian_diagonal{};
  std::function<vector<>(point x, point u)> hessian_product{};
  std::function<vector<>(point)> normalized{};
  /// What sum_and_store gives at the anchor, and then sum_changes at x.
  std::function<std::pair<vector<>, vector<>>(batch, point x, point anchor)> stored_sums{};
  std::function<vector<>(batch, point points)> sum_at_points{};
  /// What anchor() gives, and then the full gradient at x.
  std::function<std::pair<vector<>, vector<>>(point x, point anchor)> anchored_gradients{};
};

template <FiniteSumProblem P, class T = scalar_of<P>>
void add_curvature(problem_calls& calls, const P& problem) {
  using point = problem_calls::point;
  if constexpr (HasObjective<P>)
    calls.objective = [&](point x) -> double {
      auto at = precision_cast<T>(x);
      return problem.objective(at);
    };
  if constexpr (HasSmoothness<P>) calls.smoothness = [&]() -> double { return problem.smoothness(); };
  if constexpr (HasHessian<P>)
    calls.hessian = [&](batch rows, point x) -> matrix<> {
      return problem.hessian(rows, precision_cast<T>(x));
    };
  if constexpr (HasCurvature<P>) {
    calls.hessian_diagonal = [&](batch rows, point x) {
      return precision_cast<double>(problem.hessian_diagonal(rows, precision_cast<T>(x)));
    };
    calls.hessian_product = [&](point x, point u) {
      return precision_cast<double, T>(problem.hessian_product(precision_cast<T>(x))(precision_cast<T>(u)));
    };
    calls.normalized = [&](point x) {
      auto moved = precision_cast<T>(x);
      problem.normalize(moved);
      return precision_cast<double>(moved);
    };
  }
}

/// The problem must outlive the result.
template <FiniteSumProblem P, class T = scalar_of<P>>
problem_calls calls_of(const P& problem) {
  using point = problem_calls::point;
  problem_calls calls{.size = problem.size(),
                      .dimension = problem.dimension(),
                      .epsilon = std::numeric_limits<T>::epsilon(),
                      .spans_processes = RunsJointly<P, std::optional<stop_reason> (*)()>};
  if constexpr (requires { problem.row_values().precision(); })
    calls.epsilon = problem.row_values().precision();
  calls.sum = [&](batch rows, point x, double filling) {
    auto out = zeros<T>(x.size());
    out.fill(static_cast<T>(filling));
    problem.sum_gradients(rows, precision_cast<T>(x), out);
    return precision_cast<double>(out);
  };
  add_curvature(calls, problem);
  if constexpr (StoresResiduals<P>)
    calls.stored_sums = [&](batch rows, point x, point anchor) {
      auto stored = zeros<T>(problem.size() * problem.outputs());
      const std::span<T> residuals(stored.data(), stored.size());
      auto first = precision_cast<T>(x);
      auto second = first;
      problem.sum_and_store(rows, precision_cast<T>(anchor), residuals, first);
      problem.sum_changes(rows, precision_cast<T>(x), precision_cast<T>(anchor), residuals, second);
      return std::pair(precision_cast<double>(first), precision_cast<double>(second));
    };
  if constexpr (ManyPointProblem<P>)
    calls.sum_at_points = [&](batch rows, point points) {
      auto out = precision_cast<T>(points);
      problem.sum_gradients_at_points(rows, precision_cast<T>(points), out);
      return precision_cast<double>(out);
    };
  if constexpr (Anchored<P>)
    calls.anchored_gradients = [&](point x, point anchor) {
      P copy = problem;
      const auto there = precision_cast<double, T>(copy.anchor(precision_cast<T>(anchor)));
      return std::pair(there, precision_cast<double>(full_gradient(copy, precision_cast<T>(x))));
    };
  return calls;
}

}  // namespace symsplit
