/// What the true Hessian on a face says about x: how far it is from a minimiser, or that it is none.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numeric>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:face_curvature;
import :conjugate_gradient;
import :convergence;
import :eigensystem;
import :finite_differences;
import :scaled_hessian;
import :user_fit;
import :working_set;

namespace symsplit {

struct curvature_report {
  vector<> step;         ///< Newton's.
  double decrement = 0;  ///< Twice the fall that it predicts.
  double hidden = 0;     ///< What the directions that could not be resolved may add to that.
  /// Directions of negative curvature, and of too little to tell. In units of the diagonal, each has
  /// length 1.
  std::vector<vector<>> concave{}, level{};
  bool is_probed = false;  ///< F is known to keep this curvature well beyond the step.
};

class face_curvature {
  /// Of the length. Over such a step F is still quadratic, and the gradient changes by far more than
  /// rounding.
  static constexpr double probe_share = 1e-3;
  /// Of the diagonal. With a negative curvature of this size, x is a saddle at any slope.
  static constexpr double clear_curvature = 1e-2;

 public:
  /// `length` is that of a move that matters, in units of the diagonal.
  face_curvature(fit_problem& problem, const vector<>& x, const face& on, const working_set& set,
                 const second_order_test& test, double length)
      : problem_(problem),
        x_(x),
        g_(problem.gradient(x)),
        on_(on),
        set_(set),
        h_(set.hessian()),
        test_(test),
        length_(length) {}

  /// Forming a user's Hessian takes a pass for each coordinate, so if that is much, products get a short try
  /// first.
  curvature_report report() const {
    constexpr std::size_t many_rows = 10'000;      // With fewer, the matrix is quickly made.
    constexpr int short_try = 16, full_try = 100;  // Steps, of a pass each.
    const std::size_t d = on_.free.size();
    if (d > most_differenced) return *by_products(full_try, true);
    const bool is_rough = set_.members() == 0;
    if (d >= many_coordinates && (is_rough || problem_.size() >= many_rows))
      if (const auto found =
              by_products(is_rough ? std::min(full_try, static_cast<int>(d / 2)) : short_try, false))
        return *found;
    return by_matrix();
  }

 private:
  /// What the products with a random vector show of H.
  enum class spectrum { unknown, definite, indefinite };

  /// Unless they are the last resort, they give nothing where they leave a doubt.
  std::optional<curvature_report> by_products(int most_steps, bool is_last_resort) const {
    constexpr double reduction = 1e-3;  // Of rᵀM⁻¹r. The next step corrects the rest.
    constexpr int lead = 5;  // The solve for the step may take this many times as long: the gap rests on it.
    const linear_map product = face_product();
    const linear_map inverse = [this, m = set_.inverse_on(on_)](const vector<>& r) {
      return problem_.projected(m(r));
    };
    std::vector<vector<>> concave;
    const spectrum shown = probe(product, inverse, most_steps, concave);
    if (shown == spectrum::unknown && !is_last_resort) return std::nullopt;
    // Unless H is definite, the residual may lie where the curvature is at the level of rounding.
    const double enough = shown == spectrum::unknown
                              ? test_.harmless_slope_square(difference_error(h_.epsilon, false))
                              : HUGE_VAL;
    curvature_report found = solve(product, inverse, reduction, enough, lead * most_steps);
    if (!concave.empty()) found.concave = concave;
    return is_last_resort || !found.concave.empty() || found.hidden == 0 ? std::optional(found)
                                                                         : std::nullopt;
  }

