module;
#include <cstddef>
#include <functional>
#include <span>
#include <vector>
module symsplit:local_hessian;
import :coefficients;
import :vector;

namespace symsplit {

enum class hessian_use {
  guide,     ///< It only scales steps.
  proximal,  ///< The same, for steps with a penalty, which sees each coordinate but a free intercept.
  careful,   ///< It confirms a minimum.
};

using row_visitor = std::function<void(std::span<const double>)>;

/// The Hessian H of some rows at some point, from which a metric is built. It is in centred coordinates,
/// where each intercept b has become b + Σ cⱼxⱼ, as if the centre cⱼ were taken from column j. No feature
/// changes.
struct local_hessian {
  coefficient_layout layout{};
  double epsilon = 0;             ///< Of the problem's number type.
  std::vector<double> centres{};  ///< Empty without an intercept.
  vector<> point{};               ///< x itself, which is not centred.
  vector<> diagonal{};
  vector<> magnitudes{};      ///< The diagonal without centring, which is what rounding is relative to.
  vector<> blur{};            ///< The curvature that rounding in the data could account for.
  double convexity = 0;       ///< λ
  double loss_curvature = 1;  ///< ℓ″, as a weighted mean over the rows.
  /// Where F may not be convex: a row's typical gⱼ²/Hⱼⱼ, which has F's units and stands in for its size.
  double dispersion = 0;
  std::function<matrix<>()> form{};
  /// Visits the rows of an A with AᵀA = H, which holds twice the digits. Null if the problem cannot give one.
  std::function<void(const row_visitor&)> for_each_root{};
  /// A linear problem's H is near C ⊗ A + λI, and equal to it with one output. These give C, which has trace
  /// 1, and the lower triangle of A on some columns, in rising order.
  std::function<matrix<>()> form_classes{};
  std::function<matrix<>(std::span<const std::size_t>)> form_columns{};

  /// Drops those four, which view the rows.
  void forget_rows() {
    form = form_classes = nullptr;
    for_each_root = nullptr;
    form_columns = nullptr;
  }

  /// A gradient into these coordinates.
  void centre_gradient(std::span<double> g) const {
    for_each_centre([&](std::size_t j, std::size_t b, double c) { g[j] -= c * g[b]; });
  }

  /// A step into these coordinates, or with a sign of −1, out of them.
  void centre_step(std::span<double> s, double sign = 1) const {
    for_each_centre([&](std::size_t j, std::size_t b, double c) { s[b] += sign * c * s[j]; });
  }

  /// sᵀHs for errors s the size of x's rounding, which are also those of the margins.
  double rounding_at(const vector<>& x) const {
    double sum = 0;
    for (std::size_t j = 0; j < x.size(); ++j) sum += magnitudes(j) * (epsilon * x(j)) * (epsilon * x(j));
    return sum;
  }

  /// Whether a move makes x so large that its rounding would undo the fall in F.
  bool drowns(const vector<>& from, const vector<>& to, double fall) const {
    return !(rounding_at(to) <= fall + 4 * rounding_at(from));
  }

 private:
  void for_each_centre(const auto& visit) const {
    for (std::size_t first = 0; first < layout.size(); first += layout.width())
      for (std::size_t j = 0; j < centres.size(); ++j) visit(first + j, first + layout.columns, centres[j]);
  }
};

}  // namespace symsplit
