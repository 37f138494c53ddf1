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
