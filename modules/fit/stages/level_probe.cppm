/// Tells a minimum that has level directions from a plateau, and from a valley that falls for ever. Near x
/// they all look alike, so the probe follows those directions over many scales. It samples only straight and
/// geometric paths, so a plateau or a very slow fall can still pass for a minimum.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit:level_probe;
import :convergence;
import :level_directions;
import :level_paths;

namespace symsplit {

class level_probe {
 public:
  level_probe(const fit_context& fit, const local_hessian& h, const second_order_test& test,
              const level_directions& level)
      : x_(fit.run.x), start_(fit.first_point()), h_(h), test_(test), level_(level), gauge_(fit.problem, x_) {
    probe_coordinates();
    note_runaways(level.faint);
    for (std::size_t k = 0; k < level.valleys.size() && !lower; ++k) {
      const bool is_level = k < most_paths() && probe_valley(level.valleys[k]);
      // Where several valleys mix, a level one may hide another that is not. A small Jacobian shows runaways
      // better, so they are then left to `jacobian_witness`.
      if ((!is_level || level.valleys.size() > 1) && !fit.problem.user()->has_small_jacobian())
        note_runaways(level.involved_in(level.valleys[k]));
    }
    for (std::size_t k = 0; k < std::min(level.weak.size(), most_paths()) && !lower; ++k)
      probe_valley(level.weak[k]);
    std::ranges::sort(lost);
    lost.erase(std::ranges::unique(lost).begin(), lost.end());
  }

  std::optional<vector<>> lower;
  std::vector<std::size_t> lost;  ///< F is level along these coordinates here, but not everywhere.
  /// A valley along which F rose on one side only. The path may merely have left the valley's floor there.
  struct open_valley {
    std::vector<std::size_t> coordinates;
    path_point rise;
  };
  std::vector<open_valley> open_valleys;
  /// Other points of a straight valley. F is the same there, but may curve down.
  std::vector<vector<>> as_low;

 private:
  // Distances, as powers of two: from 2 % of x to about 1e14 times x.
  static constexpr double nearest = -6, farthest = 48;

  std::size_t most_paths() const { return gauge_.is_cheap() ? 8 : 2; }

  level_walk walk(const level_path& path) {
    level_walk made(gauge_, path);
    if (!lower && made.lower && !leads_farther_away(*made.lower)) lower = made.lower;
    return made;
  }

  bool leads_farther_away(const vector<>& to) const {
    for (std::size_t j = 0; j < to.size(); ++j)
      if (second_order_test::has_run_away(x_(j), start_(j)) && std::abs(to(j)) > std::abs(x_(j))) return true;
    return false;
  }

  /// x + 2ᵏs
  auto straight(const vector<>& s) const {
    return [this, s](double sign, double k) { return plus(x_, sign * std::exp2(k), s); };
  }

  /// A path that multiplies each xⱼ by 2^(k rateⱼ), and adds k ln 2 × restⱼ. It can follow a valley on which
  /// a product of coordinates is constant, and it visits every scale on the way to 0.
  auto geometric(const vector<>& rates, const vector<>& rest) const {
    return [this, rates, rest](double sign, double k) {
      const double t = sign * (k < 1 ? std::exp2(k - 1) : k) * std::log(2.0);  // It starts with short steps.
      vector<> to = x_;
      for (std::size_t j = 0; j < to.size(); ++j) to(j) = x_(j) * std::exp(t * rates(j)) + t * rest(j);
      return to;
    };
  }

  /// Probes the faint coordinates together, since some may act only jointly. Then probes a few of them alone.
  void probe_coordinates() {
    const std::vector<std::size_t>& faint = level_.faint;
    if (faint.empty()) return;
    const verdict together = probe_together(faint);
    if (faint.size() > 1 && (together != verdict::no_effect || gauge_.is_cheap()))
      for (const std::size_t& j : std::span(faint).first(std::min(faint.size(), most_paths())))
        if (!lower && probe_together({&j, 1}) == verdict::plateau) lost.push_back(j);
    if (together == verdict::plateau && (lost.empty() || faint.size() > most_paths())) lost = faint;
  }

  enum class verdict { no_effect, minimum, plateau };

  /// F may never change, or rise on both sides as x⁴ does; either is a valid minimum. x is on a plateau if F
  /// falls, stays level on one side only, or rises abruptly after a level stretch.
  verdict probe_together(std::span<const std::size_t> coordinates) {
    random_stream random(0);  // Unequal shares keep their effects from cancelling.
    auto s = zeros(x_.size());
    auto rates = zeros(x_.size());
    for (const std::size_t j : coordinates) {
      rates(j) = 1 - random.uniform() / 4;
      s(j) = rates(j) * (x_(j) == 0 ? 1 : x_(j));
    }
    const auto threshold = [&](const vector<>&) { return test_.allowed_gap() + gauge_.value_noise(); };
    const level_walk scaled = walk({geometric(rates, zeros(x_.size())), nearest, farthest, threshold});
    if (lower) return verdict::plateau;
    const level_walk shifted = walk({straight(s), nearest, farthest, threshold});
    if (scaled.is_level() && shifted.is_level()) return verdict::no_effect;
    // Shrinking x towards a minimum at 0 is level too, so only growing it counts.
    const bool is_open = scaled.open_side > 0 || shifted.open_side != 0;
    return is_open || shifted.is_abrupt || scaled.lower || shifted.lower ? verdict::plateau
                                                                         : verdict::minimum;
  }

