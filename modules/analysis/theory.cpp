module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <optional>
#include <stdexcept>
#include <string_view>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit.analysis;

namespace symsplit {
namespace {

// The closed forms cancel down to order h⁵, so they are evaluated in long double.
using real = long double;
using complex = std::complex<real>;

void check(equal_curvature_model model, std::string_view ordering, double step,
           std::optional<double> friction) {
  check_steps({&step, 1});
  if (ordering != "rm" && ordering != "rr" && ordering != "sms")
    throw std::invalid_argument(fmt::format("ordering must be one of rm, rr, sms, but is '{}'", ordering));
  if (model.batches < 2)
    throw std::invalid_argument(fmt::format("batches must be at least 2, but is {}", model.batches));
  if (friction && damping(*friction) == 0) throw std::invalid_argument("friction must be positive, but is 0");
}

/// The stationary covariance, over V, of two modes that decay as u ← p u + (1 − p) y and w ← q w + (1 − q) y.
/// With p = q = 1 − h these are the paper's three forms for sgd.
complex covariance(complex p, complex q, std::size_t batches, std::string_view ordering) {
  constexpr real one = 1;
  const complex independent = (one - p) * (one - q) / (one - p * q);
  if (ordering == "rm") return independent;
  const auto r = static_cast<real>(batches);
  const int steps = static_cast<int>(ordering == "rr" ? batches : 2 * batches);
  complex reused = 0;  // Under sms each batch is also correlated with its second use.
  for (int k = 0; k < steps && ordering == "sms"; ++k) reused += std::pow(p, k) * std::pow(q, steps - 1 - k);
  const complex whole = (one - std::pow(p, steps)) * (one - std::pow(q, steps));
  return (r * independent + (r * (one - p) * (one - q) * reused - whole) / (one - std::pow(p * q, steps))) /
         (r - 1);
}

}  // namespace

double closed_form_mse(equal_curvature_model model, std::string_view ordering, double step,
                       std::optional<double> friction) {
  check(model, ordering, step, friction);
  const auto cov = [&](complex p, complex q) { return covariance(p, q, model.batches, ordering); };
  const real h = step;
  const auto trusted = [&](double unit_mse) {
    if (!(unit_mse > 1e-14))
      throw std::domain_error(fmt::format(
          "at step {} the closed form is unstable or lost in rounding; for small steps use leading_mse",
          step));
    return model.variance * unit_mse;
  };
  if (!friction) return trusted(h < 2 ? static_cast<double>(cov(1 - h, 1 - h).real()) : 0);

  // x = (λ₋ u₊ − λ₊ u₋) / (λ₋ − λ₊), where the mode u± decays at the rate λ± = −γ/2 ± √(γ²/4 − 1).
  const auto mse = [&](real gamma) {
    const complex root = std::sqrt(complex(gamma * gamma / 4 - 1));
    const complex plus = -gamma / 2 + root;
    const complex minus = -gamma / 2 - root;
    const complex p = std::exp(h * plus);
    const complex q = std::exp(h * minus);
    const complex sum = minus * minus * cov(p, p) - real{2} * cov(p, q) + plus * plus * cov(q, q);
    return static_cast<double>((sum / (real{4} * root * root)).real());
  };
  // At γ = 2 the two modes merge and the form is 0/0, though the MSE is smooth: interpolate across the gap.
  constexpr double gap = 1e-2;
  const double t = (*friction - 2) / gap;
  if (std::abs(t) >= 1) return trusted(mse(*friction));
  constexpr std::array nodes{-2.0, -1.0, 1.0, 2.0};
  double cubic = 0;
  for (const double node : nodes) {
    double term = mse(2 + node * gap);
    for (const double other : nodes) term *= other == node ? 1 : (t - other) / (node - other);
    cubic += term;
  }
  return trusted(cubic);
}

double leading_mse(equal_curvature_model model, std::string_view ordering, double step,
                   std::optional<double> friction) {
  check(model, ordering, step, friction);
  const auto r = static_cast<double>(model.batches);
  const double gamma = friction.value_or(1);
  const double unit = model.variance * step / gamma;
  if (ordering == "rm") return unit / 2;
  if (ordering == "rr") return unit * step * step * r * (r + 1) / 24;
  return unit * std::pow(step, 4) * r * (r + 1) * (4 * r * r - 1) * (friction ? gamma * gamma + 1 : 1) / 180;
}

double theorem_step_bound(std::size_t batches, damping friction, double smoothness) {
  if (batches == 0) throw std::invalid_argument("batches must be at least 1, but is 0");
  if (!(smoothness > 0))
    throw std::invalid_argument(fmt::format("smoothness must be positive, but is {}", smoothness));
  return 1 / (2 * static_cast<double>(batches) * std::max<double>(friction, std::sqrt(smoothness)));
}

vector<> solve_columns(const std::vector<vector<>>& columns, vector<> b) {
  std::vector<double> rows;
  for (std::size_t i = 0; i < b.size(); ++i)
    for (const vector<>& column : columns) rows.push_back(column(i));
  kernels::solve(rows, {b.data(), b.size()});
  return b;
}

}  // namespace symsplit
