// Losses of the user's own, against the built-in ones that they spell out.
#include <numeric>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

struct plain_logistic {
  static constexpr loss_traits traits{
      .classifies = true, .greatest_curvature = 0.25, .least_label = 0, .greatest_label = 1};
  double value(double m, double z) const { return std::log(1 + std::exp(m)) - z * m; }
  double slope(double m, double z) const { return 1 / (1 + std::exp(-m)) - z; }
  double curvature(double m, double) const { return 1 / (2 + 2 * std::cosh(m)); }
};

struct plain_softmax {
  static double total(std::span<const double> m) {
    return std::accumulate(m.begin(), m.end(), 0.0,
                           [](double sum, double each) { return sum + std::exp(each); });
  }
  double value(std::span<const double> m, double z) const {
    return std::log(total(m)) - m[static_cast<std::size_t>(z)];
  }
  void slope(std::span<const double> m, double z, std::span<double> out) const {
    curvature(m, z, out);
    out[static_cast<std::size_t>(z)] -= 1;
  }
  void curvature(std::span<const double> m, double, std::span<double> u) const {
    for (std::size_t k = 0; k < m.size(); ++k) u[k] = std::exp(m[k]) / total(m);
  }
};

/// Fails if it is asked about anything but a row.
struct strict_squared {
  double scale = 1;
  double value(double m, double z) const { return scale * (m - z) * (m - z) / 2; }
  double slope(double m, double z) const {
    return z == 0 ? throw std::logic_error("padding") : scale * (m - z);
  }
  double curvature(double, double) const { return scale; }
};

struct [[maybe_unused]] lacks_slope {
  double value(double, double) const { return 0; }
  double curvature(double, double) const { return 0; }
};

static_assert(Loss<plain_logistic> && Loss<plain_softmax> && !Loss<lacks_slope> && !Loss<loss_kind>);
static_assert(HasCurvature<logistic<>> && StoresResiduals<logistic<>> && ManyPointProblem<softmax<float>>);
static_assert(HasSmoothness<model_problem> && !HasCurvature<model_problem> &&
              !StoresResiduals<model_problem>);
static_assert(Anchored<svrg<model_problem>> && !Anchored<model_problem> &&
              !HasObjective<svrg<model_problem>>);

TEST(OwnLoss, RunsAsTheBuiltInOneDoes) {
  const auto data = simulated_data();
  sparse_matrix<> sparse{.columns = 25};
  for (std::size_t k = 0; k < data.features.size(); ++k) {
    sparse.column_indices.push_back(static_cast<std::uint32_t>(k % 25));
    sparse.values.push_back(data.features.flat(k));
    if (k % 25 == 24) sparse.row_starts.push_back(k + 1);
  }
  const linear_options<> options{.l2 = 0.1, .class_weights = {1, 3}};
  const auto run = [](const auto& problem) {
    return minimize(svrg(problem), nesterov{}, sms{}, {.step = 0.05, .batch_size = 100, .epochs = 4}).x;
  };
  for (const auto& [own, kind] : {std::pair<any_loss, loss_kind>(plain_logistic{}, loss_kind::logistic),
                                  {plain_softmax{}, loss_kind::softmax}}) {
    const linear_problem built_in(kind, data.features, data.labels, options);
    const auto minimizer = fit(built_in).x;
    for (const auto& features : {matrix_view<>(data.features), matrix_view<>(sparse)}) {
      const linear_problem problem(own, features, data.labels, options);
      EXPECT_LT(distance(run(problem), run(built_in)), 1e-13);
      EXPECT_LT(distance(fit(problem).x, minimizer), 1e-7);
      EXPECT_NEAR(problem.objective(minimizer), built_in.objective(minimizer), 1e-14);
    }
  }
}

TEST(OwnLoss, SeesOnlyRowsAndKeepsItsSettings) {
  const matrix<float> y{{1}, {2}, {3}};
  const linear_problem<float> problem(strict_squared{4}, y, {1, 2, 6}, {.l2 = 0});
  EXPECT_LT(distance(full_gradient(problem, {0, 0}), {-92.0F / 3, -12}), 1e-5);
  EXPECT_EQ(settings_of(problem), "") << "a loss with state that it does not declare";
  EXPECT_EQ(problem.with_loss(loss_kind::squared).objective({2, 0}), 5.0 / 6);
}

TEST(OwnLoss, IsHeldToItsTraits) {
  const matrix<> y{{1}, {2}};
  const vector<> z{1, 2};
  EXPECT_TRUE(
      throws([&] { return linear_problem(plain_logistic{}, y, z); }, "each label must be from 0 to 1"));
  EXPECT_TRUE(throws([&] { linear_problem(strict_squared{}, y, z).smoothness(); }, "greatest_curvature"));
  EXPECT_TRUE(throws([&] { return linear_problem(strict_squared{}, y, z, {.class_weights = {1, 1}}); },
                     "no classes"));
  EXPECT_TRUE(throws([&] { return least_squares(y, z).with_loss(loss_kind::softmax); }, "margins"));
  std::array<double, 2> p{};
  EXPECT_TRUE(
      throws([&] { any_loss(loss_kind::squared).probabilities(std::array{0.0}, p); }, "probabilities"));
  EXPECT_TRUE(throws([&] { any_loss(loss_kind::softmax).value(p, 2); }, "a class number"));
  EXPECT_TRUE(throws([&] { any_loss(loss_kind::logistic).value(p, 0); }, "the margins must be 1"));
}

}  // namespace
