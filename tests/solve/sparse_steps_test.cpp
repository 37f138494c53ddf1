// On sparse rows `minimize` takes a step without touching every column. An epoch_map touches them all.
#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

constexpr std::uint32_t columns = 1200;

template <class T = double>
struct sparse_case {
  sparse_matrix<T> y{.columns = columns};
  vector<T> z, weights;

  explicit sparse_case(std::size_t rows, std::uint32_t in_row = 4, double classes = 2)
      : z(zeros<T>(rows)), weights(z) {
    random_stream random(3);
    const std::uint32_t band = columns / in_row;
    for (std::size_t i = 0; i < rows; ++i) {
      for (std::uint32_t first = 0; first < columns && i != 5; first += band) {
        y.column_indices.push_back(first + static_cast<std::uint32_t>(band * std::pow(random.uniform(), 4)));
        y.values.push_back(static_cast<T>(random.normal()));
      }
      y.row_starts.push_back(y.values.size());
      z(i) = static_cast<T>(std::floor(classes * random.uniform()));
      weights(i) = static_cast<T>(2 * random.uniform());
    }
  }
};

template <class P, class I>
void expect_the_same_path(const P& problem, const I& method, double h, std::size_t batch_size,
                          double tolerance = 1e-11, const any_ordering& ordering = ordering_named("sms")) {
  using T = scalar_of<P>;
  state<T> plain{.x = zeros<T>(problem.dimension()), .v = zeros<T>(problem.dimension())};
  for (std::size_t j = 0; j < plain.x.size(); ++j) plain.x(j) = static_cast<T>(std::sin(j) / 100);
  const auto run = minimize(
      problem, method, ordering,
      {.step = h, .batch_size = batch_size, .epochs = 2 * ordering.period().epochs, .start = plain.x});
  batch_list batches(problem.size(), batch_size);
  for (const std::size_t period : {0, 1}) {
    draw_period(any_ordering(ordering), batches, {.period = period});
    epoch_map(problem, method)(plain, h, batches);
  }
  EXPECT_EQ(run.stop, stop_reason::completed);
  EXPECT_LE(distance(run.x, plain.x), tolerance * norm(plain.x));
  EXPECT_LE(distance(run.v, plain.v), tolerance * norm(plain.x) / h);
}

TEST(SparseSteps, FollowEveryMethod) {
  const sparse_case<> data(50);
  const logistic problem(data.y, data.z, {.l2 = 0.1, .weights = data.weights});
  for (const auto& method : built_in_methods(2)) {
    SCOPED_TRACE(method.name());
    expect_the_same_path(problem, method, 0.2, 8);
    if (!method.traits().adaptive)
      expect_the_same_path(problem, method, 0.05, 8, 1e-11, ordering_named("sms4"));
  }
}

TEST(SparseSteps, HoldForAnyDampingOverLongPeriods) {
  const sparse_case<> data(400);
  // None, too little, critical, plenty, and so much that η = 0.
  for (const double friction : {0.0, 0.1, 1.0, 8.0, 1e4})
    for (const double l2 : {0.0, 0.25}) {
      SCOPED_TRACE(testing::Message() << "γ = " << friction << ", λ = " << l2);
      expect_the_same_path(least_squares(data.y, data.z, {.l2 = l2}), strang(phi_A{}, phi_B{friction}),
                           friction < 1 ? 0.01 : 0.1, 1, 1e-10);
    }
  expect_the_same_path(logistic(data.y, data.z, {.l2 = 2}), sgd{}, 0.5, 7);  // A step forgets x.
}

// A step shrinks x by 1 − hλ = 1/4, or v by exp(−γh) = e⁻², so the 800 of a period pass the range of a
// double. Large gradients, divided by that factor, would overflow before it reached zero.
TEST(SparseSteps, HoldWhenAPeriodShrinksTheStateBeyondTheRangeOfADouble) {
  sparse_case<> data(400);
  for (double& target : data.z.storage()) target = 1e12 * (1 + target);
  expect_the_same_path(least_squares(data.y, data.z, {.l2 = 15}), sgd{}, 0.05, 1);
  expect_the_same_path(least_squares(data.y, data.z, {.l2 = 0}), heavy_ball{20}, 0.1, 1);
}

TEST(SparseSteps, HoldForClassesInterceptsAndFloat) {
  const sparse_case<> data(70, 4, 3);
  for (const auto intercept : {intercept_kind::free, intercept_kind::penalized, intercept_kind::none})
    expect_the_same_path(softmax(data.y, data.z, {.l2 = 0.1, .intercept = intercept}), nesterov{}, 0.3, 20);
  const sparse_case<float> narrow(70);
  expect_the_same_path(logistic<float>(narrow.y, narrow.z), heavy_ball{}, 0.3, 20, 1e-5);
}

TEST(SparseSteps, HoldWhenRowsAreCutInTwo) {
  sparse_case<> data(450, 60);
  data.y.columns = 7000;
  expect_the_same_path(logistic(data.y, data.z, {.weights = data.weights}), heavy_ball{}, 0.3, 210);
}

TEST(SparseSteps, ReportDivergence) {
  const sparse_case<> data(50);
  EXPECT_EQ(minimize(least_squares(data.y, data.z), sgd{}, rr{}, {.step = 1e3, .batch_size = 5}).stop,
            stop_reason::diverged);
}

struct clipped_ball : heavy_ball {
  void step(auto& s, double h, auto&& gradient) const {
    heavy_ball::step(s, h, gradient);
    for (double& x : s.x.storage()) x = std::min(x, 0.0);
  }
};

struct pulled_problem : logistic<> {
  using logistic::logistic;
  // NOLINTNEXTLINE(bugprone-derived-method-shadowing-base-method): that is what is tested.
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    logistic::sum_gradients(rows, x, out);
    out(0) += 1;
  }
};

TEST(SparseSteps, LeaveOtherStepsAndGradientsAlone) {
  const sparse_case<> data(50);
  const logistic problem(data.y, data.z);
  expect_the_same_path(problem, clipped_ball{}, 0.2, 8, 0);
  expect_the_same_path(problem, strang(phi_K{}, phi_A{}), 0.2, 8, 0);
  expect_the_same_path(pulled_problem(data.y, data.z), heavy_ball{}, 0.2, 8, 0);
}

TEST(SparseSteps, AddTheOffsets) {
  const sparse_case<> data(50);
  expect_the_same_path(logistic(data.y, data.z, {.offsets = data.weights}), heavy_ball{}, 0.2, 24);
}

}  // namespace
