module;
#include <algorithm>
#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>
export module symsplit.mpi:distributed;
import symsplit;
import :communicator;

namespace symsplit {

/// One problem made of the ranks' shards: rank 0's rows, then rank 1's, and so on. Each rank sums the
/// gradients of its own rows in a batch, and one all-reduce adds them up. A run therefore equals a run on the
/// joined rows, up to the order of addition. The problem has an objective and curvature if the shard does.
/// Every rank must make the same calls, with the same x, from one thread at a time. The shard may be empty,
/// and must outlive the problem.
export template <FiniteSumProblem P>
class distributed {
 public:
  using scalar = scalar_of<P>;

  explicit distributed(const P& shard, communicator ranks = {})
      : shard_(&shard), ranks_(ranks), collective_(ranks, shard.dimension()) {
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
    if constexpr (requires {
                    { shard.layout() } -> std::convertible_to<coefficient_layout>;
                  }) {
      require_same(static_cast<double>(shard.layout().outputs), "the number of classes");
      require_same(static_cast<double>(shard.layout().intercept), "the kind of intercept");
    }
    if constexpr (requires { shard.l2(); })
      require_same(shard.l2(), "l2, whose default depends on the shard's size,");
    for (int rank = 0; const double rows : gather(static_cast<double>(shard.size()))) {
      if (rank++ == ranks.rank()) first_ = size_;
      size_ += sizes_.emplace_back(static_cast<std::size_t>(rows));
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

  const P& shard() const { return *shard_; }
  const communicator& ranks() const { return ranks_; }

  /// Orderings in which a rank handles only its own rows.
  local_shuffle local_rr() const { return {sizes_, static_cast<std::size_t>(ranks_.rank())}; }
  symmetric<local_shuffle> local_sms() const { return {local_rr()}; }

  /// A rank ignores the rows that are not its own, so `rows` may leave them out.
  void sum_gradients(batch rows, const vector<scalar>& x, vector<scalar>& out) const {
    const batch own = own_among(rows);
    const std::span<const double> sum = add_up(own.size(), [&](std::span<double> share) {
      if (!own.empty()) shard_->sum_gradients(own, x, out);
      take(out, own.empty() ? 0 : 1, share);
    });
    std::copy_n(sum.data(), sum.size(), out.data());
  }

  std::size_t last_batch_size() const { return collective_.rows(); }

  vector<scalar> mean_gradient(const vector<scalar>& x) const {
    return mean<scalar>(shard_->size(), size_, [&] { return full_gradient(*shard_, x); });
  }

  double objective(vector<scalar> x) const
    requires HasObjective<P>
  {
    return add_up(0,
                  [&](std::span<double> share) {
                    if (shard_->size() > 0)
                      share[0] = shard_->objective(x) * static_cast<double>(shard_->size());
                  })[0] /
           static_cast<double>(size_);
  }

  matrix<> hessian(batch rows, vector<scalar> x) const
    requires HasHessian<P>
  {
    const batch own = own_among(rows);
    matrix<> h;
    add_up(own.size(), [&](std::span<double>) {
      h = allocate_matrix(dimension(), dimension());
      h.fill(0);
      if (!own.empty())
        take(matrix<>(shard_->hessian(own, x)), share_of(own.size(), rows.size()), {h.data(), h.size()});
    });
    ranks_.sum({h.data(), h.size()});
    return h;
  }

  vector<> hessian_diagonal(batch rows, vector<scalar> x) const
    requires HasCurvature<P>
  {
    const batch own = own_among(rows);
    return mean<double>(own.size(), rows.size(), [&] { return shard_->hessian_diagonal(own, x); });
  }

  std::function<vector<scalar>(const vector<scalar>&)> hessian_product(const vector<scalar>& x) const
    requires HasCurvature<P>
  {
    // x is copied, since the shard's own map may refer to it.
    return [this, point = std::make_shared<vector<scalar>>(x),
            own = std::function<vector<scalar>(const vector<scalar>&)>()](const vector<scalar>& u) mutable {
      return mean<scalar>(shard_->size(), size_, [&] {
        if (!own) own = shard_->hessian_product(*point);
        return own(u);
      });
    };
  }

  void normalize(vector<scalar>& x) const
    requires HasCurvature<P>
  {
    shard_->normalize(x);
  }

  std::optional<stop_reason> jointly(const auto& work) const {
    rank_report mine;
    try {
      mine.stop = work();
    } catch (const rank_error&) {
      throw;  // All the ranks know already.
    } catch (...) {
      mine.failure = current_failure();
    }
    collective_.start();
    return collective_.reduce(mine);
  }

 private:
  static double share_of(std::size_t part, std::size_t whole) {
    return static_cast<double>(part) / static_cast<double>(whole);
  }

  /// This rank's rows among these, in the shard's numbering.
  batch own_among(batch rows) const {
    own_.resize(rows.size());
    std::size_t count = 0;
    for (const std::size_t held = shard_->size(); const std::size_t i : rows) {
      own_[count] = i - first_;
      count += i - first_ < held ? 1 : 0;  // No branch, as it could not be predicted.
    }
    return {own_.data(), count};
  }

  static void take(const auto& values, double weight, std::span<double> share) {
    if (values.size() != share.size())
      throw std::invalid_argument("the size of the gradient must be dimension()");
    for (std::size_t j = 0; j < share.size() && weight != 0; ++j) share[j] = weight * values.data()[j];
  }

  /// The sum of the dimension() numbers that each rank fills in. If `fill` throws on any rank, every rank
  /// gets a rank_error.
  std::span<const double> add_up(std::size_t rows, const auto& fill) const {
    const std::span<double> sum = collective_.start();
    rank_report mine{.wants_sum = true, .rows = rows};
    try {
      fill(sum);
    } catch (...) {
      mine.failure = current_failure();
    }
    collective_.reduce(mine);
    return sum;
  }

  /// The mean over all the rows, from each rank's mean over its own.
  template <class T>
  vector<T> mean(std::size_t own, std::size_t all, const auto& own_mean) const {
    const std::span<const double> sum = add_up(own, [&](std::span<double> share) {
      if (own > 0) take(own_mean(), share_of(own, all), share);
    });
    auto found = zeros<T>(sum.size());
    std::copy_n(sum.data(), sum.size(), found.data());
    return found;
  }

  const P* shard_;
  communicator ranks_;
  std::vector<std::size_t> sizes_;
  std::size_t first_ = 0, size_ = 0;
  mutable collective collective_;
  mutable std::vector<std::size_t> own_;
};

/// `fit` on a distributed problem. Every rank must call it, and gets the same result or a rank_error. Rank
/// 0's options are used, including its `progress`.
export template <FiniteSumProblem P, Observer<scalar_of<P>>... Observers>
fit_result<scalar_of<P>> fit(const distributed<P>& problem, const fit_options<scalar_of<P>>& options = {},
                             Observers&&... observers) {
  return fit<distributed<P>>(problem, options, observers...);  // The `fit` of module symsplit.
}

}  // namespace symsplit
