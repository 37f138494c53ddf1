// A problem keeps its kind and its shape across ranks. Every rank runs every test.
#include <stdexcept>

#include "support.hpp"
import symsplit.mpi;
using namespace symsplit;

namespace {

/// All the rows of a linear problem, from which each rank takes its own.
struct joined_rows {
  std::size_t rows, columns;
  std::function<double(std::size_t, std::size_t)> feature;
  std::function<double(std::size_t)> label;
  any_loss loss = loss_kind::squared;
  linear_options<> settings{.l2 = 0};
  bool is_sparse = false;

  /// The shards are unequal, and the middle one of three is empty.
  fit_result<> across_ranks(const fit_options<>& options = {}) const {
    const communicator world;
    const auto cut = [&](int rank) { return rank == world.size() ? rows : rows / 3 * std::min(rank, 1); };
    return on_rows(cut(world.rank()), cut(world.rank() + 1),
                   [&](const linear_problem<>& shard) { return fit(distributed(shard), options); });
  }

  /// Returns the fit across ranks, having compared it with that of one process.
  fit_result<> expect_as_one_process(const fit_options<>& options = {}, double tolerance = 1e-6) const {
    const auto one = on_rows(0, rows, [&](const linear_problem<>& whole) { return fit(whole, options); });
    auto all = across_ranks(options);
    EXPECT_EQ(all.stop, stop_reason::converged);
    EXPECT_EQ(all.metric, one.metric);
    EXPECT_LE(distance(all.x, one.x), tolerance * norm(one.x));
    EXPECT_LE(all.passes, 1.5 * one.passes);
    return all;
  }

