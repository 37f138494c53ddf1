// Each law of an ordering, a method, a loss or a penalty rejects a type that breaks it.
#include <functional>
#include <memory>

#include "verify/expect.hpp"
import symsplit.verify;
using namespace symsplit;

namespace {

struct drawn_by {
  std::function<void(batch_list&, random_source&)> how;
  std::size_t epochs = 1;
  ordering_traits claims{};

  period_shape period() const { return {.epochs = epochs}; }
  ordering_traits traits() const { return claims; }
  void draw(batch_list& batches, random_source& random) const { how(batches, random); }
};

void drop_the_short_batch(batch_list& batches, random_source& random) {
  random.shuffle(batches.cut(batches.rows() / batches.batch_size() * batches.batch_size()));
}

/// Swaps each row with any row, which favours some orders.
void shuffle_naively(batch_list& batches, random_source& random) {
  const auto rows = batches.cut(batches.rows());
  for (std::size_t other = 0; std::size_t& row : rows) {
    random.choose({&other, 1}, rows.size());
    std::swap(row, rows[other]);
  }
}

TEST(VerifyOrdering, RejectsEachBrokenLaw) {
  const verification dropped = verify_ordering(drawn_by{drop_the_short_batch});
  EXPECT_TRUE(breaks(dropped, "coverage", "batches"));
  const auto independent = [](batch_list& batches, random_source& random) { rm{}.draw(batches, random); };
  EXPECT_TRUE(breaks(verify_ordering(drawn_by{independent}), "coverage", "that epoch has had already"));
  EXPECT_TRUE(breaks(verify_ordering(drawn_by{shuffle_naively}), "uniformity", "not equally likely"));
  const auto own_chance = [own = random_stream(3)](batch_list& batches, random_source&) mutable {
    rr{}.draw(batches, own);
  };
  EXPECT_TRUE(breaks(verify_ordering(drawn_by{own_chance}), "purity", "random_source"));

  const auto twice = [](batch_list& batches, random_source& random) {
    repeated_period(rr{}, {1, 1}).draw(batches, random);
  };
  const verification claimed =
      verify_ordering(drawn_by{twice, 2, {.time_symmetric = true, .cubes_cancel = true}});
  EXPECT_TRUE(breaks(claimed, "symmetry", "mirror image"));
  EXPECT_TRUE(claimed.law("symmetry").counterexample.starts_with("rows = 2, batch size = 1")) << claimed;
  EXPECT_TRUE(breaks(claimed, "cubes", "sum to 2"));
  EXPECT_TRUE(verify_ordering(drawn_by{twice, 2}, {.rows = 17}));
}

struct learnt_by : shuffle_once {
  std::function<void(gradient_sweep&, std::span<std::size_t>)> learn;
};

TEST(VerifyOrdering, RejectsEachFaultOfLearning) {
  const auto forgets_the_odd_row = [](gradient_sweep& sweep, std::span<std::size_t> next) {
    const std::size_t middle = next[next.size() / 2];
    grab{}.learn(sweep, next);
    if (next.size() % 2 == 1) next[next.size() / 2] = middle;
  };
  EXPECT_TRUE(breaks(verify_ordering(learnt_by{{}, forgets_the_odd_row}), "coverage", "twice"));
  const auto own_chance = [own = random_stream(3)](gradient_sweep&, std::span<std::size_t> next) mutable {
    own.shuffle(next);
  };
  EXPECT_TRUE(breaks(verify_ordering(learnt_by{{}, own_chance}), "purity", "sweep to the next"));
  const auto expects_one_piece = [](gradient_sweep&, std::span<std::size_t> next) {
    std::ranges::reverse(next);
  };
  EXPECT_TRUE(breaks(verify_ordering(learnt_by{{}, expects_one_piece}), "learning", "a piece at a time"));
}

struct stepped_by {
  std::function<void(state<>&, double, gradient_view<>)> how;
  method_traits claims{};

