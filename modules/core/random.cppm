/// Random choices that a seed reproduces with any standard library.
module;
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
export module symsplit:random;

export namespace symsplit {

/// Where an ordering gets its randomness. A run supplies a `random_stream`; the exact analysis supplies
/// a source that walks through every possible sequence of choices.
class random_source {
 public:
  virtual ~random_source() = default;

  /// Sets each choices[k] to an independent uniform draw from 0 … bound − k − 1.
  virtual void choose(std::span<std::size_t> choices, std::size_t bound) = 0;

  /// Moves a uniform sample of `count` items, in uniform order, to the front (Fisher-Yates).
  void sample(std::span<std::size_t> items, std::size_t count);

  void shuffle(std::span<std::size_t> items) { sample(items, items.size()); }
};

/// The generator of a run: PCG64, started from a hash of (seed, stream, period).
class random_stream final : public random_source {
 public:
  explicit random_stream(std::uint64_t seed, std::uint64_t stream = 0, std::uint64_t period = 0);

  void choose(std::span<std::size_t> choices, std::size_t bound) override;
  double uniform();  ///< In (0, 1).
  double normal();   ///< Standard normal.

 private:
  std::array<std::uint64_t, 4> engine_;  // The generator, as bytes, to keep its header from importers.
};

}  // namespace symsplit
