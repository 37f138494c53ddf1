// Every rank runs every test. A hang shows as a time-out.
#include <csignal>

#include "support.hpp"
import symsplit.analysis;
import symsplit.io;
import symsplit.mpi;
using namespace symsplit;

namespace {

struct Distributed : testing::Test {
  communicator world;
  bool last = world.rank() + 1 == world.size();
  labelled_data data = simulated_data();
  linear_options<> settings{.l2 = 0.1};
  logistic<> whole{data.features, data.labels, settings};
  logistic<> shard = rows_between(cut(world.rank()), cut(world.rank() + 1));
  distributed<logistic<>> problem{shard};
  run_options<> options{.step = 0.1, .batch_size = 100, .epochs = 12, .seed = 3, .average_after = 2};

  /// The shards are unequal, and the middle one of three is empty.
  std::size_t cut(int rank) const { return rank == world.size() ? 1024 : 301 * std::min(rank, 1); }

  logistic<> rows_between(std::size_t first, std::size_t end) const {
    auto labels = zeros(end - first);
    std::copy_n(data.labels.data() + first, labels.size(), labels.data());
    return {matrix_view<>({data.features.data() + 25 * first, 25 * labels.size()}, labels.size(), 25), labels,
            settings};
  }

  std::string on_last(const std::string& message) const {
    return "rank " + std::to_string(world.size() - 1) + ": " + message;
  }

