/// The solver never touches a row. It asks a shard, which holds the rows, for sums over them.
module;
#include <algorithm>
#include <cstddef>
#include <functional>
#include <limits>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit:shard;
import :batches;
import :vector;

namespace symsplit {

/// What a shard can be asked, given some rows and two vectors x and y. Its answer is a vector.
enum class job {
  gradient,      ///< ∇F(x)
  objective,     ///< F(x)
  batch_sum,     ///< Σ ∇fᵢ(x) over the rows
  batch_change,  ///< Σ ∇fᵢ(x) − ∇fᵢ(y) over the rows, where y is the point of the last `gradient`
  fix_product,   ///< Prepares for products with ∇²F(x).
  product,       ///< That Hessian times x
  // A user's problem:
  hessian,
  hessian_diagonal,
  supports,  ///< The pairs (j, i) for which entry j of ∇fᵢ(x) is not yⱼ
  // A linear problem; `linear_shard` describes them:
  census,
  extremes,
  column_counts,
  label_offsets,
  constant_objective,
  class_extents,
  keep_slopes,
  trim,
  trimmed_gradient,
  precise_gradient,
  fix_curvatures,
  centre_offsets,
  centred_diagonal,
  centred_hessian,
  whitened_hessian,
  covariance,
  margin_hessian,
  shift_response,
  curvature_change,
  greatest_curvature,
  release_curvatures,
  row_gram,
  labels_and_weights,
  row_combination,
};

class shard {
 public:
  shard(std::size_t rows, bool is_float, bool is_serial)
      : size_(rows), is_float_(is_float), is_serial_(is_serial) {}
  shard(const shard&) = delete;
  virtual ~shard() = default;

  std::size_t size() const { return size_; }

  vector<> total(job asked, batch rows = {}, const vector<>& x = {}, const vector<>& y = {}) {
    return own_part(asked, rows, x, y);
  }

  /// For an answer that is not a plain sum.
  void for_each_part(const std::function<void(const vector<>&)>& visit, job asked, batch rows = {},
                     const vector<>& x = {}, const vector<>& y = {}) {
    visit(own_part(asked, rows, x, y));
  }

  vector<> greatest(job asked) {
    vector<> found;
    const auto include = [&](const vector<>& part) {
      if (found.size() == 0) found = part;
      for (std::size_t j = 0; j < part.size(); ++j) found(j) = std::max(found(j), part(j));
    };
    for_each_part(include, asked);
    return found;
  }

  /// Does work that asks for totals, on all threads if the shard allows that.
  void for_each(std::size_t count, const std::function<void(std::size_t)>& work) const {
    if (!is_serial_) return kernels::parallel_for(count, work);
    for (std::size_t k = 0; k < count; ++k) work(k);
  }

  /// These two are for the problem's own number type.
  double epsilon() const {
    return is_float_ ? std::numeric_limits<float>::epsilon() : std::numeric_limits<double>::epsilon();
  }
  double rounded(double value) const { return is_float_ ? static_cast<float>(value) : value; }

  /// x in that type, without any shift that F cannot see.
  virtual vector<> normalized(vector<> x) const = 0;

 protected:
  bool is_serial() const { return is_serial_; }

  /// Those of these rows that it holds, in its own numbering.
  batch own_among(batch rows, std::vector<std::size_t>&) const { return rows; }
  std::size_t first_row() const { return 0; }

  /// Its part in a mean over all the rows, from the mean over its own.
  static vector<> part_of_mean(vector<> own_mean, std::size_t own, std::size_t all) {
    if (own != all) scale(own_mean, static_cast<double>(own) / static_cast<double>(all));
    return own_mean;
  }

 private:
  virtual vector<> own_part(job asked, batch rows, const vector<>& x, const vector<>& y) = 0;

  std::size_t size_;
  bool is_float_, is_serial_;
};

}  // namespace symsplit
