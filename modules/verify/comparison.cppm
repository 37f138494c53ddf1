/// Judges a claimed slope by differences, which are believed only where they are shown to be sound.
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

/// A function of the distance t along a line, the first step to take, and the rounding of its values.
struct section {
  std::function<double(double)> at;
  double step = 0, noise = 0;

  derivative slope() const { return differentiate(at, step, noise); }
};

/// Of the relative error in a slope. Differences keep about half of the digits, and this asks for half of
/// those.
double resolution(double epsilon) { return std::pow(epsilon, 0.25); }

/// A claim about f′(t), which differences at t = 0 contradict. These are the ways in which they can mislead.
struct dispute {
  const section& f;
  const derivative& found;
  const std::function<double(double)>& claim;
  double claimed;

  /// An effect that is this much smaller than the disagreement does not explain it.
  double slight() const { return std::abs(claimed - found.value) / 8; }
  double chord(double h) const { return (f.at(h) - f.at(-h)) / (2 * h); }
  double bend(double h) const { return claim(h) - 2 * claimed + claim(-h); }

  /// These shares of the step are not in simple ratios, so no period or rounding grid fits them all.
  bool holds_within_the_step(const auto& holds) const {
    return std::ranges::all_of(std::array{0.97, 0.83, 0.61, 0.47, 0.31, 0.19},
                               [&](double share) { return holds(share * found.step); });
  }

  /// The step passed over a narrow peak or many periods, which bend the claim by more than this share of it.
  bool jumps_a_feature(double share) const {
    const double allowed = slight() + share * std::abs(claimed);
    return !holds_within_the_step([&](double h) { return std::abs(bend(h)) <= allowed; });
  }

  /// f is rounded more coarsely than was said, so other steps give other slopes.
  bool is_noisy() const {
    return !holds_within_the_step([&](double h) { return std::abs(chord(h) - found.value) <= slight(); });
  }

  /// Rounding holds a term of f still over the step, as in log cosh t near 0. Longer chords then part from
  /// the short one, and agree with Simpson's rule for the claim. It takes two, since one may do so by chance.
  bool is_frozen() const {
    // These span 10⁹, and a term that cancels can hide half of double's digits.
    constexpr int most_steps = 16;
    // Long chords of a bounded f tend to 0, which must not excuse a claim of 0.
    const double allowed = std::min(2 * slight(), std::abs(claimed) / 4);
    const auto agrees = [&](double h) { return std::abs(chord(h) - claimed - bend(h) / 6) < allowed; };
    double h = found.step;
    try {
      for (int k = 0; k < most_steps; ++k) {
        h *= 4;
        if (std::abs(chord(h) - found.value) <= slight()) continue;
        if (!(std::abs(bend(h)) <= std::abs(claimed - found.value))) break;  // Curvature parts them now.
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
  constexpr int most_tries = 4;  // Each starts below the step that misled the last.
  // A claim that still bends at the last try, but by less than this share, has noise of its own.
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
