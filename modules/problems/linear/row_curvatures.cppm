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

/// The losses' part of a linear problem's Hessian at x: the mean over some rows of Cᵢ ⊗ yᵢyᵢᵀ, where Cᵢ is
/// the Hessian of wᵢℓ in the margins. It views the problem and the rows.
template <class T>
class row_curvatures {
 public:
  row_curvatures(const linear_problem<T>& problem, batch rows, const vector<T>& x);

  /// For each row in turn: C itself if there is one margin, or else the u of C = (Σu) diag(u) − uuᵀ.
  std::span<const double> factors() const { return factors_; }

  /// With `centres`, one for each column, taken from the features.
  matrix<> hessian(std::span<const double> centres) const;
  vector<> diagonal(std::span<const double> centres) const;

 private:
  std::span<const double> factors_of(std::size_t r) const;
  /// Writes row r, centred, with the intercept's 1.
  void write_row(std::size_t r, std::span<const double> centres, std::span<double> y) const;
  double share() const;  ///< Of one row in the mean.

  const linear_problem<T>* problem_;
  batch rows_;
  std::vector<double> factors_;
};

/// Calls visit(r, margins at x of row rows[r]) for each r, on all threads.
template <class T>
void for_each_margin(const linear_problem<T>& problem, batch rows, const vector<T>& x,
                     const std::function<void(std::size_t, std::span<const double>)>& visit);

/// Cₖₖ, from a row's factors.
double own_curvature(std::span<const double> u, std::size_t k);

}  // namespace symsplit
