// On a user's own problem, `converged` means a local minimiser, and `fit` seldom gives up. Each claim is
// checked by Newton's method in extended precision.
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

/// Each loss has a minimum whatever the labels. The last three are not convex, and `product` has a level
/// valley.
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

/// A sum of independent blocks, each with its own coordinates and rows. The solver is not told of the blocks.
/// They let a problem with many parameters be checked a block at a time.
struct problem {
  model kind = model::squares;
  std::size_t blocks = 1, width = 1, height = 1;
  std::vector<double> features{}, labels{};
  double l1 = 0, lower = -HUGE_VAL, upper = HUGE_VAL;
  double dependent_digits = 0;  ///< The digits to which two columns agree; 0 if equal or unrelated.
  bool is_float = false;        ///< Its data are then exact in float.
  std::vector<double> start{};
  std::string story{};

  std::size_t size() const { return blocks * height; }
  std::size_t dimension() const { return blocks * width; }
  double epsilon() const { return is_float ? FLT_EPSILON : DBL_EPSILON; }
  /// Scales a number of double's digits to the same share of this problem's number type.
  double share_of_digits(double digits) const { return digits * std::log(epsilon()) / std::log(DBL_EPSILON); }

  /// x holds the coordinates of the row's block.
  template <class T>
  row_loss<T> loss(std::size_t i, const T* x) const {
    T margins[2]{};  // NOLINT(*-avoid-c-arrays): this is compiled without optimisation.
    const double* const row = &features[i * width];
    for (std::size_t j = 0; j < width; ++j) margins[j % 2] += static_cast<T>(row[j]) * x[j];
    return loss_of<T>(kind, margins[0], margins[1], static_cast<T>(labels[i]));
  }
};

/// The problem as the solver sees it: a gradient alone.
template <class T>
struct gradient_of {
  using scalar = T;
  const problem& p;

  std::size_t size() const { return p.size(); }
  std::size_t dimension() const { return p.dimension(); }

  void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
    std::fill_n(out.data(), out.size(), T{0});
    for (const std::size_t i : rows) {
      const std::size_t first = i / p.height * p.width;
      const auto [even, odd] = p.loss(i, x.data() + first).slope;
      const double* const row = &p.features[i * p.width];
      T* const g = out.data() + first;
      for (std::size_t j = 0; j < p.width; ++j) g[j] += (j % 2 == 0 ? even : odd) * static_cast<T>(row[j]);
    }
  }
};

/// What sets a problem apart from a plain one, which is in double and has narrow, tall blocks.
struct traits {
  bool is_dense = false;      ///< One block of 48 to 100 coordinates.
  bool has_few_rows = false;  ///< Under 32, too few to show units, and often fewer than the coordinates.
  bool moves_twins = false;   ///< Twins are any two columns of any block, not columns 0 and 2 of block 0.
  bool is_float = false;
};

/// A sixth of the problems are dense, and a quarter are in float.
traits traits_from(std::uint64_t seed) {
  dice random(~seed);
  const bool is_dense = random.below(6) == 0;
  return {is_dense, random.below(is_dense ? 4 : 10) == 0, true, random.below(4) == 0};
}

double signal_of(model kind, const std::vector<double>& row, const std::vector<double>& truth) {
  std::array<double, 2> margins{};
  for (std::size_t j = 0; j < row.size(); ++j) margins[j % 2] += row[j] * truth[j];
  return kind == model::product ? margins[0] * margins[1] : margins[0] + margins[1];
}

/// Draws rows from a true x, with noise that may be 0. In one block a column may be a twin: an exact or near
/// copy of another.
void draw_rows(problem& made, bool moves_twins, dice& random) {
  const double noise = random.below(8) == 0 ? 0 : random.power_of_ten(-3, 0);
  const std::size_t twin = made.width > 2 ? random.below(6) : 5;  // 0: exact, 1 or 2: near.
  if (twin == 1 || twin == 2) made.dependent_digits = made.share_of_digits(1 + 6 * random.uniform());
  const double own_share = twin == 0 ? 0 : std::pow(10, -made.dependent_digits);
  const double unit_digits = random.below(3) == 0 ? 4 : 0;
  const bool has_start = made.kind == model::product || random.below(2) == 0;
  made.story += ", noise " + std::to_string(noise) + (unit_digits > 0 ? ", units" : "");
  if (twin <= 2) made.story += ", twins that differ by " + std::to_string(own_share);
  const std::size_t twins_block = moves_twins ? random.below(made.blocks) : 0;
  const std::size_t original = moves_twins ? random.below(made.width) : 0;
  const std::size_t copy = moves_twins ? (original + 1 + random.below(made.width - 1)) % made.width : 2;

  made.start.resize(made.dimension());
  for (std::size_t b = 0; b < made.blocks; ++b) {
    std::vector<double> truth(made.width);
    std::vector<double> units(made.width);
    for (std::size_t j = 0; j < made.width; ++j) {
      units[j] = random.power_of_ten(-unit_digits, unit_digits);
      truth[j] = random.normal() / std::sqrt(made.width);
      if (has_start) made.start[b * made.width + j] = random.normal() / std::sqrt(made.width) / units[j];
    }
    for (std::size_t i = 0; i < made.height; ++i) {
      std::vector<double> row(made.width);
      std::ranges::generate(row, [&] { return random.normal(); });
      if (b == twins_block && twin <= 2) row[copy] = row[original] + own_share * row[copy];
      std::ranges::transform(row, units, std::back_inserter(made.features), std::multiplies{});
      made.labels.push_back(signal_of(made.kind, row, truth) + noise * random.normal());
    }
  }
}

