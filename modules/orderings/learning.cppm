/// Orderings that learn each period's order from the rows' gradients in the period before.
module;
#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <utility>
export module symsplit:learning;
import :batches;
import :concepts;
import :vector;

namespace symsplit {

/// One pass over the rows in their present order, which the library shows to an ordering a piece at a time.
/// g_k is the gradient of the row order()[k], perhaps without a term that all rows share. The sweep keeps a
/// sum s of differences of gradients, which is 0 before the first piece.
export class gradient_sweep {
 public:
  gradient_sweep(const gradient_sweep&) = delete;
  virtual ~gradient_sweep() = default;

  inline batch order() const { return order_; }

  /// The current piece has the places from `first`, which is even, up to but not including `last`.
  inline std::size_t first() const { return first_; }
  inline std::size_t last() const { return last_; }

  /// g_k, valid until the next call on this sweep. Unlike the next two, it costs O(d) on sparse
  /// rows.
  const vector<>& gradient(std::size_t k) { return gradient_at(in_piece(k)); }

  /// s · (g_a − g_b)
  inline double dot_difference(std::size_t a, std::size_t b) {
    a_ = in_piece(a);
    b_ = in_piece(b);
    return next_difference(std::exchange(owed_, 0), a, b);
  }

  /// s ← s + g_a − g_b
  inline void add_difference(std::size_t a, std::size_t b) {
    if (std::minmax(a, b) != std::minmax(a_, b_)) dot_difference(a, b);
    owed_ += a == a_ ? 1 : -1;
  }

 private:
  template <class T>
  friend class linear_sweep;
  template <class P>
  friend class plain_sweep;

  gradient_sweep() = default;

  void start_on(batch order) {
    order_ = order;
    first_ = last_ = 0;
    owed_ = 0;
  }

  /// Moves on to the next piece, which ends at `last`.
  inline void move_to(std::size_t last) {
    first_ = std::exchange(last_, last);
    a_ = b_ = SIZE_MAX;
  }

  virtual const vector<>& gradient_at(std::size_t k) = 0;

  /// Adds this multiple of the last difference to s, and returns s · (g_a − g_b). So a pair costs one loop
  /// over s, and one evaluation of each gradient.
  virtual double next_difference(double multiple, std::size_t a, std::size_t b) = 0;

  inline std::size_t in_piece(std::size_t k) const {
    if (k < first_ || k >= last_) reject_place(k);
    return k;
  }
  [[noreturn]] void reject_place(std::size_t k) const;

  batch order_;
  std::size_t first_ = 0, last_ = 0;
  std::size_t a_ = SIZE_MAX, b_ = SIZE_MAX;  // Of the last difference.
  int owed_ = 0;                             // The multiple of that difference still to be added to s.
};

/// An ordering that learns from gradients. `draw` gives the first period. In each period, `learn` is called
/// for every piece of a sweep. By the last piece it must have written the next period's order into `next`,
/// which starts as the present order. The ordering may keep nothing else from one sweep to the next.
export template <class O>
concept LearningOrdering =
    Ordering<O> && requires(O& ordering, gradient_sweep& sweep, std::span<std::size_t> next) {
      ordering.learn(sweep, next);
    };

/// Whether the ordering learns. A wrapper that knows this only at run time provides `bool learns() const`.
export template <Ordering O>
bool is_learning([[maybe_unused]] const O& ordering) {
  if constexpr (LearningOrdering<O> && requires(O& wrapper) { wrapper.learns(); }) {
    static_assert(requires { ordering.learns(); }, "an ordering's learns() must be const");
    return ordering.learns();
  } else {
    return LearningOrdering<O>;
  }
}

/// Gives the batches this order, which must have each row once. `name` is what an error calls the order.
void adopt_order(batch_list& batches, batch order, std::string_view name);

}  // namespace symsplit
