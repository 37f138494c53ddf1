/// Orderings chosen at run time.
module;
#include <concepts>
#include <cstddef>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
export module symsplit:any_ordering;
import :batches;
import :concepts;
import :declarations;
import :learning;
import :random;

export namespace symsplit {

/// Holds any ordering, with a name for it.
class any_ordering {
 public:
  template <Ordering O>
  any_ordering(std::string name, O ordering)
      : name_(std::move(name)),
        period_(ordering.period()),
        traits_(traits_of<ordering_traits>(ordering)),
        settings_(settings_of(ordering)),
        learns_(is_learning(ordering)),
        serve_([ordering](const request& asked) mutable {
          if (asked.batches) ordering.draw(*asked.batches, *asked.random);
          if constexpr (LearningOrdering<O>)
            if (asked.sweep) ordering.learn(*asked.sweep, asked.next);
        }) {}

  const std::string& name() const { return name_; }
  period_shape period() const { return period_; }
  ordering_traits traits() const { return traits_; }
  const std::string& declared_settings() const { return settings_; }
  void draw(batch_list& batches, random_source& random) { serve_({.batches = &batches, .random = &random}); }

  bool learns() const { return learns_; }
  inline void learn(gradient_sweep& sweep, std::span<std::size_t> next) {
    serve_({.sweep = &sweep, .next = next});
  }

 private:
  /// The arguments of `draw` or of `learn`. One std::function serves both, so that both reach the same copy
  /// of the ordering.
  struct request {
    batch_list* batches = nullptr;
    random_source* random = nullptr;
    gradient_sweep* sweep = nullptr;
    std::span<std::size_t> next{};
  };

  std::string name_;
  period_shape period_;
  ordering_traits traits_;
  std::string settings_;
  bool learns_;
  std::function<void(const request&)> serve_;
};

/// The orderings that keep the step constant, and so suit every method and penalty.
std::vector<any_ordering> built_in_orderings();

/// The `built_in_orderings` and the orderings with step factors. None of these needs gradients.
std::vector<any_ordering> named_orderings();

std::vector<any_ordering> learning_orderings();

/// The ordering of this name, from `named_orderings` or `learning_orderings`.
any_ordering ordering_named(std::string_view name);

}  // namespace symsplit
