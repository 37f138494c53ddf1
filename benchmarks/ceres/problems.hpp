// Four problems that are not linear models. `add<true>` adds some rows' gradients to g and returns the sum of
// their values; `add<false>` skips the values. Both solvers call this same code.
// Two of them also give a row's `residual`, with its slopes.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <random>
#include <span>
#include <utility>
#include <vector>

using rows_view = std::span<const std::size_t>;

/// Least squares for a decay and two peaks, with parameters from 0.01 to 180.
struct curve {
  static constexpr const char* name = "curve fit, 200,000 × 8";
  std::vector<double> start{80, 0.015, 80, 60, 30, 60, 170, 25};
  std::vector<std::array<double, 2>> rows;

  explicit curve(std::mt19937_64& random) : rows(200'000) {
    constexpr std::array<double, 8> truth{100, 0.01, 100, 67, 23, 72, 179, 18};
    std::array<double, 8> unused{};
    for (auto& [t, y] : rows) {
      t = std::uniform_real_distribution(0.0, 250.0)(random);
      y = model(truth.data(), t, unused.data()) + std::normal_distribution(0.0, 2.5)(random);
    }
  }

  static double model(const double* x, double t, double* slopes) {
    slopes[0] = std::exp(-x[1] * t);
    slopes[1] = -t * x[0] * slopes[0];
    for (const std::size_t k : {2, 5}) {
      const double u = (t - x[k + 1]) / x[k + 2];
      slopes[k] = std::exp(-u * u);
      slopes[k + 1] = 2 * u / x[k + 2] * x[k] * slopes[k];
      slopes[k + 2] = u * slopes[k + 1];
    }
    return x[0] * slopes[0] + x[2] * slopes[2] + x[5] * slopes[5];
  }

  double residual(std::size_t i, const double* x, double* slopes) const {
    return model(x, rows[i][0], slopes) - rows[i][1];
  }

  template <bool Values>
  double add(rows_view some, const double* x, double* g) const {
    double sum = 0;
    std::array<double, 8> slopes{};
    for (const std::size_t i : some) {
      const double r = residual(i, x, slopes.data());
      for (std::size_t j = 0; j < slopes.size(); ++j) g[j] += r * slopes[j];
      if (Values) sum += r * r / 2;
    }
    return sum;
  }
};

/// The likelihood of three normals that overlap: their means, log deviations, and two log weights.
struct mixture {
  static constexpr const char* name = "mixture, 300,000 × 8";
  std::vector<double> start{-3, 1, 5, 0.3, 0.3, 0.3, 0.1, -0.1};
  std::vector<double> rows;

  explicit mixture(std::mt19937_64& random) : rows(300'000) {
    std::discrete_distribution<std::size_t> which{0.3, 0.5, 0.2};
    for (double& y : rows) {
      const std::size_t k = which(random);
      y = std::normal_distribution(std::array{-2.0, 0.5, 3.5}[k], std::array{0.8, 1.0, 1.4}[k])(random);
    }
  }

  template <bool Values>
  double add(rows_view some, const double* x, double* g) const {
    std::array weight{std::exp(x[6]), std::exp(x[7]), 1.0};
    for (const double total = weight[0] + weight[1] + 1; double& w : weight) w /= total;
    const std::array sharpness{std::exp(-x[3]), std::exp(-x[4]), std::exp(-x[5])};
    double sum = 0;
    for (const std::size_t i : some) {
      std::array<double, 3> u{};
      std::array<double, 3> density{};
      for (std::size_t k = 0; k < 3; ++k) {
        u[k] = (rows[i] - x[k]) * sharpness[k];
        density[k] = weight[k] * sharpness[k] * std::exp(-u[k] * u[k] / 2);
      }
      const double total = density[0] + density[1] + density[2];
      for (std::size_t k = 0; k < 3; ++k) {
        const double share = density[k] / total;
        g[k] -= share * u[k] * sharpness[k];
        g[3 + k] += share * (1 - u[k] * u[k]);
        if (k < 2) g[6 + k] += weight[k] - share;
      }
      if (Values) sum -= std::log(total);
    }
    return sum;
  }
};

/// Bradley and Terry's model, with a unit normal prior. The busiest player has 40 times the games of the
/// idlest.
struct ratings {
  static constexpr const char* name = "ratings, 1,000,000 × 300";
  std::vector<double> start = std::vector<double>(300);
  std::vector<std::array<unsigned, 2>> rows;  // The winner and the loser.

  explicit ratings(std::mt19937_64& random) : rows(1'000'000) {
    std::vector<double> skill;
    std::vector<double> activity;
    for (std::size_t j = 0; j < start.size(); ++j) {
      skill.push_back(std::normal_distribution()(random));
      activity.push_back(1 / (8 + static_cast<double>(j)));
    }
    std::discrete_distribution<unsigned> player(activity.begin(), activity.end());
    for (auto& [a, b] : rows) {
      for (a = b = player(random); b == a;) b = player(random);
      if (std::bernoulli_distribution(1 / (1 + std::exp(skill[a] - skill[b])))(random)) std::swap(a, b);
    }
  }

