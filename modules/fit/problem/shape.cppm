module;
#include <cstddef>
#include <vector>
module symsplit:problem_shape;
import :coefficients;

namespace symsplit {

/// The most coordinates among which the Hessian of a problem of one's own is formed and diagonalised.
constexpr std::size_t most_differenced = 1000;

/// What `fit` goes by in choosing how to solve a problem.
struct problem_shape {
  std::size_t rows = 0;
  coefficient_layout layout{};
  double entries = 0;  ///< The numbers that a pass reads, or a guess.
  bool is_linear = false;
  bool is_sparse = false;     ///< Each row involves few coordinates.
  bool has_curvature = true;  ///< It meets HasCurvature, and so is taken to be convex until shown not to be.
  bool has_objective = true;
  double convexity = 0;          ///< λ
  std::size_t used_columns = 0;  ///< Those that some row stores.
  /// If linear and sparse: the commonest columns, and for each the entries in it and those before it.
  std::vector<std::size_t> commonest{};
  std::vector<double> common_entries{};

  bool is_wide() const { return used_columns > rows; }

  /// The Gram matrix of dense rows costs about N/20 passes, against some hundreds without it.
  bool suits_row_span() const {
    return convexity > 0 && !is_sparse && rows <= 2000 && used_columns >= 2 * rows && used_columns >= 500;
  }
};

}  // namespace symsplit
