// A case's objective and its minimum in quadruple precision. Nothing here uses the library.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "fit_cases.hpp"

/// Newton's method on the normal equations, which 34 digits can afford. Under a penalty it is an active-set
/// method. It moves the coordinates that are not at a kink. Then it frees the coordinate that most violates
/// the conditions for a minimum, until none does.
class quad_solver {
  using numbers = std::vector<quad>;

 public:
  struct solution {
    quad minimum;
    bool is_settled = false;  ///< The conditions for a minimum hold there.
    /// `independence` is the least share of the free columns' squares that survives in a combination of them,
    /// ignoring combinations that are only rounding. `magnitude` is Σ Hⱼⱼxⱼ², which the rounding of the
    /// margins is relative to.
    double independence = 1, magnitude = 0;
  };

  explicit quad_solver(const fit_case& given) : c_(given), p_(given.outputs() * given.width()) {}

  numbers margins(const numbers& x, std::size_t i) const {
    numbers m(c_.outputs());
    for (std::size_t j = 0; j < p_; ++j)
      if (x[j] != 0) m[j / c_.width()] += x[j] * c_.feature(i, j % c_.width());
    return m;
  }

  /// F + R, for an x within the bounds.
  quad objective(const numbers& x) const {
    quad sum = 0;
    for (std::size_t i = 0; i < c_.rows(); ++i)
      if (c_.weights[i] > 0) sum += c_.weights[i] * row_at(margins(x, i), i).loss / c_.rows();
    for (std::size_t j = 0; j < p_; ++j)
      sum += ridge(j) * x[j] * x[j] / 2 + (c_.is_penalized(j) ? c_.l1 * size(x[j]) : 0);
    return sum;
  }

  /// From x, which is zero if empty.
  solution solve(numbers x = {}) const {
    x.resize(p_);
    solution found{objective(x)};
    // Where Σ Hⱼⱼxⱼ² is beyond this, the rounding of even quadruple margins reaches F's twelfth digit.
    const quad farthest = 1e44 * size(objective(numbers(p_)));
    for (int steps = 0; steps < 300; ++steps) {
      const local_model at = model_at(x);
      const quad least_gain = 1e-24 * size(found.minimum);
      std::vector<int> sides(p_);  // Which way each coordinate is free to go, if any.
      for (std::size_t j = 0; j < p_; ++j) sides[j] = is_kink(j, x[j]) ? 0 : 1;
      newton_step step = step_among(sides, x, at, found);
      if (!(step.decrement > least_gain) && release_worst(sides, x, at))
        step = step_among(sides, x, at, found);
      found.is_settled = !(step.decrement > least_gain) || (c_.classes > 0 && found.minimum < 1e-20);
      if (found.is_settled) break;
      x = moved(x, step);
      if (magnitude_of(x, at) > farthest) break;
      found.minimum = std::min(found.minimum, objective(x));
    }
    return found;
  }

 private:
  struct row_terms {
    quad loss;
    numbers slope, curvature;  ///< With several margins, the second has the probabilities.
  };
  struct local_model {
    std::vector<row_terms> rows;
    numbers gradient, diagonal;  ///< With the ridges but not L1.
  };
  struct newton_step {
    numbers s, l1_slopes;
    quad decrement = 0;
  };

  static quad size(quad x) { return x < 0 ? -x : x; }
  static quad exp(quad x) { return std::exp(static_cast<long double>(x)); }
  quad ridge(std::size_t j) const { return c_.is_penalized(j) ? static_cast<quad>(c_.l2) + c_.net_l2 : 0; }
  quad share(std::size_t i) const { return static_cast<quad>(c_.weights[i]) / c_.rows(); }

  bool is_kink(std::size_t j, quad x) const {
    return c_.is_penalized(j) && (x == c_.lower || x == c_.upper || (c_.l1 > 0 && x == 0));
  }
  quad l1_slope(std::size_t j, quad x, int side) const {
    return c_.is_penalized(j) ? c_.l1 * (x == 0 ? side : x > 0 ? 1 : -1) : 0;
  }

