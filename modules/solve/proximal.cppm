/// A penalty in a run: each step ends with its proximal map.
module;
#include <array>
#include <cstddef>
#include <optional>
export module symsplit:proximal;
import :errors;
import :linear_step;
import :penalty;
import :state;
import :vector;

namespace symsplit {

/// Applies the penalty R after a step, as if the step's gradient had included a subgradient of R at the new
/// x. A coordinate that the penalty holds still loses its velocity.
template <class T>
class proximal_map {
 public:
  proximal_map(const any_penalty& penalty, const std::optional<linear_step>& step, const vector<T>& x)
      : penalty_(penalty), last_(x) {
    if (!step || step->of_g[0] > 0 || (step->of_g[0] == 0 && step->of_g[1] != 0))
      reject("the method", "not",
             "a built-in one other than euler, adam and adagrad when there is a penalty");
    rate_ = -step->of_g[0];
    velocity_ = rate_ > 0 ? step->of_g[1] / step->of_g[0] : 0;
  }

  /// `share` is the batch's size over n, since the penalty belongs to each row.
  void operator()(state<T>& s, double share) {
    for (std::size_t j = 0; j < s.x.size(); ++j) {
      const double free = s.x.flat(j);
      const auto held = static_cast<T>(penalty_.prox(j, free, share * rate_));
      const bool is_still = held == last_.flat(j) && held != free;
      s.v.flat(j) = is_still ? 0 : s.v.flat(j) + static_cast<T>(velocity_ * (held - free));
      last_.flat(j) = s.x.flat(j) = held;
    }
  }

 private:
  const any_penalty& penalty_;
  vector<T> last_;
  double rate_, velocity_;
};

}  // namespace symsplit
