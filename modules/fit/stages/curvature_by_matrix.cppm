/// The curvature on a face, from the whole Hessian: its Cholesky factor, or else its eigenvectors.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numeric>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:curvature_by_matrix;
import :eigensystem;
import :face_hessian;
import :scaled_hessian;
import :user_fit;

namespace symsplit {

class curvature_by_matrix : face_hessian {
 public:
  explicit curvature_by_matrix(const face_hessian& at) : face_hessian(at) {}

  /// Uses a sample's Hessian if that saves much work, and two probes of all the rows agree with it. A saddle
  /// that shows only in the other rows then passes up to one time in ten.
  curvature_report report() const {
    constexpr std::size_t least_saving = 3;  // The probes cost two passes.
    // The sample's error is then well below what the probes allow.
    constexpr std::size_t rows_per_entry = 200;
    const std::size_t d = on_.free.size();
    if (d == 0) return {zeros(x_.size())};
    if (const std::size_t enough = rows_per_entry * (d + 2) * d; least_saving * enough <= problem_.size()) {
      const std::size_t wanted = std::max(enough, problem_.size() / (d + 2));  // N/(d + 2) rows: a pass.
      const scaled_hessian h = formed(sample_rows(problem_.size(), wanted, 0, sample_for::start), false);
      if (const auto l = h.definite_factor(valley_curvature(h)); l && stands_for_all(h, *l))
        return by_factor(h, *l, true);
    }
    const auto all = first_rows(problem_.size());
    const bool is_central = problem_.shape().is_sparse;  // A column then reads only its own rows.
    const scaled_hessian h = formed(all, is_central);
    if (const auto l = h.definite_factor(valley_curvature(h))) return by_factor(h, *l, false);
    return by_eigenvectors(!is_central && h.error() > std::sqrt(epsilon_) ? formed(all, true) : h);
  }

 private:
  /// A probe's step, as a share of `length_`. Over that step F is still quadratic, and the gradient changes
  /// by far more than rounding.
  static constexpr double probe_share = 1e-3;

  scaled_hessian formed(batch rows, bool is_central) const {
    return problem_.user()->hessian_among(rows, on_.free, x_, on_.curvature, is_central);
  }

  /// `scaled` converts a gradient into h's units, and `unscaled` converts a step back.
  std::vector<double> scaled(const scaled_hessian& h, const vector<>& g) const {
    std::vector<double> r(h.size());
    for (std::size_t k = 0; k < h.size(); ++k) r[k] = g(on_.free[k]) / h.root(k);
    return r;
  }
  vector<> unscaled(const scaled_hessian& h, std::span<const double> direction, double factor) const {
    auto s = zeros(x_.size());
    for (std::size_t k = 0; k < h.size(); ++k) s(on_.free[k]) = factor * direction[k] / h.root(k);
    return s;
  }

  double valley_curvature(const scaled_hessian& h) const {
    const std::vector<double> r = scaled(h, on_.residual);
    return face_hessian::valley_curvature(std::inner_product(r.begin(), r.end(), r.begin(), 0.0));
  }

  /// The Hessian of all the rows times u, in h's units, by a finite difference with step t.
  std::vector<double> scaled_product(const scaled_hessian& h, std::span<const double> u, double t) const {
    const vector<> s = unscaled(h, u, 1);
    vector<> image = along(s, t);
    for (const std::size_t j : on_.free) image(j) += on_.curvature(j) * s(j);
    return scaled(h, image);
  }