/// A problem with one of the six losses. Half have a penalty. Of the plain problems, one in ten has dozens of
/// parameters, and one in fifty has too many for its Hessian to be formed.
problem problem_from(std::uint64_t seed, const traits& wanted) {
  dice random(seed);
  problem made{.kind = static_cast<model>(random.below(model_names.size())), .width = 2 + random.below(7)};
  made.height = 4 * made.width + random.below(20);
  if (const std::size_t size = random.below(50); size <= 5)
    made.blocks = (size == 0 ? 1010 : 50 + random.below(50)) / made.width;
  if (wanted.is_dense) {
    made.blocks = 1;
    made.width = 48 + random.below(53);
    made.height = 2 * made.width + random.below(2 * made.width);
  }
  if (wanted.has_few_rows) {
    constexpr std::size_t most_rows = 31;
    const std::size_t merged = (made.blocks + most_rows - 1) / most_rows;
    made.width *= merged;
    made.blocks = (made.blocks + merged - 1) / merged;
    made.height = 1 + random.below(most_rows / made.blocks);
  }
  made.is_float = wanted.is_float;
  made.story = std::string(model_names[static_cast<std::size_t>(made.kind)]) + ", " +
               std::to_string(made.size()) + " × " + std::to_string(made.dimension()) + " in " +
               std::to_string(made.blocks) + (made.is_float ? ", float" : "");
  draw_rows(made, wanted.moves_twins, random);
  const std::size_t penalty = random.below(6);
  if (penalty == 0) made.l1 = random.power_of_ten(-5, -1) / static_cast<double>(made.blocks);
  if (penalty == 1) made.lower = 0;
  if (penalty == 2) made.lower = -(made.upper = random.power_of_ten(-1, 1));
  made.story += std::array{", L1", ", x ≥ 0", ", box", "", "", ""}[penalty];
  if (made.is_float) {
    for (auto* const numbers : {&made.features, &made.labels})
      for (double& number : *numbers) number = static_cast<float>(number);
    for (double* const bound : {&made.lower, &made.upper}) *bound = static_cast<float>(*bound);
  }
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
    std::vector<std::array<wide, 3>> curvatures;
    for (std::size_t i = first_row_; i < first_row_ + p_.height; ++i) {
      const row_loss<wide> loss = p_.loss(i, x.data());
      const double* const row = &p_.features[i * p_.width];
      for (std::size_t j = 0; j < x.size(); ++j) {
        const wide g = loss.slope[j % 2] * row[j];
        at.gradient[j] += g / p_.size();
        at.squares[j] += g * g / p_.size();
      }
      curvatures.push_back(loss.curvature);
    }
    for (std::size_t j = 0; j < x.size(); ++j)
      for (std::size_t k = 0; k <= j; ++k) {
        wide sum = 0;
        const double* row = &p_.features[first_row_ * p_.width];
        for (std::size_t i = 0; i < p_.height; ++i, row += p_.width)
          sum += curvatures[i][j % 2 + k % 2] * row[j] * row[k];
        at.hessian[j][k] = at.hessian[k][j] = sum / p_.size();
      }
    return at;
  }

  /// How far F + R falls from x under Newton's method on the free coordinates. A step that fails is damped.
  wide fall_from(wide_vector x) const {
    // As shares of the diagonal. The least damping hides only columns that agree to nine digits, or four in
    // float.
    constexpr std::array dampings{1e-17, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2};
    constexpr int most_steps = 20;
    const wide first = value(x);
    for (int steps = 0; steps < most_steps; ++steps) {
      const derivatives at = derivatives_at(x);
      wide_vector best = x;
      for (wide least = value(x); const double damping : dampings)
        if (const auto to = newton_point(x, at, std::pow(10, p_.share_of_digits(std::log10(damping))));
            to && value(*to) < least)
          least = value(best = *to);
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

  /// Where Newton's step ends, or first meets a kink. A coordinate at a kink is free if F + R falls away from
  /// the kink.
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
    const std::size_t n = among.size();
    for (std::size_t a = 0; a < n; ++a) {  // Elimination, in the upper triangle.
      const wide* const pivot_row = h[among[a]].data();
      if (!(pivot_row[among[a]] > 0)) return std::nullopt;
      for (std::size_t b = a + 1; b < n; ++b) {
        const wide factor = pivot_row[among[b]] / pivot_row[among[a]];
        g[among[b]] -= factor * g[among[a]];
        wide* const row = h[among[b]].data();
        for (std::size_t c = b; c < n; ++c) row[among[c]] -= factor * pivot_row[among[c]];
      }
    }
    wide_vector step(g.size());
    for (std::size_t a = n; a-- > 0;) {
      const std::size_t j = among[a];
      for (std::size_t b = a + 1; b < n; ++b) g[j] += h[j][among[b]] * step[among[b]];
      step[j] = -g[j] / h[j][j];
    }
    return step;
  }

  const problem& p_;
  std::size_t first_row_;
};