  /// Calls `spoil(g)` on each gradient of the last rank after its first 200.
  auto spoilt(auto spoil) {
    return row_problem(20, 1, [this, spoil](std::size_t i, const vector<>& x, vector<>& g) {
      g(0) = x(0) - static_cast<double>(i);
      if (last && ++calls > 200) spoil(g);
    });
  }
  int calls = 0;
};

TEST_F(Distributed, MatchesOneProcessOnTheJoinedRows) {
  options.schedule = decreasing_step{.hold = 4};
  for (const char* name : {"sgd", "heavy-ball", "ubu", "adam"})
    for (const auto& order : name == std::string_view("ubu") ? named_orderings() : built_in_orderings()) {
      const auto run = [&](const auto& sum) { return minimize(sum, method_named(name), order, options); };
      EXPECT_LT(distance(run(problem).x, run(whole).x), 1e-10) << name << ", " << order.name();
      EXPECT_LT(distance(run(svrg(problem)).average, run(svrg(whole)).average), 1e-10)
          << name << ", " << order.name();
    }
}

TEST_F(Distributed, APeriodIsReversible) {
  batch_list batches(problem.size(), 100);
  draw_period(sms{}, batches, {});
  EXPECT_LT(reversal_error(problem, ubu{}, batches, {zeros(26), zeros(26)}, 0.1), 1e-12);
}

TEST_F(Distributed, TheBiasOrderSurvives) {
  const auto model = model_problem::unequal();
  const auto own = [&](std::size_t k) { return k * world.size() + world.rank(); };
  const auto part = row_problem((4 - world.rank()) / world.size() + 1, 1,
                                [&](std::size_t k, const vector<>& x, vector<>& g) {
                                  g(0) = model.curvatures()(own(k)) * (x(0) - model.targets()(own(k)));
                                });
  const distributed joined(part);
  const std::vector steps{2e-4, 8e-4};
  std::vector<double> rmse;
  for (const double h : steps) {
    double squares = 0;
    minimize(joined, heavy_ball{4}, sms{},
             {.step = h, .batch_size = 1, .epochs = 12'000, .start = model.minimizer()},
             [&](const snapshot<>& run) {
               squares += run.epochs > 4000 ? std::pow(distance(run.x, model.minimizer()), 2) : 0;
             });
    rmse.push_back(std::sqrt(squares));
  }
  EXPECT_NEAR(fitted_order(steps, rmse), 2, 0.25);
}

TEST_F(Distributed, AStopOnOneRankStopsAll) {
  const auto run =
      minimize(problem, sgd{}, sms{}, options, [&](const auto& now) { return last && now.epochs == 4; });
  EXPECT_EQ(run.stop, stop_reason::stopped);
  EXPECT_EQ(run.epochs, 4U);
}

TEST_F(Distributed, ADivergenceOnOneRankEndsAll) {
  const auto part = spoilt([](vector<>& g) { g(0) = NAN; });
  const auto run = minimize(distributed(part), sgd{}, rr{}, options);
  EXPECT_EQ(run.stop, stop_reason::diverged);
  EXPECT_EQ(run.epochs, 10U);
}

TEST_F(Distributed, AnExceptionOnOneRankReachesAll) {
  const auto fail = [&](auto&&...) {
    if (last) throw std::runtime_error("no");
  };
  const auto part = spoilt(fail);
  EXPECT_TRUE(throws<rank_error>([&] { minimize(distributed(part), sgd{}, rr{}, options); }, on_last("no")));
  EXPECT_TRUE(
      throws<rank_error>([&] { minimize(svrg(problem), sgd{}, rr{}, options, fail); }, on_last("no")));
  EXPECT_TRUE(throws<rank_error>([&] { world.together(fail); }, on_last("no")));
  options.schedule = [&](double h, std::size_t epoch) { return last && epoch == 3 ? -h : h; };
  EXPECT_TRUE(
      throws<rank_error>([&] { minimize(problem, sgd{}, rr{}, options); }, on_last("the schedule's step")));
  options.step = last ? 0 : 0.1;
  EXPECT_TRUE(throws<rank_error>([&] { minimize(problem, sgd{}, rr{}, options); }, on_last("step must be")));
}

TEST_F(Distributed, RanksThatDisagreeAreRefused) {
  ASSERT_GT(world.size(), 1);
  const auto part = row_problem(1, last ? 2 : 1, [](auto&&...) {});
  EXPECT_TRUE(throws([&] { return distributed(part); }, "dimension() must be the same"));
  options.epochs += last ? 2 : 0;
  EXPECT_TRUE(throws<rank_error>([&] { minimize(problem, sgd{}, rr{}, options); }, "only some ranks"));
}

TEST_F(Distributed, CheckpointsPassBetweenTheWholeProblemAndItsShards) {
  const scratch_file file;
  const auto checkpoints = [&](const auto& sum) {
    return checkpoint_file(file.path(), identify(sum, heavy_ball{}, sms{}, options));
  };
  const auto run = minimize(whole, heavy_ball{}, sms{}, options);
  checkpoints(whole).save(run);
  EXPECT_EQ(values_of(checkpoints(problem).load().x), values_of(run.x));
  checkpoints(problem).save(run);
  EXPECT_EQ(values_of(checkpoints(whole).load().x), values_of(run.x));
  const logistic other(data.features, data.labels, {.l2 = 0.2});
  EXPECT_TRUE(throws<file_error>([&] { checkpoints(other).load(); }, "its problem"));
}

// CMakeLists.txt runs these two in turn, on different numbers of ranks.
using Restart = Distributed;

TEST_F(Restart, ARankIsKilled) {
  checkpoint_file file("killed.json", identify(problem, heavy_ball{}, sms{}, options), 0);
  minimize(problem, heavy_ball{}, sms{}, options, [&](const snapshot<>& run) {
    if (world.rank() == 0 && run.epochs < 8) file(run);
    if (last && run.epochs == 8) std::raise(SIGKILL);
  });
  ADD_FAILURE() << "the job survived";
}

TEST_F(Restart, TheJobResumes) {
  const auto unbroken = minimize(whole, heavy_ball{}, sms{}, options);
  options.resume = checkpoint_file("killed.json", identify(problem, heavy_ball{}, sms{}, options)).load();
  EXPECT_EQ(options.resume->epochs, 6U);
  EXPECT_LT(distance(minimize(problem, heavy_ball{}, sms{}, options).average, unbroken.average), 1e-10);
}

}  // namespace

int main(int count, char** words) {
  const mpi_session session;
  testing::InitGoogleTest(&count, words);
  return RUN_ALL_TESTS();
}
