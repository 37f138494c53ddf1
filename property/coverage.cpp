// An epoch visits every row once, in a uniformly random order.
#include <map>
#include <numeric>

#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
#include "orderings/joined_shards.hpp"
using namespace symsplit;

namespace {

TEST(Coverage, EveryOrderingObeysItsLaws) {
  for (const any_ordering& ordering : named_orderings()) {
    SCOPED_TRACE(ordering.name());
    const verification report = verify_ordering(ordering, usual(60));
    EXPECT_TRUE(obeys(report, "coverage"));
    EXPECT_TRUE(obeys(report, ordering.name().ends_with("incremental") ? "purity" : "uniformity"));
    EXPECT_EQ(bool(obeys(report, "symmetry")), ordering.period().epochs > 1);
    EXPECT_EQ(bool(obeys(report, "cubes")), ordering.period().epochs > 2);
  }
}

TEST(Coverage, OnlyTheLastBatchOfAnEpochIsShort) {
  check(200, [] {
    const logistic_case c;
    const auto batches = c.batches(any_of("ordering", all_orderings));
    for (std::size_t k = 0; k + 1 < batches.batches_per_epoch(); ++k)
      RC_ASSERT(batches[k].size() == c.batch_size);
  });
}

TEST(Coverage, AnEpochsGradientsSumToTheFullGradient) {
  check(200, [] {
    const logistic_case c;
    const auto name = any_of("ordering", all_orderings);
    RC_PRE(name != "rm");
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

TEST(Coverage, LocalShufflesCoverUnequalShardsAndGiveEachItsShare) {
  check(60, [] {
    std::vector<std::size_t> sizes(any("shards", 1, 4));
    for (std::size_t& size : sizes) size = any("size", 0, 40);
    const std::size_t rows = std::accumulate(sizes.begin(), sizes.end(), std::size_t{0});
    RC_PRE(rows > 0U);
    const verification report =
        verify_ordering(symmetric<joined_shards>{{sizes}}, {.seed = any_seed(), .cases = 5, .rows = rows});
    RC_ASSERT(bool(obeys(report, "symmetry")));

    const std::size_t own = any("own", 0, sizes.size() - 1);
    batch_list batches(rows, any("batch size", 1, rows));
    draw_period(local_shuffle(sizes, own), batches, {any_seed()});
    for (const batch part : batches)
      RC_ASSERT(std::abs(static_cast<double>(part.size()) -
                         static_cast<double>(sizes[own]) / static_cast<double>(batches.size())) < 1);
  });
}

TEST(Coverage, ShardsPlaceTheirRowsUniformlyAndIndependently) {
  check(3, [] {
    const auto seed = any_seed();
    assert_uniform(9, [&](std::uint64_t k) {
      batch_list batches(6, 2);
      draw_period(joined_shards{{1, 5}}, batches, {seed, 0, k});
      std::array<std::size_t, 6> places{};
      for (std::size_t b = 0; b < 3; ++b)
        for (const std::size_t i : batches[b]) places.at(i) = b;
      return std::pair(places[0], places[5]);
    });
  });
}

TEST(Coverage, PeriodsAndStreamsAreIndependent) {
  check(5, [] {
    const auto seed = any_seed();
    assert_uniform(27, [&](std::uint64_t k) { return drawn("rm", 3, {seed, 0, k}); });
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