  /// Returns whether F is level all along the straight or the geometric path in this direction.
  bool probe_valley(const vector<>& direction) {
    constexpr double beyond = 4;         // A power of two. Farther out, the direction's own error would show.
    constexpr double wall_share = 1e-3;  // Of F's scale.
    const double scale = test_.wanted.scale;
    const std::vector<std::size_t> places = level_.involved_in(direction);
    double size = std::sqrt(scale);  // x's size along the direction, in units of the diagonal.
    double fastest = 0;
    auto rates = zeros(x_.size());
    vector<> rest = direction;
    for (const std::size_t j : places) {
      const double own = std::abs(x_(j)) * std::sqrt(h_.magnitudes(j));
      size = std::max(size, own);
      if (!(own * own > wall_share * scale)) continue;  // xⱼ is as good as 0, and has no scale to follow.
      rates(j) = std::exchange(rest(j), 0) / x_(j);
      fastest = std::max(fastest, std::abs(rates(j)));
    }

    const auto threshold_at = [&](const vector<>& at) {
      const double extent = std::sqrt(h_.square_in_diagonal(h_.without_flat(at)));
      return test_.allowed_gap() + gauge_.value_noise() +
             correlated_errors * h_.epsilon * extent * (gauge_.has_values() ? std::sqrt(scale) : extent);
    };
    const level_walk shifted = walk({straight(plus(zeros(x_.size()), size, direction)), nearest, beyond,
                                     threshold_at, wall_share * scale, false});
    bool is_level = shifted.is_level();
    if (shifted.open_side != 0) open_valleys.push_back({places, shifted.first_rise});
    if (fastest > 0 && !lower) {
      for (double& rate : rates.storage()) rate = simplest_near(rate / fastest);
      symsplit::scale(rest, 1 / fastest);
      const level_walk scaled =
          walk({geometric(rates, rest), nearest, farthest, [&](const vector<>&) { return threshold_at(x_); },
                wall_share * scale, false});
      is_level |= scaled.is_level();
      if (scaled.open_side != 0) open_valleys.push_back({places, scaled.first_rise});
    }
    if (!lower && x_.size() < many_coordinates)
      for (const vector<>& point : across_zeros(direction, places))
        if (gauge_.allows(point) &&
            std::abs(gauge_.height(point, plus(point, -1, x_), 0)) <= threshold_at(point))
          as_low.push_back(gauge_.allowed(point));
    return is_level;
  }

  /// Rounds a rate to a nearby simple fraction. Products in models have simple powers, and over many scales
  /// even a slight error in a rate would leave the valley.
  static double simplest_near(double rate) {
    constexpr double denominator = 12, error = 1e-3;
    const double simple = std::round(rate * denominator) / denominator;
    return std::abs(rate - simple) < error ? simple : rate;
  }

  /// A few points along s, between and beyond the places where a coordinate crosses 0. The curvature across a
  /// valley tends to change sign at those places, as with two amplitudes that share one rate.
  std::vector<vector<>> across_zeros(const vector<>& s, std::span<const std::size_t> places) const {
    constexpr std::size_t most_crossings = 2;  // On each side.
    std::vector<vector<>> points;
    for (const double sign : {1.0, -1.0}) {
      std::vector<double> ahead;
      for (const std::size_t j : places)
        if (const double t = -sign * x_(j) / s(j); t > 0) ahead.push_back(t);
      std::ranges::sort(ahead);
      for (std::size_t k = 0; k < std::min(ahead.size(), most_crossings); ++k)
        points.push_back(
            plus(x_, sign * (k + 1 < ahead.size() ? (ahead[k] + ahead[k + 1]) / 2 : 2 * ahead[k]), s));
    }
    return points;
  }

  /// No path can follow every valley to its end, so a coordinate that has grown huge also counts as lost.
  void note_runaways(std::span<const std::size_t> coordinates) {
    for (const std::size_t j : coordinates)
      if (second_order_test::has_run_away(x_(j), start_(j))) lost.push_back(j);
  }

  vector<> x_, start_;
  const local_hessian& h_;
  const second_order_test& test_;
  const level_directions& level_;
  level_gauge gauge_;
};

}  // namespace symsplit
