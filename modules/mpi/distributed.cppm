module;
#include <algorithm>
#include <cstddef>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
export module symsplit.mpi:distributed;
import symsplit;
import :communicator;

namespace symsplit {

/// The problem whose rows are rank 0's, then rank 1's, and so on. Every rank draws the same global batches,
/// sums the gradients of its own rows, and adds the others' by one all-reduce. A run therefore equals one on
/// the joined rows, up to the order of addition. It views the shard, which may be empty, and serves one
/// thread at a time.
export template <FiniteSumProblem P>
class distributed {
 public:
  using scalar = scalar_of<P>;

  explicit distributed(const P& shard, communicator ranks = {})
      : shard_(&shard), meeting_(ranks, shard.dimension()) {
    const auto gather = [&](double mine) {
      std::vector<double> all(static_cast<std::size_t>(ranks.size()));
      all[static_cast<std::size_t>(ranks.rank())] = mine;
      ranks.sum(all);
      return all;
    };
    const auto require_same = [&](double mine, const std::string& name) {
      const auto all = gather(mine);
      if (std::ranges::count(all, mine) != ranks.size())
        throw std::invalid_argument(name + " must be the same on every rank");
    };
    require_same(static_cast<double>(shard.dimension()), "the shards' dimension()");
    if constexpr (requires { shard.l2(); })
      require_same(shard.l2(), "l2, whose default depends on the shard's size,");
    for (int rank = 0; const double rows : gather(static_cast<double>(shard.size()))) {
      if (rank++ == ranks.rank()) first_ = size_;
      size_ += static_cast<std::size_t>(rows);
    }
  }
  explicit distributed(const P&& shard, communicator ranks = {}) = delete;

  std::size_t size() const { return size_; }
  std::size_t dimension() const { return shard_->dimension(); }
  auto layout() const
    requires requires(const P& shard) { shard.layout(); }
  {
    return shard_->layout();
  }

  /// Every rank must call it, with the same rows and x.
  void sum_gradients(batch rows, const vector<scalar>& x, vector<scalar>& out) const {
    const std::span<double> sum = meeting_.start();
    ballot mine{.wants_sum = true};
    try {
      own_.resize(rows.size());
      std::size_t count = 0;
      for (const std::size_t held = shard_->size(); const std::size_t i : rows) {
        own_[count] = i - first_;
        count += i - first_ < held ? 1 : 0;  // No branch, as it could not be predicted.
      }
      if (count > 0) shard_->sum_gradients(batch(own_.data(), count), x, out);
      if (out.size() != sum.size())
        throw std::invalid_argument("the size of the gradient must be dimension()");
      if (count > 0) std::copy_n(out.data(), sum.size(), sum.data());
    } catch (...) {
      mine.failure = current_failure();
    }
    meeting_.hold(mine);
    std::copy_n(sum.data(), sum.size(), out.data());
  }

  /// For `minimize`: does the work, and gives all ranks one outcome.
  std::optional<stop_reason> jointly(const auto& work) const {
    ballot mine;
    try {
      mine.stop = work();
    } catch (const rank_error&) {
      throw;  // All the ranks know already.
    } catch (...) {
      mine.failure = current_failure();
    }
    meeting_.start();
    return meeting_.hold(mine);
  }

 private:
  const P* shard_;
  std::size_t first_ = 0, size_ = 0;
  mutable meeting meeting_;
  mutable std::vector<std::size_t> own_;
};

}  // namespace symsplit
