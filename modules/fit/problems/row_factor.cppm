/// The lower triangular L with L Lᵀ = Σ aaᵀ, for rows a that come one at a time. This is a QR factorisation:
/// forming the sum would lose half the digits.
module;
#include <algorithm>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "kernels/linear_algebra.hpp"
module symsplit:row_factor;
import :matrices;
import :row_differences;

namespace symsplit {

class row_factor {
 public:
  explicit row_factor(std::size_t size) : size_(size), l_(zero_matrix(size)), block_(size * rows_in_block) {}

  void add(std::span<const double> row) {
    for (std::size_t j = 0; j < size_; ++j) block_[j * rows_in_block + waiting_] = row[j];
    if (++waiting_ == rows_in_block) flush();
  }

  /// Adds the rows of another `row_factor`, given its L.
  void add_factor(vector<> other) { kernels::add_to_factor(span_of(l_), span_of(other), size_); }

  matrix<> finish() && {
    flush();
    return std::move(l_);
  }

 private:
  void flush() {
    kernels::add_to_factor(span_of(l_), block_, size_);
    std::ranges::fill(block_, 0);
    waiting_ = 0;
  }

  std::size_t size_, waiting_ = 0;
  matrix<> l_;
  std::vector<double> block_;  // By columns.
};

}  // namespace symsplit
