// Each law of a problem rejects a type that breaks it, and the report says what to do.
#include <atomic>
#include <functional>
#include <thread>

#include "verify/expect.hpp"
import symsplit.verify;
using namespace symsplit;

namespace {
// NOLINTBEGIN(bugprone-derived-method-shadowing-base-method): each type hides a right member by a wrong one.

/// fᵢ(x) = Σⱼ cosh(xⱼ − i/4)
struct bowls {
  std::size_t size() const { return 6; }
  std::size_t dimension() const { return 5; }
  static double offset(std::size_t i) { return static_cast<double>(i) / 4; }

  double objective(const vector<>& x) const {
    double sum = 0;
    for (std::size_t i = 0; i < size(); ++i)
      for (const double element : x.storage()) sum += std::cosh(element - offset(i));
    return sum / 6;
  }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    out.fill(0);
    for (const std::size_t i : rows)
      for (std::size_t j = 0; j < x.size(); ++j) out(j) += std::sinh(x(j) - offset(i));
  }
};

/// `spoil(rows, x, before, out)` changes the right answer.
struct spoilt : bowls {
  std::function<void(batch, const vector<>&, const vector<>&, vector<>&)> spoil;

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    const vector<> before = out;
    bowls::sum_gradients(rows, x, out);
    spoil(rows, x, before, out);
  }
};

verification with(const decltype(spoilt::spoil)& spoil, const verify_options& options = {}) {
  return verify_problem(spoilt{{}, spoil}, options);
}

void take_the_mean(batch rows, const vector<>&, const vector<>&, vector<>& out) {
  scale(out, 1 / static_cast<double>(rows.size()));
}

TEST(VerifyProblem, SaysThatAMeanIsNotASumWithTheSimplestCase) {
  const verification report = with(take_the_mean, {.seed = 7});
  EXPECT_TRUE(breaks(report, "sum", "returns the mean over the batch, but must return the sum"));
  EXPECT_TRUE(report.law("sum").counterexample.starts_with("rows = {0, 1}, x = (")) << report;
  EXPECT_NE(report.text().find("to repeat it: .seed = 7"), std::string::npos);
  EXPECT_EQ(report.law("gradient").message, "mend 'sum' first");
  EXPECT_EQ(with(take_the_mean, {.seed = 7}).text(), report.text());
}

TEST(VerifyProblem, RejectsEachBrokenBasicLaw) {
  ASSERT_TRUE(verify_problem(bowls{}));
  EXPECT_TRUE(breaks(with([](auto, auto&, auto& before, auto& out) { add_scaled(out, 1, before); }),
                     "overwrite", "out.fill(0)"));
  EXPECT_TRUE(breaks(with([](auto, auto& x, auto&, auto& out) { add_scaled(out, 0.01, x); }), "sum",
                     "once for each row"));
  EXPECT_TRUE(breaks(with([](auto, auto&, auto&, auto& out) { out(3) *= 1 + 1e-6; }), "gradient",
                     "entry 3 of the gradient"));
  EXPECT_TRUE(breaks(with([](auto, auto&, auto&, auto& out) { scale(out, 1.0 / 6); }), "gradient",
                     "size() times as much"));
  EXPECT_TRUE(breaks(with([](auto, auto&, auto&, auto& out) { out = zeros(2); }), "repeatable", "resized"));
  EXPECT_TRUE(breaks(with([calls = 0](auto, auto&, auto&, auto& out) mutable { out(0) += ++calls; }),
                     "repeatable", "keep no state"));
  EXPECT_TRUE(
      breaks(with([](auto&&...) { throw std::runtime_error("no data"); }), "repeatable", "thrown: no data"));
}

TEST(VerifyProblem, RejectsSharedScratchSpace) {
  std::atomic<double> scratch = 0;
  EXPECT_TRUE(breaks(with([&](auto, auto&, auto&, auto& out) {
                       scratch = out(0);
                       std::this_thread::yield();
                       out(0) = scratch;
                     }),
                     "threads", "mutable or static"));
}

TEST(VerifyProblem, StaysInTheDomainThatItIsGiven) {
  const auto logarithms =
      row_problem(3, 1, [](std::size_t, const auto& x, auto& g) { g(0) = std::log(x(0)); });
  EXPECT_TRUE(breaks(verify_problem(logarithms), "repeatable", "`around` and `radius`"));
  const verification report = verify_problem(logarithms, {.around = {3}, .radius = 2});
  EXPECT_TRUE(report.passed()) << report;
  EXPECT_EQ(report.law("gradient").status, law_status::skipped);
}