  fit_result<> on_rows(std::size_t first, std::size_t last, const auto& use) const {
    auto dense = allocate_matrix(last - first, columns);
    sparse_matrix<> sparse{.columns = columns};
    auto labels = zeros(last - first);
    for (std::size_t i = first; i < last; ++i) {
      labels(i - first) = label(i);
      for (std::uint32_t j = 0; j < columns; ++j) {
        dense(i - first, j) = feature(i, j);
        if (dense(i - first, j) == 0) continue;
        sparse.column_indices.push_back(j);
        sparse.values.push_back(dense(i - first, j));
      }
      sparse.row_starts.push_back(sparse.values.size());
    }
    return use(
        linear_problem<>(loss, is_sparse ? matrix_view<>(sparse) : matrix_view<>(dense), labels, settings));
  }
};

/// The same on every rank, between −1 and 1.
double noise(std::size_t i, std::size_t j) { return 2 * random_stream(i, j).uniform() - 1; }

joined_rows classes_of(std::size_t rows, std::size_t columns, std::size_t classes) {
  return {rows,
          columns,
          noise,
          [=](std::size_t i) {
            return std::floor(static_cast<double>(classes) * (2 + noise(i, 0) + noise(i, 1 << 20)) / 4);
          },
          classes == 2 ? loss_kind::logistic : loss_kind::softmax,
          {.l2 = 0.01, .classes = classes}};
}

TEST(FitAcrossRanks, TakesEachPathOfOneProcess) {
  for (const std::size_t classes : {2, 3}) {
    joined_rows data = classes_of(600, 8, classes);
    data.expect_as_one_process();
    data.expect_as_one_process({.batch_size = 64});
    data.expect_as_one_process({.penalty = bounds(-0.3, 1, l1_penalty(0.02))});
    data.settings.l2 = 0;
    data.expect_as_one_process();
  }
  classes_of(33'000, 2, 2).expect_as_one_process();
  joined_rows many = classes_of(300, 40, 52);
  many.label = [](std::size_t i) { return static_cast<double>(i % 52); };  // Each class needs a row.
  EXPECT_EQ(many.expect_as_one_process().metric, "kronecker");
  EXPECT_EQ(classes_of(24, 1100, 3).expect_as_one_process().metric, "row-span");
}

TEST(FitAcrossRanks, TakesEachPathOfAPenalisedOrRobustFit) {
  joined_rows wide = classes_of(24, 2100, 2);
  wide.settings.l2 = 0;
  wide.expect_as_one_process({.penalty = l1_penalty(0.01)});  // On subsets of the columns.
  wide.columns = 60;
  wide.expect_as_one_process({.penalty = l1_penalty(1e-5)});  // Along the penalty's path.
  joined_rows large{90, 4, noise, [](std::size_t i) { return 1e9 * noise(i, 9); }, loss_kind::huber};
  large.expect_as_one_process(
      {.penalty = bounds(0, INFINITY)});  // By a wider loss, and Newton on the active set.
}

TEST(FitAcrossRanks, ALossWithoutAGreatestCurvatureOrWithKinks) {
  joined_rows data = classes_of(200, 3, 2);
  for (const loss_kind loss : {loss_kind::poisson, loss_kind::squared_hinge, loss_kind::huber}) {
    data.loss = loss;
    data.expect_as_one_process();
  }
}

TEST(FitAcrossRanks, SparseRowsStaySparse) {
  joined_rows data = classes_of(2400, 2100, 2);
  data.feature = [](std::size_t i, std::size_t j) { return j == i % 4 || j == 4 + i * 7 % 2096 ? 1.0 : 0; };
  data.is_sparse = true;
  EXPECT_EQ(data.expect_as_one_process().metric, "block");
}

TEST(FitAcrossRanks, ManyIndependentColumnsAreNotCalledDependent) {
  // Each column has two rows, whose labels have the mean j.
  const joined_rows data{
      .rows = 4200,
      .columns = 2100,
      .feature = [](std::size_t i, std::size_t j) { return i % 2100 == j ? 1.0 : 0; },
      .label = [](std::size_t i) { return static_cast<double>(i % 2100) + (i < 2100 ? 1 : -1); },
      .settings = {.l2 = 0, .intercept = intercept_kind::none},
      .is_sparse = true};
  const auto run = data.across_ranks();
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (std::size_t j = 0; j < 2100; ++j) ASSERT_NEAR(run.x(j), static_cast<double>(j), 1e-6);
}

TEST(FitAcrossRanks, CentresAClockAndSharesOneHotColumns) {
  // The label is three times the clock's ticks, plus the level. The last column is constant.
  const auto feature = [](std::size_t i, std::size_t j) {
    if (j == 4) return 0.1;
    return j == 0 ? 1.7e9 + static_cast<double>(i) : static_cast<double>(i % 3 == j - 1);
  };
  const auto run = joined_rows{
      60, 5, feature, [](std::size_t i) {
        return static_cast<double>(3 * i + i % 3);
      }}.across_ranks();
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_NEAR(run.x(0), 3, 1e-7);
  EXPECT_NEAR(run.x(3) - run.x(1), 2, 1e-5);
}

TEST(FitAcrossRanks, ResolvesAndNamesWhatOneProcessDoes) {
  // Powers of 16 years. The label is a fourth power, whose leading coefficient is 1/4096.
  joined_rows data{16, 4, [](std::size_t i, std::size_t j) { return std::pow(2000 + 2 * i, j + 1); },
                   [](std::size_t i) { return std::pow(static_cast<double>(i) / 4 - 2, 4); }};
  const auto quartic = data.across_ranks();
  EXPECT_EQ(quartic.stop, stop_reason::converged);
  EXPECT_NEAR(quartic.x(3) * 4096, 1, 1e-5);
  data.columns = 6;
  const auto sextic = data.across_ranks();
  EXPECT_EQ(sextic.stop, stop_reason::stalled);
  EXPECT_GE(sextic.dependent_columns.size(), 4U);
}

TEST(FitAcrossRanks, KeepsTheDigitsOfSumsThatCancelBetweenRanks) {
  // The residuals (−1)ⁱ C(15, i) are orthogonal to every power up to the 14th, so they leave the quartic as
  // it is. Sums that kept only a double's digits would err by about 1e-4.
  for (const double size : {1.1, 1.9, 2.3}) {
    const auto label = [size](std::size_t i) {
      double residual = size;
      for (std::size_t k = 0; k < i; ++k)
        residual = -residual * static_cast<double>(15 - k) / static_cast<double>(k + 1);
      return residual + std::pow(static_cast<double>(i) / 4 - 2, 4);
    };
    const joined_rows data{16, 4, [](std::size_t i, std::size_t j) { return std::pow(2000 + 2 * i, j + 1); },
                           label};
    EXPECT_NEAR(data.across_ranks({.tolerance = 1e-14}).x(3) * 4096, 1, 2e-5);
  }
}

TEST(FitAcrossRanks, NamesAColumnThatSetsAClassApartInAllTheRows) {
  // Column 0 tells the classes apart in each shard, but the other way round in the first.
  const auto feature = [](std::size_t i, std::size_t j) {
    return j == 0 ? static_cast<double>((i % 2 == 0) == (i < 4)) : static_cast<double>(i == 11);
  };
  const auto run = joined_rows{12, 2, feature, [](std::size_t i) { return static_cast<double>(i % 2); },
                               loss_kind::logistic}
                       .across_ranks();
  EXPECT_EQ(run.separating_columns, std::vector<std::size_t>{1});
}

TEST(FitAcrossRanks, TakesTheOptionsOfTheRootAlone) {
  const joined_rows data = classes_of(100, 3, 2);
  const fit_options<> asked{.penalty = l1_penalty(0.05)};
  const fit_options<> unusable{.tolerance = -1, .penalty = bounds::each({0, 0}, {1, 1})};
  EXPECT_EQ(values_of(data.across_ranks(communicator().rank() == 0 ? asked : unusable).x),
            values_of(data.across_ranks(asked).x));
  EXPECT_TRUE(throws<rank_error>([&] { data.across_ranks(unusable); }, "rank 0: the number of parameters"));
}

TEST(FitAcrossRanks, RefusesShardsWhoseCoefficientsMeanDifferentThings) {
  if (communicator().size() == 1) return;
  const bool is_root = communicator().rank() == 0;
  joined_rows data = classes_of(30, is_root ? 3 : 4, 2);  // Each has four coefficients.
  if (!is_root) data.settings.intercept = intercept_kind::none;
  EXPECT_TRUE(throws([&] { data.across_ranks(); }, "intercept must be the same"));
  EXPECT_TRUE(throws([&] { classes_of(30, is_root ? 3 : 2, is_root ? 3 : 4).across_ranks(); },
                     "classes must be the same"));
}

/// The squared loss, but that its curvature fails for one label.
struct failing_loss {
  double value(double m, double z) const { return (m - z) * (m - z) / 2; }
  double slope(double m, double z) const { return m - z; }
  double curvature(double, double z) const { return z == 11 ? throw std::runtime_error("no curvature") : 1; }
};

TEST(FitAcrossRanks, ALossThatThrowsOnOneRankFailsAll) {
  const joined_rows data{12, 2, noise, [](std::size_t i) { return static_cast<double>(i); }, failing_loss{}};
  const std::string last = std::to_string(communicator().size() - 1);
  EXPECT_TRUE(throws<rank_error>([&] { data.across_ranks(); }, "rank " + last + ": no curvature"));
  classes_of(100, 3, 2).expect_as_one_process();  // The ranks are still in step.
}

TEST(FitAcrossRanks, DifferencesOnlyTheRowsThatACoordinateIsIn) {
  // Coordinate j has a row on each rank, and the mean of their targets is j.
  const communicator world;
  const double offset = world.rank() - (world.size() - 1) / 2.0;
  const auto shard = row_problem(64, 64, [&](std::size_t i, const vector<>& x, vector<>& g) {
    g.fill(0);
    g(i) = x(i) - static_cast<double>(i) - offset;
  });
  const auto run = fit(distributed(shard));
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (std::size_t j = 0; j < 64; ++j) EXPECT_NEAR(run.x(j), static_cast<double>(j), 1e-6);
  EXPECT_LT(run.passes, 2 * 64) << "all the rows would take 64 for the steps, and as many for the check";
}

TEST(FitAcrossRanks, ResidualsAndCovariancesAreThoseOfOneProcess) {
  constexpr std::size_t rows = 6000;  // Enough for a sampled start.
  const auto problem_of = [](std::size_t first, std::size_t last) {
    return residual_problem(last - first, 2, [first](std::size_t k, const vector<>& x) {
      if (x(1) > 0) throw std::domain_error("outside the bounds");
      const double t = static_cast<double>(first + k) / rows;
      return x(0) * std::exp(x(1) * t) - 8 * std::exp(-2 * t) + noise(first + k, 0);
    });
  };
  const communicator world;
  const auto cut = [&](int rank) { return rank == world.size() ? rows : rows / 3 * std::min(rank, 1); };
  const auto whole = problem_of(0, rows);
  const auto shard = problem_of(cut(world.rank()), cut(world.rank() + 1));
  const fit_options<> options{.start = {1, 0}, .penalty = bounds::each({0, -9}, {99, 0})};
  const auto one = fit(whole, options);
  const auto all = fit(distributed(shard), options);
  EXPECT_EQ(all.stop, stop_reason::converged);
  EXPECT_LE(distance(all.x, one.x), 1e-7);
  EXPECT_LE(all.passes, 1.5 * one.passes);
  EXPECT_EQ(summary(distributed(shard), all), summary(whole, one));
}

}  // namespace
