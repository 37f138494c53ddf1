// verify_problem at the edges: overflow, small radii, coarse arithmetic, and problems without an objective.
#include <functional>
#include <limits>

#include "verify/expect.hpp"
import symsplit.verify;
using namespace symsplit;

namespace {

/// `row(t, x, g)` returns fᵢ at t = i/2 − 1, and writes its gradient.
template <class T>
struct unvalued {
  using scalar = T;
  std::size_t d;
  std::function<T(T, const T*, T*)> row;
  T last_factor = 1;  ///< It multiplies the gradient's last entry.

  std::size_t size() const { return 5; }
  std::size_t dimension() const { return d; }

  void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
    std::vector<T> g(d);
    T* const sum = out.data();
    std::fill_n(sum, d, 0);
    for (const std::size_t i : rows) {
      row(static_cast<T>(i) / 2 - 1, x.data(), g.data());
      g.back() *= last_factor;
      for (std::size_t j = 0; j < d; ++j) sum[j] += g[j];
    }
  }
};

template <class T>
struct valued : unvalued<T> {
  double objective(const vector<T>& x) const {
    std::vector<T> g(this->d);
    T sum = 0;
    for (const T t : {-1.0F, -0.5F, 0.0F, 0.5F, 1.0F}) sum += this->row(t, x.data(), g.data());
    return sum / 5;
  }
};

/// Two normal components, with a weight, two means and a common width that is defined only if positive.
template <class T>
T mixture_row(T t, const T* x, T* g) {
  const T p = 1 / (1 + std::exp(-x[0]));
  const T a = (t - x[1]) / x[3];
  const T b = (t - x[2]) / x[3];
  const T first = p * std::exp(-a * a / 2);
  const T total = first + (1 - p) * std::exp(-b * b / 2);
  const T share = first / total;
  g[0] = p - share;
  g[1] = -share * a / x[3];
  g[2] = (share - 1) * b / x[3];
  g[3] = (1 - share * a * a - (1 - share) * b * b) / x[3];
  return std::log(x[3]) - std::log(total);
}

/// One tanh unit and one rectified unit, fitted to t² + 1.
template <class T>
T network_row(T t, const T* x, T* g) {
  const T smooth = std::tanh(x[0] * t + x[1]);
  const T kinked = std::max<T>(0, x[2] * t + x[3]);
  const T r = x[4] * smooth + x[5] * kinked - t * t - 1;
  g[1] = r * x[4] * (1 - smooth * smooth);
  g[3] = kinked > 0 ? r * x[5] : 0;
  g[0] = g[1] * t;
  g[2] = g[3] * t;
  g[4] = r * smooth;
  g[5] = r * kinked;
  return r * r / 2;
}

/// A straight line whose least squares are at (1, 10⁵).
double line_row(double t, const double* x, double* g) {
  const double r = x[0] - 1 + 1e-5 * x[1] * (t + 1) - (t + 1) + (t * t - 0.5);
  g[0] = r;
  g[1] = r * 1e-5 * (t + 1);
  return r * r / 2;
}

/// The problem passes, with an objective and without, and fails if its last entry has this factor.
template <class T>
void expect_told_apart(unvalued<T> problem, T factor, verify_options options = {}) {
  options.skip = {"threads"};
  for (const auto& [report, law] : {std::pair(verify_problem(valued<T>{problem}, options), "gradient"),
                                    {verify_problem(problem, options), "symmetry"}})
    EXPECT_TRUE(report.passed() && report.law(law).status == law_status::passed) << report;
  problem.last_factor = factor;
  EXPECT_TRUE(breaks(verify_problem(valued<T>{problem}, options), "gradient", "entry"));
  EXPECT_TRUE(breaks(verify_problem(problem, options), "symmetry", "not the gradient of any function"));
}

TEST(VerifyScales, TellsRightFromWrongInMixturesAndNetworks) {
  for (const double radius : {1.0, 1e-6}) {
    const verify_options positive_width{.around = {0, 0, 0, 0.5}, .radius = radius};
    expect_told_apart<double>({4, mixture_row<double>}, 1.001, positive_width);
    expect_told_apart<double>({6, network_row<double>}, 1.001, {.radius = radius});
    expect_told_apart<float>({4, mixture_row<float>}, 1.1F, positive_width);
    expect_told_apart<float>({6, network_row<float>}, 1.1F, {.radius = radius});
  }
}

TEST(VerifyScales, SeesAWrongSignAtAMinimumWithASmallRadius) {
  expect_told_apart<double>({2, line_row}, -1, {.around = {1, 1e5}, .radius = 1e-9});
}

/// Each entry of the gradient has a repeatable relative error of up to this.
unvalued<double> rough_network(double error) {
  return {6, [error](double t, const double* x, double* g) {
            const double value = network_row(t, x, g);
            for (std::size_t j = 0; j < 6; ++j)
              g[j] *= 1 + error * (static_cast<double>(std::hash<double>{}(g[j]) % 201) / 100 - 1);
            return value;
          }};
}

