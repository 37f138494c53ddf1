// On a problem of one's own, `converged` means a local minimiser, and `fit` seldom says anything else.
#include <cfloat>
#include <cstdio>
#include <functional>
#include <iterator>
#include <limits>
#include <optional>
#include <utility>

#include "check.hpp"
#include "fit_cases.hpp"
import symsplit;
using namespace symsplit;

namespace own_fit {
namespace {

using wide = long double;
using wide_vector = std::vector<wide>;

enum class model { squares, logistic, poisson, cauchy, bent, product };
constexpr std::array model_names{"squares", "logistic", "Poisson", "Cauchy", "bent", "product"};

/// A row's loss and its derivatives. u and v are its margins in the even and in the odd coordinates.
template <class T>
struct row_loss {
  T value;
  std::array<T, 2> slope;
  std::array<T, 3> curvature;  ///< uu, uv and vv.
};

/// Each has a minimum whatever the labels. The last three are not convex, and the product has a level valley.
template <class T>
row_loss<T> loss_of(model kind, T u, T v, T y) {
  const auto of_sum = [](T value, T slope, T curvature) {
    return row_loss<T>{value, {slope, slope}, {curvature, curvature, curvature}};
  };
  const T m = u + v;
  if (kind == model::squares) return of_sum((m - y) * (m - y) / 2, m - y, 1);
  if (kind == model::logistic) {
    const T p = 1 / (1 + std::exp(-m));
    const T label = 1 / (1 + std::exp(-y));
    return of_sum(std::log1p(std::exp(m)) - label * m, p - label, p * (1 - p));
  }
  if (kind == model::poisson)
    return of_sum(std::exp(m) - std::exp(y) * m, std::exp(m) - std::exp(y), std::exp(m));
  if (kind == model::cauchy) {
    const T spread = 1 + (m - y) * (m - y);
    return of_sum(std::log(spread) / 2, (m - y) / spread, (2 - spread) / (spread * spread));
  }
  if (kind == model::bent) {
    const T bend = std::tanh(m);
    const T r = m / 4 + bend - y;
    const T rise = T{1.25} - bend * bend;
    return of_sum(r * r / 2, r * rise, rise * rise - 2 * r * bend * (1 - bend * bend));
  }
  const T r = u * v - y;
  return {r * r / 2, {r * v, r * u}, {v * v, r + u * v, u * u}};
}

/// A sum of blocks with coordinates and rows of their own. The solver is not told so, but it lets a problem
/// with many parameters be checked a block at a time.
struct problem {
  model kind = model::squares;
  std::size_t blocks = 1, width = 1, height = 1;
  std::vector<double> features{}, labels{};
  double l1 = 0, lower = -HUGE_VAL, upper = HUGE_VAL;
  double dependent_digits = 0;  ///< To which two columns agree, unless they do exactly.
  vector<> start{};
  std::string story{};

  std::size_t size() const { return blocks * height; }
  std::size_t dimension() const { return blocks * width; }

