module;
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <iterator>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit.analysis;

namespace symsplit {
namespace {

/// z ← M z on z = (x − X*, v, 1). Products are in long double: a period's offset is what is left, at order h³,
/// of terms of order h.
using real = long double;
using affine_map = std::array<std::array<real, 3>, 3>;
constexpr affine_map identity{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

affine_map operator*(const affine_map& a, const affine_map& b) {
  affine_map c{};
  for (std::size_t i = 0; i < 3; ++i)
    for (std::size_t j = 0; j < 3; ++j)
      for (std::size_t k = 0; k < 3; ++k) c[i][j] += a[i][k] * b[k][j];
  return c;
}

/// The map of one step on the gradient g(x) = curvature · x + offset, found by running the method.
affine_map step_map(any_integrator<>& method, double curvature, double offset, double h) {
  const auto image = [&](double x, double v, double shift) {
    state<> s{.x = {x}, .v = {v}};
    vector<> g{0};
    method.step(s, h, [&](const vector<>& at) -> const vector<>& {
 g(0) = curvature * at(0) + shift;
 return g; });
    return s;
  };
  const std::array columns{image(1, 0, 0), image(0, 1, 0), image(0, 0, offset)};
  affine_map m = identity;
  for (std::size_t j = 0; j < 3; ++j) {
    m[0][j] = columns[j].x(0);
    m[1][j] = columns[j].v(0);
  }
  const state<> probe = image(0.7, -1.3, offset);
  const auto agrees = [&](const auto& row, double value) {
    const real size = std::abs(row[0]) + std::abs(row[1]) + std::abs(row[2]);
    return !std::isfinite(size) || std::abs(0.7 * row[0] - 1.3 * row[1] + row[2] - value) <= 1e-9 * size;
  };
  if (probe.memory.size() > 0 || !agrees(m[0], probe.x(0)) || !agrees(m[1], probe.v(0)))
    throw std::invalid_argument(fmt::format("{} is not an affine map of (x, v), so it has no exact analysis", method.name()));
  return m;
}

/// Walks through every sequence of the first `depth` choices, like an odometer. Later choices are all 0.
class every_choice final : public random_source {
 public:
  explicit every_choice(std::size_t depth) : depth_(depth) {}

  void choose(std::span<std::size_t> choices, std::size_t bound) override {
    for (std::size_t& choice : choices) {
      if (used_ == digits_.size() && used_ < depth_) digits_.push_back({0, bound});
      choice = used_ < digits_.size() ? digits_[used_++].value : 0;
      --bound;
    }
  }

  real probability() const {
    real p = 1;
    for (const digit& each : digits_) p /= static_cast<real>(each.bound);
    return p;
  }

  bool next() {
    used_ = 0;
    while (!digits_.empty() && ++digits_.back().value == digits_.back().bound) digits_.pop_back();
    return !digits_.empty();
  }

 private:
  struct digit {
    std::size_t value, bound;
  };
  std::vector<digit> digits_;
  std::size_t depth_, used_ = 0;
};

/// The mean of M ⊗ M − I, which gives the change in the six distinct entries of E[z zᵀ] over a period.
class moment_system {
  static constexpr std::array<std::array<std::size_t, 2>, 6> pairs{{{0, 0}, {0, 2}, {0, 1}, {1, 1}, {1, 2}, {2, 2}}};

 public:
  void add(const affine_map& m, real probability) {
    for (std::size_t r = 0; r < 5; ++r)
      for (std::size_t c = 0; c < 6; ++c) {
        const auto [i, j] = pairs[r];
        const auto [k, l] = pairs[c];
        const real entry = m[i][k] * m[j][l] + (k == l ? 0 : m[i][l] * m[j][k]);
        change_[r][c] += probability * (entry - (r == c ? 1 : 0));
      }
  }

  /// E[x²] and E[x] at the fixed point, in the first `n` moments: 2 leaves out all that involve v.
  std::array<double, 2> solve(std::size_t n) const {
    // The mean does not depend on the second moments, which may be far smaller, so it is solved for first.
    std::array<real, 6> moments{0, 0, 0, 0, 0, 1};
    for (const auto& group : {std::vector<std::size_t>{1, 4}, std::vector<std::size_t>{0, 2, 3}}) {
      std::vector<std::size_t> unknown;
      std::ranges::copy_if(group, std::back_inserter(unknown), [n](std::size_t r) { return r < n; });
      solve_for(unknown, moments);
    }
    return {static_cast<double>(moments[0]), static_cast<double>(moments[1])};
  }

 private:
  void solve_for(const std::vector<std::size_t>& unknown, std::array<real, 6>& moments) const {
    std::vector<double> a;
    std::vector<double> b;
    for (const std::size_t r : unknown) {
      for (const std::size_t c : unknown) a.push_back(static_cast<double>(change_[r][c]));
      real known = 0;
      for (std::size_t c = 0; c < 6; ++c) known += change_[r][c] * moments[c];
      b.push_back(static_cast<double>(-known));
    }
    std::vector<double> map = a;
    for (std::size_t r = 0; r < b.size(); ++r) map[r * b.size() + r] += 1;
    if (const double radius = kernels::spectral_radius(map, b.size()); !(radius < 1 - 1e-13))
      throw std::domain_error(fmt::format("a period multiplies the error's moments by {:.6g}", radius));
    kernels::solve(a, b);
    for (std::size_t r = 0; r < b.size(); ++r) moments[unknown[r]] = b[r];
  }

  std::array<std::array<real, 6>, 5> change_{};
};

}  // namespace

void exact_flow::step(state<>& s, double h, gradient_view<> gradient) const {
  if (s.x.size() != 1) throw std::invalid_argument(fmt::format("exact_flow needs dimension 1, but it is {}", s.x.size()));
  const double g = gradient(s.x)(0);
  const double x = s.x(0);
  s.x(0) += 1 + std::abs(x);
  const double curvature = (gradient(s.x)(0) - g) / (s.x(0) - x);
  // The exponential of the generator on (x − x₀, v, 1), by scaling and squaring: no special case at γ² = 4a.
  const int squarings = std::clamp(std::ilogb(std::abs(h) * (1 + std::abs(curvature) + friction)), -4, 1024) + 4;
  affine_map term = identity;
  affine_map flow = identity;
  for (int k = 1; k <= 14; ++k) {
    const real t = std::ldexp(real{h}, -squarings) / k;
    term = term * affine_map{{{0, t, 0}, {-t * curvature, -t * friction, -t * g}, {0, 0, 0}}};
    for (std::size_t i = 0; i < 2; ++i)
      for (std::size_t j = 0; j < 3; ++j) flow[i][j] += term[i][j];
  }
  for (int k = 0; k < squarings; ++k) flow = flow * flow;
  s.x(0) = static_cast<double>(x + flow[0][1] * s.v(0) + flow[0][2]);
  s.v(0) = static_cast<double>(flow[1][1] * s.v(0) + flow[1][2]);
}

stationary_error exact_bias(const model_problem& problem, any_integrator<> method, any_ordering ordering, double step) {
  constexpr real least_probability = 0.999 / 362'880;  // 1/9!
  check_steps({&step, 1});
  std::vector<affine_map> steps;
  const double minimizer = problem.minimizer()(0);
  for (std::size_t i = 0; i < problem.size(); ++i) {
    const double a = problem.curvatures()(i);
    steps.push_back(step_map(method, a, a * (minimizer - problem.targets()(i)), step));
  }
  const bool uses_velocity = std::ranges::any_of(steps, [](const affine_map& m) { return m[0][1] != 0; });

  // Independent steps are periods of their own. An order that is never redrawn has a fixed point of its own.
  const renewal draws = ordering.period().draws;
  every_choice choices(draws == renewal::every_step ? 1 : SIZE_MAX);
  batch_list batches(problem.size(), 1);
  moment_system system;
  stationary_error error;
  const auto settle = [&](real probability) {
    try {
      const auto [square, mean] = std::exchange(system, {}).solve(uses_velocity ? 5 : 2);
      error.mse += static_cast<double>(probability * square);
      error.mean_error += static_cast<double>(probability * mean);
    } catch (const std::domain_error& cause) {
      throw std::domain_error(fmt::format("step {} is unstable for {} with {}: {}", step, method.name(), ordering.name(), cause.what()));
    }
  };
  do {
    ordering.draw(batches, choices);
    if (choices.probability() < least_probability)
      throw std::invalid_argument(fmt::format("{} batches under {} have too many orders to enumerate; the limit is 9! = 362880", problem.size(), ordering.name()));
    affine_map period = identity;
    for (std::size_t k = 0; k < (draws == renewal::every_step ? 1 : batches.size()); ++k) period = steps.at(batches[k][0]) * period;
    system.add(period, draws == renewal::never ? 1 : choices.probability());
    if (draws == renewal::never) settle(choices.probability());
  } while (choices.next());
  if (draws != renewal::never) settle(1);
  error.spread = std::sqrt(std::max(0.0, error.mse - error.mean_error * error.mean_error));
  return error;
}

}  // namespace symsplit