TEST(VerifyScales, AllowsTheErrorThatEpsilonStates) {
  for (const double radius : {1.0, 1e-9})
    expect_told_apart(rough_network(1e-10), 1.01, {.radius = radius, .epsilon = 1e-10});
}

TEST(VerifyScales, RejectsNoiseThatEpsilonDoesNotState) {
  EXPECT_TRUE(breaks(verify_problem(valued<double>{rough_network(1e-2)}), "gradient", "gradient"));
}

TEST(VerifyScales, RejectsAForgottenSlopeOfABoundedObjective) {
  const auto forgetful = [](double t, const double* x, double* g) {
    g[0] = 0;
    return std::tanh(x[0] - t);
  };
  EXPECT_TRUE(breaks(verify_problem(valued<double>{{1, forgetful}}), "gradient", "entry 0"));
}

TEST(VerifyScales, AllowsAnObjectiveThatRoundingHoldsStill) {
  const auto flat = [](double t, const double* x, double* g) {
    g[0] = std::tanh(x[0] - t / 1000);
    return std::log(std::cosh(x[0] - t / 1000));
  };
  for (const double radius : {1e-3, 1e-6, 1e-9}) {
    const verification report =
        verify_problem(valued<double>{{1, flat}}, {.radius = radius, .skip = {"threads"}});
    EXPECT_TRUE(report.passed()) << report;
  }
}

TEST(VerifyScales, DoesNotTakeACoarseEpsilonForFloat) {
  bool has_all_digits = true;
  const auto watched = [&](double t, const double* x, double* g) {
    has_all_digits = has_all_digits && x[0] != static_cast<float>(x[0]);
    return line_row(t, x, g);
  };
  verify_problem(valued<double>{{2, watched}},
                 {.cases = 2, .epsilon = 1e-9, .skip = {"gradient", "threads"}});
  EXPECT_TRUE(has_all_digits);
}

TEST(VerifyScales, StaysNearTheRadiusWhereThatShowsEveryEntry) {
  double farthest = 0;
  const auto watched = [&](double t, const double* x, double* g) {
    farthest = std::max({farthest, std::abs(x[0]), std::abs(x[1])});
    g[0] = x[0] + x[1] - t;
    g[1] = g[0];
    return g[0] * g[0] / 2;
  };
  EXPECT_TRUE(verify_problem(valued<double>{{2, watched}}, {.skip = {"threads"}}));
  EXPECT_EQ(verify_problem(unvalued<double>{2, watched}, {.skip = {"threads"}}).law("symmetry").status,
            law_status::passed);
  EXPECT_LT(farthest, 1.01);
}

TEST(VerifyScales, SaysWhatNoObjectiveLeavesOpen) {
  const auto negated = [](double t, const double* x, double* g) {
    line_row(t, x, g);
    g[0] = -g[0];
    g[1] = -g[1];
    return 0.0;
  };
  const verification report = verify_problem(unvalued<double>{2, negated});
  EXPECT_TRUE(report.passed()) << report;
  for (const char* words : {"skipped gradient: the gradient was not checked against values",
                            "wrong sign or factor", "ok      symmetry"})
    EXPECT_NE(report.text().find(words), std::string::npos) << report;
}

/// fᵢ = exp(rate x₀), and x₁ has no effect.
valued<double> growth(double rate) {
  return {{2, [rate](double, const double* x, double* g) {
             g[0] = rate * std::exp(rate * x[0]);
             g[1] = 0;
             return std::exp(rate * x[0]);
           }}};
}

TEST(VerifyScales, PassesOverOverflowAndNamesTheEntriesThatItCouldNotCheck) {
  const verification report = verify_problem(growth(2000));
  EXPECT_TRUE(report.passed()) << report;
  EXPECT_NE(report.law("repeatable").message.find("passing over"), std::string::npos) << report;
  EXPECT_NE(report.law("gradient").message.find("entries {1} could not be checked"), std::string::npos)
      << report;
}

TEST(VerifyScales, DoesNotPassALawThatCheckedNothing) {
  EXPECT_TRUE(breaks(verify_problem(growth(2000), {.around = {5, 0}}), "repeatable", "only 0 of 40 cases"));
  EXPECT_EQ(verify_problem(unvalued<double>(growth(1))).law("symmetry").status, law_status::skipped);
  EXPECT_EQ(verify_problem(growth(0)).law("gradient").status, law_status::skipped);
  const auto no_value = [](double t, const double* x, double* g) {
    return line_row(t, x, g) * std::numeric_limits<double>::quiet_NaN();
  };
  EXPECT_TRUE(breaks(verify_problem(valued<double>{{2, no_value}}), "gradient", "objective(x) is"));
}

TEST(VerifyScales, RejectsAGradientThatIsUndefinedWhereTheObjectiveIsNot) {
  const auto careless = [](double, const double* x, double* g) {
    g[0] = 1.5 * std::sqrt(x[0]);
    return std::pow(std::abs(x[0]), 1.5);
  };
  EXPECT_TRUE(breaks(verify_problem(valued<double>{{1, careless}}), "repeatable", "not finite"));
}

}  // namespace
