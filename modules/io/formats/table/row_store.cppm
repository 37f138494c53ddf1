/// Rows of numbers, stored in blocks. Each block is freed once it is copied to the final matrix, so memory
/// never holds two full copies.
module;
#include <algorithm>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit.io:row_store;
import symsplit;

namespace symsplit {

class row_store {
 public:
  explicit row_store(std::size_t width = 0) : width_(width) {}

  std::size_t width() const { return width_; }
  std::size_t size() const { return size_; }

  /// Space for the next `rows` rows. A row is not stored until `keep` is called.
  inline double* room_for(std::size_t rows) {
    // Blocks double up to 32 MiB, a size that allocators return to the system as soon as it is freed.
    if (blocks_.empty() || blocks_.back().rows + rows > blocks_.back().values.shape(0))
      blocks_.push_back({allocate_matrix(std::max(rows, std::min(size_, (4 << 20) / width_ + 1)), width_)});
    return blocks_.back().values.data() + blocks_.back().rows * width_;
  }

  inline void keep() {
    ++blocks_.back().rows;
    ++size_;
  }

  /// Calls visit(i, row) for each row.
  void for_each(const auto& visit) {
    for (std::size_t i = 0; block& each : blocks_)
      for (std::size_t k = 0; k < each.rows; ++k) visit(i++, each.values.data() + k * width_);
  }

  void erase_if(const std::function<bool(std::size_t, const double*)>& is_unwanted) {
    size_ = 0;
    for (std::size_t i = 0; block& each : blocks_) {
      double* const rows = each.values.data();
      for (std::size_t k = 0, count = std::exchange(each.rows, 0); k < count; ++k) {
        if (is_unwanted(i++, rows + k * width_)) continue;
        if (each.rows < k) std::copy_n(rows + k * width_, width_, rows + each.rows * width_);
        ++each.rows;
      }
      size_ += each.rows;
    }
  }

  /// Like for_each, but runs on all threads, and frees each block after its visit.
  void consume(const std::function<void(std::size_t, const double*)>& visit) {
    for (std::size_t before = 0; block& stored : blocks_) {
      const block each = std::move(stored);
      kernels::for_each_piece(each.rows, 1 + (1 << 19) / width_, [&](std::size_t first, std::size_t last) {
        for (; first < last; ++first) visit(before + first, each.values.data() + first * width_);
      });
      before += each.rows;
    }
    blocks_.clear();
  }

 private:
  struct block {
    matrix<> values;
    std::size_t rows = 0;
  };
  std::size_t width_, size_ = 0;
  std::vector<block> blocks_;
};

}  // namespace symsplit
