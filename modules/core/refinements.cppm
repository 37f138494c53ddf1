/// Optional members that a problem may offer beyond its gradients. The built-in ones use them for speed.
module;
#include <concepts>
#include <cstddef>
#include <optional>
#include <span>
export module symsplit:refinements;
import :batches;
import :concepts;
import :vector;

export namespace symsplit {

/// `objective(x)` is F(x).
template <class P>
concept HasObjective = FiniteSumProblem<P> && requires(const P& problem, vector<scalar_of<P>>& x) {
  { problem.objective(x) } -> std::convertible_to<double>;
};

/// `smoothness()` is a Lipschitz constant of ∇F: an L with ‖∇F(x) − ∇F(y)‖ ≤ L ‖x − y‖.
template <class P>
concept HasSmoothness = FiniteSumProblem<P> && requires(const P& problem) {
  { problem.smoothness() } -> std::convertible_to<double>;
};

/// The problem has second derivatives. `hessian(rows, x)` is the mean of ∇²fᵢ(x) over the rows, as a
/// matrix<>. `hessian_diagonal` is its diagonal, as a vector<>. `hessian_product(x)` is a callable u ↦ ∇²F(x)
/// u. `normalize(x)` may remove a redundant shift from x, but must not raise F.
template <class P>
concept HasCurvature = HasObjective<P> && requires(const P& problem, batch rows, vector<scalar_of<P>>& x) {
  problem.hessian(rows, x);
  problem.hessian_diagonal(rows, x);
  problem.hessian_product(x);
  problem.normalize(x);
};

/// The problem has `hessian(rows, x)`, but perhaps not the rest of `HasCurvature`.
template <class P>
concept HasHessian = FiniteSumProblem<P> && requires(const P& problem, batch rows, vector<scalar_of<P>>& x) {
  { problem.hessian(rows, x) } -> std::convertible_to<matrix<>>;
};

/// A least-squares problem: fᵢ = rᵢ²/2. `linearize(rows, x, residuals, jacobian)` writes the rows' rᵢ(x) and
/// ∂rᵢ/∂xⱼ. The Jacobian is stored by columns, with the entry of rows[k] at j × rows.size() + k.
template <class P>
concept HasResiduals =
    HasObjective<P> && requires(const P& problem, batch rows, const vector<scalar_of<P>>& x,
                                std::span<double> out) { problem.linearize(rows, x, out, out); };

/// `P::is_likelihood` says that fᵢ is a row's negative log-likelihood.
template <class P>
concept IsLikelihood = FiniteSumProblem<P> && requires { requires P::is_likelihood; };

/// A row's gradient can be rebuilt from `outputs()` stored numbers, its residuals, which saves `svrg` work.
/// `sum_and_store(rows, x, residuals, out)` is sum_gradients that also stores them. `sum_changes(rows, x,
/// anchor, residuals, out)` is Σ ∇fᵢ(x) − ∇fᵢ(anchor), from the residuals stored at the anchor.
template <class P>
concept StoresResiduals =
    FiniteSumProblem<P> &&
    requires(const P& problem, batch rows, vector<scalar_of<P>>& x, std::span<scalar_of<P>> residuals) {
      problem.outputs();
      problem.sum_and_store(rows, x, residuals, x);
      problem.sum_changes(rows, x, x, residuals, x);
    };

/// `sum_gradients_at_points(rows, points, out)` is sum_gradients at several points laid end to end.
template <class P>
concept ManyPointProblem =
    FiniteSumProblem<P> && requires(const P& problem, batch rows, vector<scalar_of<P>>& x) {
      problem.sum_gradients_at_points(rows, x, x);
    };

/// The problem has a reference point, as `svrg` does. `minimize` runs a copy of the problem, and calls its
/// `anchor(x)` before each period. That call returns ∇F(x).
template <class P>
concept Anchored =
    FiniteSumProblem<P> && requires(P& problem, const vector<scalar_of<P>>& x) { problem.anchor(x); };

/// The problem spans processes. `jointly(work)` calls work(), which may return a reason to stop. Every
/// process then gets the same outcome: the same reason, or an exception.
template <class P, class Work>
concept RunsJointly =
    FiniteSumProblem<P> && requires(const P& problem, const Work& work) { problem.jointly(work); };

/// The problem's rows are spread over processes. Give it many rows at a time, and from one thread.
/// `mean_gradient(x)` is ∇F(x). `last_batch_size()` counts the rows of the last sum_gradients, over all the
/// processes.
template <class P>
concept SpreadsRows = FiniteSumProblem<P> && requires(const P& problem, const vector<scalar_of<P>>& x) {
  { problem.mean_gradient(x) } -> std::convertible_to<vector<scalar_of<P>>>;
  { problem.last_batch_size() } -> std::convertible_to<std::size_t>;
};

}  // namespace symsplit

namespace symsplit {

/// The size of the batch that was summed last, over all processes. `rows` is this process's part of it.
template <class P>
inline double whole_size(const P& problem, batch rows) {
  if constexpr (SpreadsRows<P>)
    return static_cast<double>(problem.last_batch_size());
  else
    return static_cast<double>(rows.size());
}

}  // namespace symsplit
