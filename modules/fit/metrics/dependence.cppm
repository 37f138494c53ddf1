/// What the directions of a factored metric say about the columns.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <set>
#include <span>
#include <vector>
module symsplit:dependence;
import :local_hessian;
import :metric;

namespace symsplit {

constexpr double small_share = 1e-5;  // Of a direction. The rounding in V leaves smaller ones.

/// zᵀ diag(d) z
double weigh(std::span<const double> z, const double* d) {
  double sum = 0;
  for (const double entry : z) sum += *d++ * entry * entry;
  return sum;
}

std::vector<double> uncentred(const local_hessian& h, std::span<const double> direction) {
  std::vector<double> z(direction.begin(), direction.end());
  h.centre_step(z, -1);
  return z;
}

/// The coordinates whose terms in the margins are not small beside the others'.
std::vector<std::size_t> support(const local_hessian& h, std::span<const double> z) {
  const double total = weigh(z, h.magnitudes.data());
  std::vector<std::size_t> found;
  for (std::size_t j = 0; j < z.size(); ++j)
    if (h.magnitudes(j) * z[j] * z[j] > small_share * total) found.push_back(j);
  return found;
}

/// At most, F falls along the null space by the penalty on the coefficients that change there.
double penalty_gap(const local_hessian& h, const std::vector<std::vector<double>>& null_space) {
  std::set<std::size_t> free;
  const auto is_penalized = [&](std::size_t j) { return j % h.layout.width() < h.layout.penalized(); };
  for (const auto& direction : null_space) {
    const auto z = uncentred(h, direction);
    double greatest = 0;
    for (std::size_t j = 0; j < z.size(); ++j)
      greatest = std::max(greatest, is_penalized(j) ? std::abs(z[j]) : 0);
    for (std::size_t j = 0; j < z.size(); ++j)
      if (is_penalized(j) && std::abs(z[j]) > small_share * greatest) free.insert(j);
  }
  double gap = 0;
  for (const std::size_t j : free) gap += h.convexity / 2 * h.point(j) * h.point(j);
  return gap;
}

/// Fills in all of the quality but its least ratio. `v` holds directions of unit curvature, one in each row.
void assess_directions(const local_hessian& h, std::span<const double> v,
                       const std::vector<std::vector<double>>& null_space, metric_quality& quality) {
  const std::size_t p = h.diagonal.size();
  const double epsilon_squared = h.epsilon * h.epsilon;
  std::set<std::size_t> dependent;
  for (const auto& direction : null_space)
    for (const std::size_t j : support(h, uncentred(h, direction))) dependent.insert(j);
  if (h.convexity > 0) quality.null_gap = penalty_gap(h, null_space);

  double worst = 1 / std::sqrt(h.epsilon);
  for (std::size_t j = 0; j < p; ++j) {
    const auto direction = v.subspan(j * p, p);
    const auto z = uncentred(h, direction);
    const double amplification = weigh(z, h.magnitudes.data());
    const double blurred =
        weigh(direction, h.blur.data());  // The share of its curvature that may be rounding.
    quality.amplification += amplification;
    // A direction needs its data to hold half the digits of its curvature, and the Hessian's products one
    // digit of it. Where its column is also in a null direction it needs more: the two may be neighbours in a
    // series of ever weaker real ones, as powers give.
    const double limit = std::sqrt(h.epsilon) * (dependent.contains(j) ? 1e-4 : 1);
    quality.doubtful |= blurred > limit || epsilon_squared * amplification > 0.1 * 0.1;

    const double weakness = std::max(amplification, blurred / epsilon_squared);
    if (weakness <= worst) continue;
    worst = weakness;
    std::set<std::size_t> columns;
    for (const std::size_t i : support(h, z)) columns.insert(i % h.layout.width());
    quality.weakest.assign(columns.begin(), columns.end());
  }
}

}  // namespace symsplit