/// F(x) − F* as a share of what docs/fit.md promises, or infinity at a saddle.
double share_of_promise(const problem& p, const wide_vector& x, double tolerance) {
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
      rounding += curvature * std::pow(p.epsilon() * own[j], 2);
    }
  }
  // The gap is a difference of values of size 1, each rounded in extended precision.
  const wide resolution = 100 * std::numeric_limits<wide>::epsilon();
  return static_cast<double>(gap / (tolerance * dispersion / 2 + rounding_margin * rounding + resolution));
}

/// Where the fit ends, if it claims to have converged.
template <class T>
std::optional<wide_vector> claimed_minimizer(const problem& p, double tolerance) {
  fit_options<T> options{.tolerance = tolerance, .start = zeros<T>(p.dimension())};
  std::ranges::transform(p.start, options.start.data(), [](double entry) { return static_cast<T>(entry); });
  if (p.l1 > 0) options.penalty = l1_penalty(p.l1);
  if (std::isfinite(p.lower)) options.penalty = bounds(p.lower, p.upper);
  const fit_result<T> run = fit(gradient_of<T>{p}, options);
  if (run.stop != stop_reason::converged) return std::nullopt;
  return wide_vector(run.x.data(), run.x.data() + run.x.size());
}

struct tally {
  std::size_t problems = 0, resolvable = 0, gave_up = 0;
  double worst = 0;  ///< The greatest share of the promised gap.
};

/// Fits at the default tolerance and at a looser one.
void assert_sound(std::uint64_t seed, tally& count, const traits& wanted = {}) {
  // A problem is resolvable unless two unequal columns agree to more digits than this, or 2.7 in float. The
  // Hessian loses twice as many digits, which leaves it four.
  constexpr double resolvable_digits = 6;
  const problem p = problem_from(seed, wanted);
  RC_LOG() << p.story << '\n';
  const auto converges = [&](double tolerance) {
    const auto x = (p.is_float ? claimed_minimizer<float> : claimed_minimizer<double>)(p, tolerance);
    if (!x) return false;
    const double share = share_of_promise(p, *x, tolerance);
    RC_ASSERT(share <= 1);
    count.worst = std::max(count.worst, share);
    return true;
  };
  const bool at_default = converges(p.is_float ? fit_options<float>{}.tolerance : fit_options<>{}.tolerance);
  const bool at_looser = converges(std::pow(10, -2 - static_cast<int>(seed % (p.is_float ? 3 : 5))));
  RC_ASSERT(at_looser || !at_default);
  ++count.problems;
  if (p.dependent_digits > p.share_of_digits(resolvable_digits)) return;
  ++count.resolvable;
  count.gave_up += at_default ? 0 : 1;
}

TEST(OwnFitClaims, ConvergedMeansALocalMinimiserAtAnyTolerance) {
  tally count;
  check(is_soak() ? 500 : 200, [&] {
    const std::uint64_t seed = any_seed();
    // A large problem can take many seconds, so only the soak has any, and only a few.
    const traits wanted = traits_from(seed);
    RC_PRE(problem_from(seed, wanted).dimension() <= 100 || (is_soak() && seed % 10 == 0));
    RC_PRE(!wanted.is_dense || is_soak() || seed % 3 == 0);  // Each takes as long as twenty of the others.
    assert_sound(seed, count, wanted);
  });
  std::printf(
      "%zu problems; gave up on %zu of the %zu that their type resolves; at worst %.2g of the promise\n",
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
    const auto with_traits = [&](std::uint64_t seed) { assert_sound(seed, count, traits_from(seed)); };
    with_traits(41);    // Among 99 coordinates, some short step gives a steady difference by chance.
    with_traits(72);    // Cauchy's loss is even about an exact fit, which hides its curving from one side.
    with_traits(2130);  // A difference beside a bound must be as good as a central one.
    with_traits(630);   // The minimiser has far less rounding than the start.
    with_traits(3759);  // The same, and the steps stagnate.
    with_traits(1097);  // L1 pulls coordinates that F has ceased to depend on.
    with_traits(3996);  // A nearly exact fit slopes along a direction whose curvature float cannot show.
    with_traits(1060);  // A path that leaves a level valley rises on one side only.
    with_traits(3833);  // The same, between two equal columns.
  });
  EXPECT_EQ(count.gave_up, 0U);
}

}  // namespace
}  // namespace own_fit
