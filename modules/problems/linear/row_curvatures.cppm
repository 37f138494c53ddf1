module;
#include <cstddef>
#include <functional>
#include <span>
#include <vector>
module symsplit:row_curvatures;
import :batches;
import :linear;
import :vector;

namespace symsplit {

/// Visits the rows of an A with AᵀA = C ⊗ yyᵀ, given the factors of C.
void visit_roots(std::span<const double> factors, std::span<const double> y,
                 const std::function<void(std::span<const double>)>& visit);

/// The losses' part of a linear problem's Hessian at x: the mean over some rows of Cᵢ ⊗ yᵢyᵢᵀ, where Cᵢ is
/// the Hessian of wᵢℓ in the margins. The problem and the rows must outlive it.
template <class T>
class row_curvatures {
 public:
  /// With `prefers_guide`, a loss's `guide_curvature`, if it has one, replaces its true curvature.
  row_curvatures(const linear_problem<T>& problem, batch rows, const vector<T>& x,
                 bool prefers_guide = false);

  /// For each row in turn: C itself if there is one margin, or else the u of C = (Σu) diag(u) − uuᵀ.
  std::span<const double> factors() const { return factors_; }

  /// `trace` is the mean of C's trace. `centres` are the columns' means, weighted by C's trace.
  double trace() const;
  std::vector<double> centres() const;

  /// These three first subtract centres[j] from column j. They give the Hessian, its diagonal, and the rows
  /// of an A for which AᵀA is the Hessian.
  matrix<> hessian(std::span<const double> centres) const;
  vector<> diagonal(std::span<const double> centres) const;
  void for_each_root(std::span<const double> centres,
                     const std::function<void(std::span<const double>)>& visit) const;

  /// For each coordinate, the centred Hessian's entry between it and the intercept of its own class.
  vector<> intercept_coupling(std::span<const double> centres) const;

  /// The lower triangle of the covariance of these columns, weighted by C's trace. The columns must be in
  /// rising order, with the intercept as the last.
  matrix<> covariance(std::span<const std::size_t> columns, std::span<const double> centres) const;

  /// The mean of C. With several margins, C has no curvature along an equal shift of them all. The result has
  /// the mean curvature there.
  matrix<> margin_hessian() const;

  /// Subtracts from g the change in the rows' mean gradient that this shift of their margins would make.
  void subtract_response(std::span<const double> shift, vector<>& g) const;

 private:
  std::span<const double> factors_of(std::size_t r) const;
  double own_curvature(std::size_t r, std::size_t k) const;  ///< Cₖₖ
  double trace_of(std::size_t r) const;
  /// Writes row r, centred, with the intercept's 1.
  void write_row(std::size_t r, std::span<const double> centres, std::span<double> y) const;
  /// For each class k in turn, the mean of Cₖₖ power(y) for the centred rows with the intercept's 1.
  vector<> class_moments(std::span<const double> centres, const auto& power) const;
  /// The lower triangle of the mean of weight(r) y yᵀ, for the centred rows on these columns.
  matrix<> gram(std::span<const std::size_t> columns, std::span<const double> centres,
                const std::function<double(std::size_t)>& weight) const;
  matrix<> sparse_covariance(std::span<const std::size_t> columns, std::span<const double> centres) const;
  double share() const;  ///< Of one row in the mean.

  const linear_problem<T>* problem_;
  batch rows_;
  std::vector<double> factors_, totals_;  // The totals are Σu, if there are several margins.
};

}  // namespace symsplit
