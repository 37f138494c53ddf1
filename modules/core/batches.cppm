module;
#include <algorithm>
#include <cstddef>
#include <iterator>
#include <numeric>
#include <span>
#include <vector>
export module symsplit:batches;
import :errors;

namespace symsplit {

/// ⌈a / b⌉
constexpr std::size_t divide_up(std::size_t a, std::size_t b) { return a / b + (a % b == 0 ? 0 : 1); }

/// A batch: the numbers of the rows whose gradients one step adds up.
export using batch = std::span<const std::size_t>;

/// 0 … count − 1
std::vector<std::size_t> first_rows(std::size_t count) {
  std::vector<std::size_t> rows(count);
  std::iota(rows.begin(), rows.end(), std::size_t{0});
  return rows;
}

/// The batches of one period, in the order of use. A period is the one or more epochs that an ordering draws
/// at once. The ordering fills the list, reusing its storage.
export class batch_list {
 public:
  /// A batch size above the number of rows means the full batch.
  batch_list(std::size_t rows, std::size_t batch_size)
      : rows_(rows), batch_size_(std::min(batch_size, rows)) {
    if (rows == 0) reject("the number of rows", 0, "at least 1");
    if (batch_size == 0) reject("batch_size", 0, "at least 1");
  }

  inline std::size_t rows() const { return rows_; }                                ///< N
  inline std::size_t batch_size() const { return batch_size_; }                    ///< n
  std::size_t batches_per_epoch() const { return divide_up(rows_, batch_size_); }  ///< R

  /// 1/n, the factor for a batch's summed gradients. The short last batch has the same factor, so that an
  /// epoch's gradients add up to (N/n) ∇F.
  inline double weight() const { return 1 / static_cast<double>(batch_size_); }

  struct iterator {
    using value_type = batch;
    using difference_type = std::ptrdiff_t;
    using iterator_concept = std::forward_iterator_tag;
    const batch_list* list = nullptr;
    std::size_t place = 0;

    inline batch operator*() const { return (*list)[place]; }
    inline iterator& operator++() {
      ++place;
      return *this;
    }
    inline iterator operator++(int) { return {list, place++}; }
    bool operator==(const iterator&) const = default;
  };

  inline iterator begin() const { return {this, 0}; }
  inline iterator end() const { return {this, size()}; }
  inline std::size_t size() const { return cuts_.size(); }
  inline batch operator[](std::size_t k) const { return {indices_.data() + cuts_[k].first, cuts_[k].size}; }

  /// A stage: consecutive batches whose steps are all `step_factor` times h.
  struct stage_view {
    iterator first, last;
    double step_factor;

    inline iterator begin() const { return first; }
    inline iterator end() const { return last; }
  };

  /// The stages are equally long. There is one, with the factor 1, until `scale_steps` is called.
  inline std::size_t stages() const { return factors_.size(); }
  inline stage_view stage(std::size_t s) const {
    const std::size_t length = size() / stages();
    return {{this, s * length}, {this, (s + 1) * length}, factors_[s]};
  }
  double step_factor(std::size_t k) const { return factors_[k / (size() / stages())]; }  ///< Of batch k.
  bool scales_steps() const { return stages() > 1 || factors_[0] != 1; }

  /// Empties the list, and cuts the indices 0 … count − 1 into batches. Returns them for rewriting.
  std::span<std::size_t> cut(std::size_t count) {
    indices_.resize(count);
    std::iota(indices_.begin(), indices_.end(), std::size_t{0});
    cuts_.clear();
    factors_.assign(1, 1);
    for (std::size_t first = 0; first < count; first += batch_size_)
      cuts_.push_back({.first = first, .size = std::min(batch_size_, count - first)});
    return indices_;
  }

  /// As `cut`, with batches of these sizes. A size may be 0.
  std::span<std::size_t> cut_into(std::span<const std::size_t> sizes);

  /// The indices that were cut. Rewriting them changes which rows the batches hold, but not their sizes.
  std::span<std::size_t> order() { return indices_; }
  batch order() const { return indices_; }

  /// Appends the same batches in reverse.
  void mirror() {
    for (std::size_t k = size(); k > 0; --k) cuts_.push_back(cuts_[k - 1]);
    for (std::size_t s = scales_steps() ? stages() : 0; s > 0; --s) factors_.push_back(factors_[s - 1]);
  }

  /// Repeats the list, so that it occurs this many times in all.
  void repeat(std::size_t times);

  /// Cuts the list into one equal part for each factor, and multiplies each part's steps by its factor.
  void scale_steps(std::span<const double> factors);

 private:
  struct extent {
    std::size_t first, size;
  };
  std::size_t rows_, batch_size_;
  std::vector<std::size_t> indices_;
  std::vector<extent> cuts_;
  std::vector<double> factors_{1};
};

/// How often an ordering makes new random choices.
export enum class renewal { every_step, every_period, never };

/// The length of an ordering's period, and how often its batches are drawn again.
export struct period_shape {
  std::size_t epochs = 1;
  renewal draws = renewal::every_period;
};

}  // namespace symsplit
