// What `fit` makes of a problem of one's own.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <span>
#include <utility>
#include <vector>
module symsplit;
import :differences;
import :fit_problem;
import :held_problem;
import :local_hessian;
import :problem_shape;
import :spectrum;
import :supports;
import :threaded_sum;

namespace symsplit {
namespace {

class own_fit_problem final : public held_problem<threaded_sum> {
 public:
  own_fit_problem(const threaded_sum& sum, const vector<>& start)
      : held_problem(sum, {.rows = sum.size(),
                           .layout = {.columns = sum.dimension(), .intercept = intercept_kind::none},
                           .entries = static_cast<double>(sum.size() * sum.dimension()),
                           .is_sparse = !sum.own.hessian && sum.dimension() <= most_differenced &&
                                        has_sparse_rows(sum, start),
                           .has_curvature = static_cast<bool>(sum.own.hessian_product),
                           .has_objective = static_cast<bool>(sum.own.objective),
                           .used_columns = sum.dimension()}),
        sum_(sum),
        own_(sum.own) {}

  double epsilon() const override { return sum_.epsilon(); }

  vector<> rounded(const vector<>& x) const override {
    return own_.is_float ? precision_cast<double>(precision_cast<float>(x)) : x;
  }

  vector<> normalized(vector<> x) const override {
    return own_.normalized && !penalty ? own_.normalized(x) : rounded(x);
  }

  linear_map hessian_product(const vector<>& x) const override {
    return own_.hessian_product ? own_.hessian_product(x) : nullptr;
  }

  local_hessian hessian(batch rows, const vector<>& x, hessian_use) const override {
    if (is_convex) {
      count(rows.size());
      const vector<> diagonal = own_.hessian_diagonal(rows, x);
      require_size("hessian_diagonal", diagonal.size(), dimension());
      local_hessian h = with_diagonal(diagonal);
      h.form.whole = [this, rows, x] {
        matrix<> formed = own_.hessian(rows, x);
        require_size("hessian", formed.size(), dimension() * dimension());
        return formed;
      };
      return h;
    }
    if (dimension() > most_differenced) return rough_diagonal(rows, x);

    const auto [formed, error] = hessian_among(rows, first_rows(dimension()), x, false);
    const scaled_hessian scaled(formed);
    const matrix<> positive = scaled.made_positive(error / 100);
    const vector<> squares = squares_of(rows, x);
    auto diagonal = zeros(dimension());
    double dispersion = 0;
    for (std::size_t j = 0; j < dimension(); ++j) {
      diagonal(j) = positive(j, j);
      dispersion += squares(j) / diagonal(j) / static_cast<double>(dimension());
    }
    local_hessian h = with_diagonal(diagonal);
    h.dispersion = std::isfinite(dispersion) ? dispersion : 0;
    h.form.whole = [positive] { return matrix<>(positive); };
    return h;
  }

  std::pair<matrix<>, double> hessian_among(batch rows, std::span<const std::size_t> coordinates,
                                            const vector<>& x, bool precise) const override {
    if (!own_.hessian) {
      differences quotients(sum_, x, shape().is_sparse);
      const matrix<> h = quotients.hessian(rows, coordinates, precise);
      count(quotients.rows_read());
      return {h, quotients.error(precise)};
    }
    const matrix<> whole = own_.hessian(rows, x);
    require_size("hessian", whole.size(), dimension() * dimension());
    count(rows.size());
    matrix<> h = allocate_matrix(coordinates.size(), coordinates.size());
    for (std::size_t i = 0; i < coordinates.size(); ++i)
      for (std::size_t j = 0; j <= i; ++j)
        h(i, j) = h(j, i) = whole.flat(coordinates[i] * dimension() + coordinates[j]);
    return {h, std::pow(epsilon(), 0.7)};
  }

 private:
  double compute_objective(const vector<>& x) const override { return own_.objective(x); }

  local_hessian with_diagonal(const vector<>& diagonal) const {
    return {.layout = shape().layout,
            .epsilon = epsilon(),
            .diagonal = diagonal,
            .magnitudes = diagonal,
            .floors = zeros(dimension())};
  }

  vector<> squares_of(batch rows, const vector<>& x) const {
    count(rows.size());
    return mean_squares(sum_, rows, x);
  }

  /// The rows' mean Hessian times u, from the gradients at x ± t u.
  vector<> along(batch rows, const vector<>& x, const vector<>& u, double t) const {
    vector<> ahead = x;
    vector<> behind = x;
    add_scaled(ahead, t, u);
    add_scaled(behind, -t, u);
    vector<> change = sum_.sum(rows, ahead);
    add_scaled(change, -1, sum_.sum(rows, behind));
    scale(change, 1 / (2 * t * static_cast<double>(rows.size())));
    return change;
  }

  /// For too many coordinates to difference each. In a likelihood, Hⱼⱼ is in proportion to the mean of gⱼ²,
  /// and one product gives the factor. Too few rows have no scatter to show units by.
  local_hessian rough_diagonal(batch rows, const vector<>& x) const {
    vector<> diagonal = squares_of(rows, x);
    const double mean = std::accumulate(diagonal.data(), diagonal.data() + dimension(), 0.0) /
                        static_cast<double>(dimension());
    const double typical = mean > 0 && std::isfinite(mean) ? mean : 1;
    random_stream random(0);
    vector<> u = diagonal;
    double dispersion = 0;
    for (std::size_t j = 0; j < dimension(); ++j) {
      dispersion += diagonal(j);
      if (rows.size() < 32 || !(diagonal(j) > 0 && std::isfinite(diagonal(j)))) diagonal(j) = typical;
      u(j) = std::copysign(1 / std::sqrt(diagonal(j)), random.uniform() - 0.5);
    }
    count(2 * rows.size());
    const double t = std::cbrt(epsilon()) * (norm(x) > 0 ? norm(x) : 1) / norm(u);
    const double factor = std::abs(dot(u, along(rows, x, u, t))) / static_cast<double>(dimension());
    const double usable = factor > 0 && std::isfinite(factor) ? factor : 1 / typical;
    scale(diagonal, usable);
    local_hessian h = with_diagonal(diagonal);
    h.dispersion = dispersion > 0 ? 1 / usable : 0;
    return h;
  }

  const threaded_sum& sum_;
  const erased_problem& own_;
};

}  // namespace

fit_result<> run_fit(const erased_problem& problem, const fit_options<>& options,
                     const fit_observer& observer) {
  const threaded_sum sum{problem};
  own_fit_problem held(sum, allowed_by(options.penalty, starting_point(options.start, problem.dimension)));
  return run_fit(held, options, observer);
}

}  // namespace symsplit