  /// Whether the gradient of all the rows changes as the sample's Hessian h predicts, along two random
  /// directions. In h's units, a direction without positive curvature would cause an error of 2/3 or more.
  bool stands_for_all(const scaled_hessian& h, std::span<const double> l) const {
    constexpr double greatest_error = 0.35;
    random_stream random(0);
    for (int probe = 0; probe < 2; ++probe) {
      std::vector<double> u(h.size());
      for (double& entry : u)  // From 2/3 to 4/3 in size.
        entry = std::copysign(1 + random.uniform(), random.uniform() - 0.5) / 1.5;
      kernels::solve_transposed(l, u);
      std::vector<double> error = scaled_product(h, u, probe_share * length_);
      kernels::solve_cholesky(l, error);
      std::ranges::transform(error, u, error.begin(), std::minus{});
      if (!(kernels::cholesky_square(l, error) <= greatest_error * greatest_error)) return false;
    }
    return true;
  }

  curvature_report by_factor(const scaled_hessian& h, std::span<const double> l, bool is_probed) const {
    std::vector<double> s = scaled(h, on_.residual);
    kernels::solve_cholesky(l, s);
    const vector<> step = unscaled(h, s, -1);
    return {.step = step,
            .decrement = -dot(step, on_.residual),
            .is_probed = is_probed,
            .diagonal = diagonal_of(h)};
  }

  vector<> diagonal_of(const scaled_hessian& h) const {
    vector<> diagonal = zeros(x_.size());
    for (std::size_t k = 0; k < h.size(); ++k)
      diagonal(on_.free[k]) = h.is_flat(k) ? 0 : h.root(k) * h.root(k);
    return diagonal;
  }

  void remeasure_if_it_matters(eigensystem& eigen, const scaled_hessian& h, std::span<const double> r) const {
    const auto is_far = [](double entry) { return second_order_test::has_run_away(entry, 0); };
    if (eigen.faint_square(r) / epsilon_ > test_.allowed_gap() || std::ranges::any_of(x_.storage(), is_far))
      eigen.remeasure([&](std::span<const double> u, double t) {
        return scaled_product(h, u, t * probe_share * length_);
      });
  }

  curvature_report by_eigenvectors(const scaled_hessian& h) const {
    const std::vector<double> r = scaled(h, on_.residual);
    eigensystem eigen(h);
    remeasure_if_it_matters(eigen, h, r);

    const double valley = valley_curvature(h);
    curvature_report found{
        .step = zeros(x_.size()), .hidden = h.is_finite() ? 0 : HUGE_VAL, .diagonal = diagonal_of(h)};
    double unmeasured_square = 0;  // Of the slopes along faint directions.
    for (std::size_t k = 0; k < h.size(); ++k) {
      const double value = eigen.value(k);
      const double slope = eigen.along(k, r);
      const vector<> downhill = unscaled(h, eigen.direction(k), slope > 0 ? -1 : 1);
      const double curvature = eigen.is_remeasured(k) ? value : std::max(std::abs(value), h.usual_error());
      add_scaled(found.step, std::abs(slope) / curvature, downhill);
      found.decrement += slope * slope / curvature;
      if (value <= valley + (eigen.is_remeasured(k) ? 0 : h.error()))
        found.hidden += slope * slope / epsilon_;
      if (!eigen.is_remeasured(k) && std::abs(value) <= h.error()) unmeasured_square += slope * slope;
      if (!eigen.is_remeasured(k) && value > h.error()) continue;
      found.level_decrement += slope * slope / curvature;
      // If the minimum lies within a probe's step, the direction is not a level valley.
      if (eigen.is_remeasured(k) && std::abs(slope) / value < probe_share * length_)
        found.weak.push_back(downhill);
      else
        (value < -h.error() - valley ? found.concave : found.level).push_back(downhill);
    }
    // The curvature along unmeasured directions may be far below ε. So x's rounding excuses only the slope
    // that comes from the error in the directions themselves.
    constexpr double likely_share = 0.1;  // Of the bound on the Hessian's error.
    if (const double harmless = test_.harmless_slope_square(likely_share * h.error()); harmless > 0)
      found.hidden = std::max(found.hidden, test_.allowed_gap() * (unmeasured_square / harmless));
    return found;
  }
};

}  // namespace symsplit
