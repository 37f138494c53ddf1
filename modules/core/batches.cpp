module;
#include <cmath>
#include <cstddef>
#include <numeric>
#include <span>
#include <vector>
module symsplit;

namespace symsplit {

std::span<std::size_t> batch_list::cut_into(std::span<const std::size_t> sizes) {
  cut(std::accumulate(sizes.begin(), sizes.end(), std::size_t{0}));
  cuts_.clear();
  for (std::size_t first = 0; const std::size_t size : sizes) {
    cuts_.push_back({.first = first, .size = size});
    first += size;
  }
  return indices_;
}

void batch_list::repeat(std::size_t times) {
  if (times == 0) reject("times", 0, "at least 1");
  const auto lengthen = [times](auto& items) {
    const std::size_t once = items.size();
    items.resize(times * once);
    for (std::size_t k = once; k < items.size(); ++k) items[k] = items[k - once];
  };
  lengthen(cuts_);
  if (stages() > 1) lengthen(factors_);
}

void batch_list::scale_steps(std::span<const double> factors) {
  if (factors.empty() || size() % factors.size() != 0)
    reject("the number of step factors", static_cast<double>(factors.size()),
           "a divisor of the number of batches");
  for (const double factor : factors)
    if (!std::isfinite(factor)) reject("each step factor", factor, "finite");
  const std::size_t before = stages();
  const std::size_t after = std::lcm(before, factors.size());
  factors_.resize(after);
  for (std::size_t s = after; s-- > 0;)
    factors_[s] = factors_[s * before / after] * factors[s * factors.size() / after];
}

}  // namespace symsplit