  template <bool Values>
  double add(rows_view some, const double* x, double* g) const {
    const double prior = static_cast<double>(some.size()) / static_cast<double>(rows.size());
    double sum = 0;
    for (std::size_t j = 0; j < start.size(); ++j) {
      g[j] += prior * x[j];
      if (Values) sum += prior * x[j] * x[j] / 2;
    }
    for (const std::size_t i : some) {
      const auto [winner, loser] = rows[i];
      const double odds = std::exp(x[loser] - x[winner]);
      g[winner] -= odds / (1 + odds);
      g[loser] += odds / (1 + odds);
      if (Values) sum += std::log1p(odds);
    }
    return sum;
  }
};

/// A rigid motion between matched points 100 wide, a quarter of them matched wrongly, under Cauchy's loss.
/// x holds three angles and a shift.
struct registration {
  using point = std::array<double, 3>;
  static constexpr const char* name = "registration, 300,000 × 6";
  std::vector<double> start{0.01, 0.01, 0.01, 1, 1, 1};
  std::vector<std::array<point, 2>> rows;

  explicit registration(std::mt19937_64& random) : rows(300'000) {
    constexpr std::array truth{0.3, -0.2, 0.4, 10.0, -5.0, 7.0};
    std::uniform_real_distribution place(0.0, 100.0);
    for (auto& [from, to] : rows) {
      for (double& entry : from) entry = place(random);
      to = from;
      for (std::size_t k = 0; k < 3; ++k) turn(to, k, std::cos(truth[k]), std::sin(truth[k]));
      const bool is_wrong = place(random) < 25;
      for (std::size_t k = 0; k < 3; ++k)
        to[k] = is_wrong ? place(random) : to[k] + truth[3 + k] + std::normal_distribution(0.0, 0.5)(random);
    }
  }

  /// About axis k.
  static void turn(point& p, std::size_t k, double cosine, double sine) {
    double& a = p[(k + 1) % 3];
    double& b = p[(k + 2) % 3];
    const double old = b;
    b = sine * a + cosine * b;
    a = cosine * a - sine * old;
  }

  /// How far pair i is apart after the motion, and the derivatives of that in the three angles.
  point miss(std::size_t i, const double* x, std::array<point, 3>& slopes) const {
    thread_local point angles{};  // Their sines would cost more than all the rest.
    thread_local point cosine{1, 1, 1};
    thread_local point sine{};
    for (std::size_t k = 0; k < 3; ++k) {
      if (std::exchange(angles[k], x[k]) == x[k]) continue;
      cosine[k] = std::cos(x[k]);
      sine[k] = std::sin(x[k]);
    }
    point p = rows[i][0];
    for (std::size_t k = 0; k < 3; ++k) {
      turn(p, k, cosine[k], sine[k]);
      for (std::size_t j = 0; j < k; ++j) turn(slopes[j], k, cosine[k], sine[k]);
      slopes[k] = p;
      slopes[k][k] = 0;
      turn(slopes[k], k, 0, 1);
    }
    for (std::size_t k = 0; k < 3; ++k) p[k] += x[3 + k] - rows[i][1][k];
    return p;
  }

  /// The same sum as least squares, with r = √(2 log(1 + miss²)).
  double residual(std::size_t i, const double* x, double* slopes) const {
    std::array<point, 3> turns{};
    const point e = miss(i, x, turns);
    const double square = e[0] * e[0] + e[1] * e[1] + e[2] * e[2];
    const double r = std::sqrt(2 * std::log(1 + square));
    const double pull = r > 0 ? 2 / (r * (1 + square)) : 0;
    for (std::size_t k = 0; k < 3; ++k) {
      slopes[k] = pull * (e[0] * turns[k][0] + e[1] * turns[k][1] + e[2] * turns[k][2]);
      slopes[3 + k] = pull * e[k];
    }
    return r;
  }

  template <bool Values>
  double add(rows_view some, const double* x, double* g) const {
    const point cosine{std::cos(x[0]), std::cos(x[1]), std::cos(x[2])};
    const point sine{std::sin(x[0]), std::sin(x[1]), std::sin(x[2])};
    double sum = 0;
    for (const std::size_t i : some) {
      point p = rows[i][0];
      for (std::size_t k = 0; k < 3; ++k) turn(p, k, cosine[k], sine[k]);
      point pull{};
      for (std::size_t k = 0; k < 3; ++k) pull[k] = p[k] + x[3 + k] - rows[i][1][k];
      const double spread = 1 + pull[0] * pull[0] + pull[1] * pull[1] + pull[2] * pull[2];
      for (std::size_t k = 0; k < 3; ++k) g[3 + k] += pull[k] *= 2 / spread;
      for (const std::size_t k : {2, 1, 0}) {
        g[k] += p[(k + 1) % 3] * pull[(k + 2) % 3] - p[(k + 2) % 3] * pull[(k + 1) % 3];
        turn(p, k, cosine[k], -sine[k]);
        turn(pull, k, cosine[k], -sine[k]);
      }
      if (Values) sum += std::log(spread);
    }
    return sum;
  }
};
