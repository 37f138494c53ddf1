/// Orderings chosen at run time.
module;
#include <concepts>
#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
export module symsplit:any_ordering;
import :batches;
import :concepts;
import :errors;
import :orderings;
import :random;

export namespace symsplit {

/// Any ordering, under a name.
class any_ordering {
 public:
  template <Ordering O>
  any_ordering(std::string name, O ordering)
      : name_(std::move(name)),
        period_(ordering.period()),
        draw_([ordering](batch_list& batches, random_source& random) mutable {
          ordering.draw(batches, random);
        }) {}

  const std::string& name() const { return name_; }
  period_shape period() const { return period_; }
  void draw(batch_list& batches, random_source& random) { draw_(batches, random); }

 private:
  std::string name_;
  period_shape period_;
  std::function<void(batch_list&, random_source&)> draw_;
};

std::vector<any_ordering> built_in_orderings() {
  return {{"rm", rm{}},
          {"rr", rr{}},
          {"sms", sms{}},
          {"incremental", incremental{}},
          {"shuffle-once", shuffle_once{}},
          {"symmetric-incremental", symmetric_incremental{}},
          {"symmetric-shuffle-once", symmetric_shuffle_once{}}};
}

any_ordering ordering_named(std::string_view name) {
  return find_named("ordering", name, built_in_orderings());
}

}  // namespace symsplit
