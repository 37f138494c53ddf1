#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

TEST(Start, IsAVectorInAnyOfItsForms) {
  const std::vector<double> list{3, 4};
  const vector<> x{3, 4};
  const vector<> half{1.5, 2};
  for (const fit_options<>& given : {fit_options<>{.start = list}, fit_options<>{.start = x},
                                     fit_options<>{.start = {3, 4}}, fit_options<>{.start = {3.0, 4.0}}})
    EXPECT_EQ(values_of(given.start.size() > 0 ? given.start : zeros(2)), list);
  EXPECT_EQ(values_of(fit_options<>{.start = {2}}.start), std::vector{2.0});
  EXPECT_EQ(fit_options<>{.start = {}}.start.size(), 0U);
  EXPECT_EQ(values_of(run_options<float>{.start = list}.start), list);

  run_options<> options;
  options.start = list;
  EXPECT_EQ(distance(options.start, x), 0);
  options.start = half;
  scale(options.start, 2);
  EXPECT_EQ(values_of(options.start), list);
  options.start = {1, 2, 3};
  EXPECT_EQ(values_of(options.start), (std::vector{1.0, 2.0, 3.0}));
  options.start = {0};
  EXPECT_EQ(values_of(options.start), std::vector{0.0});
  options.start = {};
  EXPECT_EQ(options.start.size(), 0U);
}

}  // namespace
