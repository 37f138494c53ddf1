/// Checks a claimed slope against finite differences. A disagreement counts only if shorter and longer steps
/// confirm it. The longer steps may leave the options' `radius`.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <exception>
#include <functional>
module symsplit.verify:comparison;
import :derivative;

namespace symsplit {

/// Agreement is `sharp` if a small error in the claim would have shown, and otherwise `vague`.
enum class verdict { wrong, vague, sharp };

struct comparison {
  verdict is = verdict::vague;
  double claimed = 0, found = 0;
  double step = 0;  ///< The first step of the differences that were believed.
};

/// A function of the distance t along a line. `step` is the first step to take, and `noise` is the rounding
/// of the function's values.
struct section {
  std::function<double(double)> at;
  double step = 0, noise = 0;

  derivative slope() const { return differentiate(at, step, noise); }
};

/// The relative error in a slope that a sharp check must detect: about 1e-4 in double and 2e-2 in float.
/// Differences keep about half of the digits, and this asks for half of those.
double resolution(double epsilon) { return std::pow(epsilon, 0.25); }

/// A claimed f′ that the differences at t = 0 contradict. The members test how differences can mislead.
struct dispute {
  const section& f;
  const derivative& found;
  const std::function<double(double)>& claim;
  double claimed;

  /// An effect below this size is too small to explain the disagreement.
  double slight() const { return std::abs(claimed - found.value) / 8; }
  double chord(double h) const { return (f.at(h) - f.at(-h)) / (2 * h); }
  double bend(double h) const { return claim(h) - 2 * claimed + claim(-h); }

  /// Whether `holds` is true at several fractions of the step. The fractions are not in simple ratios, so no
  /// period or rounding grid fits them all.
  bool holds_within_the_step(const auto& holds) const {
    return std::ranges::all_of(std::array{0.97, 0.83, 0.61, 0.47, 0.31, 0.19},
                               [&](double share) { return holds(share * found.step); });
  }

  /// Whether the step passed over a narrow peak or many periods. The sign of that is a claimed slope that
  /// bends, within the step, by more than this share of itself.
  bool jumps_a_feature(double share) const {
    const double allowed = slight() + share * std::abs(claimed);
    return !holds_within_the_step([&](double h) { return std::abs(bend(h)) <= allowed; });
  }

  /// Whether f is rounded more coarsely than its `noise` says, so that other steps give other slopes.
  bool is_noisy() const {
    return !holds_within_the_step([&](double h) { return std::abs(chord(h) - found.value) <= slight(); });
  }

  /// Whether rounding keeps a term of f constant over the step, as in log cosh t near 0. Longer chords then
  /// differ from the short one, and agree with Simpson's rule for the claim. Two must agree, since one may do
  /// so by chance.
  bool is_frozen() const {
    // These steps span a factor of 10⁹, since a term that cancels can hide half of double's digits.
    constexpr int most_steps = 16;
    // Long chords of a bounded f tend to 0, which must not excuse a claim of 0.
    const double allowed = std::min(2 * slight(), std::abs(claimed) / 4);
    const auto agrees = [&](double h) { return std::abs(chord(h) - claimed - bend(h) / 6) < allowed; };
    double h = found.step;
    try {
      for (int k = 0; k < most_steps; ++k) {
        h *= 4;
        if (std::abs(chord(h) - found.value) <= slight()) continue;
        if (!(std::abs(bend(h)) <= std::abs(claimed - found.value))) break;  // Curvature now dominates.
        if (agrees(h) && agrees(2 * h)) return true;
      }
    } catch (const std::exception&) {
      return false;  // The problem refuses a point so far off.
    }
    return false;
  }
};

/// Compares f′(0) with `claimed`, which is claim(0), and may be out by `rounding`.
comparison compare(section f, double claimed, const std::function<double(double)>& claim, double rounding,
                   double epsilon) {
  constexpr int most_tries = 4;  // Each try starts below the step that misled the one before.
  // On the last try, a bend in the claim below this share is taken for the claim's own noise.
  constexpr double roughness = 0.25;
  for (int tries = 0; tries < most_tries; ++tries) {
    const derivative found = f.slope();
    if (!std::isfinite(found.error)) break;
    if (found.allows(claimed, rounding)) {
      const bool is_sharp = found.tolerance(rounding) < resolution(epsilon) * std::abs(claimed);
      return {is_sharp ? verdict::sharp : verdict::vague, claimed, found.value, f.step};
    }
    const dispute differences{f, found, claim, claimed};
    if (!differences.jumps_a_feature(tries + 1 < most_tries ? resolution(epsilon) : roughness)) {
      if (differences.is_noisy() || differences.is_frozen()) break;
      return {verdict::wrong, claimed, found.value, f.step};
    }
    f.step = found.step / 4;
  }
  return {};
}

}  // namespace symsplit
