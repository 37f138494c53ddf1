/// Lazy updates for sparse rows. While no batch touches a column, its (x, v) follows a linear map A that is
/// the same for all columns. So each column stores a z with (x, v) = P z. A step then only multiplies the
/// shared 2 × 2 matrix P, the frame, by A.
module;
#include <algorithm>
#include <cmath>
#include <optional>

#include "kernels/sparse_pairs.hpp"
module symsplit:frame;
import :linear_step;

namespace symsplit {

using two_numbers = kernels::pair;

/// A 2 × 2 matrix, by columns.
struct pair_map {
  two_numbers first{1, 0}, second{0, 1};

  inline two_numbers operator()(two_numbers z) const { return first * z[0] + second * z[1]; }
  pair_map after(const pair_map& inner) const { return {(*this)(inner.first), (*this)(inner.second)}; }

  pair_map inverse() const {
    const double determinant = first[0] * second[1] - second[0] * first[1];
    return {two_numbers{second[1], -first[1]} / determinant, two_numbers{-second[0], first[0]} / determinant};
  }
};

inline double inner_product(two_numbers a, two_numbers b) { return a[0] * b[0] + a[1] * b[1]; }

/// A step on (x, v), for the gradient λx + g.
struct pair_step {
  pair_map map;
  two_numbers kick, point;

  pair_step(const linear_step& rule, double l2)
      : kick{rule.of_g[0], rule.of_g[1]}, point{rule.point[0], rule.point[1]} {
    map = {two_numbers{rule.of_x[0], rule.of_x[1]} + kick * (l2 * point[0]),
           two_numbers{rule.of_v[0], rule.of_v[1]} + kick * (l2 * point[1])};
  }
};

/// The frame P. Friction shrinks one direction of P faster than the other, so in time P z would lose its
/// digits to cancellation, or z would overflow. P must then be restarted, at a cost of O(d). Where possible P
/// starts as A's eigenvectors: nothing cancels along them, so restarts are far rarer.
class frame {
 public:
  explicit frame(const pair_step& step) : step_(step) {
    const auto [a, b] = step.map;
    const double half = (a[0] - b[1]) / 2;
    const double gap = half + std::copysign(std::sqrt(half * half + a[1] * b[0]), half);  // NaN if complex.
    const pair_map eigenvectors{two_numbers{1, a[1] / gap}, two_numbers{-b[0] / gap, 1}};
    if (!(cancellation(eigenvectors) < most_cancellation / 2)) return;
    start_ = now_ = eigenvectors;
    eigenvalues_ = two_numbers{a[0] + a[1] * b[0] / gap, b[1] - a[1] * b[0] / gap};
  }

  const pair_map& matrix() const { return now_; }
  two_numbers kick() const { return now_.inverse()(step_.kick); }  ///< What a unit gradient adds to z.
  /// The gradient is taken at point() · z.
  two_numbers point() const {
    return two_numbers{inner_product(step_.point, now_.first), inner_product(step_.point, now_.second)};
  }

  /// Takes a step. Returns whether P is still fit for use.
  bool advance() {
    now_ = eigenvalues_ ? pair_map{now_.first * (*eigenvalues_)[0], now_.second * (*eigenvalues_)[1]}
                        : step_.map.after(now_);
    const auto is_moderate = [](two_numbers column) {
      return std::abs(std::log10(inner_product(column, column))) < 200;
    };
    return is_moderate(now_.first) && is_moderate(now_.second) && cancellation(now_) < most_cancellation;
  }

  /// Takes a step with a map other than A. P must be restarted afterwards.
  void advance_by(const pair_map& other) { now_ = other.after(now_); }

  /// Restarts P, and returns the map that must then be applied to each z.
  pair_map restart() {
    const pair_map change = start_.inverse().after(now_);
    now_ = start_;
    return change;
  }

 private:
  static constexpr double most_cancellation = 1000;

  /// The cancellation when a gradient's effect on x is computed through p: the size of the two terms, over
  /// the size of the effect.
  double cancellation(const pair_map& p) const {
    const two_numbers u = p.inverse()(step_.kick);
    return (std::abs(p.first[0] * u[0]) + std::abs(p.second[0] * u[1])) /
           (std::abs(step_.kick[0]) + std::abs(step_.map.second[0] * step_.kick[1]));
  }

  pair_step step_;
  pair_map start_, now_;
  std::optional<two_numbers> eigenvalues_;
};

}  // namespace symsplit
