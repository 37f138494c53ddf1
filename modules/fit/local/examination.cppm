/// What the true Hessian on a face says about x: how far it is from a minimiser, or that it is none.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numeric>
#include <span>
#include <tuple>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:examination;
import :batches;
import :erased_problem;
import :face;
import :fit_problem;
import :linear_fit;
import :local_hessian;
import :random;
import :scaled_hessian;
import :user_fit;
import :vector;

namespace symsplit {

struct examination {
  vector<> step;         ///< Newton's.
  double decrement = 0;  ///< Twice the fall that it predicts.
  double hidden = 0;     ///< What the directions that could not be resolved may add to that.
  /// Directions of negative curvature, and of too little to tell. In units of the diagonal, each has
  /// length 1.
  std::vector<vector<>> concave{}, level{};
  bool is_probed = false;  ///< F is known to keep this curvature well beyond the step.
};

/// By forming the Hessian. `length` is that of a move that matters, in units of its diagonal.
class matrix_examiner {
 public:
  matrix_examiner(fit_problem& problem, const vector<>& x, const face& on, double length)
      : problem_(problem), x_(x), on_(on), length_(length) {}

  examination operator()() const {
    if (on_.free.empty()) return {zeros(x_.size())};
    if (const std::size_t enough = 200 * (on_.free.size() + 2) * on_.free.size();
        3 * enough <= problem_.size()) {
      const auto [h, error] =
          formed(sample_rows(problem_.size(), std::max(enough, problem_.size() / (on_.free.size() + 2)), 0,
                             sample_for::second_order),
                 false);
      if (h.is_finite() && h.factor(-error) && stands_for_all(h)) return by_factor(h, true);
    }
    const auto all = first_rows(problem_.size());
    auto [h, error] = formed(all, false);
    if (h.is_finite() && h.factor(-error)) return by_factor(h, false);
    if (error > std::sqrt(problem_.epsilon())) std::tie(h, error) = formed(all, true);
    return by_eigenvectors(h, error);
  }

 private:
  std::pair<scaled_hessian, double> formed(batch rows, bool precise) const {
    auto [h, error] = problem_.user()->hessian_among(rows, on_.free, x_, precise);
    for (std::size_t k = 0; k < on_.free.size(); ++k) h(k, k) += on_.curvature(on_.free[k]);
    return {scaled_hessian(std::move(h), error), error};
  }

  std::vector<double> scaled_residual(const scaled_hessian& h) const {
    std::vector<double> r(h.size());
    for (std::size_t k = 0; k < h.size(); ++k) r[k] = on_.residual(on_.free[k]) / h.root(k);
    return r;
  }

  vector<> unscaled(const scaled_hessian& h, std::span<const double> direction, double factor) const {
    auto s = zeros(x_.size());
    for (std::size_t k = 0; k < h.size(); ++k) s(on_.free[k]) = factor * direction[k] / h.root(k);
    return s;
  }

  /// Whether all the rows' gradient changes as this Hessian of a sample predicts, along two random
  /// directions. In its units, a direction without positive curvature would cause an error of about 1.
  bool stands_for_all(const scaled_hessian& h) const {
    const std::vector<double> l = h.factor(0).value_or(std::vector<double>());
    const vector<> here = problem_.gradient(x_);
    const double t = 1e-3 * length_;
    random_stream random(0);
    for (int probe = 0; probe < 2; ++probe) {
      std::vector<double> u(h.size());
      for (double& entry : u) entry = std::copysign(1 + random.uniform(), random.uniform() - 0.5) / 1.5;
      kernels::solve_transposed(l, u);
      vector<> there = x_;
      add_scaled(there, 1, unscaled(h, u, t));
      const vector<> g = problem_.probe_gradient(there);
      std::vector<double> error(h.size());
      for (std::size_t k = 0; k < h.size(); ++k) {
        const std::size_t j = on_.free[k];
        error[k] = (g(j) - here(j) + on_.curvature(j) * (there(j) - x_(j))) / (t * h.root(k));
      }
      kernels::solve_cholesky(l, error);
      std::ranges::transform(error, u, error.begin(), std::minus{});
      if (!(kernels::cholesky_square(l, error) <= 0.35 * 0.35)) return false;
    }
    return true;
  }

  examination by_factor(const scaled_hessian& h, bool is_probed) const {
    std::vector<double> s = scaled_residual(h);
    kernels::solve_cholesky(h.factor(0).value_or(std::vector<double>(s.size() * s.size())), s);
    examination found{unscaled(h, s, -1)};
    found.decrement = -dot(found.step, on_.residual);
    found.is_probed = is_probed;
    return found;
  }

