/// The eigenvalues and eigenvectors of a scaled Hessian. An eigenvalue no larger than the error in the
/// entries is called faint, and so is its direction.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numbers>
#include <numeric>
#include <span>
#include <tuple>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:eigensystem;
import :scaled_hessian;

namespace symsplit {

class eigensystem {
 public:
  /// H u, by a difference with t times the usual step.
  using product = std::function<std::vector<double>(std::span<const double> u, double t)>;

  explicit eigensystem(const scaled_hessian& h) : is_remeasured_(h.size()) {
    std::tie(values_, vectors_) = h.diagonalized();
    for (std::size_t k = 0; k < h.size(); ++k)
      (std::abs(values_[k]) <= h.error() ? faint_ : clear_).push_back(k);
  }

  double value(std::size_t k) const { return values_[k]; }
  bool is_remeasured(std::size_t k) const { return is_remeasured_[k]; }
  std::span<const double> direction(std::size_t k) const { return {&vectors_(k, 0), values_.size()}; }
  double along(std::size_t k, std::span<const double> u) const {
    return std::inner_product(u.begin(), u.end(), direction(k).begin(), 0.0);
  }

  double faint_square(std::span<const double> u) const {
    double sum = 0;
    for (const std::size_t k : faint_) sum += std::pow(along(k, u), 2);
    return sum;
  }

  /// Measures the faint eigenvalues again, by differences along their own directions, which have no large
  /// terms to cancel. A new value is accepted only if it does not depend on the step, and error in the
  /// direction cannot explain it.
  void remeasure(const product& times) {
    constexpr double worst_misfit = 0.1;
    if (faint_.empty()) return;
    matrix<> turn = among_faint(images(times, 1));
    const matrix<> again = images(times, -std::numbers::e);
    if (!std::ranges::all_of(turn.storage(), [](double entry) { return std::isfinite(entry); })) return;
    const std::vector<double> measured = kernels::diagonalize(span_of(turn), faint_.size());
    const matrix<> unturned = vectors_;
    for (std::size_t a = 0; a < faint_.size(); ++a) {
      std::ranges::copy(mixture(turn, a, unturned), &vectors_(faint_[a], 0));
      const std::vector<double> image = mixture(turn, a, again);
      double misfit = std::abs(along(faint_[a], image) - measured[a]);
      for (const std::size_t k : clear_) misfit += std::pow(along(k, image), 2) / std::abs(values_[k]);
      is_remeasured_[faint_[a]] = misfit < worst_misfit * measured[a];
      if (is_remeasured_[faint_[a]]) values_[faint_[a]] = measured[a];
    }
  }

 private:
  /// H times each faint direction, in that direction's row.
  matrix<> images(const product& times, double t) const {
    matrix<> made = zero_matrix(values_.size());
    for (const std::size_t k : faint_) std::ranges::copy(times(direction(k), t), &made(k, 0));
    return made;
  }

  matrix<> among_faint(const matrix<>& images) const {
    const auto entry = [&](std::size_t a, std::size_t b) {
      return along(faint_[a], {&images(faint_[b], 0), values_.size()});
    };
    matrix<> block = zero_matrix(faint_.size());
    for (std::size_t a = 0; a < faint_.size(); ++a)
      for (std::size_t b = 0; b <= a; ++b) block(a, b) = block(b, a) = (entry(a, b) + entry(b, a)) / 2;
    return block;
  }

  std::vector<double> mixture(const matrix<>& weights, std::size_t a, const matrix<>& rows) const {
    std::vector<double> sum(values_.size());
    for (std::size_t b = 0; b < faint_.size(); ++b)
      for (std::size_t j = 0; j < sum.size(); ++j) sum[j] += weights(a, b) * rows(faint_[b], j);
    return sum;
  }

  std::vector<double> values_;
  matrix<> vectors_;  // One in each row.
  std::vector<std::size_t> faint_, clear_;
  std::vector<bool> is_remeasured_;
};

}  // namespace symsplit
