/// A quadratic model of F among the coordinates that a penalty may let move: a block of the Hessian and its
/// diagonal, with BFGS's corrections. Coordinate descent minimises its sum with the penalty.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <span>
#include <utility>
#include <vector>
module symsplit:working_model;
import :penalty;
import :vector;

namespace symsplit {

/// B = B₀ + Σₖ ± uₖuₖᵀ. Its vectors have an entry for each of its coordinates, of which the block's come
/// first.
class working_model {
  static constexpr std::size_t most_terms = 32;

 public:
  /// `block` gives the entries below the diagonal.
  working_model(std::vector<std::size_t> coordinates, vector<> diagonal, matrix<> block)
      : coordinates_(std::move(coordinates)),
        first_diagonal_(diagonal),
        diagonal_(std::move(diagonal)),
        block_(std::move(block)),
        terms_(size() * most_terms) {
    for (std::size_t i = 0; i < members(); ++i) {
      block_(i, i) = 0;
      for (std::size_t j = 0; j < i; ++j) block_(j, i) = block_(i, j);
    }
  }

  const std::vector<std::size_t>& coordinates() const { return coordinates_; }
  std::size_t size() const { return coordinates_.size(); }
  std::size_t members() const { return block_.shape(0); }
  const matrix<>& block() const { return block_; }
  bool is_full() const { return count_ == most_terms; }

  vector<> part_of(const vector<>& whole) const {
    auto part = zeros(size());
    for (std::size_t k = 0; k < size(); ++k) part(k) = whole(coordinates_[k]);
    return part;
  }

  vector<> times(const vector<>& s) const {
    partial_product made(*this);
    for (std::size_t k = 0; k < size(); ++k) made.add(k, s(k));
    auto image = zeros(size());
    for (std::size_t k = 0; k < size(); ++k) image(k) = made.at(k, s(k));
    return image;
  }

  /// Makes B s = y; or, where that would lose most of the curvature along s, goes part of the way (Powell).
  void learn(const vector<>& s, vector<> y) {
    const vector<> image = times(s);
    const double expected = dot(s, image);
    if (!(expected > 0) || is_full()) return;
    if (const double found = dot(s, y); found < expected / 10) {
      const double share = 0.9 * expected / (expected - found);
      scale(y, share);
      add_scaled(y, 1 - share, image);
    }
    add_term(y, dot(s, y));
    add_term(image, expected);
  }

  /// The z that minimises g·(z − x) + (stiffness/2) (z − x)ᵀB(z − x) + R(z), as nearly as this much work
  /// allows.
  vector<> minimizer(const vector<>& x, const vector<>& g, const any_penalty& penalty, double stiffness,
                     double work) const {
    const auto sweep_work = static_cast<double>(size() * (20 + 2 * count_) + members() * members());
    vector<> z = x;
    partial_product moved(*this);
    double total = 0;
    for (double sweeps = std::clamp(work / (sweep_work + 1), 20.0, 5000.0); sweeps > 0;) {
      double gain = 0;
      for (std::size_t k = 0; k < size(); ++k) {
        const double curvature = stiffness * std::max(diagonal_(k), 1e-6 * first_diagonal_(k));
        const double slope = g(k) + stiffness * moved.at(k, z(k) - x(k));
        const double next = penalty.prox(coordinates_[k], z(k) - slope / curvature, 1 / curvature);
        if (next == z(k)) continue;
        gain += curvature * (next - z(k)) * (next - z(k));
        moved.add(k, next - std::exchange(z(k), next));
      }
      total += gain;
      sweeps = gain > 1e-6 * total ? sweeps - 1 : 0;
    }
    return z;
  }

 private:
  /// B s, kept up as the entries of s change one at a time.
  class partial_product {
   public:
    explicit partial_product(const working_model& model)
        : b_(model), in_block_(model.members()), along_(most_terms) {}

    inline void add(std::size_t k, double change) {
      const double* const line = k < in_block_.size() ? &b_.block_.flat(k * in_block_.size()) : nullptr;
      for (std::size_t i = 0; line && i < in_block_.size(); ++i) in_block_[i] += change * line[i];
      for (std::size_t t = 0; t < b_.count_; ++t) along_[t] += change * b_.terms_[k * most_terms + t];
    }

    /// Entry k, given that of s.
    inline double at(std::size_t k, double own) const {
      const double* const u = &b_.terms_[k * most_terms];
      double added = 0;
      double taken = 0;
      for (std::size_t t = 0; t < b_.count_; t += 2) {
        added += u[t] * along_[t];
        taken += u[t + 1] * along_[t + 1];
      }
      return b_.first_diagonal_.flat(k) * own + (k < in_block_.size() ? in_block_[k] : 0) + (added - taken);
    }

   private:
    const working_model& b_;
    std::vector<double> in_block_, along_;
  };

  /// ± uuᵀ/size, with the signs in turn.
  void add_term(const vector<>& u, double extent) {
    for (std::size_t k = 0; k < size(); ++k) {
      const double entry = terms_[k * most_terms + count_] = u(k) / std::sqrt(extent);
      diagonal_(k) += count_ % 2 == 0 ? entry * entry : -entry * entry;
    }
    ++count_;
  }

  std::vector<std::size_t> coordinates_;
  vector<> first_diagonal_, diagonal_;  // Of B₀ and of B.
  matrix<> block_;
  std::vector<double> terms_;
  std::size_t count_ = 0;
};

}  // namespace symsplit
