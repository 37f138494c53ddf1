// The laws of every problem.
module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <future>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.verify;
import :checker;
import :problem_case;

namespace symsplit {
namespace {

void is_repeatable(const problem_case& c) {
  const row_list rows = c.pick_rows();
  const vector<> x = c.pick_point();
  const vector<> first = c.sum(rows, x);
  if (const vector<> second = c.sum(rows, x); !c.agree(first, second, c.magnitude(rows, x)))
    throw broken{
        fmt::format("two equal calls of sum_gradients gave {} and {}. It must keep no state and make no "
                    "random choice.",
                    shown(first), shown(second))};
}

void overwrites(const problem_case& c) {
  const row_list rows = c.pick_rows();
  const vector<> x = c.pick_point();
  const vector<> size = c.magnitude(rows, x);
  const vector<> clean = c.sum(rows, x);
  const double filling = std::ceil(1 + norm(size));
  if (const vector<> dirty = c.problem.sum(rows, x, filling); !c.agree(clean, dirty, size))
    throw broken{
        fmt::format("sum_gradients depends on what `out` held: it gives {} from zeros, and {} from {}s. "
                    "Start with out.fill(0).",
                    shown(clean), shown(dirty), filling)};
}

void sums_its_parts(const problem_case& c) {
  if (c.problem.size < 2) throw inapplicable{"there is only one row"};
  const row_list list = c.pick_rows(2);
  const batch rows = list;
  const vector<> x = c.pick_point();
  const std::size_t cut = c.one.pick(1, rows.size() - 1);
  const vector<> whole = c.sum(rows, x);
  const vector<> first = c.sum(rows.first(cut), x);
  const vector<> second = c.sum(rows.subspan(cut), x);
  const vector<> size = c.magnitude(rows, x);
  if (c.agree(whole, plus(first, 1, second), size)) return;

  const double share = static_cast<double>(cut) / static_cast<double>(rows.size());
  const char* const advice = c.agree(whole, plus(times(share, first), 1 - share, second), size)
                                 ? "sum_gradients returns the mean over the batch, but must return the sum. "
                                   "Do not divide by rows.size(): "
                                   "the library does that"
                                 : "sum_gradients is not a sum over the rows. Use the row numbers in `rows`, "
                                   "not their places, and add a "
                                   "regulariser once for each row, not once for each call";
  throw broken{fmt::format("{}. Rows {} give {} and rows {} give {}, but together they give {}.", advice,
                           shown(rows.first(cut)), shown(first), shown(rows.subspan(cut)), shown(second),
                           shown(whole))};
}

/// Each thread goes on until both have made enough calls, so that the two overlap. A race may still be
/// missed, or may crash the check.
void is_thread_safe(const problem_case& c) {
  if (c.problem.spans_processes) throw inapplicable{"the problem spans processes; verify each one's own"};
  const row_list rows = c.pick_rows(1, 16);
  const std::array points{c.pick_point("one thread's x"), c.pick_point("the other's")};
  const std::array alone{c.sum(rows, points[0]), c.sum(rows, points[1])};
  const std::array sizes{c.magnitude(rows, points[0]), c.magnitude(rows, points[1])};
  std::array<std::atomic<int>, 2> calls{};
  constexpr int enough = 1000;
  const auto stays_the_same = [&](std::size_t k) {
    bool same = true;
    try {
      for (; same && std::min<int>(calls[0], calls[1]) < enough; ++calls[k])
        same = c.agree(c.sum(rows, points[k]), alone[k], sizes[k]);
    } catch (...) {
      same = false;
    }
    calls[0] = calls[1] = enough;
    return same;
  };
  auto other = std::async(std::launch::async, stays_the_same, 1);
  if (const bool own = stays_the_same(0); !other.get() || !own)
    throw broken{
        "sum_gradients gives other answers when two threads call it at once. Keep its scratch space in "
        "local variables, not in mutable or static ones."};
}

}  // namespace

verification verify_calls(problem_calls problem, const verify_options& options) {
  problem.epsilon = std::max(problem.epsilon, options.epsilon);
  if (problem.size == 0 || problem.dimension == 0)
    throw std::invalid_argument(
        fmt::format("the problem's size() and dimension() must be at least 1, but are {} and {}",
                    problem.size, problem.dimension));
  if (options.around.size() > 0 && options.around.size() != problem.dimension)
    throw std::invalid_argument(
        fmt::format("the size of around must be {}, but is {}", problem.dimension, options.around.size()));
  const auto on = [&](void (*check)(const problem_case&)) {
    return [&, check](trial& one) { check({problem, options, one}); };
  };
  std::vector<law> laws{{.name = "repeatable",
                         .statement = "equal calls give equal, finite gradients",
                         .check = on(is_repeatable),
                         .is_basic = true},
                        {"overwrite", "`out` is overwritten", on(overwrites)},
                        {.name = "sum",
                         .statement = "a batch's gradient is the sum of its parts'",
                         .check = on(sums_its_parts),
                         .is_basic = true},
                        gradient_law(problem, options)};
  if (!problem.objective) laws.push_back(symmetry_law(problem, options));
  for (const law& each : refinement_laws(problem, options)) laws.push_back(each);
  laws.push_back({.name = "threads",
                  .statement = "two threads get the answers that one gets",
                  .check = on(is_thread_safe),
                  .is_costly = true});
  return check_laws(laws, options);
}

}  // namespace symsplit
