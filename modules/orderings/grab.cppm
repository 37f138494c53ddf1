/// Balanced orderings: the rows are arranged so that their gradients cancel all along the epoch.
module;
#include <cstddef>
#include <span>
#include <utility>
export module symsplit:grab;
import :batches;
import :learning;
import :orderings;
import :random;

export namespace symsplit {

/// Gradient balancing (Lu, Guo and De Sa, arXiv:2205.10733), on pairs of rows (Cooper et al.,
/// arXiv:2302.00845). The first order is a shuffle. Each sweep about halves the greatest sum of gᵢ − ∇F over
/// a prefix of the order, until that sum no longer depends on N.
struct grab {
  period_shape period() const { return {.draws = renewal::never}; }
  void draw(batch_list& batches, random_source& random) const { rr{}.draw(batches, random); }

  /// Takes the rows in pairs (a, b), and swaps a pair if s · (g_a − g_b) > 0. Then a takes the first free
  /// place of the next order, and b the last. The swap is arithmetic, since a branch would be mispredicted
  /// half the time.
  inline void learn(gradient_sweep& s, std::span<std::size_t> next) const {
    const batch order = s.order();
    for (std::size_t k = s.first(); k + 1 < s.last(); k += 2) {
      const auto swap = std::size_t{s.dot_difference(k, k + 1) > 0};
      const auto [a, b] = std::pair(k + swap, k + 1 - swap);
      s.add_difference(a, b);
      next[k / 2] = order[a];
      next[order.size() - 1 - k / 2] = order[b];
    }
    if (order.size() % 2 == 1) next[order.size() / 2] = order.back();
  }
};

/// Each balanced order, forwards and then backwards.
using grab_sms = symmetric<grab>;

}  // namespace symsplit
