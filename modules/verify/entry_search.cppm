/// Looks for points at which each entry of the gradient can be checked, and reports those that have none.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>
module symsplit.verify:entry_search;
import symsplit;
import :checker;
import :problem_case;
import :region;

namespace symsplit {

/// Checks one entry of the gradient, and throws if it is wrong. Returns whether the check was sharp.
using entry_check = std::function<bool(std::size_t)>;

class entry_search {
 public:
  /// `at` prepares the checks at one point.
  entry_search(std::size_t dimension, entry_check (*at)(const problem_case&, const probe&))
      : at_(at), sharp_checks_(dimension) {}

  /// Round 0 is the law's own check. Round 1 searches within `radius`. Rounds 2 and 3 go beyond it, for the
  /// entries that still have no sharp check.
  static constexpr std::size_t rounds = 4;

  void go_on(const problem_case& c) {
    const bool is_wide = c.one.number() / c.options.cases > 1;
    const row_list entries = due(c.one.number() % c.options.cases, is_wide ? 1 : enough_checks);
    if (entries.empty()) return;
    const probe point = is_wide ? c.pick_wide_probe() : c.pick_probe();
    c.one.note("x", shown(point.x));
    try {
      if (!c.has_finite_gradient(point.x)) return;
      const entry_check check = at_(c, point);
      for (const std::size_t j : entries) sharp_checks_[j] += check(j) ? 1 : 0;
    } catch (const std::exception&) {
      if (!is_wide) throw;  // Beyond `radius`, a problem may refuse a point.
    }
  }

  void conclude(law_result& result, std::size_t cases) const {
    const std::size_t tried = std::min(sharp_checks_.size(), cases * entries_in_a_case);
    row_list unseen;
    for (std::size_t j = 0; j < tried; ++j)
      if (sharp_checks_[j] == 0) unseen.push_back(j);
    constexpr std::string_view advice =
        "The slopes to compare were zero, or lost in rounding. If they should not be, set `around` to a "
        "typical x, and `epsilon` if the arithmetic is coarser than its type";
    if (unseen.size() == tried) {
      result.status = law_status::skipped;
      result.message = "none of the entries could be checked";
    } else if (!unseen.empty()) {
      result.message += fmt::format(", but entries {} could not be checked", shown(unseen));
    }
    if (!unseen.empty()) result.message += fmt::format(". {}", advice);
    if (tried < sharp_checks_.size())
      result.message += fmt::format(". Entries from {} on were checked only together; raise `cases`", tried);
  }

 private:
  static constexpr int enough_checks = 3;  // At one point, a wrong entry may be near the right one by chance.
  static constexpr std::size_t entries_in_a_case = 16;  // Bounds the cost: only this × `cases` are tried.

  /// The entries whose turn is in case k, and that have had fewer sharp checks than are wanted.
  row_list due(std::size_t k, int wanted) const {
    row_list entries;
    for (std::size_t i = 0; i < std::min(entries_in_a_case, sharp_checks_.size()); ++i)
      if (const std::size_t j = (k * entries_in_a_case + i) % sharp_checks_.size(); sharp_checks_[j] < wanted)
        entries.push_back(j);
    return entries;
  }

  entry_check (*at_)(const problem_case&, const probe&);
  std::vector<int> sharp_checks_;
};

law with_entry_search(law each, const problem_calls& problem, const verify_options& options,
                      void (*check)(const problem_case&),
                      entry_check (*at)(const problem_case&, const probe&)) {
  const auto search = std::make_shared<entry_search>(problem.dimension, at);
  each.rounds = entry_search::rounds;
  each.check = [&, search, check](trial& one) {
    const problem_case c{problem, options, one};
    one.number() < options.cases ? check(c) : search->go_on(c);
  };
  each.conclude = [&, search](law_result& result) { search->conclude(result, options.cases); };
  return each;
}

}  // namespace symsplit
