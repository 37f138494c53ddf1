/// Where a problem is tried. Its coordinates may be in any units, so each gets a length of its own.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
module symsplit.verify:region;
import symsplit;

namespace symsplit {

/// A point, and for each coordinate the length that steps from it are fractions of.
struct probe {
  vector<> x, lengths;
};

/// Where nothing gives a coordinate's size, sizes are tried over this many powers of two: a factor of 10⁶.
constexpr double octaves = 20;

/// A point within `radius` of `around`, at which no coordinate is far from the size that `around` gives it.
/// Each also moves by a share of its own, so that every term of a model has points where no other hides it.
probe scaled_probe(const vector<>& around, double radius, random_stream& random) {
  probe drawn{around, around};
  const double depth = octaves * random.uniform();
  for (std::size_t j = 0; j < around.size(); ++j) {
    const double reach = around(j) == 0 ? radius : std::min(radius, std::abs(around(j)) / 2);
    const double share = std::exp2(-depth * random.uniform());
    drawn.x(j) += share * reach * (2 * random.uniform() - 1);
    drawn.lengths(j) = radius;
  }
  return drawn;
}

}  // namespace symsplit
