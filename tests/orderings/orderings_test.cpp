#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

using lists = std::vector<std::vector<std::size_t>>;

lists drawn(const char* name, period_key key) {
  batch_list batches(8, 3);
  draw_period(ordering_named(name), batches, key);
  return lists_of(batches);
}

// The draws come from NumPy's PCG64, seeded as random.cpp describes, and a Fisher-Yates shuffle in Python.
// Stored checkpoints rely on them, so they must never change.
TEST(Orderings, FirstBatchesOfASeed) {
  const lists shuffled{{6, 0, 4}, {5, 1, 7}, {3, 2}};
  const lists mirrored{{6, 0, 4}, {5, 1, 7}, {3, 2}, {3, 2}, {5, 1, 7}, {6, 0, 4}};
  EXPECT_EQ(drawn("rm", {7}), (lists{{6, 0, 4}, {3, 2, 1}, {5, 3, 1}}));
  EXPECT_EQ(drawn("rr", {7}), shuffled);
  EXPECT_EQ(drawn("sms", {7}), mirrored);
  EXPECT_EQ(drawn("shuffle-once", {7}), shuffled);
  EXPECT_EQ(drawn("symmetric-shuffle-once", {7}), mirrored);
  EXPECT_EQ(drawn("incremental", {7}), (lists{{0, 1, 2}, {3, 4, 5}, {6, 7}}));
  EXPECT_EQ(drawn("symmetric-incremental", {7}),
            (lists{{0, 1, 2}, {3, 4, 5}, {6, 7}, {6, 7}, {3, 4, 5}, {0, 1, 2}}));
}

TEST(Orderings, PeriodAndStreamSelectTheDraw) {
  EXPECT_EQ(drawn("rr", {7, 0, 1}), (lists{{0, 2, 4}, {1, 6, 7}, {3, 5}}));
  EXPECT_EQ(drawn("rr", {7, 1, 0}), (lists{{5, 1, 0}, {4, 2, 6}, {3, 7}}));
  EXPECT_EQ(drawn("shuffle-once", {7, 0, 1}), drawn("rr", {7, 0, 0}));
}

TEST(Orderings, UnknownNameListsTheKnownOnes) {
  EXPECT_TRUE(throws([] { ordering_named("cyclic"); }, "ordering must be one of rm, rr, sms"));
}

}  // namespace
