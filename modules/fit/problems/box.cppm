/// The bounds that a penalty sets.
module;
#include <algorithm>
#include <cstddef>
module symsplit:box;
import :penalty;
import :shard;

namespace symsplit {

struct box {
  vector<> lower, upper;         ///< Finite, and rounded to the nearest value of the problem's number type.
  bool is_whole_penalty = true;  ///< R is zero between the bounds.

  box(const shard& rows, const any_penalty& penalty, std::size_t dimension)
      : lower(zeros(dimension)), upper(lower) {
    for (std::size_t j = 0; j < dimension; ++j) {
      const double least = penalty.prox(j, -rows.greatest_number(), 0);
      const double greatest = penalty.prox(j, rows.greatest_number(), 0);
      // R is convex, so three points are enough.
      for (const double x : {least, least / 2 + greatest / 2, greatest})
        is_whole_penalty &= penalty.value(j, x) == 0;
      lower(j) = rows.rounded(least);
      upper(j) = rows.rounded(greatest);
    }
  }

  double clamped(std::size_t j, double x) const { return std::clamp(x, lower(j), upper(j)); }
};

}  // namespace symsplit
