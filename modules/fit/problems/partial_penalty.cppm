/// Helpers for fitting a linear problem on a subset of its columns.
module;
#include <cstddef>
#include <span>
#include <vector>
module symsplit:partial_penalty;
import :coefficients;
import :penalty;

namespace symsplit {

/// The places in x of these columns' coefficients, and of the intercepts.
inline std::vector<std::size_t> coordinates_of(const coefficient_layout& layout,
                                               std::span<const std::size_t> columns) {
  std::vector<std::size_t> coordinates;
  for (std::size_t first = 0; first < layout.size(); first += layout.width()) {
    for (const std::size_t j : columns) coordinates.push_back(first + j);
    if (layout.has_intercept()) coordinates.push_back(first + layout.columns);
  }
  return coordinates;
}

struct partial_penalty {
  const any_penalty* whole;
  const std::vector<std::size_t>* coordinates;

  double value(std::size_t k, double x) const { return whole->value((*coordinates)[k], x); }
  double prox(std::size_t k, double u, double step) const { return whole->prox((*coordinates)[k], u, step); }
};

}  // namespace symsplit