  /// x holds the coordinates of the row's block.
  template <class T>
  row_loss<T> loss(std::size_t i, const T* x) const {
    T margins[2]{};  // NOLINT(*-avoid-c-arrays): this is compiled without optimisation.
    const double* const row = &features[i * width];
    for (std::size_t j = 0; j < width; ++j) margins[j % 2] += row[j] * x[j];
    return loss_of<T>(kind, margins[0], margins[1], labels[i]);
  }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    std::fill_n(out.data(), out.size(), 0.0);
    for (const std::size_t i : rows) {
      const std::size_t first = i / height * width;
      const auto [even, odd] = loss(i, x.data() + first).slope;
      const double* const row = &features[i * width];
      double* const g = out.data() + first;
      for (std::size_t j = 0; j < width; ++j) g[j] += (j % 2 == 0 ? even : odd) * row[j];
    }
  }
};

double signal_of(model kind, const std::vector<double>& row, const std::vector<double>& truth) {
  std::array<double, 2> margins{};
  for (std::size_t j = 0; j < row.size(); ++j) margins[j % 2] += row[j] * truth[j];
  return kind == model::product ? margins[0] * margins[1] : margins[0] + margins[1];
}

/// Rows from a true x, with noise that may be 0. In the first block the third column may repeat the first.
void draw_rows(problem& made, dice& random) {
  const double noise = random.below(8) == 0 ? 0 : random.power_of_ten(-3, 0);
  const std::size_t twin = made.width > 2 ? random.below(6) : 5;  // 0: exact, 1 or 2: near.
  if (twin == 1 || twin == 2) made.dependent_digits = 1 + 6 * random.uniform();
  const double own_share = twin == 0 ? 0 : std::pow(10, -made.dependent_digits);
  const double unit_digits = random.below(3) == 0 ? 4 : 0;
  const bool has_start = made.kind == model::product || random.below(2) == 0;
  made.story += ", noise " + std::to_string(noise) + (unit_digits > 0 ? ", units" : "");
  if (twin <= 2) made.story += ", twins that differ by " + std::to_string(own_share);

  made.start = zeros(made.dimension());
  for (std::size_t b = 0; b < made.blocks; ++b) {
    std::vector<double> truth(made.width);
    std::vector<double> units(made.width);
    for (std::size_t j = 0; j < made.width; ++j) {
      units[j] = random.power_of_ten(-unit_digits, unit_digits);
      truth[j] = random.normal() / std::sqrt(made.width);
      if (has_start) made.start(b * made.width + j) = random.normal() / std::sqrt(made.width) / units[j];
    }
    for (std::size_t i = 0; i < made.height; ++i) {
      std::vector<double> row(made.width);
      std::ranges::generate(row, [&] { return random.normal(); });
      if (b == 0 && twin <= 2) row[2] = row[0] + own_share * row[2];
      std::ranges::transform(row, units, std::back_inserter(made.features), std::multiplies{});
      made.labels.push_back(signal_of(made.kind, row, truth) + noise * random.normal());
    }
  }
}

/// One in ten has dozens of parameters, and one in fifty has too many for its Hessian to be formed.
problem problem_from(std::uint64_t seed) {
  dice random(seed);
  problem made{.kind = static_cast<model>(random.below(model_names.size())), .width = 2 + random.below(7)};
  made.height = 4 * made.width + random.below(20);
  if (const std::size_t size = random.below(50); size <= 5)
    made.blocks = (size == 0 ? 1010 : 50 + random.below(50)) / made.width;
  made.story = std::string(model_names[static_cast<std::size_t>(made.kind)]) + ", " +
               std::to_string(made.size()) + " × " + std::to_string(made.dimension());
  draw_rows(made, random);
  const std::size_t penalty = random.below(6);
  if (penalty == 0) made.l1 = random.power_of_ten(-5, -1) / static_cast<double>(made.blocks);
  if (penalty == 1) made.lower = 0;
  if (penalty == 2) made.lower = -(made.upper = random.power_of_ten(-1, 1));
  made.story += std::array{", L1", ", x ≥ 0", ", box", "", "", ""}[penalty];
  return made;
}

/// One block's part of F + R, in extended precision. Nothing here uses the library.
class block {
 public:
  block(const problem& whole, std::size_t index) : p_(whole), first_row_(index * whole.height) {}

  struct derivatives {
    wide_vector gradient, squares;  ///< The second has the mean of a row's gⱼ².
    std::vector<wide_vector> hessian;
  };

  derivatives derivatives_at(const wide_vector& x) const {
    const wide_vector zero(x.size());
    derivatives at{zero, zero, std::vector(x.size(), zero)};
    for (std::size_t i = first_row_; i < first_row_ + p_.height; ++i) {
      const row_loss<wide> loss = p_.loss(i, x.data());
      const double* const row = &p_.features[i * p_.width];
      for (std::size_t j = 0; j < x.size(); ++j) {
        const wide g = loss.slope[j % 2] * row[j];
        at.gradient[j] += g / p_.size();
        at.squares[j] += g * g / p_.size();
        for (std::size_t k = 0; k < x.size(); ++k)
          at.hessian[j][k] += loss.curvature[j % 2 + k % 2] * row[j] * row[k] / p_.size();
      }
    }
    return at;
  }

