/// The active set of a penalty R: the coordinates that are held at its kinks. Among the rest, which are free,
/// F + R is smooth until a step meets another kink. Without a penalty all are free.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>
module symsplit:active_set;
import :fit_problem;
import :penalty_piece;

namespace symsplit {

/// A kink on a step s: at x + t s, the coordinate at index `place` reaches `value`.
struct kink {
  double t;
  std::size_t place;
  double value;
};

/// The active set among a list of coordinates. Every vector here is indexed by position in that list.
class active_set {
 public:
  active_set() = default;

  /// Holds every coordinate that is at a kink. g is F's gradient.
  active_set(const fit_problem& problem, std::span<const std::size_t> coordinates, const vector<>& x,
             const vector<>& g) {
    pieces_.reserve(coordinates.size());
    for (std::size_t k = 0; k < coordinates.size(); ++k)
      is_held_.push_back(pieces_.emplace_back(problem, coordinates[k], x(k), g(k)).is_kink());
  }

  static active_set at(fit_problem& problem, const vector<>& x) {
    return problem.penalty() ? active_set(problem, first_rows(x.size()), x, problem.gradient(x))
                             : active_set();
  }

  bool operator==(const active_set& other) const { return is_held_ == other.is_held_; }

  const penalty_piece& piece(std::size_t k) const { return pieces_[k]; }
  bool is_held(std::size_t k) const { return is_held_[k]; }
  bool holds_any() const { return std::ranges::count(is_held_, true) > 0; }
  void hold(std::size_t k) { is_held_[k] = true; }
  void release(std::size_t k, const penalty_piece& onto) {
    is_held_[k] = false;
    pieces_[k] = onto;
  }

  std::vector<std::size_t> free() const {
    std::vector<std::size_t> places = first_rows(pieces_.size());
    std::erase_if(places, [&](std::size_t k) { return is_held(k); });
    return places;
  }

  vector<> restricted(vector<> v) const {
    for (std::size_t k = 0; k < pieces_.size(); ++k) v(k) = is_held(k) ? 0 : v(k);
    return v;
  }

  /// R's gradient among the free coordinates, at a point on the same pieces.
  vector<> slopes_at(const vector<>& x) const {
    auto slopes = zeros(x.size());
    for (const std::size_t k : free()) slopes(k) = pieces_[k].slope_at(x(k));
    return slopes;
  }

  /// image + R″u
  vector<> with_curvature(vector<> image, const vector<>& u) const {
    for (std::size_t k = 0; k < pieces_.size(); ++k) image(k) += pieces_[k].curvature() * u(k);
    return image;
  }

  /// The kinks on the way from x to x + t s, for an x on these pieces.
  std::vector<kink> kinks_along(const vector<>& x, double t, const vector<>& s) const {
    std::vector<kink> met;
    for (std::size_t k = 0; k < pieces_.size(); ++k) {
      if (is_held(k) || s(k) == 0) continue;
      if (const std::optional<double> value = pieces_[k].kink_before(x(k) + t * s(k)))
        met.push_back({std::clamp((*value - x(k)) / s(k), 0.0, t), k, *value});
    }
    return met;
  }

  vector<> projected_move(const vector<>& x, double t, const vector<>& s) const {
    vector<> to = plus(x, t, s);
    for (const kink& met : kinks_along(x, t, s)) to(met.place) = met.value;
    return to;
  }

  std::optional<kink> first_kink(const vector<>& x, double t, const vector<>& s) const {
    const std::vector<kink> met = kinks_along(x, t, s);
    if (met.empty()) return std::nullopt;
    return std::ranges::min(met, {}, &kink::t);
  }

 private:
  std::vector<penalty_piece> pieces_;
  std::vector<bool> is_held_;
};

}  // namespace symsplit
