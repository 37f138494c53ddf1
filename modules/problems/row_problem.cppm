module;
#include <algorithm>
#include <concepts>
#include <cstddef>
#include <span>
#include <utility>
export module symsplit:row_problem;
import :batches;
import :by_value;
import :errors;
import :thread_local_scratch;
import :vector;

namespace symsplit {

template <class T, class RowGradient>
class row_sum {
 public:
  using scalar = T;

  row_sum(std::size_t size, std::size_t dimension, RowGradient row_gradient)
      : size_(size), dimension_(dimension), row_gradient_(std::move(row_gradient)) {}

  std::size_t size() const { return size_; }
  std::size_t dimension() const { return dimension_; }

  inline void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
    thread_local_scratch<vector<T>> scratch;
    vector<T>& g = *scratch;
    if (g.size() != dimension_) g = zeros<T>(dimension_);
    require_size("out", out.size(), dimension_);
    out.fill(0);
    for (const std::size_t i : rows) {
      std::fill_n(g.data(), dimension_, T{0});
      row_gradient_(i, x, g);
      if (g.storage().size() != dimension_) require_size("the row's gradient", g.size(), dimension_);
      add_scaled(out, 1, g);
    }
  }

 private:
  std::size_t size_, dimension_;
  RowGradient row_gradient_;
};

/// A problem from `row_gradient(i, x, g)`, which writes ∇fᵢ(x) into g. g arrives zeroed.
export template <class T = double, std::invocable<std::size_t, const vector<T>&, vector<T>&> RowGradient>
auto row_problem(std::size_t size, std::size_t dimension, RowGradient row_gradient) {
  static_assert(
      !RowOutputIsCopy<RowGradient, T>,
      "the callback takes its gradient by value, so what it writes is lost; write `auto& gradient`");
  return row_sum<T, RowGradient>(size, dimension, std::move(row_gradient));
}

}  // namespace symsplit
