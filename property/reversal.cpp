// Time symmetry, and the identities between methods.
#include "check.hpp"
import symsplit.verify;
#include "cases.hpp"
using namespace symsplit;

namespace {

double any_step() { return any<int>("100 × step", 2, 10) / 100.0; }

any_integrator<> any_flow() {
  const double gamma = any<int>("friction", 0, 3);
  const std::vector<any_integrator<>> flows{
      {"A", phi_A{}}, {"B", phi_B{gamma}}, {"O", phi_O{gamma}}, {"K", phi_K{}}, {"U", phi_U{gamma}}};
  return flows[any("flow", 0, 4)];
}

void assert_same(const state<>& a, const state<>& b) {
  RC_ASSERT(distance(a.x, b.x) + distance(a.v, b.v) < 1e-11);
}

TEST(Reversal, ExactFlowsObeyTheGroupLaw) {
  check(300, [] {
    const logistic_case c;
    batch_list whole(c.rows, c.rows);
    whole.cut(c.rows);
    epoch_map flow(c.problem, any_flow());
    const double s = any<int>("8 × first time", -8, 8) / 8.0;
    const double t = any<int>("8 × second time", -8, 8) / 8.0;
    auto in_two = c.start;
    auto in_one = c.start;
    flow(in_two, s, whole);
    flow(in_two, t, whole);
    flow(in_one, s + t, whole);
    assert_same(in_two, in_one);
  });
}

TEST(Reversal, EverySymmetricPeriodIsUndone) {
  check(200, [] {
    const logistic_case c;
    const auto ordering = any_of("ordering", all_orderings);
    RC_PRE(ordering_named(ordering).traits().time_symmetric);
    const auto method = method_named(any_of("method", symmetric_methods), any_friction());
    const auto batches = c.batches(ordering);
    RC_ASSERT(reversal_error(c.problem, method, batches, c.start,
                             any_step() / static_cast<double>(batches.stages())) < 1e-10);
  });
}

TEST(Reversal, ACompositionClaimsSymmetryIfItIsAPalindromeOfSymmetricParts) {
  check(100, [] {
    const auto inner = method_named(any_of("method", all_methods), any_friction());
    const any_integrator<> composed("composed", strang(any_flow(), inner));
    RC_ASSERT(composed.traits().time_symmetric == inner.traits().time_symmetric);
    const verify_options only_this{
        .seed = any_seed(), .cases = 1, .skip = {"state", "consistency", "local order", "bias orders"}};
    RC_ASSERT(verify_method(composed, only_this).passed());
    RC_ASSERT(!lie_trotter(phi_A{}, inner).traits().time_symmetric);
  });
}

TEST(Reversal, LieTrotterIsConjugateToStrang) {
  check(200, [] {
    const logistic_case c;
    const auto batches = c.batches(any_of("ordering", constant_step_orderings));
    const double gamma = any_friction();
    const double h = any_step();
    auto direct = c.start;
    epoch_map(c.problem, method_named("lie-trotter", gamma))(direct, h, batches);
    auto conjugate = c.start;
    add_scaled(conjugate.x, -h / 2, conjugate.v);
    epoch_map(c.problem, method_named("strang", gamma))(conjugate, h, batches);
    add_scaled(conjugate.x, h / 2, conjugate.v);
    assert_same(direct, conjugate);
  });
}

// x ← x + β (x − x₋) − α g, with α = h² and β = η; Nesterov takes g at x + β (x − x₋).
TEST(Reversal, HeavyBallAndNesterovAreTheirTwoTermRecurrences) {
  check(200, [] {
    const logistic_case c;
    const auto batches = c.batches("sms");
    const auto name = any_of("method", {"heavy-ball", "nesterov"});
    const double gamma = any_friction();
    const double h = any_step();
    auto x = c.start.x;
    auto previous = x;
    for (const batch rows : batches) {
      auto next = x;
      scale(next, 1 + std::exp(-gamma * h));
      add_scaled(next, -std::exp(-gamma * h), previous);
      add_scaled(next, -h * h, c.gradient(rows, name == "nesterov" ? next : x));
      previous = std::exchange(x, next);
    }
    state<> s{c.start.x, zeros(x.size())};
    epoch_map(c.problem, method_named(name, gamma))(s, h, batches);
    RC_ASSERT(distance(s.x, x) < 1e-12);
  });
}

/// Asserts an error far above the rounding that the law allows. Two steps are tried, since the error can
/// cross zero at one.
void assert_irreversible(const logistic_case& c, const any_integrator<>& method, std::string_view ordering) {
  const auto error = [&](double h) {
    return reversal_error(c.problem, method, c.batches(ordering), c.start, h);
  };
  RC_ASSERT(error(0.1) + error(0.2) > 1e-7);
}

TEST(NegativeControl, ReshufflingIsNotReversible) {
  check_each(symmetric_methods, 35, [](const std::string& name) {
    assert_irreversible(logistic_case(3), method_named(name, any_friction()), "rr");
  });
}

TEST(NegativeControl, AMethodThatClaimsNoSymmetryIsNotReversible) {
  check_each(methods_where([](method_traits is) { return !is.time_symmetric; }), 100,
             [](const std::string& name) {
               assert_irreversible(logistic_case(), method_named(name, any_friction()), "sms");
             });
}

TEST(NegativeControl, ThePrintedPhiBIsNotReversible) {
  check(100, [] {
    assert_irreversible(logistic_case(),
                        {"printed", strang(phi_A{}, lie_trotter(phi_O{any_friction()}, phi_K{}))}, "sms");
  });
}

}  // namespace
