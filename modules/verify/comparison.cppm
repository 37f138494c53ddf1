/// Judges a claimed slope by differences, which are believed only where they are shown to be sound.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
module symsplit.verify:comparison;
import :derivative;

namespace symsplit {

/// Agreement is `sharp` if a small error in the claim would have shown, and otherwise `vague`.
enum class verdict { wrong, vague, sharp };

struct comparison {
  verdict is = verdict::vague;
  double claimed = 0, found = 0;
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

/// Whether a disagreement is more than an accident of the step. The step may have jumped over a feature, and
/// then the claim bends within it. Or f is noisier than was said, and then other steps give other slopes.
bool is_confirmed(const section& f, const derivative& found, const std::function<double(double)>& claim,
                  double epsilon) {
  // They are not in simple ratios, so no period or rounding grid fits them all.
  constexpr std::array shares{0.97, 0.83, 0.61, 0.47, 0.31, 0.19};
  constexpr double margin = 8;  // Doubts this many times smaller than the disagreement cannot explain it.
  const double claimed = claim(0);
  const double doubt = std::abs(claimed - found.value) / margin;
  return std::ranges::all_of(shares, [&](double share) {
    const double h = share * found.step;
    return std::abs((f.at(h) - f.at(-h)) / (2 * h) - found.value) <= doubt &&
           std::abs(claim(h) - 2 * claimed + claim(-h)) <= doubt + resolution(epsilon) * std::abs(claimed);
  });
}

/// Compares f′(0) with `claimed`, which is claim(0), and may be out by `rounding`.
comparison compare(section f, double claimed, const std::function<double(double)>& claim, double rounding,
                   double epsilon) {
  constexpr int most_tries = 4;  // Each starts below the step that misled the last.
  for (int tries = 0; tries < most_tries; ++tries) {
    const derivative found = f.slope();
    if (!std::isfinite(found.error)) break;
    if (found.allows(claimed, rounding)) {
      const bool is_sharp = found.tolerance(rounding) < resolution(epsilon) * std::abs(claimed);
      return {is_sharp ? verdict::sharp : verdict::vague, claimed, found.value};
    }
    if (is_confirmed(f, found, claim, epsilon)) return {verdict::wrong, claimed, found.value};
    f.step = found.step / 4;
  }
  return {};
}

}  // namespace symsplit
