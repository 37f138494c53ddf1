/// The paper's formulas.
module;
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <string_view>
#include <vector>
export module symsplit.analysis:theory;
import symsplit;

namespace symsplit {

/// The batch gradients gᵢ(x), with their derivatives by central differences.
template <FiniteSumProblem P>
struct batch_fields {
  const P& problem;
  const batch_list& batches;

  vector<> gradient(std::size_t i, const vector<>& x) const {
    auto g = zeros(x.size());
    problem.sum_gradients(batches[i], x, g);
    scale(g, 1 / static_cast<double>(batches.batch_size()));
    return g;
  }

  /// gᵢ′(x) u
  vector<> derivative(std::size_t i, const vector<>& x, const vector<>& u) const {
    if (norm(u) == 0) return u;
    const double t = std::cbrt(std::numeric_limits<double>::epsilon()) * (1 + norm(x)) / norm(u);
    auto at = x;
    add_scaled(at, t, u);
    auto change = gradient(i, at);
    add_scaled(at, -2 * t, u);
    add_scaled(change, -1, gradient(i, at));
    scale(change, 1 / (2 * t));
    return change;
  }
};

/// H⁻¹ b, for H given by columns.
vector<> solve_columns(const std::vector<vector<>>& columns, vector<> b);

}  // namespace symsplit

export namespace symsplit {

/// The model problem with every curvature 1.
struct equal_curvature_model {
  std::size_t batches = 5;  ///< R, at least 2.
  double variance = 2;      ///< V, the population variance of the batch means.
};

/// The stationary mean squared error under "rm", "rr" or "sms". Without a friction it is that of sgd. With
/// one it is that of the exact damped flow.
double closed_form_mse(equal_curvature_model model, std::string_view ordering, double step,
                       std::optional<double> friction = {});

/// The leading term in h of `closed_form_mse`: of order 1 for "rm", 3 for "rr" and 5 for "sms".
double leading_mse(equal_curvature_model model, std::string_view ordering, double step,
                   std::optional<double> friction = {});

/// min(1/(2Rγ), 1/(2R√L)), below which the paper's theorem covers heavy ball.
double theorem_step_bound(std::size_t batches, damping friction, double smoothness);

/// The paper's Lyapunov function for heavy ball, with γₕ = (1 − η)/(hη):
/// V = F(x) − F(X*) + (γₕ²/4) ‖x − X*‖² + (γₕ/2) ⟨x − X*, v⟩ + ‖v‖²/2.
template <FiniteSumProblem P>
double lyapunov(const P& problem, const vector<scalar_of<P>>& minimizer, const state<scalar_of<P>>& s,
                damping friction, double h) {
  const double gap = problem.objective(s.x) - problem.objective(minimizer);
  const double gamma = std::expm1(friction * h) / h;
  auto e = s.x;
  add_scaled(e, -1, minimizer);
  return gap + gamma * gamma / 4 * dot(e, e) + gamma / 2 * dot(e, s.v) + dot(s.v, s.v) / 2;
}

/// The field that sgd follows for a time h as it passes once over the batches, to O(h²). With Gᵢ = −gᵢ it is
/// Σ Gᵢ + (h/2) Σᵢ Gᵢ′ (Σ_{j<i} Gⱼ − Σ_{j≥i} Gⱼ); on the palindrome of an sms period, 2 Σ Gᵢ − h Σ Gᵢ′Gᵢ.
template <FiniteSumProblem P>
vector<> sgd_modified_field(const P& problem, const batch_list& batches, const vector<>& x, double h) {
  const batch_fields<P> fields{problem, batches};
  auto field = zeros(x.size());
  for (std::size_t i = 0; i < batches.size(); ++i) add_scaled(field, -1, fields.gradient(i, x));
  auto balance = field;  // Σ_{j<i} gⱼ − Σ_{j≥i} gⱼ
  for (std::size_t i = 0; i < batches.size(); ++i) {
    add_scaled(field, h / 2, fields.derivative(i, x, balance));
    add_scaled(balance, 2, fields.gradient(i, x));
  }
  return field;
}

/// sgd's mean error to first order in h, when these batches are reshuffled or reversed as wholes:
/// −(h/2) (Σ Hᵢ)⁻¹ Σ Hᵢ gᵢ(X*), the zero of the mean modified field.
template <FiniteSumProblem P>
vector<> sgd_mean_error(const P& problem, const batch_list& batches, const vector<>& minimizer, double h) {
  const batch_fields<P> fields{problem, batches};
  const std::size_t d = minimizer.size();
  std::vector hessian(d, zeros(d));
  auto drift = zeros(d);
  for (std::size_t i = 0; i < batches.size(); ++i) {
    add_scaled(drift, -h / 2, fields.derivative(i, minimizer, fields.gradient(i, minimizer)));
    for (std::size_t j = 0; j < d; ++j) {
      auto unit = zeros(d);
      unit(j) = 1;
      add_scaled(hessian[j], 1, fields.derivative(i, minimizer, unit));
    }
  }
  return solve_columns(hessian, drift);
}

}  // namespace symsplit
