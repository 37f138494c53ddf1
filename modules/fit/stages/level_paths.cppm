/// Follows F over many scales, along a path through x that is level at first.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <exception>
#include <functional>
#include <optional>
#include <utility>
module symsplit:level_paths;
import :fit_problem;

namespace symsplit {

struct level_path {
  /// The point at distance 2ᵏ, in the path's own unit, on the side that `sign` gives.
  std::function<vector<>(double sign, double k)> point;
  double first, last;  ///< The range of k.
  /// The change in F, from x to a given point, that is too small to count.
  std::function<double(const vector<>&)> threshold;
  /// Two sides that both rise by this much are the walls of a valley, and need not be followed further.
  double wall = 0;
  bool follows_bounds = true;  ///< If false, the path ends at the first bound.
};

struct path_point {
  vector<> x;
  double height;  ///< Of F, above the path's start.
};

/// How F changes from one point to the next.
class level_gauge {
 public:
  level_gauge(fit_problem& problem, const vector<>& x)
      : problem_(problem), x_(x), value_(has_values() ? problem.probe_value(x) : 0) {}

  bool has_values() const { return problem_.shape().has_objective; }
  double value_noise() const { return correlated_errors * problem_.epsilon() * std::abs(value_); }
  const vector<>& x() const { return x_; }

  vector<> allowed(const vector<>& to) const {
    return problem_.normalized(allowed_by(problem_.penalty(), to));
  }
  bool allows(const vector<>& to) const { return is_same_point(allowed_by(problem_.penalty(), to), to); }

  /// F + R at `to`, minus F + R at x. Without values, this adds the slope along `move` to the height
  /// `before`. `move` leads from the previous point, along the path's tangent.
  double height(const vector<>& to, const vector<>& move, double before) const {
    try {
      if (has_values()) return problem_.probe_value(to) - value_;
      return before + dot(with_subgradient(problem_.penalty(), to, problem_.probe_gradient(to)), move);
    } catch (const std::exception&) {
      // A probe goes much farther than any step, so the problem may throw. That only ends the path.
      if (!problem_.is_alone()) throw;  // The other ranks have stopped.
      return NAN;
    }
  }

  /// Passes are cheap on small data, so the points of a path lie closer together.
  bool is_cheap() const {
    constexpr double few_entries = 1e6;
    return problem_.shape().entries <= few_entries;
  }
  double stride() const { return is_cheap() ? 1 : 4; }

 private:
  fit_problem& problem_;
  const vector<>& x_;
  double value_;
};

/// Follows both sides of a path in step, until F falls, or is seen to rise on both.
class level_walk {
 public:
  level_walk(const level_gauge& gauge, const level_path& path)
      : sides_{side{1, gauge.x()}, side{-1, gauge.x()}} {
    const auto is_settled = [&](const side& each) {
      return each.has_ended || (each.rises && each.height > path.wall);
    };
    const auto count = static_cast<int>((path.last - path.first) / gauge.stride());
    for (int turn = 0; turn <= count && !std::ranges::all_of(sides_, is_settled); ++turn) {
      const double k = path.first + turn * gauge.stride();
      for (side& each : sides_) {
        step(each, gauge, path, k, turn == 0);
        if (each.falls) {
          lower = steepest(each, gauge, path, k);
          return;
        }
      }
      compare(sides_[0], sides_[1], path);
      compare(sides_[1], sides_[0], path);
    }
  }

  std::optional<vector<>> lower;
  /// The sign of a side that stays level while the other rises, or 0. F may fall along it for ever.
  double open_side = 0;
  path_point first_rise{};  ///< Where the other side was first seen to rise.
  bool is_abrupt = false;   ///< F rises at the end of a level stretch, as from a plateau.

  bool is_level() const { return !lower && !sides_[0].rises && !sides_[1].rises; }

 private:
  struct side {
    double sign;
    vector<> point;
    double height = 0, threshold = 0;
    bool has_ended = false, rises = false, falls = false;
  };

  static vector<> tangent_move(const level_gauge& gauge, const level_path& path, double sign, double k) {
    constexpr double nudge = 1e-6;  // Of k.
    vector<> move = plus(path.point(sign, k), -1, path.point(sign, k - nudge));
    scale(move, gauge.stride() / nudge);
    return move;
  }

  void step(side& each, const level_gauge& gauge, const level_path& path, double k, bool is_first) {
    constexpr double steepest_power = 8;     // F rises no faster around a minimum like that of x⁴ or x⁶.
    constexpr double resolved_share = 1e-2;  // Of the threshold. A lower height may be lost to rounding.
    if (each.has_ended) return;
    const vector<> wanted = path.point(each.sign, k);
    vector<> to = gauge.allowed(wanted);
    const bool has_moved =
        is_finite(to) && !is_same_point(to, each.point) && (path.follows_bounds || gauge.allows(wanted));
    const double height =
        has_moved ? gauge.height(to, tangent_move(gauge, path, each.sign, k), each.height) : NAN;
    each.has_ended = !std::isfinite(height);
    if (each.has_ended) return;
    each.threshold = path.threshold(to);
    // Slopes that are far apart do not show how high a hill is.
    each.falls = height < -each.threshold && (gauge.has_values() || !each.rises);
    if (!each.rises && height > each.threshold) {
      each.rises = true;
      is_abrupt |= !is_first && height > std::exp2(steepest_power * gauge.stride()) *
                                             std::max(each.height, resolved_share * each.threshold);
    }
    each.point = std::move(to);
    each.height = height;
  }

  void compare(const side& high, const side& low, const level_path& path) {
    constexpr double lopsided = 1e3;  // An error in the path's direction would raise both sides alike.
    if (low.rises && low.height > path.wall) {
      if (open_side == low.sign) open_side = 0;
    } else if (high.rises && !low.has_ended && high.height > lopsided * std::max(low.height, low.threshold)) {
      if (open_side == 0) first_rise = {high.point, high.height};
      open_side = low.sign;
    }
  }

  /// Follows a falling side to where F falls fastest. Beyond that may lie another plateau.
  vector<> steepest(side each, const level_gauge& gauge, const level_path& path, double k) {
    for (double drop = 0; (k += gauge.stride()) <= path.last;) {
      side next = each;
      step(next, gauge, path, k, false);
      if (next.has_ended || !(each.height - next.height > drop)) break;
      drop = each.height - next.height;
      each = std::move(next);
    }
    return each.point;
  }

  std::array<side, 2> sides_;
};

}  // namespace symsplit
