/// The preconditioner of `fit`.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <numeric>
#include <span>
#include <string_view>
#include <vector>
export module symsplit:metric;
import :batches;
import :concepts;
import :random;
import :state;
import :vector;

namespace symsplit {

/// A positive definite M, near the Hessian, that `fit` measures steps in.
class metric {
 public:
  metric() = default;

  /// M = H + ridge · diag(H). The ridge is raised if that is not positive definite.
  metric(const matrix<>& hessian, double ridge);

  /// M = diag(H) or, if `uniform`, its mean times the identity.
  metric(const vector<>& hessian_diagonal, bool uniform);

  /// g ← M⁻¹ g
  template <class T>
  void solve(vector<T>& g) {
    for (std::size_t j = 0; j < work_.size(); ++j) work_[j] = g.flat(j) * scales_[j];
    solve_scaled();
    for (std::size_t j = 0; j < work_.size(); ++j) g.flat(j) = static_cast<T>(work_[j] * scales_[j]);
  }

  /// gᵀ M⁻¹ g
  template <class T>
  double dual_square(const vector<T>& g) {
    auto solved = g;
    solve(solved);
    return dot(g, solved);
  }

  /// sᵀ M s
  template <class T>
  double square(const vector<T>& s) {
    for (std::size_t j = 0; j < work_.size(); ++j) work_[j] = s.flat(j) / scales_[j];
    return square_scaled();
  }

 private:
  void solve_scaled();
  double square_scaled() const;

  std::vector<double> scales_;  // S = diag(M)^(−1/2)
  std::vector<double> factor_;  // The Cholesky factor of S M S; empty if that is the identity.
  std::vector<double> work_;
};

template <class P, class T = scalar_of<P>>
concept HasCurvature = FiniteSumProblem<P> && requires(const P& problem, batch rows, vector<T>& x) {
  problem.objective(x);
  problem.hessian(rows, x);
  problem.hessian_diagonal(rows, x);
  problem.normalize(x);
};

/// Builds the metric: from the Hessian of a sample of rows if that is cheap, otherwise from its diagonal.
template <HasCurvature P>
class metric_plan {
  using T = scalar_of<P>;

 public:
  explicit metric_plan(const P& problem) : problem_(&problem) {}

  /// With more coefficients than rows, only a uniform metric keeps x in the rows' span, where F is well curved.
  std::string_view kind() const {
    if (p() * p() * (std::min(n(), 20 * p()) + p() / 3) <= 1e10) return "hessian";
    return p() <= n() ? "diagonal" : "uniform";
  }

  /// Each retry widens the sample, which may have missed the few rows that carry some direction's curvature.
  metric build(const vector<T>& x, double retries, std::uint64_t seed) const {
    const bool full = kind() == "hessian";
    const double sample = std::max(20 * p(), std::min(1e8 / (p() * p()), 2e4)) * std::pow(4, retries);
    std::vector<std::size_t> rows(static_cast<std::size_t>(full ? std::min(sample, n()) : n()));
    std::iota(rows.begin(), rows.end(), std::size_t{0});
    if (rows.size() < problem_->size()) {
      random_stream random(seed, 1);
      for (std::size_t& row : rows) random.choose({&row, 1}, problem_->size());
    }
    if (full) return metric(problem_->hessian(rows, x), std::pow(std::numeric_limits<T>::epsilon(), 0.7));
    return metric(problem_->hessian_diagonal(rows, x), kind() == "uniform");
  }

 private:
  double n() const { return static_cast<double>(problem_->size()); }
  double p() const { return static_cast<double>(problem_->dimension()); }

  const P* problem_;
};

/// Another integrator, following M⁻¹ g instead of g.
template <class I, class T>
struct preconditioned {
  I method;
  metric* m;
  vector<T> solved{};

  void step(state<T>& s, double h, auto&& gradient) {
    method.step(s, h, [&](const vector<T>& x) -> const vector<T>& {
      m->solve(solved = gradient(x));
      return solved;
    });
  }
};

}  // namespace symsplit