  method_traits traits() const { return claims; }
  void step(state<>& s, double h, gradient_view<> gradient) const { how(s, h, gradient); }
};

/// Momentum that a checkpoint would lose.
struct forgetful {
  double last = 0;
  void step(state<>& s, double h, auto& gradient) {
    s.x(0) += h * h * std::exchange(last, gradient(s.x)(0));
    sgd{}.step(s, h, gradient);
  }
};

TEST(VerifyMethod, RejectsHiddenState) {
  EXPECT_TRUE(breaks(verify_method(forgetful{}), "state", "state.memory"));
  const auto shared = [inner = std::make_shared<forgetful>()](auto& s, double h, auto g) {
    inner->step(s, h, g);
  };
  EXPECT_TRUE(breaks(verify_method(stepped_by{shared}), "state", "state.memory"));
}

TEST(VerifyMethod, RejectsAStepThatIsRemembered) {
  const auto first_step = [kept = 0.0](auto& s, double h, auto g) mutable {
    sgd{}.step(s, kept = kept == 0 ? h : kept, g);
  };
  EXPECT_TRUE(breaks(verify_method(stepped_by{first_step}), "state", "fresh copy"));
}

TEST(VerifyMethod, TakesAMethodOfOneDimension) {
  const verification report =
      verify_method(exact_flow{}, {.cases = 5, .dimension = 1, .skip = {"local order", "reversibility"}});
  EXPECT_TRUE(report.passed()) << report;
}

TEST(VerifyMethod, NamesAFalseClaimOfMomentum) {
  const stepped_by descent{[](auto& s, double h, auto g) { sgd{}.step(s, h, g); }, {.momentum = true}};
  EXPECT_TRUE(breaks(verify_method(descent), "consistency", "claim momentum"));
}

TEST(VerifyMethod, RejectsEachOtherBrokenLaw) {
  const auto whole_for_half = lie_trotter(phi_A{}, lie_trotter(phi_B{}, phi_A{}));
  EXPECT_TRUE(breaks(verify_method(whole_for_half), "consistency", "x′ = v"));
  EXPECT_TRUE(breaks(verify_method(stepped_by{[](auto& s, double h, auto g) { sgd{}.step(s, -h, g); }}),
                     "consistency", "x′ = −g"));

  const auto printed = [](auto& s, double h, auto g) {
    strang(phi_A{}, lie_trotter(phi_O{}, phi_K{})).step(s, h, g);
  };
  const stepped_by boastful{printed, {.time_symmetric = true}};
  EXPECT_TRUE(breaks(verify_method(boastful), "reversibility", "not time-symmetric"));
  const verification unchecked = verify_method(boastful, {.skip = {"reversibility"}});
  EXPECT_TRUE(breaks(unchecked, "local order", "not h^3"));
  EXPECT_TRUE(breaks(unchecked, "bias orders", "under sms4"));
  EXPECT_TRUE(verify_method(stepped_by{printed}));
}

/// ℓ = cosh(m − z), with the named member wrong.
struct cosh_loss {
  std::string_view wrong;
  loss_traits claims{};

  loss_traits traits() const { return claims; }
  double sign() const { return wrong == "sign" ? -1 : 1; }
  double value(double m, double z) const { return sign() * std::cosh(m - z); }
  double curvature(double m, double z) const { return wrong == "curvature" ? 1 : value(m, z); }
  void probabilities(std::span<const double>, std::span<double> p) const {
    std::ranges::fill(p, wrong == "p" ? 1 : 0.5);
  }

  template <class T>
  void slopes(const margin_block<T>& block) const {
    for (std::size_t k = 0; k < (wrong == "points" ? block.capacity : block.margins.size()); ++k)
      block.margins[k] = static_cast<T>(
          sign() * std::sinh(block.margins[k] - (wrong == "slope" ? 0 : block.labels[k % block.capacity])));
  }
};

/// Σ mₖ²/2, which a shift changes.
struct unshifted {
  double value(std::span<const double> m, double) const {
    double sum = 0;
    for (const double margin : m) sum += margin * margin / 2;
    return sum;
  }
  void slope(std::span<const double> m, double, std::span<double> out) const {
    std::ranges::copy(m, out.begin());
  }
  void curvature(std::span<const double>, double, std::span<double> u) const { std::ranges::fill(u, 1); }
};

TEST(VerifyLoss, RejectsEachBrokenLaw) {
  ASSERT_TRUE(verify_loss(cosh_loss{"nothing"}));
  EXPECT_TRUE(breaks(verify_loss(cosh_loss{"slope"}), "slope", "differences of the value"));
  EXPECT_TRUE(breaks(verify_loss(cosh_loss{"curvature"}), "curvature", "the curvature is 1,"));
  EXPECT_TRUE(breaks(verify_loss(cosh_loss{"sign"}), "convexity", "not convex"));
  EXPECT_TRUE(breaks(verify_loss(cosh_loss{"nothing", {.greatest_curvature = 2}}), "convexity",
                     "greatest_curvature of 2"));
  EXPECT_TRUE(breaks(verify_loss(cosh_loss{"points"}), "blocks", "in a block of double"));
  EXPECT_TRUE(breaks(verify_loss(cosh_loss{"p"}), "probabilities", "sum to 1"));
  EXPECT_TRUE(breaks(verify_loss(unshifted{}), "shift", "every margin"));
}

struct given_by {
  double (*of)(double x);
  double (*map)(double u, double step);

  double value(std::size_t, double x) const { return of(x); }
  double prox(std::size_t, double u, double step) const { return map(u, step); }
};

TEST(VerifyPenalty, RejectsEachBrokenLaw) {
  const auto size = [](double x) { return std::abs(x); };
  const auto hard = [](double u, double step) { return std::abs(u) > step ? u : 0; };
  const auto stepless = [](double u, double) { return l1_penalty(1).prox(0, u, 1); };
  const auto about_a_prior = [](double u, double step) { return 0.3 + (u - 0.3) / (1 + step); };
  EXPECT_TRUE(verify_penalty(given_by{[](double x) { return (x - 0.3) * (x - 0.3) / 2; }, about_a_prior},
                             {.cases = 300}));
  EXPECT_TRUE(breaks(verify_penalty(given_by{size, hard}), "proximal map", "that is only"));
  EXPECT_TRUE(breaks(verify_penalty(given_by{size, stepless}), "projection", "nearest to u"));
  EXPECT_TRUE(breaks(verify_penalty(given_by{[](double x) { return std::sqrt(std::abs(x)); }, hard}),
                     "convexity", "chord"));
}

}  // namespace
