/// The batches of a whole run, for a training loop of one's own.
module;
#include <cstddef>
#include <cstdint>
#include <functional>
#include <iterator>
#include <span>
#include <utility>
export module symsplit:batch_sequence;
import :batches;
import :concepts;
import :errors;
import :learn_order;
import :learning;
import :orderings;
import :vector;

export namespace symsplit {

struct sequence_options {
  std::size_t rows = 0;
  std::size_t batch_size = 0;
  std::size_t epochs = 1;  ///< Rounded up to whole periods.
  std::uint64_t seed = 0;
};

/// The batches that `minimize` would take, as a range. Each batch is valid until the loop moves on.
/// One difference: a linear problem's order is learnt at a single x here, while `minimize` learns it along
/// the steps.
template <Ordering O>
class batch_sequence {
 public:
  batch_sequence(O ordering, sequence_options options) : batch_sequence(std::move(ordering), options, {}) {
    if (is_learning(ordering_))
      reject("the problem", "left out", "given, with x, for an ordering that learns from its gradients");
  }

  /// Also accepts an ordering that learns. It learns between periods, at the x that your loop has reached.
  /// The problem and x must outlive the sequence.
  template <FiniteSumProblem P>
  batch_sequence(O ordering, sequence_options options, const P& problem, vector<scalar_of<P>>& x)
      : batch_sequence(std::move(ordering), options,
                       [&]([[maybe_unused]] O& learner, [[maybe_unused]] batch_list& batches) {
                         if constexpr (LearningOrdering<O>) learn_order(learner, batches, problem, x);
                       }) {
    require_size("rows", options.rows, problem.size());
  }
  template <FiniteSumProblem P>
  batch_sequence(O, sequence_options, const P&&, vector<scalar_of<P>>&) = delete;

  /// To get a step's gradient, multiply the batch's summed gradient by `weight()`, or its mean gradient by
  /// `share(rows)`.
  double weight() const { return batches_.weight(); }
  double share(batch rows) const {
    return static_cast<double>(rows.size()) / static_cast<double>(batches_.batch_size());
  }

  /// The factor for h in the present batch. It is 1 unless the ordering has step factors.
  double step_factor() const { return batches_.size() == 0 ? 1 : batches_.step_factor(place_); }

  struct iterator {
    using value_type = batch;
    using difference_type = std::ptrdiff_t;
    batch_sequence* sequence = nullptr;
    std::size_t period = 0, place = 0;

    batch operator*() const { return sequence->batches_[place]; }
    iterator& operator++() {
      if (++place == sequence->batches_.size()) *this = sequence->start(period + 1);
      sequence->place_ = place;
      return *this;
    }
    void operator++(int) { ++*this; }
    bool operator==(std::default_sentinel_t) const { return period == sequence->periods_; }
  };

  iterator begin() { return start(0); }
  std::default_sentinel_t end() const { return {}; }

 private:
  batch_sequence(O ordering, sequence_options options, std::function<void(O&, batch_list&)> learn)
      : ordering_(std::move(ordering)),
        batches_(options.rows, options.batch_size),
        seed_(options.seed),
        learn_(std::move(learn)) {
    if (ordering_.period().epochs == 0) reject("the ordering's epochs in a period", 0, "at least 1");
    periods_ = divide_up(options.epochs, ordering_.period().epochs);
  }

  iterator start(std::size_t period) {
    if (period < periods_) {
      if (period > 0 && is_learning(ordering_))
        learn_(ordering_, batches_);
      else
        draw_period(ordering_, batches_, {.seed = seed_, .period = period});
    }
    place_ = 0;
    return {this, period, 0};
  }

  O ordering_;
  batch_list batches_;
  std::uint64_t seed_;
  std::function<void(O&, batch_list&)> learn_;
  std::size_t periods_ = 0, place_ = 0;
};

}  // namespace symsplit