  row_terms row_at(numbers m, std::size_t i) const {
    const quad z = c_.labels[i];
    if (c_.weights[i] == 0) return {0, numbers(m.size()), numbers(m.size())};
    if (c_.loss == case_loss::poisson) return {exp(m[0]) - z * m[0], {exp(m[0]) - z}, {exp(m[0])}};
    if (c_.loss == case_loss::squared_hinge) {
      const quad shortfall = std::max<quad>(1 - (2 * z - 1) * m[0], 0);
      return {shortfall * shortfall, {2 * (1 - 2 * z) * shortfall}, {shortfall > 0 ? 2.0 : 0.0}};
    }
    if (c_.classes == 0) {
      const quad r = m[0] - z;
      if (c_.loss == case_loss::huber && size(r) > 1) return {size(r) - 0.5, {r / size(r)}, {0}};
      return {r * r / 2, {r}, {1}};
    }
    if (c_.classes == 2) m.push_back(0);  // So class 1 comes first.
    const auto label = static_cast<std::size_t>(c_.classes == 2 ? 1 - z : z);
    const auto top = static_cast<std::size_t>(std::ranges::max_element(m) - m.begin());
    numbers p(m.size());
    quad rest = 0;
    for (std::size_t k = 0; k < m.size(); ++k) {
      p[k] = exp(m[k] - m[top]);
      rest += k == top ? 0 : p[k];
    }
    for (quad& each : p) each /= 1 + rest;
    numbers slope = p;
    slope[label] = label == top ? -rest / (1 + rest) : p[label] - 1;
    if (c_.classes == 2) p[0] *= p[1];
    return {m[top] - m[label] + std::log1p(static_cast<long double>(rest)), slope, p};
  }

  quad hessian_entry(const std::vector<row_terms>& rows, std::size_t a, std::size_t b) const {
    const std::size_t w = c_.width();
    quad sum = a == b ? ridge(a) : 0;
    for (std::size_t i = 0; i < c_.rows(); ++i) {
      const numbers& u = rows[i].curvature;
      const quad curvature = c_.outputs() == 1 ? u[0] : u[a / w] * ((a / w == b / w ? 1 : 0) - u[b / w]);
      sum += share(i) * curvature * c_.feature(i, a % w) * c_.feature(i, b % w);
    }
    return sum;
  }

  local_model model_at(const numbers& x) const {
    local_model at;
    for (std::size_t i = 0; i < c_.rows(); ++i) at.rows.push_back(row_at(margins(x, i), i));
    for (std::size_t j = 0; j < p_; ++j) {
      quad& g = at.gradient.emplace_back(ridge(j) * x[j]);
      for (std::size_t i = 0; i < c_.rows(); ++i)
        g += share(i) * at.rows[i].slope[j / c_.width()] * c_.feature(i, j % c_.width());
      at.diagonal.push_back(hessian_entry(at.rows, j, j));
    }
    return at;
  }

  quad magnitude_of(const numbers& x, const local_model& at) const {
    quad sum = 0;
    for (std::size_t j = 0; j < p_; ++j) sum += at.diagonal[j] * x[j] * x[j];
    return sum;
  }

  bool release_worst(std::vector<int>& sides, const numbers& x, const local_model& at) const {
    quad worst = 0;
    std::optional<std::pair<std::size_t, int>> chosen;
    for (std::size_t j = 0; j < p_; ++j)
      for (const int side : {-1, 1}) {
        const quad fall = -side * (at.gradient[j] + l1_slope(j, x[j], side));
        const quad violation = fall * size(fall) / (at.diagonal[j] + 1e-300);
        if (sides[j] != 0 || x[j] == (side < 0 ? c_.lower : c_.upper) || !(violation > worst)) continue;
        worst = violation;
        chosen = {j, side};
      }
    if (chosen) sides[chosen->first] = chosen->second;
    return chosen.has_value();
  }

  /// −H⁻¹g by LDLᵀ. A coordinate whose pivot is lost in rounding stays still, unless it has a slope that the
  /// rounding of the data could not give.
  newton_step step_among(const std::vector<int>& sides, const numbers& x, const local_model& at,
                         solution& found) const {
    newton_step made{numbers(p_), numbers(p_)};
    std::vector<std::size_t> free;
    numbers g;
    quad scatter = 0;
    for (std::size_t j = 0; j < p_; ++j) {
      if (sides[j] == 0) continue;
      free.push_back(j);
      g.push_back(at.gradient[j] + (made.l1_slopes[j] = l1_slope(j, x[j], sides[j])));
      scatter += at.diagonal[j] * x[j] * x[j];
    }
    const std::size_t n = free.size();
    numbers h(n * n);
    for (std::size_t a = 0; a < n; ++a)
      for (std::size_t b = 0; b <= a; ++b) h[a * n + b] = hessian_entry(at.rows, free[a], free[b]);

    found.independence = 1;
    found.magnitude = static_cast<double>(scatter);
    numbers s(n);
    for (std::size_t j = 0; j < n; ++j) {
      const quad whole = at.diagonal[free[j]];
      const bool is_lost = !(h[j * n + j] > 1e-30 * whole);
      const quad inverse = is_lost ? 0 : 1 / h[j * n + j];
      if (!is_lost) found.independence = std::min(found.independence, independence(h, free, j, at));
      const bool has_slope = size(g[j]) > 1e-13 * terms_of_slope(at, free[j]);
      s[j] = -g[j] * (is_lost && has_slope ? 1e30 / (whole + 1e-100) : inverse);
      made.decrement -= g[j] * s[j];
      for (std::size_t i = n - 1; i > j; --i) {
        const quad ratio = h[i * n + j] * inverse;
        for (std::size_t k = j + 1; k <= i; ++k) h[i * n + k] -= ratio * h[k * n + j];
        g[i] -= ratio * g[j];
        h[i * n + j] = ratio;
      }
    }
    for (std::size_t j = n; j-- > 0;) {
      for (std::size_t i = j + 1; i < n; ++i) s[j] -= h[i * n + j] * s[i];
      made.s[free[j]] = s[j];
    }
    return made;
  }

