module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <span>
#include <vector>

#include "kernels/threads.hpp"
module symsplit:threaded_sum;
import :batches;
import :erased_problem;
import :errors;
import :gradient;
import :vector;

namespace symsplit {

/// The user's problem, with a large batch cut into parts for the threads. The cuts depend only on its size,
/// so the bits do not depend on their number.
struct threaded_sum {
  const erased_problem& own;

  std::size_t size() const { return own.size; }
  std::size_t dimension() const { return own.dimension; }
  double epsilon() const {
    return own.is_float ? std::numeric_limits<float>::epsilon() : std::numeric_limits<double>::epsilon();
  }
  double rounded(double value) const { return own.is_float ? static_cast<float>(value) : value; }

  /// On all threads, unless the problem spreads its rows.
  void for_each(std::size_t count, const std::function<void(std::size_t)>& work) const {
    if (!own.mean_gradient) return kernels::parallel_for(count, work);
    for (std::size_t k = 0; k < count; ++k) work(k);
  }

  vector<> mean_gradient(const vector<>& x) const {
    return own.mean_gradient ? own.mean_gradient(x) : full_gradient(*this, x);
  }

  vector<> sum(batch rows, const vector<>& x) const {
    const std::size_t parts =
        std::clamp<std::size_t>(rows.size() / std::max<std::size_t>(1024, x.size() / 4), 1, 64);
    if (parts == 1 || own.mean_gradient) return alone(rows, x);
    std::vector<vector<>> sums(parts);
    kernels::parallel_for(parts, [&](std::size_t p) {
      const std::size_t first = rows.size() * p / parts;
      sums[p] = alone(rows.subspan(first, rows.size() * (p + 1) / parts - first), x);
    });
    for (std::size_t p = 1; p < parts; ++p) add_scaled(sums[0], 1, sums[p]);
    return sums[0];
  }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const { out = sum(rows, x); }

 private:
  vector<> alone(batch rows, const vector<>& x) const {
    auto gradient = zeros(x.size());
    own.sum_gradients(rows, x, gradient);
    require_size("the gradient", gradient.size(), own.dimension);
    return gradient;
  }
};

}  // namespace symsplit
