/// The preconditioner of `fit`.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <numeric>
#include <optional>
#include <span>
#include <vector>
export module symsplit:metric;
import :batches;
import :concepts;
import :random;
import :refinements;
import :state;
import :vector;

namespace symsplit {

/// 1/√curvature. A coordinate without curvature has no gradient either, so any scale will do for it.
double scale_for(double curvature);

/// The Cholesky factor of H + ridge · diag(H). The ridge is raised if that is not positive definite.
class factored_matrix {
 public:
  factored_matrix(const matrix<>& hessian, double ridge);
  void solve(std::span<double> g) const;
  double square(std::span<double> s) const;  ///< Overwrites s.

 private:
  std::vector<double> scales_, factor_;  // The factor is that of the matrix scaled to a unit diagonal.
};

/// A positive definite M near the Hessian at some point. While that is cheap, it is the factored Hessian of a
/// sample of rows. Beyond, it is the whole Hessian, never formed, and solved by conjugate gradients.
template <HasCurvature P>
class metric {
  using T = scalar_of<P>;

 public:
  metric(const P& problem, std::uint64_t seed) : problem_(&problem), seed_(seed) {}

  bool is_factored() const { return p() * p() * (std::min(n(), 20 * p()) + p() / 3) <= 2e9; }

  /// Each retry widens the sample, which may have missed the few rows that carry some direction's curvature.
  void move_to(const vector<T>& x, double retries) {
    const double sample = std::max(20 * p(), std::min(1e8 / (p() * p()), 2e4)) * std::pow(4, retries);
    std::vector<std::size_t> rows(static_cast<std::size_t>(is_factored() ? std::min(sample, n()) : n()));
    std::iota(rows.begin(), rows.end(), std::size_t{0});
    if (rows.size() < problem_->size()) {
      random_stream random(seed_, 1);
      for (std::size_t& row : rows) random.choose({&row, 1}, problem_->size());
    }
    if (is_factored()) {
      factored_.emplace(problem_->hessian(rows, x), std::pow(std::numeric_limits<T>::epsilon(), 0.7));
      return;
    }
    // With more coefficients than rows, uneven scales would lead out of the rows' span, to where F is
    // flattest.
    product_ = problem_->hessian_product(x);
    scales_ = problem_->hessian_diagonal(rows, x);
    for (double& entry : scales_.storage()) entry = p() > n() ? 1 : scale_for(entry);
  }

  /// g ← M⁻¹ g
  void solve(vector<T>& g) {
    if (!factored_) {
      conjugate_gradients(g);
      return;
    }
    work_.assign(g.data(), g.data() + g.size());
    factored_->solve(work_);
    std::ranges::copy(work_, g.data());
  }

  /// sᵀ M s
  double square(const vector<T>& s) {
    if (!factored_) return dot(s, product_(s));
    work_.assign(s.data(), s.data() + s.size());
    return factored_->square(work_);
  }

 private:
  double n() const { return static_cast<double>(problem_->size()); }
  double p() const { return static_cast<double>(problem_->dimension()); }

  /// Until the residual has fallen 30-fold. The steps that follow correct what is left.
  void conjugate_gradients(vector<T>& g) const {
    vector<T> residual = g;
    vector<T> scaled = g;
    g.fill(0);
    vector<T> direction = g;
    double goal = 0;
    double previous = 1;
    for (int k = 0; k < 500; ++k) {
      for (std::size_t j = 0; j < g.size(); ++j)
        scaled.flat(j) = static_cast<T>(residual.flat(j) * scales_.flat(j) * scales_.flat(j));
      const double size = dot(residual, scaled);
      if (k == 0) goal = size / 900;
      if (size <= goal) return;
      scale(direction, size / previous);
      add_scaled(direction, 1, scaled);
      previous = size;
      const vector<T> image = product_(direction);
      const double length = size / dot(direction, image);
      if (!std::isfinite(length) || length <= 0) return;
      add_scaled(g, length, direction);
      add_scaled(residual, -length, image);
    }
  }

  const P* problem_;
  std::uint64_t seed_;
  std::optional<factored_matrix> factored_;
  std::vector<double> work_;
  std::function<vector<T>(const vector<T>&)> product_;
  vector<> scales_;
};

/// Another integrator, following M⁻¹ g instead of g.
template <class I, class P, class T = scalar_of<P>>
struct preconditioned {
  I method;
  metric<P>* m;
  vector<T> solved{};

  void step(state<T>& s, double h, auto&& gradient) {
    method.step(s, h, [&](const vector<T>& x) -> const vector<T>& {
      m->solve(solved = gradient(x));
      return solved;
    });
  }
};

}  // namespace symsplit
