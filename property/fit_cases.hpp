// Small linear problems with the awkward traits of real data, and their minima in quadruple precision.
// Nothing here uses the library.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <random>
#include <string>
#include <vector>

#ifdef __SIZEOF_FLOAT128__
using quad = __float128;
#else
using quad = long double;
#endif

/// The same numbers with any standard library.
class dice {
 public:
  explicit dice(std::uint64_t seed) : engine_(seed) {}
  std::size_t below(std::size_t bound) { return engine_() % bound; }
  double uniform() { return (static_cast<double>(engine_() >> 12) + 0.5) * 0x1p-52; }
  double normal() {
    const double radius = std::sqrt(-2 * std::log(uniform()));
    return radius * std::cos(6.283185307179586 * uniform());
  }
  double power_of_ten(double least, double most) { return std::pow(10, least + (most - least) * uniform()); }

 private:
  std::mt19937_64 engine_;
};

struct fit_case {
  using column = std::vector<double>;

  std::size_t classes = 0;  ///< 0 for least squares, 2 for logistic regression, more for softmax.
  bool intercept = true, penalized_intercept = false;
  double l2 = 0;
  std::vector<column> columns{};
  column labels{}, weights{};
  std::string story{};  ///< How it was made.

  std::size_t rows() const { return labels.size(); }
  std::size_t outputs() const { return classes > 2 ? classes : 1; }
  std::size_t width() const { return columns.size() + (intercept ? 1 : 0); }
  double feature(std::size_t i, std::size_t j) const { return j < columns.size() ? columns[j][i] : 1; }
  bool is_penalized(std::size_t j) const { return j % width() < columns.size() || penalized_intercept; }

  void add_column(const std::string& kind, const auto& value) {
    column made(rows());
    for (std::size_t i = 0; i < rows(); ++i) made[i] = value(i);
    columns.push_back(made);
    story += " " + kind;
  }

  /// Draws the labels from a model with these features, which are of size 1.
  void draw_labels(dice& random, const std::vector<column>& causes, double strength, double noise) {
    std::vector<column> scores(std::max<std::size_t>(classes, 1), column(rows()));
    for (column& score : scores) {
      for (const column& cause : causes)
        for (double slope = strength * random.normal(), *next = score.data(); const double y : cause)
          *next++ += slope * y;
      for (double& value : score) value -= noise * std::log(-std::log(random.uniform()));
    }
    for (std::size_t i = 0; i < rows(); ++i) {
      const auto best = std::ranges::max_element(scores, {}, [i](const column& score) { return score[i]; });
      labels[i] = classes == 0 ? scores[0][i] : static_cast<double>(best - scores.begin());
    }
  }
};

/// Normal columns and noisy labels. Each class has a row at each of enough points to rule out separation.
inline fit_case plain_case(std::uint64_t seed) {
  dice random(seed);
  fit_case made{.classes = std::array<std::size_t, 3>{0, 2, 3}[random.below(3)]};
  made.labels.resize(40 + random.below(60));
  made.weights.assign(made.rows(), 1);
  const std::size_t columns = 1 + random.below(5);
  for (std::size_t j = 0; j < columns; ++j)  // Multiples of 2⁻¹⁰, so that a shift of them is exact.
    made.add_column(
        "normal", [&](auto) { return random.below(4) == 0 ? 0 : std::round(1024 * random.normal()) / 1024; });
  made.draw_labels(random, made.columns, 1, 1);
  for (double& z : made.labels) z = std::round(1024 * z) / 1024;
  for (std::size_t i = 0; i < (columns + 1) * made.classes; ++i) {
    made.labels[i] = static_cast<double>(i % made.classes);
    for (std::size_t j = 0; j < columns; ++j) made.columns[j][i] = j == i / made.classes ? 1 : 0;
  }
  return made;
}