TEST(VerifyProblem, AllowsKinksAndLargeOffsets) {
  struct kinked : bowls {
    double objective(const vector<>& x) const { return 1e6 + bowls::objective(x) + std::abs(x(0)); }
    void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
      bowls::sum_gradients(rows, x, out);
      out(0) += std::copysign(static_cast<double>(rows.size()), x(0));
    }
  };
  for (const double radius : {1e-6, 1.0, 30.0}) {
    const verification report = verify_problem(kinked{}, {.radius = radius});
    EXPECT_TRUE(report.passed()) << report;
  }
}

TEST(VerifyProblem, AllowsForFloatInsideAndStillSeesAnError) {
  struct coarse : bowls {
    double factor = 1;
    double objective(const vector<>& x) const {
      return static_cast<float>(factor * bowls::objective(precision_cast<double>(precision_cast<float>(x))));
    }
  };
  EXPECT_TRUE(verify_problem(coarse{}, {.epsilon = 1e-7}));
  EXPECT_TRUE(breaks(verify_problem(coarse{{}, 1.01}, {.epsilon = 1e-7}), "gradient", "entry"));
}

TEST(VerifyProblem, RefusesBadOptions) {
  EXPECT_TRUE(throws([] { verify_problem(bowls{}, {.cases = 0}); }, "cases must be"));
  EXPECT_TRUE(throws([] { verify_problem(bowls{}, {.radius = -1}); }, "radius must be"));
  EXPECT_TRUE(throws([] { verify_problem(bowls{}, {.around = {1}}); }, "around must be 5, but is 1"));
  EXPECT_TRUE(
      throws([] { verify_problem(bowls{}, {.skip = {"sums"}}); }, "one of repeatable, overwrite, sum"));
  EXPECT_EQ(with(take_the_mean, {.skip = {"sum"}}).law("sum").message, "as asked");
}

/// A linear problem, with the named member 5 % out.
struct nearly_linear : least_squares<> {
  std::string_view wrong;

  double factor(std::string_view member) const { return member == wrong ? 0.95 : 1; }
  vector<> spoil(std::string_view member, vector<> right) const {
    scale(right, factor(member));
    return right;
  }

  matrix<> hessian(batch rows, const vector<>& x) const {
    matrix<> h = least_squares::hessian(rows, x);
    h(0, 1) *= factor("hessian");
    return h;
  }
  vector<> hessian_diagonal(batch rows, const vector<>& x) const {
    return spoil("hessian_diagonal", least_squares::hessian_diagonal(rows, x));
  }
  auto hessian_product(const vector<>& x) const {
    return [this, x](const vector<>& u) {
      return spoil("hessian_product", least_squares::hessian_product(x)(u));
    };
  }
  void normalize(vector<>& x) const { x = spoil("normalize", x); }
  double smoothness() const { return factor("smoothness") * least_squares::smoothness(); }
  void sum_changes(batch rows, const vector<>& x, const vector<>& anchor, std::span<const double> kept,
                   vector<>& out) const {
    least_squares::sum_changes(rows, x, anchor, kept, out);
    out = spoil("sum_changes", out);
  }
  void sum_gradients_at_points(batch rows, const vector<>& points, vector<>& out) const {
    least_squares::sum_gradients_at_points(rows, points, out);
    out = spoil("sum_gradients_at_points", out);
  }
  vector<> anchor(const vector<>& x) { return spoil("anchor", full_gradient(*this, x)); }
};

TEST(VerifyProblem, RejectsEachOptionalMemberThatDisagrees) {
  const matrix<> y{{1, 2}, {3, -1}, {2, 2}};
  const least_squares<> right(y, {1, 0, 4});
  ASSERT_TRUE(verify_problem(nearly_linear{right, "nothing"}));
  for (const auto& [member, law] : {std::pair("hessian", "hessian"),
                                    {"hessian_diagonal", "hessian"},
                                    {"hessian_product", "hessian product"},
                                    {"normalize", "normalize"},
                                    {"smoothness", "smoothness"},
                                    {"sum_changes", "residuals"},
                                    {"sum_gradients_at_points", "many points"},
                                    {"anchor", "anchor"}})
    EXPECT_TRUE(breaks(verify_problem(nearly_linear{right, member}), law, member));
}

// NOLINTEND(bugprone-derived-method-shadowing-base-method)
}  // namespace
