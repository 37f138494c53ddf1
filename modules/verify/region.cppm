/// The points at which a problem is tried. Its coordinates may be in any units, so each gets a length scale
/// of its own.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
module symsplit.verify:region;
import symsplit;

namespace symsplit {

/// A point, and a length for each coordinate. Steps from the point are fractions of these lengths.
struct probe {
  vector<> x, lengths;
};

/// Where nothing gives a coordinate's size, sizes are tried over this many powers of two: a factor of 10⁶.
constexpr double octaves = 20;

probe even_probe(const vector<>& x, double length) {
  probe even{x, x};
  even.lengths.fill(length);
  return even;
}

/// Moves each coordinate by its own random share of its reach, so that no term of a model hides another at
/// every point.
probe scattered(const vector<>& around, double radius, random_stream& random, const auto& reach_from) {
  probe drawn = even_probe(around, radius);
  const double depth = octaves * random.uniform() * random.uniform();  // Mostly small: few shares are tiny.
  for (std::size_t j = 0; j < around.size(); ++j) {
    const double reach = reach_from(std::abs(around(j))) * std::exp2(-depth * random.uniform());
    drawn.x(j) += reach * (2 * random.uniform() - 1);
    drawn.lengths(j) = std::max(radius, reach);
  }
  return drawn;
}

/// A point within `radius` of `around`. A coordinate that is not 0 in `around` also moves by at most half of
/// its size.
probe scaled_probe(const vector<>& around, double radius, random_stream& random) {
  return scattered(around, radius, random,
                   [&](double size) { return size == 0 ? radius : std::min(radius, size / 2); });
}

/// A point for when `radius` is too small to show anything. A coordinate moves by up to half of its size, and
/// so keeps its sign. A coordinate that is 0 moves by up to a guessed size, from about 1/1000 to 1000.
probe wide_probe(const vector<>& around, double radius, random_stream& random) {
  const double guess = std::exp2(octaves * (random.uniform() - 0.5));
  return scattered(around, radius, random, [&](double size) { return size == 0 ? guess : size / 2; });
}

}  // namespace symsplit
