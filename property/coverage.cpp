// An epoch visits every row once, in a uniformly random order.
#include <map>
#include <numeric>
#include <set>

#include "check.hpp"
import cases;
using namespace symsplit;

namespace {

const auto covering =
    orderings_where([](period_shape period) { return period.draws != renewal::every_step; });

std::pair<std::size_t, std::size_t> any_sizes() {
  const std::size_t rows = any("rows", 1, any("most rows", 1, 400));
  return {rows, std::array{std::size_t{1}, rows, any("batch size", 1, rows)}[any("batch kind", 0, 2)]};
}

TEST(Coverage, EachRowOnceAnEpoch) {
  check(300, [] {
    const auto [rows, n] = any_sizes();
    const auto ordering = ordering_named(any_of("ordering", covering));
    batch_list batches(rows, n);
    draw_period(any_ordering(ordering), batches, {any_seed(), any("stream", 0, 9), any("period", 0, 9)});
    const std::size_t per_epoch = (rows + n - 1) / n;
    RC_ASSERT(batches.size() == per_epoch * ordering.period().epochs);
    for (std::size_t first = 0; first < batches.size(); first += per_epoch) {
      std::vector<int> visits(rows);
      for (std::size_t k = first; k < first + per_epoch; ++k)
        for (const std::size_t i : batches[k]) ++visits.at(i);
      RC_ASSERT(visits == std::vector<int>(rows, 1));
    }
    for (std::size_t k = 0; k + 1 < per_epoch; ++k) RC_ASSERT(batches[k].size() == n);
  });
}

TEST(Coverage, AnRmBatchHasDistinctRows) {
  check(300, [] {
    const auto [rows, n] = any_sizes();
    batch_list batches(rows, n);
    draw_period(rm{}, batches, {any_seed()});
    RC_ASSERT(batches.size() == (rows + n - 1) / n);
    for (const auto& list : lists_of(batches)) {
      RC_ASSERT(std::set(list.begin(), list.end()).size() == n);
      RC_ASSERT(std::ranges::max(list) < rows);
    }
  });
}

TEST(Coverage, AnEpochsGradientsSumToTheFullGradient) {
  check(200, [] {
    const logistic_case c;
    const auto name = any_of("ordering", covering);
    const auto batches = c.batches(name);
    state<> s{c.start.x, zeros(c.start.x.size())};
    epoch_map(c.problem, phi_K{})(s, -1, batches);  // Adds the gradients up in v.
    auto expected = full_gradient(c.problem, s.x);
    scale(expected, static_cast<double>(ordering_named(name).period().epochs * c.rows) /
                        static_cast<double>(batches.batch_size()));
    RC_ASSERT(distance(s.v, expected) < 1e-12);
  });
}

/// Asserts that `draw(k)` is uniform over this many outcomes, by a χ² test that errs once in 10⁹ runs.
void assert_uniform(std::size_t outcomes, const auto& draw) {
  constexpr double each = 100;
  std::map<decltype(draw(0)), double> counts;
  for (std::size_t k = 0; k < outcomes * 100; ++k) ++counts[draw(k)];
  RC_ASSERT(counts.size() == outcomes);
  double chi_square = 0;
  for (const auto& [outcome, count] : counts) chi_square += (count - each) * (count - each) / each;
  const auto freedom = static_cast<double>(outcomes - 1);
  RC_ASSERT(chi_square <
            freedom + 2 * std::sqrt(freedom * 21) + 2 * 21);  // Laurent and Massart's bound, at e⁻²¹.
}

auto drawn(const std::string& ordering, std::size_t rows, period_key key) {
  batch_list batches(rows, 1);
  draw_period(ordering_named(ordering), batches, key);
  return lists_of(batches);
}

TEST(Coverage, PermutationsAreUniform) {
  check(10, [] {
    const auto seed = any_seed();
    const auto name = any_of("ordering", {"rr", "sms", "shuffle-once"});
    assert_uniform(24, [&](std::uint64_t k) { return drawn(name, 4, {seed + k}); });
    assert_uniform(27, [&](std::uint64_t k) { return drawn("rm", 3, {seed, 0, k}); });
  });
}

TEST(Coverage, PeriodsAndStreamsAreIndependent) {
  check(5, [] {
    const auto seed = any_seed();
    const auto pair = [&](period_key a, period_key b) {
      return std::pair(drawn("rr", 3, a), drawn("rr", 3, b));
    };
    assert_uniform(36, [&](std::uint64_t k) { return pair({seed, 0, 2 * k}, {seed, 0, 2 * k + 1}); });
    assert_uniform(36, [&](std::uint64_t k) { return pair({seed, 0, k}, {seed, 1, k}); });
    assert_uniform(36, [&](std::uint64_t k) { return pair({seed, 0, k + 1}, {seed, 1, k}); });
    assert_uniform(36, [&](std::uint64_t k) { return pair({seed, 1, k}, {seed + 1, 0, k}); });
  });
}

TEST(Coverage, MinimizeTakesEachPeriodsBatchesInTurn) {
  check(100, [] {
    const logistic_case c;
    const auto ordering = ordering_named(any_of("ordering", all_orderings));
    state<> s{c.start.x, zeros(c.start.x.size())};
    for (std::uint64_t period = 0; period < 3; ++period)
      epoch_map(c.problem, ubu{})(s, 0.1, c.batches(ordering.name(), period));
    const auto run = minimize(c.problem, ubu{}, ordering,
                              {.step = 0.1,
                               .batch_size = c.batch_size,
                               .epochs = 3 * ordering.period().epochs,
                               .seed = c.seed,
                               .start = c.start.x});
    RC_ASSERT(distance(run.x, s.x) < 1e-13);
  });
}

}  // namespace
