// The laws of every problem, and of its objective.
module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <future>
#include <numeric>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.verify;
import :checker;
import :derivative;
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

/// Along a random direction, which shows an error in any large entry, or along one coordinate, which shows
/// one in a small entry. Halving the direction's support then finds the entry.
void is_the_objectives_gradient(const problem_case& c) {
  if (!c.problem.objective)
    throw inapplicable{"there is no `double objective(const vector<>& x) const` to compare with"};
  const vector<> x = c.pick_point("x", true);
  const row_list rows = c.all_rows();
  const vector<> g = c.mean(rows, x);
  const vector<> size = times(1 / static_cast<double>(rows.size()), c.magnitude(rows, x));
  const double value = c.problem.objective(x);
  const vector<> weights = c.one.pick_vector(x.size());
  derivative slope;
  const auto holds_between = [&](std::size_t first, std::size_t last) {
    auto u = zeros(x.size());
    for (std::size_t j = first; j < last; ++j) u(j) = last - first == 1 ? 1 : weights(j);
    slope = c.along(c.problem.objective, x, u, std::abs(value) + absolute_dot(size, x));
    return slope.allows(dot(g, u), std::sqrt(c.problem.epsilon) * absolute_dot(size, u));
  };
  const bool all = c.one.pick(0, 1) == 0;
  std::size_t first = all ? 0 : c.one.pick(0, x.size() - 1);
  std::size_t last = all ? x.size() : first + 1;
  if (holds_between(first, last)) return;
  while (last - first > 1) {
    const std::size_t middle = std::midpoint(first, last);
    (holds_between(first, middle) ? first : last) = middle;
  }
  if (holds_between(first, last))
    throw broken{"the gradient is not the objective's, along a random direction."};
  const auto n = static_cast<double>(rows.size());
  throw broken{
      fmt::format("entry {} of the gradient, averaged over all rows, is {:.8g}, but the objective's slope in "
                  "x({}) is {:.8g}.{}",
                  first, g(first), first, slope.value,
                  std::abs(slope.value / (n * g(first)) - 1) < 1e-2
                      ? " That is size() times as much: objective must be the mean over the rows, and "
                        "sum_gradients the plain sum."

                      : " If the problem uses float inside, set the option `epsilon` to 1e-7.")};
}

/// Each thread goes on until both have made their calls, so that they overlap. A race may still be missed.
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
                        {.name = "gradient",
                         .statement = "the gradient is the objective's",
                         .check = on(is_the_objectives_gradient),
                         .is_basic = true}};
  for (const law& each : refinement_laws(problem, options)) laws.push_back(each);
  laws.push_back({.name = "threads",
                  .statement = "two threads get the answers that one gets",
                  .check = on(is_thread_safe),
                  .is_costly = true});
  return check_laws(laws, options);
}

}  // namespace symsplit
