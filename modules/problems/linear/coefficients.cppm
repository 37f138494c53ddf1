module;
#include <cstddef>
export module symsplit:coefficients;

export namespace symsplit {

/// Whether a linear model has an intercept, and whether the penalty covers it. The intercept is the last
/// coefficient, and needs no column of ones.
enum class intercept_kind { free, penalized, none };

/// How a linear model's x is laid out: for each output in turn, a coefficient for each column and then the
/// intercept.
struct coefficient_layout {
  std::size_t columns = 0;
  std::size_t outputs = 1;  ///< Margins for each row.
  intercept_kind intercept = intercept_kind::free;

  inline bool has_intercept() const { return intercept != intercept_kind::none; }
  inline std::size_t width() const { return columns + (has_intercept() ? 1 : 0); }
  inline std::size_t size() const { return outputs * width(); }
  /// The number of leading coefficients in each output that the penalty covers.
  inline std::size_t penalized() const { return intercept == intercept_kind::free ? columns : width(); }
};

}  // namespace symsplit