/// Adds one or more columns of some awkward kind that carry `cause`. `digits` is the precision to strain.
inline void add_awkward_columns(fit_case& made, dice& random, const fit_case::column& cause, double digits) {
  const double unit = random.below(2) == 0 ? 1 : random.power_of_ten(-digits / 2, digits / 2);
  const double far = random.power_of_ten(1, digits - 3);
  const std::size_t row = random.below(made.rows());
  const auto whole = [&](std::size_t i) { return std::round(10 * cause[i]); };
  const auto add = [&](const std::string& kind, const auto& value) { made.add_column(kind, value); };
  made.story += " (unit 1e" + std::to_string(std::lround(std::log10(unit))) + ", far 1e" +
                std::to_string(std::lround(std::log10(far))) + ")";
  switch (random.below(12)) {
    case 0:
      add("offset", [&](auto i) { return unit * (far + cause[i]); });
      break;
    case 1:
      add("near", [&](auto) { return unit * random.normal(); });
      add("twin", [&](auto i) { return made.columns.back()[i] + unit * cause[i] / far; });
      break;
    case 2:
      for (std::size_t k = 1, degree = 1 + random.below(digits > 10 ? 5 : 2); k <= degree; ++k)
        add("power", [&](auto i) { return std::pow(2000 + whole(i), k); });
      break;
    case 3:
      for (const double level : {-1.0, 0.0, 1.0})
        add("one-hot", [&](auto i) { return std::clamp(std::round(cause[i]), -1.0, 1.0) == level; });
      break;
    case 4:
      add("start", [&](auto) { return std::round(far + 100 * random.normal()); });
      add("end", [&](auto i) { return made.columns.back()[i] + whole(i); });
      add("duration", whole);
      break;
    case 5:
      add("outlier", [&](auto i) { return unit * (i == row ? far : cause[i]); });
      break;
    case 6:
      add("clock-with-a-zero", [&](auto i) { return i == row ? 0 : far + cause[i]; });
      break;
    case 7:
      add("rare", [&](auto i) { return i % 29 == row % 29 ? unit : 0; });
      break;
    case 8:
      add("constant", [&](auto) { return row % 2 == 0 ? 0 : unit; });
      break;
    case 9:
      add("heavy-tailed", [&](auto i) { return unit * cause[i] / random.normal(); });
      break;
    default:
      add("scaled", [&](auto i) { return unit * cause[i]; });
  }
}

inline fit_case awkward_case(std::uint64_t seed, double digits) {
  dice random(seed);
  fit_case made{.classes = std::array<std::size_t, 6>{0, 0, 2, 2, 3, 4}[random.below(6)]};
  made.intercept = random.below(8) > 0;
  made.penalized_intercept = made.intercept && random.below(8) == 0;
  made.labels.resize(random.below(8) == 0 ? 4 + random.below(8) : 20 + random.below(80));
  made.l2 =
      std::array{0.0, 1 / static_cast<double>(made.rows()), random.power_of_ten(-10, 1)}[random.below(3)];
  const bool weighted = random.below(4) == 0;
  for (std::size_t i = 0; i < made.rows(); ++i)
    made.weights.push_back(!weighted ? 1 : i % 7 == 6 ? 0 : random.power_of_ten(-2, 2));

  std::vector<fit_case::column> causes(1 + random.below(3), fit_case::column(made.rows()));
  for (auto& cause : causes) {
    for (double& value : cause) value = random.normal();
    add_awkward_columns(made, random, cause, digits);
  }
  made.draw_labels(random, causes, 1, std::array{1.0, 1.0, 1.0, 0.1, 1e-4, 0.0}[random.below(6)]);
  if (made.classes == 0 && random.below(2) == 0) {
    const double offset = random.power_of_ten(0, digits - 4);
    const double unit = random.power_of_ten(-digits / 2, digits / 2);
    for (double& z : made.labels) z = unit * (z + offset);
    made.story += "; labels shifted";
  }
  return made;
}

/// F and its minimum by a damped Newton's method on the normal equations, which 34 digits can afford.
class quad_solver {
  using numbers = std::vector<quad>;

 public:
  explicit quad_solver(const fit_case& given) : c_(given), p_(given.outputs() * given.width()) {}

  numbers margins(const numbers& x, std::size_t i) const {
    numbers m(c_.outputs());
    for (std::size_t j = 0; j < p_; ++j) m[j / c_.width()] += x[j] * c_.feature(i, j % c_.width());
    return m;
  }

  quad objective(const numbers& x) const {
    quad sum = 0;
    for (std::size_t i = 0; i < c_.rows(); ++i) sum += c_.weights[i] * row_at(x, i).loss / c_.rows();
    for (std::size_t j = 0; j < p_; ++j) sum += c_.is_penalized(j) ? c_.l2 * x[j] * x[j] / 2 : 0;
    return sum;
  }

