module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <stdexcept>
#include <tuple>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit.analysis;

namespace symsplit {
namespace {

/// A step or a period, as the map z ← M z on z = (x − X*, v, 1). Products are in long double, because a
/// period's offset is of order h³ and comes from terms of order h that cancel.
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
      return g;
    });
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
    throw std::invalid_argument(
        fmt::format("{} is not an affine map of (x, v), so it has no exact analysis", method.name()));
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

/// Calls its argument with each possible map of a period, and that map's probability.
using enumeration = std::function<void(const std::function<void(const affine_map&, real)>&)>;

/// The fixed point of u ← u + change · u + source, where `change` is square. Throws if it does not attract.
std::vector<double> fixed_point(const std::vector<real>& change, const std::vector<real>& source) {
  const std::size_t n = source.size();
  const std::vector<double> system(change.begin(), change.end());
  std::vector<double> map = system;
  for (std::size_t r = 0; r < n; ++r) map[r * n + r] += 1;
  if (const double radius = kernels::spectral_radius(map, n); !(radius < 1 - 1e-13))
    throw std::domain_error(fmt::format("a period multiplies the error's moments by {:.6g}", radius));
  std::vector<double> point(n);
  std::ranges::transform(source, point.begin(), std::negate{});
  kernels::solve(system, point);
  return point;
}

/// The stationary mean and variance of x under z ← A z + b, on the first n of (x, v). The mean solves
/// m = E[A] m + E[b], and the covariance C = E[A C Aᵀ] + E[c cᵀ] with c = A m + b − m.
std::pair<double, double> stationary_moments(const enumeration& for_each_map, std::size_t n) {
  std::vector<real> change(n * n);
  std::vector<real> source(n);
  for_each_map([&](const affine_map& m, real probability) {
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t j = 0; j < n; ++j) change[i * n + j] += probability * (m[i][j] - identity[i][j]);
      source[i] += probability * m[i][2];
    }
  });
  const std::vector<double> mean = fixed_point(change, source);

  change.assign(n * n * n * n, 0);
  source.assign(n * n, 0);
  for_each_map([&](const affine_map& m, real probability) {
    std::array c{m[0][2], m[1][2]};
    for (std::size_t k = 0; k < n * n; ++k)
      c[k / n] += (m[k / n][k % n] - identity[k / n][k % n]) * mean[k % n];
    for (std::size_t r = 0; r < n * n; ++r) {
      for (std::size_t k = 0; k < n * n; ++k)
        change[r * n * n + k] += probability * (m[r / n][k / n] * m[r % n][k % n] - (r == k ? 1 : 0));
      source[r] += probability * c[r / n] * c[r % n];
    }
  });
  return {mean[0], std::max(0.0, fixed_point(change, source)[0])};
}

class step_maps {
 public:
  step_maps(const model_problem& problem, any_integrator<>& method, double h)
      : problem_(problem), method_(method), h_(h) {}

  std::size_t size() const { return problem_.size(); }

  const std::vector<affine_map>& at(double factor) {
    std::vector<affine_map>& maps = known_[factor];
    for (std::size_t i = maps.size(); i < size(); ++i) {
      const double a = problem_.curvatures()(i);
      maps.push_back(
          step_map(method_, a, a * (problem_.minimizer()(0) - problem_.targets()(i)), factor * h_));
    }
    return maps;
  }

 private:
  const model_problem& problem_;
  any_integrator<>& method_;
  double h_;
  std::map<double, std::vector<affine_map>> known_;
};

/// Runs the ordering on every sequence of random choices. If it draws at every step, one step counts as a
/// period.
enumeration periods_of(any_ordering& ordering, step_maps& steps) {
  return [&](const auto& visit) {
    constexpr real least_probability = 0.999 / 362'880;  // 1/9!
    const bool one_step = ordering.period().draws == renewal::every_step;
    every_choice choices(one_step ? 1 : SIZE_MAX);
    batch_list batches(steps.size(), 1);
    do {
      ordering.draw(batches, choices);
      if (choices.probability() < least_probability)
        throw std::invalid_argument(
            fmt::format("{} batches under {} have too many orders to enumerate; the limit is 9! = 362880",
                        steps.size(), ordering.name()));
      affine_map period = identity;
      for (std::size_t k = 0; k < (one_step ? 1 : batches.size()); ++k)
        period = steps.at(batches.step_factor(k)).at(batches[k][0]) * period;
      visit(period, choices.probability());
    } while (choices.next());
  };
}

}  // namespace

void exact_flow::step(state<>& s, double h, gradient_view<> gradient) const {
  if (s.x.size() != 1)
    throw std::invalid_argument(fmt::format("exact_flow needs dimension 1, but it is {}", s.x.size()));
  const double g = gradient(s.x)(0);
  const double x = s.x(0);
  s.x(0) += 1 + std::abs(x);
  const double curvature = (gradient(s.x)(0) - g) / (s.x(0) - x);
  // The exponential of the generator on (x − x₀, v, 1), by scaling and squaring: no special case at γ² = 4a.
  const int squarings =
      std::clamp(std::ilogb(std::abs(h) * (1 + std::abs(curvature) + friction)), -4, 1024) + 4;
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

stationary_error exact_bias(const model_problem& problem, any_integrator<> method, any_ordering ordering,
                            double step) {
  check_steps({&step, 1});
  if (ordering.learns())
    throw std::invalid_argument(fmt::format(
        "{} learns its orders from the gradients, so they cannot be enumerated; sample its runs instead",
        ordering.name()));
  step_maps steps(problem, method, step);
  const std::size_t n =
      std::ranges::any_of(steps.at(1), [](const affine_map& m) { return m[0][1] != 0; }) ? 2 : 1;

  double mean = 0;
  double variance = 0;
  try {
    if (ordering.period().draws != renewal::never) {
      std::tie(mean, variance) = stationary_moments(periods_of(ordering, steps), n);
    } else {  // Each fixed order leads to a fixed point of its own.
      periods_of(ordering, steps)([&](const affine_map& period, real probability) {
        const double point = stationary_moments([&](const auto& visit) { visit(period, 1); }, n).first;
        mean += static_cast<double>(probability * point);
        variance += static_cast<double>(probability * point * point);
      });
      variance = std::max(0.0, variance - mean * mean);
    }
  } catch (const std::domain_error& cause) {
    throw std::domain_error(fmt::format("step {} is unstable for {} with {}: {}", step, method.name(),
                                        ordering.name(), cause.what()));
  }
  return {.mse = mean * mean + variance, .mean_error = mean, .spread = std::sqrt(variance)};
}

}  // namespace symsplit
