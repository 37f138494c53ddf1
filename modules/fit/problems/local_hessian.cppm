/// The Hessian of some rows at some point, from which a preconditioner is built.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:local_hessian;
import :coefficients;
import :matrices;

namespace symsplit {

enum class hessian_use {
  convex_steps,     ///< Only to scale steps, so a loss may give a smoother curvature than its own.
  nonconvex_steps,  ///< To scale steps where F may not be convex. H is made positive definite.
  proximal_steps,   ///< To scale steps under a penalty. Only a free intercept may be used for centring.
  rough_steps,      ///< Only to find a user's units, so a cheap estimate of the diagonal is enough.
  confirming,       ///< To confirm a convex minimum, which needs the true Hessian.
};

/// Estimates of rounding assume independent errors. Sums over sorted rows can err this many times more.
constexpr double correlated_errors = 100;
constexpr double margin_ulps = 4;  ///< A margin's rounding error: it takes a few operations.

/// Safely above the relative rounding in a Hessian that was summed over rows: 1e-11 in double, and 1e-5 in
/// float.
inline double sum_rounding(double epsilon) { return std::pow(epsilon, 0.7); }

/// An entry of H's diagonal, and its rounding floor: how much of it rounding in the data could account for.
struct diagonal_entry {
  double curvature = 0, floor = 0, epsilon = 0;

  inline bool is_flat() const {
    if (!std::isfinite(curvature)) reject("the curvature", curvature, "finite (scale the features down)");
    return !(curvature + floor >= std::numeric_limits<double>::min());
  }

  /// Hⱼⱼ, or a curvature that holds the coordinate still if its column is constant, to rounding.
  inline double unit() const {
    if (is_flat()) return 1;
    return curvature <= floor ? floor / (epsilon * epsilon) : curvature;
  }

  /// `unit` plus a ridge, which keeps a gradient's rounding from moving x far along dependent columns.
  inline double damped() const {
    constexpr double margin = 10;  // A safety factor on that rounding's usual size.
    return unit() + margin * std::sqrt(floor * std::abs(curvature));
  }
};

using row_visitor = std::function<void(std::span<const double>)>;

inline std::vector<double> gathered(std::span<const double> a, std::span<const std::size_t> places) {
  std::vector<double> part(places.size());
  for (std::size_t k = 0; k < places.size(); ++k) part[k] = a[places[k]];
  return part;
}

/// Σ dⱼ (factor × sⱼ)²
inline double weighted_square(const vector<>& d, const vector<>& s, double factor = 1) {
  return std::transform_reduce(s.data(), s.data() + s.size(), d.data(), 0.0, std::plus{},
                               [=](double sj, double dj) { return dj * (factor * sj) * (factor * sj); });
}

/// Adds Σ (V a)(V a)ᵀ to the lower triangle of `sum`. Each a is a row that `for_each_row` visits, restricted
/// to the coordinates in `members`.
void add_whitened(matrix<>& sum, std::span<const double> v, std::span<const std::size_t> members,
                  const std::function<void(row_visitor)>& for_each_row) {
  constexpr std::size_t rows_at_a_time = 256;
  const std::size_t p = members.size();
  std::vector<double> rows;
  const auto flush = [&] {
    kernels::multiply_rows(rows, v, p);
    kernels::add_gram(span_of(sum), rows, p);
    rows.clear();
  };
  for_each_row([&](std::span<const double> row) {
    const std::vector<double> a = gathered(row, members);
    if (std::ranges::all_of(a, [](double entry) { return entry == 0; })) return;
    if (rows.size() >= rows_at_a_time * p) flush();
    rows.insert(rows.end(), a.begin(), a.end());
  });
  if (!rows.empty()) flush();
}

/// H ← H + aaᵀ, for an a that is mostly zeros.
void add_outer_product(matrix<>& h, std::span<const double> a) {
  std::vector<std::size_t> used;
  for (std::size_t j = 0; j < a.size(); ++j)
    if (a[j] != 0) used.push_back(j);
  for (const std::size_t i : used)
    for (const std::size_t j : used) h(i, j) += a[i] * a[j];
}

/// Visits the rows of the square root of a diagonal matrix, but for those that are zero.
void visit_diagonal_roots(const vector<>& diagonal, const row_visitor& visit) {
  std::vector<double> row(diagonal.size());
  for (std::size_t j = 0; j < row.size(); row[j++] = 0) {
    row[j] = std::sqrt(diagonal(j));
    if (row[j] != 0) visit(row);
  }
}

/// A Hessian H in centred coordinates: each intercept b becomes b + Σ cⱼxⱼ, as if the centre cⱼ were
/// subtracted from column j. That removes the ill-conditioning that large means cause. The features are not
/// changed or copied, so sparse rows stay sparse.
struct local_hessian {
  coefficient_layout layout{};
  double epsilon = 0;             ///< Of the problem's number type.
  std::vector<double> centres{};  ///< Empty without an intercept.
  vector<> point{};               ///< x itself, which is not centred.
  vector<> diagonal{};
  vector<> own_diagonal{};  ///< The diagonal as it was before `add_to_diagonal`.
  vector<> magnitudes{};    ///< The diagonal without centring, which is what rounding is relative to.
  vector<> floors{};
  double l2 = 0;               ///< λ
  double loss_curvature = 1;   ///< ℓ″, as a weighted mean over the rows.
  double offset_rounding = 0;  ///< The mean of ℓ″ (ε o)², for the rows' offsets o.
  /// Where F may not be convex: a row's typical gⱼ²/Hⱼⱼ, which has F's units and stands in for its size.
  double dispersion = 0;
  std::vector<std::size_t> flat{};  ///< A user's coordinates that showed no curvature, and were given 1.

