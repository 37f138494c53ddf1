/// Orderings of fourth order, by composing a symmetric period with itself. They go beyond the paper.
module;
#include <cmath>
#include <cstddef>
#include <span>
#include <string>
#include <utility>
#include <vector>
export module symsplit:repeated_period;
import :batches;
import :concepts;
import :declarations;
import :errors;
import :learning;
import :orderings;
import :random;

export namespace symsplit {

/// Repeats one period of another ordering on the same batches. Repeat k uses the step h × factors[k]. If the
/// factors' mean is 1, an epoch advances as far as it would without them.
template <Ordering O>
class repeated_period {
 public:
  repeated_period(O stage, std::vector<double> factors)
      : stage_(std::move(stage)), factors_(std::move(factors)) {
    require_positive("the sum of the step factors", sum([](double w) { return w; }));
  }

  period_shape period() const { return lengthened(stage_.period(), factors_.size()); }

  /// A symmetric stage has the error c h³, with the same c in each repeat. Factors whose cubes sum to zero
  /// cancel that term.
  ordering_traits traits() const {
    const auto inner = traits_of<ordering_traits>(stage_);
    const double cubes = sum([](double w) { return w * w * w; });
    const double sizes = sum([](double w) { return std::abs(w * w * w); });
    return {.time_symmetric = inner.time_symmetric && is_palindrome(),
            .cubes_cancel = inner.cubes_cancel || std::abs(cubes) < 1e-12 * sizes,
            .local = inner.local};
  }

  std::string declared_settings() const {
    return declaration("repeated", {settings_of(stage_), data_setting({std::as_bytes(std::span(factors_))})});
  }

  void draw(batch_list& batches, random_source& random) {
    stage_.draw(batches, random);
    batches.repeat(factors_.size());
    batches.scale_steps(factors_);
  }

  bool learns() const
    requires LearningOrdering<O>
  {
    return is_learning(stage_);
  }
  void learn(gradient_sweep& sweep, std::span<std::size_t> next)
    requires LearningOrdering<O>
  {
    stage_.learn(sweep, next);
  }

 private:
  double sum(auto term) const {
    double total = 0;
    for (const double w : std::span(factors_)) total += term(w);
    return total;
  }

  bool is_palindrome() const {
    for (std::size_t s = 0; s < factors_.size(); ++s)
      if (factors_[s] != factors_[factors_.size() - 1 - s]) return false;
    return true;
  }

  O stage_;
  std::vector<double> factors_;
};

/// A fourth-order ordering: Suzuki's composition (Phys. Lett. A 146, 1990) of five periods of `sms`.
struct sms4 : repeated_period<sms> {
  static constexpr double w = 2.072453858971879;  ///< 5 / (4 − ∛4)
  sms4() : repeated_period({}, {w, w, 5 - 4 * w, w, w}) {}
};

/// Yoshida's composition of three periods of `sms`. It has the orders of `sms4`, with larger errors.
struct triple_jump : repeated_period<sms> {
  static constexpr double w = 4.053621575878973;  ///< 3 / (2 − ∛2)
  triple_jump() : repeated_period({}, {w, 3 - 2 * w, w}) {}
};

}  // namespace symsplit
