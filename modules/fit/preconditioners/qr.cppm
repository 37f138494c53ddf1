/// The preconditioner that confirms a minimum. A QR factor keeps the digits that forming H would lose. It
/// also shows which directions have no curvature, and how much the others amplify rounding.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <numeric>
#include <set>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:qr_preconditioner;
import :block_preconditioner;

namespace symsplit {

/// How far M can be trusted as a stand-in for the H that it was built from.
struct preconditioner_quality {
  double least_ratio = 0;    ///< A μ for which H ⪰ μM outside H's null space. 0 if none is known.
  double amplification = 0;  ///< eᵀM⁻¹e, for errors of relative size 1 in the terms of the gradient.
  double null_gap = 0;       ///< The most that λ‖x‖²/2 and a penalty could still fall along the null space.
  bool is_factored = false;  ///< M is a QR factor.
  bool has_null_space = false;
  bool is_doubtful = false;            ///< Some columns are independent only in their last few digits.
  std::vector<std::size_t> weakest{};  ///< The columns that are nearest to dependent, if any are near.
};

/// M⁻¹ = VᵀV, for a triangular V with V H Vᵀ ≈ I. Row j of V is the direction that column j adds to the
/// earlier ones, scaled to unit curvature. With H = AᵀA, V⁻ᵀ is the R of A's QR factorisation.
class qr_preconditioner {
  static constexpr double least_shift = 1e-12;  // Above the rounding in a Gram matrix with a unit diagonal.
  // V is sharp if the shift is under this share of every direction's curvature.
  static constexpr double sharp_share = 0.1;
  static constexpr double null_share = 0.5;   // A direction is null if the ridge gives more of its curvature.
  static constexpr int most_refinements = 5;  // Each resolves six more digits, and a double has sixteen.
  static constexpr double small_share = 1e-5;  // A smaller share of a direction may be only rounding in V.

 public:
  /// Factors H among `members`, which for a user's problem must be all the coordinates. A user's problem has
  /// no rows of A, so H itself is factored, with a ridge that hides the weakest directions.
  qr_preconditioner(const local_hessian& h, std::vector<std::size_t> members)
      : members_(std::move(members)), p_(members_.size()), ridge_(zeros(h.diagonal.size())) {
    if (h.form.whitened) {
      resolve(h, p_ == ridge_.size() ? h.form.whole() : h.form.whitened(identity(), members_));
    } else {
      for (std::size_t j = 0; j < p_; ++j) ridge_(j) = h.entry(j).damped() - h.diagonal(j);
      // The ridge may be half of M.
      quality_.least_ratio = start(h.form.whole(), h.cholesky_shift()) ? 0.5 : 0;
    }
    assess(h);
  }

  void solve(std::span<double> g) const {
    std::vector<double> part = gathered(g, members_);
    kernels::apply_gram(span_of(v_), part);
    std::ranges::copy(span_of(scattered(part)), g.begin());
  }

  const preconditioner_quality& quality() const { return quality_; }

  double along_null_space(const vector<>& g) const {
    double greatest = 0;
    for (const vector<>& z : null_space_) greatest = std::max(greatest, std::pow(dot(z, g), 2));
    return greatest;
  }

  /// The greatest |g·z| / Σ |gⱼzⱼ| over the null directions z. It is 0 if the terms cancel.
  double null_imbalance(const vector<>& g) const {
    double greatest = 0;
    for (const vector<>& z : null_space_) {
      double terms = 0;
      for (const std::size_t j : members_) terms += std::abs(g(j) * z(j));
      if (terms > 0) greatest = std::max(greatest, std::abs(dot(g, z)) / terms);
    }
    return greatest;
  }

  const std::vector<vector<>>& null_space() const { return null_space_; }

  vector<> null_descent(const vector<>& g) const {
    auto s = zeros(ridge_.size());
    for (const vector<>& z : null_space_) add_scaled(s, -dot(z, g), z);
    return s;
  }