  /// A gradient need not reveal negative curvature, so this solves for a random vector w. Each direction,
  /// over its scale, is the least residual ρ so far. While the curvatures are positive, ρ keeps at least w's
  /// part along any eigenvector with λ ≤ 0. So there is none if ρ vanishes, and none clearly below 0 if Hρ
  /// does.
  spectrum probe(const linear_map& product, const linear_map& inverse, int most_steps,
                 std::vector<vector<>>& concave) const {
    // A standard normal is below this with about the same chance. A rough M hides weak directions, so where
    // the matrix could be formed instead, the products must be surer.
    const double vanished = set_.members() == 0 && on_.free.size() <= most_differenced ? 1e-4 : 1e-2;
    random_stream random(0);
    auto w = zeros(x_.size());
    for (const std::size_t j : on_.free) w(j) = random.normal() * std::sqrt(h_.entry(j).unit());
    double image_size = 0;
    const auto measured_product = [&](const vector<>& u) {
      vector<> image = product(u);
      image_size = std::sqrt(dot(image, inverse(image)));
      return image;
    };
    const auto has_vanished = [&](const conjugate_gradient_state& now) {
      return now.residual_square <= vanished * vanished;
    };
    const auto is_level = [&](const conjugate_gradient_state& now) {
      return image_size * now.residual_square / now.direction_square <= vanished * clear_curvature;
    };
    const conjugate_gradient_state end = conjugate_gradient(
        measured_product, inverse, w, most_steps, has_vanished,
        [&](const conjugate_gradient_state& now) { return is_flat(now) || is_level(now); });
    concave = concave_direction(end);
    if (!concave.empty()) return spectrum::indefinite;
    return has_vanished(end) ? spectrum::definite : spectrum::unknown;
  }

  bool is_flat(const conjugate_gradient_state& now) const {
    constexpr double flat_ulps = 100;
    return !(now.curvature > flat_ulps * h_.epsilon * h_.square_in_diagonal(now.direction));
  }

  /// The one at which a solve ended, if its curvature is negative beyond doubt.
  std::vector<vector<>> concave_direction(const conjugate_gradient_state& end) const {
    const double extent = h_.square_in_diagonal(end.direction);
    if (!end.met_flat_direction || !(end.curvature < -difference_error(h_.epsilon, false) * extent))
      return {};
    return {plus(zeros(x_.size()), 1 / std::sqrt(extent), end.direction)};
  }

  /// u ↦ H u on the face, in centred coordinates.
  linear_map face_product() const {
    const linear_map differenced = [this](const vector<>& u) {
      const double share = std::pow(h_.epsilon, 0.35);  // Of the length: well above √ε, as that is a guess.
      return along(u, share * length_ / std::sqrt(h_.square_in_diagonal(u)));
    };
    return [this, product = problem_.shape().has_curvature ? problem_.hessian_product(x_)
                                                           : differenced](const vector<>& u) {
      const vector<> whole = h_.centred_gradient(product(h_.uncentred_step(u)));
      auto image = zeros(u.size());
      for (const std::size_t j : on_.free) image(j) = whole(j) + on_.curvature(j) * u(j);
      return image;
    };
  }

  vector<> along(const vector<>& u, double t) const {
    return difference_along([&](const vector<>& at) { return problem_.probe_gradient(at); },
                            problem_.penalty(), x_, g_, u, t);
  }

  /// For Newton's step, until rᵀM⁻¹r has fallen by the reduction and is at most `enough`.
  curvature_report solve(const linear_map& product, const linear_map& inverse, double reduction,
                         double enough, int most_steps) const {
    const auto is_solved = [&](const conjugate_gradient_state& now) {
      return now.residual_square <= std::min(reduction * now.first_square, enough);
    };
    const conjugate_gradient_state end =
        conjugate_gradient(product, inverse, on_.residual, most_steps, is_solved,
                           [&](const conjugate_gradient_state& now) { return is_flat(now); });

    curvature_report found{.step = end.step, .decrement = end.decrement, .concave = concave_direction(end)};
    // Along a null direction M has only its shift, which magnifies the gradient's rounding.
    const double rounding = h_.epsilon * h_.epsilon / h_.cholesky_shift() * test_.wanted.scale;
    if (!is_solved(end) && !could_be_rounding(end.residual_square, rounding)) {
      found.hidden =
          end.residual_square / h_.epsilon;  // As if the curvature there were at the level of rounding.
      if (end.steps == 0) found.step = end.direction;
    }
    if (end.decrement < valley_curvature(end.first_square) * h_.square_in_diagonal(end.step))
      found.hidden = std::max(found.hidden, end.first_square / h_.epsilon);
    return found;
  }

