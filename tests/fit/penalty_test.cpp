#include <atomic>
#include <tuple>

#include "support.hpp"
import symsplit;
using namespace symsplit;

namespace {

// Orthogonal columns of mean 0 and mean square 1, with the least squares coefficients 3, −2 and 0.25 and the
// intercept −5. So with a penalty each coefficient is its proximal map at a step of 1.
template <class T = double>
struct orthogonal {
  matrix<T> y{{1, 1, 1}, {1, -1, -1}, {-1, 1, -1}, {-1, -1, 1}};
  least_squares<T> problem{y, {-3.75, -0.25, -10.25, -5.75}, {.l2 = 0}};
};

/// Its gradient alone, with the intercept as a coordinate like any other.
auto gradient_only(const linear_problem<>& problem) {
  return row_problem(problem.size(), problem.dimension(), [&](std::size_t i, const vector<>& x, vector<>& g) {
    problem.sum_gradients({&i, 1}, x, g);
  });
}

/// Values that a penalty holds must be exact.
void expect_coefficients(const auto& run, const std::vector<double>& expected, std::size_t held,
                         double tolerance = 1e-7) {
  EXPECT_EQ(run.stop, stop_reason::converged);
  for (std::size_t j = 0; j < expected.size(); ++j)
    EXPECT_NEAR(run.x(j), expected[j], j == held ? 0 : tolerance) << j;
}

/// |x − 1|
struct pull_to_one {
  double value(std::size_t, double x) const { return std::abs(x - 1); }
  double prox(std::size_t, double u, double step) const { return 1 + l1_penalty(1).prox(0, u - 1, step); }
};

TEST(Penalty, FitGivesTheClosedForms) {
  static_assert(Penalty<l1_penalty> && Penalty<elastic_net> && Penalty<bounds> && !Penalty<double>);
  const orthogonal<> known;
  expect_coefficients(fit(known.problem, {.penalty = l1_penalty(0.5)}), {2.5, -1.5, 0, -5}, 2);
  expect_coefficients(fit(known.problem, {.penalty = elastic_net(0.5, 1)}), {1.25, -0.75, 0, -5}, 2);
  expect_coefficients(fit(known.problem, {.penalty = bounds(0.1, INFINITY)}), {3, 0.1, 0.25, -5}, 1);
  expect_coefficients(fit(known.problem, {.penalty = bounds(-1, 1, l1_penalty(0.5))}), {1, -1, 0, -5}, 0);
  expect_coefficients(fit(known.problem, {.penalty = pull_to_one{}}), {2, -1, 1, -5}, 2);
  expect_coefficients(fit(known.problem, {.penalty = l1_penalty(9)}), {0, 0, 0, -5}, 0);
  const orthogonal<float> narrow;
  expect_coefficients(fit(narrow.problem, {.penalty = bounds(0.1, 2.9)}), {2.9, 0.1F, 0.25, -5}, 1, 1e-4);
}

TEST(Penalty, CoversEveryCoordinateOfAProblemOfOnesOwn) {
  const orthogonal<> known;
  const auto own = gradient_only(known.problem);
  expect_coefficients(fit(own, {.penalty = l1_penalty(0.5)}), {2.5, -1.5, 0, -4.5}, 2);
  expect_coefficients(fit(own, {.penalty = bounds::each({0, -9, 1, -9}, {1, 9, 2, 9})}), {1, -2, 1, -5}, 2);
  EXPECT_TRUE(throws([&] { fit(own, {.penalty = bounds::each({0, 0}, {1, 1})}); },
                     "parameters in the bounds or penalty must be the problem's 4, but is 2"));
}

TEST(Penalty, LeavesAMaximumInsideItsBounds) {
  const auto hill =
      row_problem(1, 2, [](std::size_t, const auto& x, auto& g) { g = vector<>{-x(0), x(1) - 3}; });
  const auto run = fit(hill, {.penalty = bounds(-2, 2)});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_EQ(std::abs(run.x(0)), 2);
  EXPECT_EQ(run.x(1), 2);
  const auto product = row_problem(1, 2, [](std::size_t, const auto& x, auto& g) {
    g = vector<>{(x(0) * x(1) - 2) * x(1), (x(0) * x(1) - 2) * x(0)};
  });
  const auto factors = fit(product, {.penalty = bounds(0, INFINITY)});  // From a corner with no gradient.
  EXPECT_EQ(factors.stop, stop_reason::converged);
  EXPECT_NEAR(factors.x(0) * factors.x(1), 2, 1e-7);
}

TEST(Penalty, NegativeCurvatureIsNoMinimumThoughTheBoundsBarMostWaysDown) {
  // Each pair has (u² + v²)/2 + c u v. With c = 10 that falls only outside the bounds, but the last has c =
  // −1.1.
  const auto problem = row_problem(1, 22, [](std::size_t, const auto& x, auto& g) {
    for (std::size_t j = 0; j < 22; ++j) g(j) = x(j) + (j < 20 ? 10 : -1.1) * x(j ^ 1);
  });
  EXPECT_EQ(fit(problem, {.penalty = bounds(0, 1)}).stop, stop_reason::stalled);
}

/// Σⱼ xⱼ log xⱼ − xⱼ (1 + log tⱼ), with tⱼ = 1 + j mod 4, whose rows take the coordinates in turn or all at
/// once. It notes a call outside its bounds.
struct fenced_entropy {
  std::size_t rows, coordinates;
  bool is_sparse;
  double lower, upper;
  std::atomic<bool>* has_strayed;

