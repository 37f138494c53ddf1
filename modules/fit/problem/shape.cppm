module;
#include <cstddef>
#include <vector>
export module symsplit:problem_shape;
import :coefficients;

namespace symsplit {

/// What `fit` goes by in choosing how to solve a problem.
struct problem_shape {
  std::size_t rows = 0;
  coefficient_layout layout{};
  double entries = 0;  ///< The numbers that a pass reads, or a guess.
  bool is_linear = false;
  bool is_sparse = false;
  double convexity = 0;          ///< λ
  std::size_t used_columns = 0;  ///< Those that some row stores.
  /// If sparse: the commonest columns, and for each the entries in it and those before it.
  std::vector<std::size_t> commonest{};
  std::vector<double> common_entries{};

  bool is_wide() const { return used_columns > rows; }

  /// The Gram matrix of dense rows costs about N/20 passes, against some hundreds without it.
  bool suits_row_span() const {
    return convexity > 0 && !is_sparse && rows <= 2000 && used_columns >= 2 * rows && used_columns >= 500;
  }
};

}  // namespace symsplit