  examination by_eigenvectors(const scaled_hessian& h, double error) const {
    const std::vector<double> r = scaled_residual(h);
    const auto [values, vectors] = h.diagonalized();
    // Beside a curved valley of minimisers, the curvature along it is of the size of the gradient.
    const double unsure =
        error +
        std::min(1e-2, 10 * std::sqrt(std::inner_product(r.begin(), r.end(), r.begin(), 0.0)) / length_);
    examination found{.step = zeros(x_.size()), .hidden = h.is_finite() ? 0 : HUGE_VAL};
    for (std::size_t k = 0; k < h.size(); ++k) {
      const std::span v(&vectors(k, 0), h.size());
      const double slope = std::inner_product(v.begin(), v.end(), r.begin(), 0.0);
      const vector<> downhill = unscaled(h, v, slope > 0 ? -1 : 1);
      const double curvature = std::max(std::abs(values[k]), error / 100);
      add_scaled(found.step, std::abs(slope) / curvature, downhill);
      found.decrement += slope * slope / curvature;
      if (values[k] > error) continue;
      (values[k] < -unsure ? found.concave : found.level).push_back(downhill);
      found.hidden += slope * slope / problem_.epsilon();
    }
    return found;
  }

  fit_problem& problem_;
  const vector<>& x_;
  const face& on_;
  double length_;
};

/// By conjugate gradients, with a pass for each product.
class product_examiner {
 public:
  /// `size_of_f` is what the tolerance is relative to, and `length` is as for matrix_examiner.
  product_examiner(fit_problem& problem, const vector<>& x, const face& on, const local_hessian& h,
                   linear_map precondition, double size_of_f, double length)
      : problem_(problem),
        on_(on),
        h_(h),
        product_(counted_product(x, length)),
        precondition_(std::move(precondition)),
        noise_(1e4 * h.epsilon * h.epsilon / h.cholesky_shift() * size_of_f) {}

  /// A gradient need not reveal negative curvature, so unless F is convex this solves for a random vector
  /// too. The residual keeps its part along any direction without positive curvature. Returns whether it
  /// vanished.
  std::pair<examination, bool> operator()(int most_steps) const {
    examination found = solve(on_.residual, 1e-3, 0, 5 * most_steps);
    if (problem_.is_convex || !found.concave.empty()) return {found, true};
    random_stream random(0);
    auto start = zeros(on_.residual.size());
    for (const std::size_t j : on_.free) start(j) = random.normal() * std::sqrt(h_.entry(j).unit());
    const examination probe = solve(start, 0, 1e-4, most_steps);
    found.concave = probe.concave;
    return {found, probe.hidden == 0 && found.hidden == 0};
  }

 private:
  linear_map counted_product(const vector<>& x, double length) const {
    if (problem_.shape().has_curvature) return problem_.hessian_product(x);
    return [this, &x, length, here = problem_.gradient(x)](const vector<>& u) {
      const double t = std::pow(h_.epsilon, 0.35) * length * h_.epsilon / std::sqrt(h_.rounding_at(u));
      vector<> there = x;
      add_scaled(there, t, u);
      vector<> change = problem_.probe_gradient(there);
      add_scaled(change, -1, here);
      scale(change, 1 / t);
      return change;
    };
  }

  vector<> times(const vector<>& u) const {
    vector<> uncentred = u;
    uncentred = h_.uncentred_step(std::move(uncentred));
    vector<> whole = product_(uncentred);
    whole = h_.centred_gradient(std::move(whole));
    auto image = zeros(u.size());
    for (const std::size_t j : on_.free) image(j) = whole(j) + on_.curvature(j) * u(j);
    return image;
  }

  examination solve(vector<> residual, double reduction, double enough, int most_steps) const {
    examination found{zeros(residual.size())};
    vector<> direction = found.step;
    double first = 0;
    double previous = 1;
    for (int steps = 0;; ++steps) {
      const vector<> solved =
          problem_.shape().is_linear ? problem_.projected(precondition_(residual)) : precondition_(residual);
      const double size = dot(residual, solved);
      if (steps == 0) first = size;
      if (size <= reduction * first + enough) return found;
      found.hidden = size <= noise_ ? 0 : size / problem_.epsilon();
      if (steps == most_steps) return found;
      scale(direction, size / previous);
      add_scaled(direction, -1, solved);
      previous = size;
      const vector<> image = times(direction);
      const double curvature = dot(direction, image);
      const double extent = h_.rounding_at(direction) / (h_.epsilon * h_.epsilon);
      if (!(curvature > 100 * h_.epsilon * extent)) {
        if (steps == 0 && size > noise_) found.step = direction;
        scale(direction, 1 / std::sqrt(extent));
        if (curvature < -std::pow(h_.epsilon, 0.3) * extent) found.concave.push_back(direction);
        return found;
      }
      add_scaled(found.step, size / curvature, direction);
      add_scaled(residual, size / curvature, image);
      found.decrement += size * (size / curvature);
      found.hidden = 0;
    }
  }

  fit_problem& problem_;
  const face& on_;
  const local_hessian& h_;
  linear_map product_, precondition_;
  double noise_;  // What rounding along a null direction can add to rᵀM⁻¹r.
};

}  // namespace symsplit
