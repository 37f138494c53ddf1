module;
#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <numbers>
#include <pcg_random.hpp>
#include <span>
module symsplit;

namespace symsplit {
namespace {

using wide = pcg_extras::pcg128_t;
using engine_bytes = std::array<std::uint64_t, 4>;

/// One step of SplitMix64, a bijection that scatters neighbouring keys.
std::uint64_t mix(std::uint64_t z) {
  z += 0x9e3779b97f4a7c15;
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
  return z ^ (z >> 31);
}

/// Uniform on 0 … bound − 1, by Lemire's multiply-and-reject, which almost never divides.
std::uint64_t below(pcg64& engine, std::uint64_t bound) {
  for (;;) {
    const wide product = wide{engine()} * bound;
    const auto low = static_cast<std::uint64_t>(product);
    if (low >= bound || low >= -bound % bound) return static_cast<std::uint64_t>(product >> 64);
  }
}

}  // namespace

void random_source::sample(std::span<std::size_t> items, std::size_t count) {
  if (count > items.size()) reject("count", static_cast<double>(count), "at most the number of items");
  // Drawing the choices before the swaps lets the swaps' cache misses overlap.
  std::array<std::size_t, 128> buffer;
  for (std::size_t first = 0; first < count; first += buffer.size()) {
    const auto choices = std::span(buffer).first(std::min(buffer.size(), count - first));
    choose(choices, items.size() - first);
    for (std::size_t i = first; const std::size_t choice : choices) {
      std::swap(items[i], items[i + choice]);
      ++i;
    }
  }
}

random_stream::random_stream(std::uint64_t seed, std::uint64_t stream, std::uint64_t period) {
  const std::uint64_t run = mix(mix(seed) + stream);
  const std::uint64_t start = mix(run + period);
  engine_ = std::bit_cast<engine_bytes>(pcg64(wide{start} << 64 | mix(start), run));
}

void random_stream::choose(std::span<std::size_t> choices, std::size_t bound) {
  if (choices.size() > bound) reject("bound", static_cast<double>(bound), "at least the number of choices");
  auto engine = std::bit_cast<pcg64>(engine_);
  for (std::size_t& choice : choices) choice = below(engine, bound--);
  engine_ = std::bit_cast<engine_bytes>(engine);
}

double random_stream::uniform() {
  std::size_t bits = 0;
  choose({&bits, 1}, std::size_t{1} << 52);
  return (static_cast<double>(bits) + 0.5) * 0x1p-52;
}

double random_stream::normal() {  // Box-Muller
  const double radius = std::sqrt(-2 * std::log(uniform()));
  return radius * std::cos(2 * std::numbers::pi * uniform());
}

}  // namespace symsplit