 private:
  vector<> scattered(std::span<const double> part) const {
    auto whole = zeros(ridge_.size());
    for (std::size_t k = 0; k < p_; ++k) whole(members_[k]) = part[k];
    return whole;
  }

  vector<> direction(std::size_t k) const { return scattered(span_of(v_).subspan(k * p_, p_)); }

  vector<> identity() const {
    auto v = zeros(p_ * p_);
    for (std::size_t k = 0; k < p_; ++k) v(k * p_ + k) = 1;
    return v;
  }

  /// Factors H plus a ridge at the level of rounding. The directions in which the ridge gives most of the
  /// curvature count as H's null space. Each then gets an extra row in A, which holds x still along it. With
  /// dependent columns all this takes up to a dozen products of the sample.
  ///
  /// Columns that are dependent to within rounding thus count as exactly dependent, although huge
  /// coefficients that cancel could lower F in exact arithmetic. With several classes and λ = 0, such columns
  /// can also hide a small fall in a few rows that are fitted almost perfectly.
  void resolve(const local_hessian& h, matrix<> formed) {
    // The relative error in V a, whose sums of p terms err by about √p ulps.
    const double noise = (margin_ulps + 2 * std::sqrt(p_)) * std::numeric_limits<double>::epsilon();
    for (const std::size_t j : members_)
      ridge_(j) = h.entry(j).is_flat() ? 1 : noise * noise * h.diagonal(j) + h.floors(j);
    std::vector<vector<>> holding_rows;
    const auto factor = [&] {
      bool is_sharp = start(formed, least_shift);
      for (int k = 0; k < most_refinements && !is_sharp; ++k) is_sharp = refine(h, holding_rows);
      quality_.least_ratio = is_sharp ? 0.25 : 0;  // The ridge and the holding rows may each halve it.
    };
    factor();
    for (std::size_t k = 0; k < p_; ++k)
      if (!h.entry(members_[k]).is_flat() && weighted_square(ridge_, direction(k)) > null_share)
        holding_rows.push_back(row_along(h, null_space_.emplace_back(direction(k))));
    if (holding_rows.empty()) return;
    for (const vector<>& row : holding_rows)
      kernels::add_gram(span_of(formed), gathered(span_of(row), members_), p_);
    factor();
  }

  /// A row for A that is about as large as the data's, and is not orthogonal to z.
  vector<> row_along(const local_hessian& h, vector<> z) const {
    double size = 0;
    for (const std::size_t j : members_) {
      z(j) *= ridge_(j);
      size += z(j) * (z(j) / h.entry(j).unit());
    }
    scale(z, 1 / std::sqrt(size));
    return z;
  }

  /// Sets V from the lower triangle of H. Returns whether V is sharp.
  bool start(matrix<> gram, double shift) {
    for (std::size_t j = 0; j < p_; ++j) gram(j, j) += ridge_(members_[j]);
    const bool is_sharp = whiten(gram, shift);
    v_ = as_vector(std::move(gram));
    return is_sharp;
  }

  /// Improves V by one round of shifted Cholesky QR. V H Vᵀ is formed from the rows of A, which recovers
  /// digits that forming H lost, and is then factored.
  bool refine(const local_hessian& h, const std::vector<vector<>>& holding_rows) {
    matrix<> gram = h.form.whitened(v_, members_);
    add_whitened(gram, span_of(v_), members_, [&](const row_visitor& visit) {
      for (const vector<>& row : holding_rows) visit(span_of(row));
      visit_diagonal_roots(ridge_, visit);
    });
    const bool is_sharp = whiten(gram, least_shift);
    kernels::multiply_left(span_of(gram), span_of(v_), p_);
    return is_sharp;
  }

