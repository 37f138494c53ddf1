/// The curvature on a face, from conjugate gradients. Each product with the Hessian takes a pass.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>
module symsplit:curvature_by_products;
import :conjugate_gradient;
import :face_hessian;

namespace symsplit {

class curvature_by_products : face_hessian {
 public:
  explicit curvature_by_products(const face_hessian& at) : face_hessian(at) {}

  /// Returns nothing if the products leave a doubt, unless `is_last_resort`.
  std::optional<curvature_report> report(int most_steps, bool is_last_resort) const {
    constexpr double reduction = 1e-3;  // Of rᵀM⁻¹r. The next step corrects the rest.
    // The solve for Newton's step gets this many times `most_steps`, since the gap depends on it.
    constexpr int lead = 5;
    const linear_map product = face_product();
    const linear_map inverse = [this, m = set_.inverse_on(on_)](const vector<>& r) {
      return problem_.projected(m(r));
    };
    std::vector<vector<>> concave;
    const spectrum shown = probe(product, inverse, most_steps, concave);
    if (shown == spectrum::unknown && !is_last_resort) return std::nullopt;
    // Unless H is definite, the residual may lie where the curvature is at the level of rounding.
    const double enough = shown == spectrum::unknown
                              ? test_.harmless_slope_square(difference_error(epsilon_, false))
                              : HUGE_VAL;
    curvature_report found = solve(product, inverse, reduction, enough, lead * most_steps);
    if (!concave.empty()) found.concave = concave;
    return is_last_resort || !found.concave.empty() || found.hidden == 0 ? std::optional(found)
                                                                         : std::nullopt;
  }

 private:
  /// What the products with a random vector show of H.
  enum class spectrum { unknown, definite, indefinite };

  /// Looks for negative curvature by solving with a random vector w, since the gradient need not reveal any.
  /// Each search direction, rescaled, is the least residual ρ so far. While the curvatures are positive, ρ
  /// keeps at least w's component along any eigenvector with eigenvalue ≤ 0. So if ρ vanishes, H is positive
  /// definite. If Hρ vanishes, no eigenvalue is clearly negative.
  spectrum probe(const linear_map& product, const linear_map& inverse, int most_steps,
                 std::vector<vector<>>& concave) const {
    // `vanished` is also about the chance of missing negative curvature, since w's components are standard
    // normal. A rough preconditioner hides weak directions, so the test is then stricter if the matrix could
    // be formed instead.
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
    return !(now.curvature > flat_ulps * epsilon_ * h_.square_in_diagonal(now.direction));
  }

  std::vector<vector<>> concave_direction(const conjugate_gradient_state& end) const {
    const double extent = h_.square_in_diagonal(end.direction);
    if (!end.met_flat_direction || !(end.curvature < -difference_error(epsilon_, false) * extent)) return {};
    return {plus(zeros(x_.size()), 1 / std::sqrt(extent), end.direction)};
  }

  /// u ↦ H u on the face, in centred coordinates.
  linear_map face_product() const {
    const linear_map differenced = [this](const vector<>& u) {
      // Of `length_`. It is well above √ε because that length is only a guess.
      const double share = std::pow(epsilon_, 0.35);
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
    const double rounding = epsilon_ * epsilon_ / h_.cholesky_shift() * test_.wanted.scale;
    if (!is_solved(end) && !could_be_rounding(end.residual_square, rounding)) {
      found.hidden =
          end.residual_square / epsilon_;  // As if the curvature there were at the level of rounding.
      if (end.steps == 0) found.step = end.direction;
    }
    if (end.decrement < valley_curvature(end.first_square) * h_.square_in_diagonal(end.step))
      found.hidden = std::max(found.hidden, end.first_square / epsilon_);
    return found;
  }
};

}  // namespace symsplit