  /// How far F + R falls from x under Newton's method on the free coordinates. A step that fails is damped.
  wide fall_from(wide_vector x) const {
    // Of the diagonal. The least hides only columns that agree to nine digits.
    constexpr std::array dampings{1e-17, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2};
    constexpr int most_steps = 20;
    const wide first = value(x);
    for (int steps = 0; steps < most_steps; ++steps) {
      const derivatives at = derivatives_at(x);
      wide_vector best = x;
      for (wide least = value(x); const double damping : dampings)
        if (const auto to = newton_point(x, at, damping); to && value(*to) < least) least = value(best = *to);
      if (std::exchange(x, best) == best) break;
    }
    return first - value(x);
  }

  /// Whether the Hessian among the coordinates off the kinks has an eigenvalue below −share of its diagonal.
  bool is_saddle(const wide_vector& x, wide share) const {
    derivatives at = derivatives_at(x);
    std::ranges::fill(at.gradient, 0);
    std::vector<std::size_t> inside;
    for (std::size_t j = 0; j < x.size(); ++j)
      if (p_.lower < x[j] && x[j] < p_.upper && (p_.l1 == 0 || x[j] != 0)) inside.push_back(j);
    return !solved(at.hessian, inside, at.gradient, share);
  }

 private:
  wide value(const wide_vector& x) const {
    wide sum = 0;
    for (std::size_t i = first_row_; i < first_row_ + p_.height; ++i) sum += p_.loss(i, x.data()).value;
    for (const wide entry : x) sum += p_.l1 * std::abs(entry) * p_.size();
    return sum / p_.size();
  }

  /// Where Newton's step ends, or first meets a kink. A coordinate at a kink is free if its slope leads off.
  std::optional<wide_vector> newton_point(wide_vector x, const derivatives& at, wide damping) const {
    wide_vector slopes = at.gradient;
    wide_vector ends(x.size());
    std::vector<std::size_t> free;
    const auto room = [&](std::size_t j, wide direction) {
      const wide side = x[j] == 0 ? -slopes[j] : x[j];
      return p_.l1 > 0 && side * direction < 0 ? 0 : wide{direction > 0 ? p_.upper : p_.lower};
    };
    for (std::size_t j = 0; j < x.size(); ++j) {
      slopes[j] += x[j] == 0 ? -std::clamp<wide>(slopes[j], -p_.l1, p_.l1) : std::copysign(wide{p_.l1}, x[j]);
      if (slopes[j] == 0 ? x[j] != 0 : room(j, -slopes[j]) != x[j]) free.push_back(j);
    }
    const std::optional<wide_vector> step = solved(at.hessian, free, slopes, damping);
    if (!step) return std::nullopt;
    wide t = 1;
    for (const std::size_t j : free) {
      ends[j] = room(j, (*step)[j]);
      if (ends[j] != x[j] && (*step)[j] != 0) t = std::min(t, (ends[j] - x[j]) / (*step)[j]);
    }
    for (const std::size_t j : free)
      x[j] = (ends[j] - x[j]) / (*step)[j] <= t ? ends[j] : x[j] + t * (*step)[j];
    return x;
  }

  /// −(H + damping × |its diagonal|)⁻¹g among these coordinates, if that matrix is positive definite.
  static std::optional<wide_vector> solved(std::vector<wide_vector> h, const std::vector<std::size_t>& among,
                                           wide_vector g, wide damping) {
    for (const std::size_t j : among) h[j][j] += damping * std::abs(h[j][j]) + DBL_MIN;
    for (const std::size_t j : among) {
      if (!(h[j][j] > 0)) return std::nullopt;
      for (const std::size_t i : among) {
        const wide factor = i == j ? 0 : h[i][j] / h[j][j];
        g[i] -= factor * g[j];
        for (const std::size_t k : among) h[i][k] -= factor * h[j][k];
      }
    }
    wide_vector step(g.size());
    for (const std::size_t j : among) step[j] = -g[j] / h[j][j];
    return step;
  }