  /// A sample's Hessian stands in if it saves much, and all the rows agree with it.
  curvature_report by_matrix() const {
    constexpr std::size_t least_saving = 3;      // The probes cost two passes.
    constexpr std::size_t rows_per_entry = 200;  // Then a sample's errs by well under what the probes allow.
    const std::size_t d = on_.free.size();
    if (d == 0) return {zeros(x_.size())};
    if (const std::size_t enough = rows_per_entry * (d + 2) * d; least_saving * enough <= problem_.size()) {
      const std::size_t wanted = std::max(enough, problem_.size() / (d + 2));  // Which costs a pass.
      const scaled_hessian h = formed(sample_rows(problem_.size(), wanted, 0, sample_for::start), false);
      if (const auto l = h.definite_factor(valley_curvature(h)); l && stands_for_all(h, *l))
        return by_factor(h, *l, true);
    }
    const auto all = first_rows(problem_.size());
    const scaled_hessian h = formed(all, false);
    if (const auto l = h.definite_factor(valley_curvature(h))) return by_factor(h, *l, false);
    return by_eigenvectors(h.error() > std::sqrt(problem_.epsilon()) ? formed(all, true) : h);
  }

  scaled_hessian formed(batch rows, bool is_central) const {
    return problem_.user()->hessian_among(rows, on_.free, x_, on_.curvature, is_central);
  }

  /// A gradient into h's units, and a step out of them.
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

  /// Beside a curved valley, the curvature along it is of the size of the gradient, and vanishes on its
  /// floor. So one within this of 0 neither makes x a saddle nor limits how far F can fall.
  double valley_curvature(double gradient_square) const {
    constexpr double margin = 10;
    return std::min(clear_curvature, margin * std::sqrt(gradient_square) / length_);
  }
  double valley_curvature(const scaled_hessian& h) const {
    const std::vector<double> r = scaled(h, on_.residual);
    return valley_curvature(std::inner_product(r.begin(), r.end(), r.begin(), 0.0));
  }

  /// The product with all the rows' Hessian, by a difference with this step, and all in h's units.
  std::vector<double> scaled_product(const scaled_hessian& h, std::span<const double> u, double t) const {
    const vector<> s = unscaled(h, u, 1);
    vector<> image = along(s, t);
    for (const std::size_t j : on_.free) image(j) += on_.curvature(j) * s(j);
    return scaled(h, image);
  }

  /// Whether all the rows' gradient changes as this Hessian of a sample predicts, along two random
  /// directions. In its units, a direction without positive curvature would cause an error of 2/3 or more.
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
    return {.step = step, .decrement = -dot(step, on_.residual), .is_probed = is_probed};
  }

  curvature_report by_eigenvectors(const scaled_hessian& h) const {
    const std::vector<double> r = scaled(h, on_.residual);
    eigensystem eigen(h);
    const auto is_far = [](double entry) { return second_order_test::has_run_away(entry, 0); };
    if (eigen.faint_square(r) / problem_.epsilon() > test_.allowed_gap() ||
        std::ranges::any_of(x_.storage(), is_far))
      eigen.remeasure([&](std::span<const double> u, double t) {
        return scaled_product(h, u, t * probe_share * length_);
      });

    const double valley = valley_curvature(h);
    curvature_report found{.step = zeros(x_.size()), .hidden = h.is_finite() ? 0 : HUGE_VAL};
    for (std::size_t k = 0; k < h.size(); ++k) {
      const double value = eigen.value(k);
      const double slope = eigen.along(k, r);
      const vector<> downhill = unscaled(h, eigen.direction(k), slope > 0 ? -1 : 1);
      const double curvature = eigen.is_remeasured(k) ? value : std::max(std::abs(value), h.usual_error());
      add_scaled(found.step, std::abs(slope) / curvature, downhill);
      found.decrement += slope * slope / curvature;
      if (value <= valley + (eigen.is_remeasured(k) ? 0 : h.error()))
        found.hidden += slope * slope / problem_.epsilon();
      // A minimum that lies between the points of the differences is no level valley.
      if (eigen.is_remeasured(k) ? std::abs(slope) / value < probe_share * length_ : value > h.error())
        continue;
      (value < -h.error() - valley ? found.concave : found.level).push_back(downhill);
    }
    return found;
  }

  fit_problem& problem_;
  const vector<>& x_;
  vector<> g_;
  const face& on_;
  const working_set& set_;
  const local_hessian& h_;
  const second_order_test& test_;
  double length_;
};

}  // namespace symsplit