  /// Pivot j, over the squares of the terms that cancel to leave it. The earlier columns of h hold L.
  static double independence(const numbers& h, const std::vector<std::size_t>& free, std::size_t j,
                             const local_model& at) {
    const std::size_t n = free.size();
    numbers z(j + 1);
    z[j] = 1;
    quad squares = 0;
    for (std::size_t k = j + 1; k-- > 0;) {
      for (std::size_t i = k + 1; i <= j; ++i) z[k] -= h[i * n + k] * z[i];
      squares += at.diagonal[free[k]] * z[k] * z[k];
    }
    return static_cast<double>(h[j * n + j] / squares);
  }

  /// The sum of the sizes of the terms in an entry of the gradient.
  quad terms_of_slope(const local_model& at, std::size_t j) const {
    quad sum = c_.l1;
    for (std::size_t i = 0; i < c_.rows(); ++i)
      sum += share(i) * size(at.rows[i].slope[j / c_.width()] * c_.feature(i, j % c_.width()));
    return sum;
  }

  /// x moved to the minimum along the step, or to the first kink.
  numbers moved(numbers x, const newton_step& step) const {
    const numbers& s = step.s;
    numbers kinks(p_);
    numbers reaches(p_, HUGE_VAL);
    for (std::size_t j = 0; j < p_; ++j) {
      if (s[j] == 0 || !c_.is_penalized(j)) continue;
      kinks[j] = step.l1_slopes[j] * s[j] < 0 ? 0 : s[j] < 0 ? c_.lower : c_.upper;
      reaches[j] = (kinks[j] - x[j]) / s[j];
    }
    const quad t = length_along(x, step, std::ranges::min(reaches));
    for (std::size_t j = 0; j < p_; ++j) x[j] = reaches[j] == t ? kinks[j] : x[j] + t * s[j];
    return x;
  }

  /// The step's length, by bisection on the slope, which keeps more digits than F.
  quad length_along(const numbers& x, const newton_step& step, quad longest) const {
    std::vector<numbers> starts;
    std::vector<numbers> changes;
    for (std::size_t i = 0; i < c_.rows(); ++i) {
      starts.push_back(margins(x, i));
      changes.push_back(margins(step.s, i));
    }
    const auto slope_at = [&](quad t) {
      quad slope = 0;
      for (std::size_t j = 0; j < p_; ++j)
        slope += (ridge(j) * (x[j] + t * step.s[j]) + step.l1_slopes[j]) * step.s[j];
      for (std::size_t i = 0; i < c_.rows(); ++i) {
        numbers m = starts[i];
        for (std::size_t k = 0; k < m.size(); ++k) m[k] += t * changes[i][k];
        const row_terms row = row_at(m, i);
        for (std::size_t k = 0; k < m.size(); ++k) slope += share(i) * row.slope[k] * changes[i][k];
      }
      return slope;
    };
    quad too_short = 0;
    quad too_long = HUGE_VAL;
    quad t = std::min<quad>(1, longest);
    for (int tries = 0; tries < 200; ++tries) {
      const quad slope = slope_at(t);
      if (size(slope) <= 1e-3 * step.decrement || (slope < 0 && t == longest)) return t;
      (slope < 0 ? too_short : too_long) = t;
      t = too_long == HUGE_VAL ? std::min(4 * t, longest)
          : too_short == 0     ? t / 64
                               : (too_short + too_long) / 2;
    }
    return too_short;
  }

  const fit_case& c_;
  std::size_t p_;
};