  /// Matrices that can be formed until `finish_forming`. All but `whole` need a linear problem.
  struct matrices {
    std::function<matrix<>()> whole{};
    /// The lower triangle of V H Vᵀ among some coordinates. With H = AᵀA, it is computed from the rows of A,
    /// which hold twice as many digits as H.
    std::function<matrix<>(const vector<>& v, std::span<const std::size_t> members)> whitened{};
    /// H ≈ C ⊗ A + λI, exactly so with one output. `classes` gives C, which has trace 1. `columns` gives the
    /// lower triangle of A on some columns, listed in increasing order.
    std::function<matrix<>()> classes{};
    std::function<matrix<>(std::span<const std::size_t>)> columns{};
    /// For each coordinate, its entry of H with the intercept of its own class.
    std::function<vector<>()> intercept_coupling{};
    std::function<void()> release{};
  } form{};

  void finish_forming() {
    if (const matrices last = std::exchange(form, {}); last.release) last.release();
  }

  /// H ← H + diag(d), for a linear problem. d must be 0 for an intercept that was used for centring.
  void add_to_diagonal(const vector<>& d) {
    own_diagonal = diagonal;
    add_scaled(diagonal, 1, d);
    form.whole = [d, whole = std::move(form.whole)] {
      matrix<> sum = whole();
      for (std::size_t j = 0; j < d.size(); ++j) sum(j, j) += d(j);
      return sum;
    };
    form.whitened = [d, whitened = std::move(form.whitened)](const vector<>& v,
                                                             std::span<const std::size_t> members) {
      matrix<> sum = whitened(v, members);
      add_whitened(sum, span_of(v), members,
                   [&](const row_visitor& visit) { visit_diagonal_roots(d, visit); });
      return sum;
    };
  }

  inline diagonal_entry entry(std::size_t j) const { return {diagonal(j), floors(j), epsilon}; }

  /// H's diagonal is raised by this share of itself before a Cholesky factorisation.
  double cholesky_shift() const { return sum_rounding(epsilon); }

  vector<> centred_gradient(vector<> g) const {
    for (std::size_t first = 0; first < layout.size() && !centres.empty(); first += layout.width()) {
      const double slope = g(first + layout.columns);
      std::transform(centres.begin(), centres.end(), &g(first), &g(first),
                     [=](double c, double gj) { return gj - c * slope; });
    }
    return g;
  }

  vector<> uncentred_step(vector<> s) const {
    for (std::size_t first = 0; first < layout.size() && !centres.empty(); first += layout.width())
      s(first + layout.columns) -= std::transform_reduce(centres.begin(), centres.end(), &s(first), 0.0);
    return s;
  }

  /// Where a centred move ends in the problem's coordinates. Only intercepts change, so zeros stay exact.
  vector<> uncentred_end(const vector<>& from, vector<> to) const {
    for_each_centre([&](std::size_t j, std::size_t b, double c) { to(b) -= c * (to(j) - from(j)); });
    return to;
  }

  /// Σ Dⱼsⱼ², for the diagonal D before centring.
  double square_in_diagonal(const vector<>& s, double factor = 1) const {
    return weighted_square(magnitudes, s, factor);
  }

  /// An estimate of sᵀHs, where s is the rounding error in x, plus the like term for any offsets. Together
  /// they measure the rounding in the margins.
  double rounding_at(const vector<>& x) const { return square_in_diagonal(x, epsilon) + offset_rounding; }

  /// x with zeros for the flat coordinates, whose rounding has no effect however large they are.
  vector<> without_flat(vector<> x) const {
    for (const std::size_t j : flat) x(j) = 0;
    return x;
  }

 private:
  void for_each_centre(const auto& visit) const {
    for (std::size_t first = 0; first < layout.size(); first += layout.width())
      for (std::size_t j = 0; j < centres.size(); ++j) visit(first + j, first + layout.columns, centres[j]);
  }
};

}  // namespace symsplit