  const problem& p_;
  std::size_t first_row_;
};

/// F(x) − F* as a share of what docs/fit.md promises, or infinity at a saddle.
double share_of_promise(const problem& p, const vector<>& x, double tolerance) {
  constexpr wide clear_saddle = 0.01, rounding_margin = 1e3;
  wide gap = 0;
  wide dispersion = 0;
  wide rounding = 0;
  for (std::size_t b = 0; b < p.blocks; ++b) {
    const block part(p, b);
    const wide_vector own(x.data() + b * p.width, x.data() + (b + 1) * p.width);
    if (part.is_saddle(own, clear_saddle)) return HUGE_VAL;
    gap += part.fall_from(own);
    const block::derivatives at = part.derivatives_at(own);
    for (std::size_t j = 0; j < p.width; ++j) {
      const wide curvature = std::abs(at.hessian[j][j]);
      if (curvature > 0) dispersion += at.squares[j] / curvature / p.dimension();
      rounding += curvature * std::pow(DBL_EPSILON * own[j], 2);
    }
  }
  // The gap is a difference of values of size 1, each rounded in extended precision.
  const wide resolution = 100 * std::numeric_limits<wide>::epsilon();
  return static_cast<double>(gap / (tolerance * dispersion / 2 + rounding_margin * rounding + resolution));
}

fit_result<> fitted(const problem& p, double tolerance) {
  fit_options<> options{.tolerance = tolerance, .start = p.start};
  if (p.l1 > 0) options.penalty = l1_penalty(p.l1);
  if (std::isfinite(p.lower)) options.penalty = bounds(p.lower, p.upper);
  return fit(p, options);
}

struct tally {
  std::size_t problems = 0, resolvable = 0, gave_up = 0;
  double worst = 0;  ///< The greatest share of the promised gap.
};

/// Fits at the default tolerance and at a looser one.
void assert_sound(std::uint64_t seed, tally& count) {
  constexpr double resolvable_digits = 6;  // The Hessian squares them, and then has four of its own left.
  const problem p = problem_from(seed);
  RC_LOG() << p.story << '\n';
  const auto converges = [&](double tolerance) {
    const fit_result<> run = fitted(p, tolerance);
    if (run.stop != stop_reason::converged) return false;
    const double share = share_of_promise(p, run.x, tolerance);
    RC_ASSERT(share <= 1);
    count.worst = std::max(count.worst, share);
    return true;
  };
  const bool at_default = converges(fit_options<>{}.tolerance);
  const bool at_looser = converges(std::pow(10, -2 - static_cast<int>(seed % 5)));
  RC_ASSERT(at_looser || !at_default);
  ++count.problems;
  if (p.dependent_digits > resolvable_digits) return;
  ++count.resolvable;
  count.gave_up += at_default ? 0 : 1;
}

TEST(OwnFitClaims, ConvergedMeansALocalMinimiserAtAnyTolerance) {
  tally count;
  check(is_soak() ? 500 : 200, [&] {
    const std::uint64_t seed = any_seed();
    // A large one can take many seconds, so only the soak has any, and only a few.
    RC_PRE(problem_from(seed).dimension() <= 100 || (is_soak() && seed % 10 == 0));
    assert_sound(seed, count);
  });
  std::printf("%zu problems; gave up on %zu of the %zu that double resolves; at worst %.2g of the promise\n",
              count.problems, count.gave_up, count.resolvable, count.worst);
  constexpr std::size_t by_chance = 6;  // In a short run.
  EXPECT_LT(count.gave_up, std::max(count.resolvable / 100, by_chance))
      << "a solver that always gave up would pass";
}

TEST(OwnFitClaims, TheSameWhereOnlyOneSafeguardOrRemedyHelps) {
  tally count;
  check(1, [&] {
    assert_sound(1130, count);       // A faint direction's own error gives it curvature.
    assert_sound(2685, count);       // A curved valley falls by more than Newton's step predicts.
    assert_sound(7'925'442, count);  // Newton's step frees a column that nearly repeats another.
    assert_sound(139, count);        // F falls slowly while the decrement rises.
    assert_sound(132, count);        // The residuals of an exact fit show nothing of its 1010 units.
    assert_sound(88, count);  // Nearly dependent columns have huge coefficients, which are no runaways.
  });
  EXPECT_EQ(count.gave_up, 0U);
}

}  // namespace
}  // namespace own_fit
