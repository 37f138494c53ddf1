module;
#include <string_view>
#include <vector>
module symsplit;

namespace symsplit {

std::vector<any_ordering> built_in_orderings() {
  return {{"rm", rm{}},
          {"rr", rr{}},
          {"sms", sms{}},
          {"incremental", incremental{}},
          {"shuffle-once", shuffle_once{}},
          {"symmetric-incremental", symmetric_incremental{}},
          {"symmetric-shuffle-once", symmetric_shuffle_once{}}};
}

std::vector<any_ordering> named_orderings() {
  auto all = built_in_orderings();
  all.insert(all.end(), {{"sms4", sms4{}}, {"triple-jump", triple_jump{}}});
  return all;
}

any_ordering ordering_named(std::string_view name) { return find_named("ordering", name, named_orderings()); }

}  // namespace symsplit
