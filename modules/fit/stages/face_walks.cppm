/// Looks along lines from x, within a face, for a point that is lower.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>
module symsplit:face_walks;
import :working_set;

namespace symsplit {

class face_walks {
 public:
  face_walks(fit_problem& problem, const vector<>& x, const face& on) : problem_(problem), x_(x), on_(on) {}

  vector<> point(const vector<>& s, double t) const { return problem_.normalized(on_.moved(s, t)); }

  /// The slope of F + R at `point(s, t)`, along the line from x, per unit of t.
  double slope_at(const vector<>& s, double t, bool is_probe) const {
    const vector<> there = point(s, t);
    const vector<> g = is_probe ? problem_.probe_gradient(there) : problem_.gradient(there);
    return dot(with_subgradient(problem_.penalty(), there, g), plus(there, -1, x_)) / std::abs(t);
  }

  /// Random mixtures of the directions are needed because F may fall along no single direction, like xyz at
  /// 0.
  std::optional<vector<>> among(const std::vector<vector<>>& directions, double t, double noise) const {
    constexpr std::size_t mixtures = 4;
    if (directions.empty()) return std::nullopt;
    random_stream random(0);
    std::vector<vector<>> tried(directions.size() > 1 ? mixtures : 0, zeros(x_.size()));
    for (vector<>& mixture : tried)
      for (const vector<>& s : directions)
        add_scaled(mixture, random.normal() / std::sqrt(directions.size()), s);
    tried.push_back(directions[0]);
    for (const double sign : {1.0, -1.0})
      for (const vector<>& s : tried)
        if (auto lower = walk(s, sign * t, noise)) return lower;
    return std::nullopt;
  }

  /// F may ignore a coordinate that R still pulls, as uv ignores v once u is held at 0. No curvature then
  /// gives its step a length. This moves all such coordinates towards 0 as far as R's kink, if F still
  /// ignores them there and halfway there.
  std::optional<vector<>> slide() const {
    constexpr double overshoot = 2;  // Times the way to 0, so that the proximal map surely ends on the kink.
    const vector<>& g = problem_.gradient(x_);
    std::vector<std::size_t> ignored;
    vector<> to = x_;
    for (const std::size_t j : on_.free) {
      if (g(j) != 0 || on_.residual(j) == 0 || on_.curvature(j) != 0) continue;
      ignored.push_back(j);
      to(j) = problem_.penalty().prox(j, x_(j), overshoot * std::abs(x_(j) / on_.residual(j)));
    }
    to = problem_.normalized(to);
    if (is_same_point(to, x_)) return std::nullopt;
    for (const vector<>& there : {to, problem_.normalized(plus(x_, 0.5, plus(to, -1, x_)))}) {
      const vector<> slopes = problem_.probe_gradient(there);
      if (!std::ranges::all_of(ignored, [&](std::size_t j) { return slopes(j) == 0; })) return std::nullopt;
    }
    return to;
  }

 private:
  /// The last of a few ever farther points at which F still falls by more than the noise, if any.
  std::optional<vector<>> walk(const vector<>& s, double t, double noise) const {
    constexpr int points = 4;  // The last of a level walk is then near the typical length.
    constexpr double growth = 4;
    std::optional<vector<>> lowest;
    for (int k = 1; k <= points; ++k, t *= growth) {
      const double slope = slope_at(s, t, true);
      if (!(slope <= noise) || (lowest && slope >= 0)) break;
      if (slope >= -noise) continue;
      lowest = point(s, t);
    }
    return lowest;
  }

  fit_problem& problem_;
  const vector<>& x_;
  const face& on_;
};

}  // namespace symsplit
