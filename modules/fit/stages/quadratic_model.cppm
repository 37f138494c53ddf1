/// The model of F that proximal steps minimise.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>
module symsplit:quadratic_model;
import :working_set;

namespace symsplit {

/// B = B₀ + Σₖ ± uₖuₖᵀ: the working set's Hessian, with BFGS's corrections. Its vectors have an entry for
/// each coordinate of the set.
class quadratic_model {
  static constexpr std::size_t most_terms = 32;  // Two for each step.

 public:
  quadratic_model(const working_set& set, double damping)
      : set_(set), first_diagonal_(zeros(set.coordinates().size())), terms_(size() * most_terms) {
    constexpr double ridge = 1e-11;  // Keeps B₀ definite where columns repeat.
    for (std::size_t k = 0; k < size(); ++k)
      first_diagonal_(k) =
          set.hessian().entry(set.coordinates()[k]).damped() * (1 + ridge + std::abs(damping));
    diagonal_ = first_diagonal_;
  }

  bool is_full() const { return count_ == most_terms; }

  double square_in_diagonal(const vector<>& s) const { return weighted_square(first_diagonal_, s); }

  vector<> times(const vector<>& s) const {
    partial_product made(*this);
    for (std::size_t k = 0; k < size(); ++k)
      if (s(k) != 0) made.add(k, s(k));
    auto image = zeros(size());
    for (std::size_t k = 0; k < size(); ++k) image(k) = made.at(k, s(k));
    return image;
  }

  /// The BFGS update, which makes B s = y. Where that would lose most of the curvature along s, the update
  /// goes only part of the way (Powell's damping).
  void learn(const vector<>& s, vector<> y) {
    constexpr double least_share = 0.1;
    const vector<> image = times(s);
    const double expected = dot(s, image);
    if (!(expected > 0) || is_full()) return;
    if (const double found = dot(s, y); found < least_share * expected) {
      const double share = (1 - least_share) * expected / (expected - found);
      scale(y, share);
      add_scaled(y, 1 - share, image);
    }
    add_term(y, dot(s, y));
    add_term(image, expected);
  }

  /// The product B s, updated as the entries of s change one at a time.
  class partial_product {
   public:
    explicit partial_product(const quadratic_model& model)
        : b_(model), in_block_(model.set_.members()), along_(most_terms) {}

    inline void add(std::size_t k, double change) {
      const double* const line = k < in_block_.size() ? &b_.set_.block().flat(k * in_block_.size()) : nullptr;
      for (std::size_t i = 0; line && i < in_block_.size(); ++i) in_block_[i] += change * line[i];
      for (std::size_t t = 0; t < b_.count_; ++t) along_[t] += change * b_.terms_[k * most_terms + t];
    }

    /// Entry k of B s, where `own` is entry k of s.
    inline double at(std::size_t k, double own) const {
      return b_.first_diagonal_.flat(k) * own + (k < in_block_.size() ? in_block_[k] : 0) +
             b_.correction(k, along_.data());
    }

   private:
    const quadratic_model& b_;
    std::vector<double> in_block_, along_;
  };

  const working_set& set() const { return set_; }
  std::size_t size() const { return first_diagonal_.size(); }

  /// The work of updating a `partial_product` once for every entry.
  std::size_t product_work() const { return 2 * size() * count_ + set_.block().size(); }

  double diagonal(std::size_t k) const {
    // Of B₀'s diagonal. Anything smaller may be the corrections' rounding.
    constexpr double least_share = 1e-6;
    return std::max(diagonal_(k), least_share * first_diagonal_(k));
  }

  /// The entries below the diagonal, among some members of the set.
  matrix<> among(std::span<const std::size_t> places) const {
    matrix<> b = submatrix(set_.block(), places);
    for (std::size_t i = 0; i < places.size(); ++i)
      for (std::size_t j = 0; j < i; ++j) b(i, j) += correction(places[i], &terms_[places[j] * most_terms]);
    return b;
  }

 private:
  /// Σₜ ± uₜ(k) weights[t]
  inline double correction(std::size_t k, const double* weights) const {
    const double* const u = &terms_[k * most_terms];
    double added = 0;
    double taken = 0;
    for (std::size_t t = 0; t < count_; t += 2) {
      added += u[t] * weights[t];
      taken += u[t + 1] * weights[t + 1];
    }
    return added - taken;
  }

  /// Adds ± uuᵀ/extent to B. The sign alternates, starting with +.
  void add_term(const vector<>& u, double extent) {
    for (std::size_t k = 0; k < size(); ++k) {
      const double entry = terms_[k * most_terms + count_] = u(k) / std::sqrt(extent);
      diagonal_(k) += count_ % 2 == 0 ? entry * entry : -entry * entry;
    }
    ++count_;
  }

  const working_set& set_;
  vector<> first_diagonal_, diagonal_;  // Of B₀ and of B.
  std::vector<double> terms_;
  std::size_t count_ = 0;
};

}  // namespace symsplit
