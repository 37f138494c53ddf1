/// Reshuffling for rows that are spread over processes. A process's work grows only with its own rows and the
/// number of batches.
module;
#include <cstddef>
#include <span>
#include <string>
#include <utility>
#include <vector>
export module symsplit:local_shuffle;
import :batches;
import :declarations;
import :errors;
import :random;

namespace symsplit {

/// Each epoch, every shard (one process's rows) is shuffled and dealt evenly over the R batches. `draw` gives
/// only the part of shard `own`. Rows are numbered through the shards in turn.
export class local_shuffle {
 public:
  local_shuffle(std::vector<std::size_t> shard_sizes, std::size_t own)
      : shards_(std::move(shard_sizes)), own_(own) {
    if (own >= shards_.size()) reject("own", static_cast<double>(own), "less than the number of shards");
    for (std::size_t s = 0; s < shards_.size(); ++s) {
      if (s == own) first_ = rows_;
      rows_ += shards_[s];
    }
  }

  period_shape period() const { return {}; }
  ordering_traits traits() const { return {.local = shards_[own_] < rows_}; }
  std::string declared_settings() const {
    return declaration("local shuffle", {data_setting({std::as_bytes(std::span(shards_))})});
  }

  void draw(batch_list& batches, random_source& random) {
    require_size("the batch list's rows", batches.rows(), rows_);
    std::size_t seed = 0;
    random.choose({&seed, 1}, std::size_t{1} << 62);
    random_stream own(seed, own_);

    // The random remainder makes every row as likely to be in one batch as in another.
    const std::size_t count = batches.batches_per_epoch();
    std::size_t remainder = 0;
    own.choose({&remainder, 1}, count);
    shares_.resize(count);
    for (std::size_t& share : std::span(shares_)) {
      share = (remainder + shards_[own_]) / count;
      remainder = (remainder + shards_[own_]) % count;
    }
    const std::span<std::size_t> rows = batches.cut_into(shares_);
    for (std::size_t& row : rows) row += first_;
    own.shuffle(rows);
  }

 private:
  std::vector<std::size_t> shards_, shares_;
  std::size_t own_, first_ = 0, rows_ = 0;
};

}  // namespace symsplit
