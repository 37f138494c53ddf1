#include <numeric>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

struct [[maybe_unused]] float_problem {
  using scalar = float;
  std::size_t size() const { return 1; }
  std::size_t dimension() const { return 1; }
  void sum_gradients(batch, const vector<float>&, vector<float>&) const {}
};

struct [[maybe_unused]] mutating_problem {
  std::size_t size() const { return 1; }
  std::size_t dimension() const { return 1; }
  void sum_gradients(batch, const vector<>&, vector<>&) {}
};

static_assert(FiniteSumProblem<model_problem> && FiniteSumProblem<logistic<float>> &&
              FiniteSumProblem<svrg<softmax<>>>);
static_assert(FiniteSumProblem<float_problem> && std::same_as<scalar_of<float_problem>, float>);
static_assert(!FiniteSumProblem<mutating_problem> && !FiniteSumProblem<int>);
static_assert(Integrator<phi_A> && Integrator<adam, float> && Integrator<strang<phi_A, phi_B>> &&
              !Integrator<rr>);
static_assert(Ordering<rm> && Ordering<symmetric<sms>> && Ordering<any_ordering> && !Ordering<sgd>);
static_assert(Schedule<geometric_step> && !Schedule<double> && !Schedule<double (*)(double)>);
static_assert(Observer<void (*)(const snapshot<>&)> && Observer<bool (*)(const state<>&)>);
static_assert(!Observer<void (*)()> && !Observer<double (*)(const snapshot<>&)>);
static_assert(!std::constructible_from<logistic<>, matrix<>, vector<>>, "a view of a temporary would dangle");

TEST(Vectors, UnequalSizesAreRefused) {
  for (const std::size_t size : {0, 1, 3}) {
    vector<> two{3, 4};
    const auto other = zeros(size);
    const std::string message = "must be 2, but is " + std::to_string(size);
    EXPECT_TRUE(throws([&] { dot(two, other); }, message));
    EXPECT_TRUE(throws([&] { distance(two, other); }, message));
    EXPECT_TRUE(throws([&] { add_scaled(two, 1, other); }, message));
    EXPECT_EQ(values_of(two), (std::vector{3.0, 4.0}));
  }
}

TEST(Vectors, FloatsAreSummedInDouble) {
  const vector<float> x{0x1p12F, 1};
  EXPECT_EQ(dot(x, x), 0x1p24 + 1);
}

TEST(FullGradient, TakesEveryRowOfALongSum) {
  struct indices {
    std::size_t size() const { return 300'001; }
    std::size_t dimension() const { return 1; }
    void sum_gradients(batch rows, const vector<>&, vector<>& out) const {
      out = {static_cast<double>(std::accumulate(rows.begin(), rows.end(), std::size_t{0}))};
    }
  };
  EXPECT_NEAR(full_gradient(indices{}, {0})(0), 150'000, 1e-9);
  EXPECT_TRUE(throws([] { full_gradient(indices{}, zeros(2)); }, "x must be 1, but is 2"));
  EXPECT_TRUE(
      throws([] { full_gradient(row_problem(1, 0, [](auto&&...) {}), zeros(0)); }, "dimension() must be"));
}

TEST(Core, RejectsImpossibleCounts) {
  std::array<std::size_t, 3> items{};
  EXPECT_TRUE(throws([&] { random_stream(0).sample(items, 4); }, "count must be at most"));
  EXPECT_TRUE(throws([&] { random_stream(0).choose(items, 2); }, "bound must be at least"));
  EXPECT_TRUE(throws([] { return batch_list(0, 1); }, "rows must be at least 1"));
  EXPECT_TRUE(throws([] { return thread_limit(0); }, "threads must be at least 1"));
}

TEST(Random, NormalDrawsHaveTheMomentsOfANormal) {
  constexpr int count = 100'000;
  random_stream random(3);
  std::array<double, 5> moments{};
  for (int i = 0; i < count; ++i) {
    const double z = random.normal();
    for (std::size_t k = 1; k < 5; ++k) moments[k] += std::pow(z, k) / count;
  }
  // Five standard errors; z, z² and z⁴ have variances 1, 2 and 96.
  EXPECT_NEAR(moments[1], 0, 5 * std::sqrt(1.0 / count));
  EXPECT_NEAR(moments[2], 1, 5 * std::sqrt(2.0 / count));
  EXPECT_NEAR(moments[4], 3, 5 * std::sqrt(96.0 / count));
}

}  // namespace
