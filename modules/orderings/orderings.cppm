/// The orders in which a run visits the rows.
module;
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <span>
#include <string>
#include <vector>
export module symsplit:orderings;
import :batches;
import :concepts;
import :declarations;
import :errors;
import :learning;
import :random;

namespace symsplit {

constexpr period_shape lengthened(period_shape period, std::size_t times) {
  return {.epochs = times * period.epochs,
          .draws = period.draws == renewal::never ? renewal::never : renewal::every_period};
}

void require_whole_batches(const Ordering auto& ordering) {
  if (traits_of<ordering_traits>(ordering).local)
    reject("the ordering", "local to one shard",
           "one of all the rows, except in minimize on a distributed problem");
}

}  // namespace symsplit

export namespace symsplit {

/// Robbins-Monro: each step draws n distinct rows, independently of the other steps.
class rm {
 public:
  period_shape period() const { return {.draws = renewal::every_step}; }

  void draw(batch_list& batches, random_source& random) {
    const std::size_t n = batches.batch_size();
    pool_.resize(batches.rows());
    std::iota(pool_.begin(), pool_.end(), std::size_t{0});
    for (auto rest = batches.cut(n * batches.batches_per_epoch()); !rest.empty(); rest = rest.subspan(n)) {
      random.sample(pool_, n);
      std::copy_n(pool_.begin(), n, rest.begin());
    }
  }

 private:
  std::vector<std::size_t> pool_;
};

/// Random reshuffling: a fresh permutation each epoch.
struct rr {
  period_shape period() const { return {}; }
  void draw(batch_list& batches, random_source& random) const { random.shuffle(batches.cut(batches.rows())); }
};

/// Rows 0 … N − 1, every epoch.
struct incremental {
  period_shape period() const { return {.draws = renewal::never}; }
  void draw(batch_list& batches, random_source&) const { batches.cut(batches.rows()); }
};

/// One permutation, every epoch.
struct shuffle_once {
  period_shape period() const { return {.draws = renewal::never}; }
  void draw(batch_list& batches, random_source& random) const { rr{}.draw(batches, random); }
};

/// Runs a period of another ordering forwards, then the same batches backwards.
template <Ordering O>
struct symmetric {
  O forwards{};

  period_shape period() const { return lengthened(forwards.period(), 2); }
  ordering_traits traits() const {
    auto traits = traits_of<ordering_traits>(forwards);
    traits.time_symmetric = true;
    return traits;
  }
  std::string declared_settings() const { return declaration("symmetric", {settings_of(forwards)}); }

  void draw(batch_list& batches, random_source& random) {
    forwards.draw(batches, random);
    batches.mirror();
  }

  bool learns() const
    requires LearningOrdering<O>
  {
    return is_learning(forwards);
  }
  void learn(gradient_sweep& sweep, std::span<std::size_t> next)
    requires LearningOrdering<O>
  {
    forwards.learn(sweep, next);
  }
};

/// Symmetric minibatch splitting (Shaw and Whalley, arXiv:2504.04274): a fresh permutation, forwards and then
/// backwards.
using sms = symmetric<rr>;
using symmetric_incremental = symmetric<incremental>;
using symmetric_shuffle_once = symmetric<shuffle_once>;

/// Identifies one period of one run, and so seeds its random choices.
struct period_key {
  std::uint64_t seed = 0;
  std::uint64_t stream = 0;
  std::uint64_t period = 0;
};

/// Sets `batches` to those of one period, which depend only on the key. For an ordering that learns, only
/// period 0 can be drawn.
template <class O>
  requires Ordering<std::remove_reference_t<O>>
void draw_period(O&& ordering, batch_list& batches, period_key key) {
  if (key.period > 0 && is_learning(ordering))
    reject("the period", static_cast<double>(key.period),
           "0 for an ordering that learns from gradients, whose later periods come from learn_order");
  random_stream random(key.seed, key.stream, ordering.period().draws == renewal::never ? 0 : key.period);
  ordering.draw(batches, random);
}

}  // namespace symsplit