  static double target(std::size_t j) { return static_cast<double>(1 + j % 4); }
  std::size_t size() const { return rows; }
  std::size_t dimension() const { return coordinates; }

  void sum_gradients(batch some, const vector<>& x, vector<>& out) const {
    if (std::ranges::min(x.storage()) < lower || std::ranges::max(x.storage()) > upper) *has_strayed = true;
    for (std::size_t j = 0; j < coordinates; ++j) out(j) = is_sparse ? 0 : static_cast<double>(some.size());
    for (std::size_t k = 0; k < some.size() && is_sparse; ++k) ++out(some[k] % coordinates);
    for (std::size_t j = 0; j < coordinates; ++j) out(j) *= std::log(x(j) / target(j));
  }
};

struct curved_entropy : fenced_entropy {
  double objective(const vector<>& x) const { return x(0) * (std::log(x(0)) - 1); }
  matrix<> hessian(batch, const vector<>& x) const { return {{1 / x(0)}}; }
  vector<> hessian_diagonal(batch, const vector<>& x) const { return {1 / x(0)}; }
  auto hessian_product(const vector<>& x) const {
    return [c = 1 / x(0)](const vector<>& u) { return vector<>{c * u(0)}; };
  }
  void normalize(vector<>&) const {}
};

TEST(Penalty, FitNeverAsksForAGradientOutsideTheBounds) {
  const auto expect_inside = [](const auto& problem) {
    const auto run = fit(problem, {.penalty = bounds(problem.lower, problem.upper)});
    EXPECT_EQ(run.stop, stop_reason::converged);
    for (std::size_t j = 0; j < problem.coordinates; ++j)
      ASSERT_NEAR(run.x(j), std::clamp(problem.target(j), problem.lower, problem.upper), 1e-6);
    EXPECT_FALSE(*problem.has_strayed);
  };
  // Bounds that press, that only touch the minimiser, that are nearly equal, and that are equal.
  for (const auto& [lower, upper] : {std::array{1.5, 3.5}, {1.0, 4.0}, {2.0, 2 + 1e-9}, {2.0, 2.0}})
    // Each shape finds its curvature in another way.
    for (const auto& [rows, coordinates, is_sparse] :
         {std::tuple<std::size_t, std::size_t, bool>{1, 4, false},
          {20'000, 4, false},
          {128, 64, true},
          {2, 1004, false}}) {
      SCOPED_TRACE(testing::Message() << lower << " to " << upper << ", " << rows << " × " << coordinates);
      std::atomic has_strayed = false;
      expect_inside(fenced_entropy{rows, coordinates, is_sparse, lower, upper, &has_strayed});
    }
  std::atomic has_strayed = false;
  expect_inside(curved_entropy{{1, 1, false, 0.5, 2, &has_strayed}});
}

TEST(Penalty, ASmallGradientIsNotEnough) {
  // The first column is now in small units, so its coefficient is 3e6, and its gradient is next to nothing.
  matrix<> y = orthogonal<>().y;
  for (std::size_t i = 0; i < 4; ++i) y(i, 0) *= 1e-6;
  const least_squares problem(y, vector<>{-3.75, -0.25, -10.25, -5.75}, {.l2 = 0});
  const auto judged = [&](double first, double upper) {
    return fit(problem,
               {.tolerance = 1e-3, .epochs = 0, .start = {first, -2, 0.25, -5}, .penalty = bounds(-9, upper)})
        .stop;
  };
  EXPECT_EQ(judged(0, 1e9), stop_reason::completed) << "F is 4.5 above its minimum";
  EXPECT_EQ(judged(3e6, 1e9), stop_reason::converged);
  EXPECT_EQ(judged(0, 1e6), stop_reason::completed) << "the bound holds it only once it is there";
  EXPECT_EQ(judged(1e6, 1e6), stop_reason::converged);
}

TEST(Penalty, ALevelDirectionOfFStillHasThePenaltysSlope) {
  // The two columns are one, so moving both coefficients towards 0 gains 20, at a slope of next to nothing.
  const matrix<> y{{1, 1}, {-1, -1}};
  const least_squares problem(y, vector<>{3, -3}, {.l2 = 0});
  EXPECT_EQ(
      fit(problem, {.tolerance = 1e-3, .epochs = 0, .start = {1e6 + 3, -1e6, 0}, .penalty = l1_penalty(1e-5)})
          .stop,
      stop_reason::completed);
}

TEST(Penalty, AStepAlongAFlatDirectionNeverClimbs) {
  // The two columns are one, so F is level along their difference. A long step there raises R from 0.02003.
  const matrix<> y{{1, 1}, {-1, -1}};
  const least_squares problem(y, vector<>{3, -3}, {.l2 = 0});
  const auto expect_low = [&](const snapshot<>& now) {
    EXPECT_LT(problem.objective(now.x) + penalty_value(problem, l1_penalty(1e-5), now.x), 0.02003);
  };
  const auto run =
      fit(problem, {.epochs = 20, .start = {1003, -1000, 0}, .penalty = l1_penalty(1e-5)}, expect_low);
  EXPECT_LT(run.x(0), 1000);
}

TEST(Penalty, AHeldCoordinateDoesNotSetTheScale) {
  const auto steep =
      row_problem(1, 2, [](std::size_t, const auto& x, auto& g) { g = vector<>{1e12, 2 * (x(1) - 1)}; });
  for (const double first : {0.0, 1.0})
    expect_coefficients(fit(steep, {.start = {first, 0}, .penalty = bounds(0, 9)}), {0, 1}, 0);
}

TEST(Penalty, ACoordinateWithNoEffectStaysAtItsBound) {
  const auto problem =
      row_problem(1, 2, [](std::size_t, const auto& x, auto& g) { g = vector<>{x(0) - 1, 0}; });
  expect_coefficients(fit(problem, {.penalty = bounds(0.5, 2)}), {1, 0.5}, 1);
}

TEST(Penalty, LooksPastAnOutlierThatItHasFitted) {
  // Without the last row, the odds are 1 : 3 at y = 0 and 3 : 1 at y = 1. That row agrees, and costs nothing.
  for (const double far : {1e6, 1e12, 1e20}) {
    const matrix<> y{{0}, {0}, {0}, {0}, {1}, {1}, {1}, {1}, {far}};
    const logistic problem(y, vector<>{0, 0, 0, 1, 0, 1, 1, 1, 1}, {.l2 = 0});
    SCOPED_TRACE(far);
    for (const any_penalty& penalty : {any_penalty(bounds(-9, 9)), any_penalty(l1_penalty(1e-9))})
      expect_coefficients(fit(problem, {.penalty = penalty}), {std::log(9), -std::log(3)}, 2, 1e-6);
  }
}

TEST(Penalty, AFarStartIsDropped) {
  // The labels are 0 and 1 at the same y, so the slope is 0, or 0.5 − 0.01 for the squared loss.
  const matrix<> y{{1}, {1}};
  for (const auto& [loss, slope] : {std::pair{loss_kind::logistic, 0.0}, {loss_kind::squared, 0.49}})
    for (const double far : {1e18, 1e200}) {
      const linear_problem<> problem(loss, y, vector<>{0, 1}, {.l2 = 0, .intercept = intercept_kind::none});
      expect_coefficients(fit(problem, {.start = {far}, .penalty = l1_penalty(0.01)}), {slope}, 1);
    }
}

/// Counts whose mean is the margin itself. It is not defined at a margin of 0.
struct rate_loss {
  double value(double m, double z) const { return m - z * std::log(m); }
  double slope(double m, double z) const { return 1 - z / m; }
  double curvature(double m, double z) const { return z / (m * m); }
};

TEST(Penalty, AStartIsKeptIfTheDefaultHasNoObjective) {
  const matrix<> y{{1}, {1}, {1}};
  const linear_problem<> problem(rate_loss{}, y, vector<>{0, 1, 5},
                                 {.l2 = 0, .intercept = intercept_kind::none});
  EXPECT_NEAR(fit(problem, {.start = {1}, .penalty = bounds(0, INFINITY)}).x(0), 2, 1e-7);
}

TEST(Penalty, AFarPointIsNotConfirmedThoughItsGradientIsSmall) {
  // The second column is in tiny units, and its best coefficient is 0.
  const matrix<> y{{1, 0}, {1, 0}, {1, 0}, {0, 1e-12}, {0, 1e-12}};
  const logistic problem(y, vector<>{0, 1, 1, 0, 1}, {.l2 = 0, .intercept = intercept_kind::none});
  for (const any_penalty& penalty : {any_penalty(), any_penalty(bounds(0, INFINITY))})
    EXPECT_EQ(fit(problem, {.epochs = 0, .start = {std::log(2), 1e30}, .penalty = penalty}).stop,
              stop_reason::completed);
}

TEST(Penalty, AResumedFitStartsInsideItsBounds) {
  const auto problem =
      row_problem(1, 1, [](std::size_t, const auto& x, auto& g) { g(0) = std::log(x(0) / 5); });
  const auto part = fit(problem, {.epochs = 2, .start = {4}, .penalty = bounds(1, 9)});
  std::atomic has_strayed = false;
  const fenced_entropy fenced{1, 1, false, 0.5, 2, &has_strayed};
  expect_coefficients(fit(fenced, {.resume = part, .penalty = bounds(0.5, 2)}), {1}, 1);
  EXPECT_FALSE(has_strayed);
}

TEST(Penalty, AnExactFitIsJudgedByItsOwnScatter) {
  // a t/(b + t), through readings that have no error. The scatter at the start would allow an error of 1e-8.
  const auto rates = row_problem(36, 2, [](std::size_t i, const vector<>& x, vector<>& g) {
    const double t = static_cast<double>(i + 1) / 36;
    const double share = t / (x(1) + t);
    const double miss = x(0) * share - 3 * t / (0.2 + t);
    g = vector<>{miss * share, -miss * x(0) * share / (x(1) + t)};
  });
  for (const double a : {2.0, 2.5, 2.9, 3.5, 4.0})
    for (const double b : {0.1, 0.15, 0.25, 0.3})
      expect_coefficients(fit(rates, {.start = {a, b}, .penalty = bounds(0.01, 10)}), {3, 0.2}, 2, 1e-12);
}

TEST(Penalty, MeetsTheConditionsForAMinimumOnOtherShapes) {
  random_stream random(4);
  for (const auto& [rows, width, classes] :
       {std::tuple<std::size_t, std::size_t, double>{200, 8, 2}, {20, 400, 2}, {90, 5, 3}})
    for (const auto intercept : {intercept_kind::free, intercept_kind::penalized}) {
      auto y = allocate_matrix(rows, width);
      auto z = zeros(rows);
      for (std::size_t i = 0; i < rows; ++i) {
        const double factor = random.uniform();
        for (std::size_t j = 0; j < width; ++j) y(i, j) = 2 + 3 * factor * std::cos(j) + random.normal();
        z(i) = std::floor(classes * (factor + random.uniform()) / 2);
      }
      const linear_problem<> problem(classes == 2 ? loss_kind::logistic : loss_kind::softmax, y, z,
                                     {.l2 = 0, .intercept = intercept});
      const auto run = fit(problem, {.penalty = l1_penalty(0.03)});
      EXPECT_EQ(run.stop, stop_reason::converged) << width;
      const vector<> g = full_gradient(problem, run.x);
      for (std::size_t j = 0; j < g.size(); ++j) {
        const double strength = j % (width + 1) < problem.layout().penalized() ? 0.03 : 0;
        EXPECT_NEAR(g(j), run.x(j) == 0 ? 0 : -std::copysign(strength, run.x(j)),
                    1e-7 + (run.x(j) == 0 ? strength : 0));
      }
      EXPECT_GT(std::ranges::count(run.x.storage(), 0.0), 0);
    }
}

TEST(Penalty, MinimizeReachesExactZeros) {
  const orthogonal<> known;
  for (const char* name : {"sgd", "heavy-ball", "nesterov", "lie-trotter", "strang", "aoboa", "ubu"}) {
    SCOPED_TRACE(name);
    // With a short batch, which takes its share of the penalty.
    const run_options<> options{
        .step = 0.1, .batch_size = 3, .epochs = 2000, .tolerance = 1e-9, .penalty = l1_penalty(0.5)};
    expect_coefficients(minimize(svrg(known.problem), method_named(name), sms{}, options), {2.5, -1.5, 0, -5},
                        2);
  }
}

TEST(Penalty, IsReportedAsTheSolversCountIt) {
  const orthogonal<> known;
  EXPECT_EQ(penalty_value(known.problem, l1_penalty(0.5), {2, -1, 0, -5}), 1.5);
  EXPECT_LT(distance(least_subgradient(known.problem, l1_penalty(0.5), {2, 0, 0, -4}), {-0.5, 1.5, 0, 1}),
            1e-11);
  const auto slope = row_problem(1, 1, [](auto, const auto&, auto& g) { g(0) = 1; });
  EXPECT_EQ(least_subgradient(slope, bounds(1e9, 1e9 + 1), {1e9 + 0.5})(0), 1);
}

TEST(Penalty, RefusesWhatHasNoMeaning) {
  const orthogonal<> known;
  const run_options<> options{.step = 0.1, .penalty = l1_penalty(1)};
  for (const char* name : {"adam", "euler"})
    EXPECT_TRUE(throws([&] { minimize(known.problem, method_named(name), rr{}, options); },
                       "when there is a penalty"));
  EXPECT_TRUE(throws([&] { extrapolate(known.problem, sgd{}, rr{}, options); }, "smooth problems"));
  EXPECT_TRUE(throws([&] { fit(known.problem, {.batch_size = 2, .penalty = l1_penalty(1)}); }, "batch_size"));
  EXPECT_TRUE(throws([] { return l1_penalty(-1); }, "l1 must be non-negative"));
  EXPECT_TRUE(throws([] { return bounds(2, 1); }, "lower must be"));
  EXPECT_TRUE(throws([] { return bounds(0, NAN); }, "upper must be"));
}

}  // namespace