  /// From x, which is zero if empty.
  quad minimum(numbers x = {}) const {
    x.resize(p_);
    quad f = objective(x);
    for (int steps = 0; steps < 300; ++steps) {
      quad decrement = 0;
      const numbers s = newton_step(x, decrement);
      if (!(decrement > 1e-30 * f) || (c_.classes > 0 && f < 1e-20)) break;
      // F has 19 digits, so the smallest steps are taken on trust.
      quad t = 1;
      while (t > 1e-30 && objective(moved(x, t, s)) > f + 1e-17 * f) t /= 4;
      if (t <= 1e-30) break;
      x = moved(x, t, s);
      f = objective(x);
    }
    return f;
  }

 private:
  struct row_terms {
    quad loss;
    numbers slope, p;
  };

  static numbers moved(numbers x, quad t, const numbers& s) {
    for (std::size_t j = 0; j < x.size(); ++j) x[j] -= t * s[j];
    return x;
  }

  row_terms row_at(const numbers& x, std::size_t i) const {
    numbers m = margins(x, i);
    if (c_.classes == 0)
      return {(m[0] - c_.labels[i]) * (m[0] - c_.labels[i]) / 2, {m[0] - c_.labels[i]}, {}};
    if (c_.classes == 2) m.push_back(0);  // So class 1 comes first.
    const auto label = static_cast<std::size_t>(c_.classes == 2 ? 1 - c_.labels[i] : c_.labels[i]);
    const auto top = static_cast<std::size_t>(std::ranges::max_element(m) - m.begin());
    numbers p(m.size());
    quad rest = 0;
    for (std::size_t k = 0; k < m.size(); ++k) {
      p[k] = std::exp(static_cast<long double>(m[k] - m[top]));
      rest += k == top ? 0 : p[k];
    }
    for (quad& each : p) each /= 1 + rest;
    numbers slope = p;
    slope[label] = label == top ? -rest / (1 + rest) : p[label] - 1;
    return {m[top] - m[label] + std::log1p(static_cast<long double>(rest)), slope, p};
  }

  /// Adds row i to the gradient and the Hessian's lower triangle.
  void add_row(const numbers& x, std::size_t i, numbers& g, numbers& h) const {
    const row_terms row = row_at(x, i);
    const std::size_t w = c_.width();
    for (std::size_t a = 0; a < p_; ++a) {
      const quad y = c_.weights[i] * static_cast<quad>(c_.feature(i, a % w)) / c_.rows();
      g[a] += row.slope[a / w] * y;
      for (std::size_t l = 0; l <= a / w; ++l) {
        const quad factor = y * (c_.classes == 0 ? 1 : row.p[a / w] * ((l == a / w ? 1 : 0) - row.p[l]));
        for (std::size_t b = l * w; b <= std::min(a, l * w + w - 1); ++b)
          h[a * p_ + b] += factor * c_.feature(i, b % w);
      }
    }
  }

  /// H⁻¹g by LDLᵀ. A coordinate whose pivot is lost in rounding stays still.
  numbers newton_step(const numbers& x, quad& decrement) const {
    numbers g(p_);
    numbers h(p_ * p_);
    for (std::size_t i = 0; i < c_.rows(); ++i) add_row(x, i, g, h);
    numbers floors(p_);
    for (std::size_t j = 0; j < p_; ++j) {
      g[j] += c_.is_penalized(j) ? c_.l2 * x[j] : 0;
      floors[j] = 1e-30 * (h[j * p_ + j] += c_.is_penalized(j) ? c_.l2 : 0);
    }
    numbers s(p_);
    for (std::size_t j = 0; j < p_; ++j) {
      const quad inverse = h[j * p_ + j] > floors[j] ? 1 / h[j * p_ + j] : 0;
      s[j] = g[j] * inverse;
      decrement += g[j] * s[j];
      for (std::size_t i = p_ - 1; i > j; --i) {
        const quad ratio = h[i * p_ + j] * inverse;
        for (std::size_t k = j + 1; k <= i; ++k) h[i * p_ + k] -= ratio * h[k * p_ + j];
        g[i] -= ratio * g[j];
        h[i * p_ + j] = ratio;
      }
    }
    for (std::size_t j = p_; j-- > 0;)
      for (std::size_t i = j + 1; i < p_; ++i) s[j] -= h[i * p_ + j] * s[i];
    return s;
  }

  const fit_case& c_;
  std::size_t p_;
};