  /// Replaces G with the V for which V (G + shift diag(G)) Vᵀ = I, raising the shift until that V exists.
  /// Returns whether V is sharp.
  bool whiten(matrix<>& gram, double shift) const {
    std::vector<double> scales(p_);
    for (std::size_t j = 0; j < p_; ++j) scales[j] = 1 / std::sqrt(gram(j, j));
    std::vector<double> v(gram.size());
    for (;; shift *= shift_growth) {
      for (std::size_t i = 0; i < p_; ++i)
        for (std::size_t j = 0; j <= i; ++j)
          v[i * p_ + j] = i == j ? 1 + shift : gram.flat(i * p_ + j) * scales[i] * scales[j];
      if (kernels::inverse_cholesky(v, p_)) break;
    }
    for (std::size_t i = 0; i < v.size(); ++i) gram.flat(i) = v[i] * scales[i % p_];
    return shift * std::inner_product(v.begin(), v.end(), v.begin(), 0.0) < sharp_share;
  }

  /// The coordinates that a centred direction involves.
  static std::vector<std::size_t> support(const local_hessian& h, const vector<>& centred) {
    const vector<> z = h.uncentred_step(centred);
    const double total = h.square_in_diagonal(z);
    std::vector<std::size_t> found;
    for (std::size_t j = 0; j < z.size(); ++j)
      if (h.magnitudes(j) * z(j) * z(j) > small_share * total) found.push_back(j);
    return found;
  }

  /// The most that F can fall along the null space: λxⱼ²/2 for each coefficient that changes there.
  double null_gap(const local_hessian& h) const {
    std::set<std::size_t> changing;
    for (const vector<>& centred : null_space_) {
      vector<> z = h.uncentred_step(centred);
      for (std::size_t j = 0; j < z.size(); ++j)
        z(j) = j % h.layout.width() < h.layout.penalized() ? std::abs(z(j)) : 0;
      const double greatest = std::ranges::max(span_of(z));
      for (const std::size_t j : members_)
        if (z(j) > small_share * greatest) changing.insert(j);
    }
    double gap = 0;
    for (const std::size_t j : changing) gap += h.l2 / 2 * h.point(j) * h.point(j);
    return gap;
  }

  /// A direction is doubtful if the data determine under half the digits of its curvature, or the Hessian's
  /// products under one digit. In double, that means columns that are independent only past about their
  /// twelfth digit.
  ///
  /// If the direction's column is also in a null direction, the data must determine four digits more. The two
  /// directions may then both be real, in a series of ever weaker ones such as powers of a column give.
  void assess(const local_hessian& h) {
    constexpr double one_digit = 0.1;
    constexpr double four_digits = 1e-4;
    const double half_the_digits = std::sqrt(h.epsilon);
    std::set<std::size_t> dependent;
    for (const vector<>& z : null_space_)
      for (const std::size_t j : support(h, z)) dependent.insert(j);
    quality_.has_null_space = !null_space_.empty();
    if (h.l2 > 0) quality_.null_gap = null_gap(h);

    double worst = 1 / half_the_digits;
    for (std::size_t k = 0; k < p_; ++k) {
      const vector<> z = direction(k);
      const double amplification = h.square_in_diagonal(h.uncentred_step(z));
      const double rounding_share = weighted_square(h.floors, z);  // Of z's curvature.
      quality_.amplification += amplification;
      quality_.is_doubtful |=
          rounding_share > half_the_digits * (dependent.contains(members_[k]) ? four_digits : 1) ||
          h.epsilon * std::sqrt(amplification) > one_digit;
      const double weakness = std::max(amplification, rounding_share / (h.epsilon * h.epsilon));
      if (weakness <= worst) continue;
      worst = weakness;
      std::set<std::size_t> columns;
      for (const std::size_t i : support(h, z)) columns.insert(i % h.layout.width());
      quality_.weakest.assign(columns.begin(), columns.end());
    }
  }

  std::vector<std::size_t> members_;
  std::size_t p_;
  vector<> ridge_, v_;
  std::vector<vector<>> null_space_;  // Each has unit curvature in the ridge.
  preconditioner_quality quality_{.is_factored = true};
};

}  // namespace symsplit
