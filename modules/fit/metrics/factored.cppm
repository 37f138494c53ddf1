module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <numeric>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:factored_metric;
import :errors;
import :local_hessian;
import :metric;
import :dependence;
import :vector;

namespace symsplit {

/// M⁻¹ = VᵀV, for a triangular V with V H Vᵀ ≈ I. Row j of V is the direction that column j adds to the
/// earlier ones, scaled to unit curvature.
class factored_metric {
 public:
  /// It resolves all that the data do, if H has a root. If not, a ridge hides the weakest directions.
  explicit factored_metric(const local_hessian& h) : p_(h.diagonal.size()), ridge_(p_) {
    const matrix<> formed = h.form();
    require_size("hessian", formed.size(), p_ * p_);
    if (h.for_each_root)
      resolve(h, formed);
    else
      factor_quickly(h, formed);
    assess_directions(h, v_, null_space_, quality_);
  }

  void solve(std::span<double> g) const { kernels::apply_gram(v_, g); }
  const metric_quality& quality() const { return quality_; }

  double square(std::span<double> s) const {
    kernels::solve_transposed(v_, s);
    return std::inner_product(s.begin(), s.end(), s.begin(), 0.0);
  }

  double along_null_space(std::span<double> g) const {
    double greatest = 0;
    for (const auto& z : null_space_)
      greatest = std::max(greatest, std::pow(std::inner_product(z.begin(), z.end(), g.begin(), 0.0), 2));
    return greatest;
  }

 private:
  static constexpr double least_shift = 1e-12;  // Above the rounding in a Gram matrix with a unit diagonal.

  std::span<const double> direction(std::size_t j) const { return {&v_[j * p_], p_}; }

  void factor_quickly(const local_hessian& h, const matrix<>& formed) {
    for (std::size_t j = 0; j < p_; ++j) ridge_[j] = entry_of(h, j).stiffened() - h.diagonal(j);
    const bool is_sharp = start(formed, quick_shift(h));
    quality_.least_ratio = is_sharp ? 0.5 : 0;
  }

  /// Factors H + a ridge at the level of rounding. The directions in which the ridge is most of the curvature
  /// are H's null space. They are then given curvature of their own, to hold x still along them.
  void resolve(const local_hessian& h, matrix<> formed) {
    const double noise = (4 + 2 * std::sqrt(p_)) * std::numeric_limits<double>::epsilon();  // Of V a.
    for (std::size_t j = 0; j < p_; ++j)
      ridge_[j] = entry_of(h, j).is_flat() ? 1 : noise * noise * shared_unit(h, j) + h.blur(j);
    std::vector<std::vector<double>> stiffeners;
    const auto factor = [&] {
      bool is_sharp = start(formed, least_shift);
      for (int round = 0; round < 5 && !is_sharp; ++round) is_sharp = refine(h, stiffeners);
      quality_.least_ratio = is_sharp ? 0.25 : 0;
    };
    factor();
    for (std::size_t j = 0; j < p_; ++j)
      if (!entry_of(h, j).is_flat() && weigh(direction(j), ridge_.data()) > 0.5) {
        null_space_.emplace_back(direction(j).begin(), direction(j).end());
        stiffeners.push_back(stiffener(h, direction(j)));
      }
    if (stiffeners.empty()) return;
    for (const auto& row : stiffeners) kernels::add_gram({formed.data(), formed.size()}, row, p_);
    factor();
  }

  /// Hⱼⱼ, or what it would be if the column varied for this output as it does for all. Dependent columns
  /// share a step by this measure, so that an output's coefficient cannot run off where it has no rows to
  /// hold it.
  static double shared_unit(const local_hessian& h, std::size_t j) {
    const std::size_t width = h.layout.width();
    double column = 0;
    double intercept = 0;
    for (std::size_t first = 0; first < h.layout.size() && h.layout.has_intercept(); first += width) {
      column += h.diagonal(first + j % width);
      intercept += h.diagonal(first + width - 1);
    }
    return std::max(h.diagonal(j),
                    intercept > 0 ? h.diagonal(j - j % width + width - 1) / intercept * column : 0);
  }

  /// A row of the size of the data's that is not orthogonal to z.
  std::vector<double> stiffener(const local_hessian& h, std::span<const double> z) const {
    std::vector<double> row(p_);
    double size = 0;
    for (std::size_t j = 0; j < p_; ++j) {
      row[j] = ridge_[j] * z[j];
      size += row[j] * (row[j] / entry_of(h, j).unit());
    }
    for (double& entry : row) entry /= std::sqrt(size);
    return row;
  }

  /// Sets V from the lower triangle of the formed H. Returns what `whiten` does.
  bool start(const matrix<>& formed, double shift) {
    std::vector<double> gram(formed.data(), formed.data() + formed.size());
    for (std::size_t j = 0; j < p_; ++j) gram[j * p_ + j] += ridge_[j];
    const bool is_sharp = whiten(gram, shift);
    v_ = std::move(gram);
    return is_sharp;
  }

  /// Forms V H Vᵀ from the rows of H's root, so that what the normal equations lost is now in the leading
  /// digits, and factors that. Each round resolves six more digits of the rows; the result is their QR factor
  /// (shifted Cholesky QR).
  bool refine(const local_hessian& h, const std::vector<std::vector<double>>& stiffeners) {
    std::vector<double> gram(p_ * p_);
    std::vector<double> rows;
    const auto flush = [&] {
      kernels::multiply_rows(rows, v_, p_);
      kernels::add_gram(gram, rows, p_);
      rows.clear();
    };
    const auto add = [&](std::span<const double> row) {
      if (rows.size() >= 256 * p_) flush();
      rows.insert(rows.end(), row.begin(), row.end());
    };
    h.for_each_root(add);
    for (const auto& row : stiffeners) add(row);
    for (std::size_t j = 0; j < p_; ++j) {
      std::vector<double> row(p_);
      row[j] = std::sqrt(ridge_[j]);
      add(row);
    }
    flush();
    const bool is_sharp = whiten(gram, least_shift);
    kernels::multiply_left(gram, v_, p_);
    return is_sharp;
  }

  /// G ← the V for which V (G + shift diag(G)) Vᵀ = I. The shift is raised until there is one. Returns
  /// whether it is a small part of the curvature in every direction.
  bool whiten(std::vector<double>& gram, double shift) const {
    std::vector<double> scales(p_);
    for (std::size_t j = 0; j < p_; ++j) scales[j] = 1 / std::sqrt(gram[j * p_ + j]);
    std::vector<double> v(gram.size());
    for (;; shift *= 100) {
      for (std::size_t i = 0; i < p_; ++i)
        for (std::size_t j = 0; j <= i; ++j)
          v[i * p_ + j] = i == j ? 1 + shift : gram[i * p_ + j] * scales[i] * scales[j];
      if (kernels::inverse_cholesky(v, p_)) break;
    }
    const bool is_sharp = shift * std::inner_product(v.begin(), v.end(), v.begin(), 0.0) < 0.1;
    for (std::size_t i = 0; i < v.size(); ++i) gram[i] = v[i] * scales[i % p_];
    return is_sharp;
  }

  std::size_t p_;
  std::vector<double> ridge_, v_;
  std::vector<std::vector<double>> null_space_;  // Each has unit curvature in the ridge.
  metric_quality quality_;
};

}  // namespace symsplit
