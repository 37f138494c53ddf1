#include <map>
#include <numbers>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

/// Steps on g(x) = 2x.
template <class T>
state<T> stepped(auto method, state<T> s, double h, int steps = 1) {
  vector<T> g{0};
  auto gradient = [&](const vector<T>& x) -> const vector<T>& { return g = {2 * x(0)}; };
  for (int k = 0; k < steps; ++k) method.step(s, h, gradient);
  return s;
}

// From x = 1, v = 3 with h = 1/2 and γ = 2 ln 2, so that η = 1/2.
TEST(Methods, TakeTheirHandDerivedStep) {
  constexpr double gamma = 2 * std::numbers::ln2;
  constexpr double c = 0.5 / gamma;                 // (1 − η)/γ
  constexpr double root = 1 / std::numbers::sqrt2;  // η of half a step
  constexpr double half_c = (1 - root) / gamma;
  constexpr double ubu_x = 1 + 3 * half_c;
  constexpr double ubu_v = 3 * root - ubu_x;
  const std::map<std::string, std::pair<double, double>> expected{
      {"sgd", {0, 3}},
      {"heavy-ball", {1.25, 0.5}},
      {"nesterov", {0.875, -0.25}},
      {"euler", {2.5, 2 - 1.5 * gamma}},
      {"lie-trotter", {1.75 - c, 1.5 - 2 * c}},
      {"strang", {2.125 - 0.875 * c, 1.5 - 3.5 * c}},
      {"aoboa", {2.125 - 0.4375 * root, 1.5 - 1.75 * root}},
      {"ubu", {ubu_x + half_c * ubu_v, root * ubu_v}}};
  for (const auto& method : built_in_methods(gamma)) {
    if (method.traits().adaptive) continue;
    const std::string& name = method.name();
    SCOPED_TRACE(name);
    const auto [x, v] = expected.at(name);
    const auto s = stepped<double>(method, {{1}, {3}}, 0.5);
    EXPECT_NEAR(s.x(0), x, 1e-15);
    EXPECT_NEAR(s.v(0), v, 1e-15);
    const auto narrow = stepped<float>(method_named<float>(name, gamma), {{1}, {3}}, 0.5);
    EXPECT_NEAR(narrow.x(0), x, 1e-6);
    EXPECT_NEAR(narrow.v(0), v, 1e-6);
  }
}

TEST(Flows, StayAccurateAsFrictionVanishes) {
  EXPECT_EQ(stepped<double>(phi_B{0}, {{1}, {3}}, 0.5).v(0), 2);
  EXPECT_EQ(stepped<double>(phi_U{0}, {{1}, {3}}, 0.5).x(0), 2.5);
  EXPECT_NEAR(stepped<double>(phi_B{1e-12}, {{1}, {0}}, 0.5).v(0), -1 + 0.25e-12, 1e-15);
}

TEST(Methods, AdamFollowsItsPublishedRecurrence) {
  double x = 1;
  double m = 0;
  double second = 0;
  for (int t = 1; t <= 50; ++t) {
    m = 0.9 * m + 0.1 * (2 * x);
    second = 0.999 * second + 0.001 * (2 * x) * (2 * x);
    x -= 0.1 * (m / (1 - std::pow(0.9, t))) / (std::sqrt(second / (1 - std::pow(0.999, t))) + 1e-8);
  }
  EXPECT_NEAR(stepped<double>(adam{}, {{1}, {0}}, 0.1, 50).x(0), x, 1e-13);
}

TEST(Methods, AdagradFollowsItsPublishedRecurrence) {
  double x = 1;
  double squares = 0;
  for (int t = 1; t <= 50; ++t) {
    squares += 4 * x * x;
    x -= 0.1 * 2 * x / (std::sqrt(squares) + 1e-10);
  }
  EXPECT_NEAR(stepped<double>(adagrad{}, {{1}, {0}}, 0.1, 50).x(0), x, 1e-14);
}

TEST(Methods, FromMomentumGivesPyTorchsRecurrence) {
  double x = 1;
  double buffer = 0;
  for (int t = 0; t < 20; ++t) x -= 0.01 * (buffer = 0.9 * buffer + 2 * x);
  const auto [h, gamma] = from_momentum(0.01, 0.9);
  EXPECT_NEAR(stepped<double>(heavy_ball{gamma}, {{1}, {0}}, h, 20).x(0), x, 1e-14);
  EXPECT_TRUE(throws([] { from_momentum(0.01, 0); }, "use sgd"));
}

TEST(Methods, RejectBadParameters) {
  EXPECT_TRUE(throws([] { return heavy_ball{.friction = -1}; },
                     "friction must be non-negative and finite, but is -1"));
  EXPECT_TRUE(throws([] { return phi_B{NAN}; }, "friction"));
  EXPECT_TRUE(
      throws([] { stepped<double>(adam{.beta2 = 1}, {{1}, {0}}, 0.1); }, "beta2 must be less than 1"));
  EXPECT_TRUE(
      throws([] { stepped<double>(adam{.beta1 = 1}, {{1}, {0}}, 0.1); }, "beta1 must be less than 1"));
  EXPECT_TRUE(
      throws([] { stepped<double>(adam{.epsilon = 0}, {{1}, {0}}, 0.1); }, "epsilon must be positive"));
  EXPECT_TRUE(throws([] { stepped<double>(adagrad{0}, {{1}, {0}}, 0.1); }, "epsilon must be positive"));
  EXPECT_TRUE(
      throws([] { stepped<double>(lie_trotter(adam{}, adagrad{}), {{1}, {0}}, 0.1); }, "adagrad's memory"));
  EXPECT_TRUE(throws([] { from_momentum(0, 0.5); }, "learning_rate must be positive"));
  EXPECT_TRUE(throws([] { from_momentum(0.1, 1.5); }, "at most 1"));
  EXPECT_TRUE(throws([] { method_named("lbfgs"); }, "but is 'lbfgs'"));
}

TEST(EpochMap, DividesTheShortBatchByTheNominalSize) {
  const model_problem problem({1, 1, 1}, {1, 3, 8});
  batch_list batches(3, 2);
  draw_period(incremental{}, batches, {});
  state<> s{{0}, {0}};
  epoch_map(problem, sgd{})(s, 0.5, batches);
  EXPECT_EQ(s.x(0), 2.75);  // 0 + (1 + 3)/4 = 1, and then 1 + (8 − 1)/4.
}

TEST(EpochMap, RejectsWhatDoesNotFitTheProblem) {
  const auto problem = model_problem::equal();
  const auto rejects = [&](state<> s, std::size_t rows, std::string_view text) {
    return throws([&] { epoch_map(problem, sgd{})(s, 0.5, batch_list(rows, 1)); }, text);
  };
  EXPECT_TRUE(rejects({{0}, {0}}, 4, "rows must be 5, but is 4"));
  EXPECT_TRUE(rejects({{0, 0}, {0}}, 5, "x must be 1, but is 2"));
  EXPECT_TRUE(rejects({{0}}, 5, "v must be 1, but is 0"));
}

}  // namespace
