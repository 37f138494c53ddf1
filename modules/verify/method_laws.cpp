// A method follows x′ = −g, or x′ = v, v′ = −g − γv. Its steps show which equation, and which γ. The cases
// are scaled to that γ, so that the steps are small for any friction.
module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.verify;
import :checker;

namespace symsplit {
namespace {

/// The method's friction γ, measured from steps with no gradient. Empty if the velocity does not move x.
std::optional<double> friction_of(const any_integrator<>& method, std::size_t d) {
  const auto coasted = [&](double h) {
    const auto g = zeros(d);
    state<> s{.x = g, .v = g};
    s.v(0) = 1;
    any_integrator<>(method).step(s, h, [&](const vector<>&) -> const vector<>& { return g; });
    return s;
  };
  if (coasted(1e-7).x(0) == 0 && !method.traits().momentum) return std::nullopt;
  const auto rate = [&](double h) { return -std::log(coasted(h).v(0)) / h; };
  const double h = 3e-3 / std::max(1.0, rate(1e-9));
  std::array rates{rate(h), rate(2 * h), rate(4 * h), rate(8 * h), rate(16 * h)};
  for (std::size_t order = 1; order < rates.size(); ++order)  // Richardson's extrapolation to h = 0.
    for (std::size_t k = 0; k + order < rates.size(); ++k)
      rates[k] += (rates[k] - rates[k + 1]) / (std::exp2(order) - 1);
  return rates[0];
}

/// ∇fᵢ(x) = r² (aᵢ tanh(aᵢᵀx − bᵢ) + x/4), for the rate r. It is not linear, and its batches do not commute.
struct bent_problem {
  vector<> numbers;  // Each row's a and then its b.
  std::size_t d;
  double rate;

  std::size_t size() const { return numbers.size() / (d + 1); }
  std::size_t dimension() const { return d; }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    out.fill(0);
    for (const std::size_t i : rows) {
      const double* const a = numbers.data() + (d + 1) * i;
      const double slope = std::tanh(std::inner_product(a, a + d, x.data(), -a[d]));
      for (std::size_t j = 0; j < d; ++j) out(j) += rate * rate * (a[j] * slope + x(j) / 4);
    }
  }
};

struct method_case {
  const any_integrator<>& method;
  const verify_options& options;
  trial& one;
  // With six coordinates, an error's leading term is never near zero by chance.
  std::size_t d = options.dimension > 0 ? options.dimension : 6;
  std::optional<double> friction = method.traits().adaptive ? std::nullopt : friction_of(method, d);
  double rate = std::max(1.0, friction.value_or(1));
  std::size_t batch_size = one.note("batch size", one.pick(1, 3));
  bent_problem problem{one.pick_vector((d + 1) * one.note("rows", 2 * batch_size + one.pick(1, 4)), 1.5), d,
                       rate};
  state<> start{one.pick_vector(d), one.pick_vector(d, rate)};

  batch_list period_of(const char* ordering) const {
    batch_list batches(problem.size(), batch_size);
    draw_period(ordering_named(ordering), batches, {.seed = one.pick_seed()});
    return batches;
  }

  void require_a_flow() const {
    if (method.traits().adaptive) throw inapplicable{"an adaptive method follows no fixed equation"};
  }
  bool is_symmetric() const { return method.traits().time_symmetric; }
};

void hides_no_state(const method_case& c) {
  const batch_list batches = c.period_of("rr");
  state<> unbroken = c.start;
  any_integrator<> kept = c.method;
  state<> broken_off = c.start;
  const auto step = [&](any_integrator<>& method, state<>& s, batch rows) {
    auto g = zeros(c.d);
    const double h =
        (0.05 + 0.01 * static_cast<double>(rows[0])) / c.rate;  // It varies, as under a schedule.
    method.step(s, h, [&](const vector<>& x) -> const vector<>& {
      c.problem.sum_gradients(rows, x, g);
      return g;
    });
  };
  for (const batch rows : batches) step(kept, unbroken, rows);
  for (const batch rows : batches) {
    state<> other{c.start.v, c.start.x};
    step(kept, other, rows);  // This would disturb anything that is static or shared.
    any_integrator<> fresh = c.method;
    step(fresh, broken_off, rows);
  }
  if (!std::isfinite(norm(unbroken.x)))
    throw broken{fmt::format("a few short steps end at x = {}.", shown(unbroken.x))};
  if (distance(unbroken.x, broken_off.x) + distance(unbroken.v, broken_off.v) != 0)
    throw broken{
        fmt::format("{} steps end at x = {}, but at {} if a fresh copy of the method takes each. Keep what "
                    "a later step needs in state.memory, or checkpoints will lose it.",
                    batches.size(), shown(unbroken.x), shown(broken_off.x))};
}

void is_consistent(const method_case& c) {
  c.require_a_flow();
  const double h = c.one.note("h", 1e-6 / c.rate);
  const vector<> g = c.one.pick_vector(c.d, c.rate * c.rate);
  c.one.note("v", shown(c.start.v));
  c.one.note("g", shown(g));
  state<> s = c.start;
  any_integrator<>(c.method).step(s, h, [&](const vector<>&) -> const vector<>& { return g; });
  const auto require_rate = [&](const char* equation, vector<> change, const vector<>& before,
                                const vector<>& wanted, double size) {
    add_scaled(change, -1, before);
    scale(change, 1 / h);
    if (!(distance(change, wanted) <= 1e-4 * size))
      throw broken{fmt::format(
          "a short step should follow {}, which is {}, but has the rate {}. Do the parts' "
          "steps add up to h, with the right signs?{} If the method follows no fixed equation, "
          "declare traits{{.adaptive = true}}.",
          equation, shown(wanted), shown(change),
          c.method.traits().momentum ? " Its traits claim momentum; remove that if it has no velocity."
                                     : "")};
  };
  auto force = zeros(c.d);
  add_scaled(force, -1, g);
  add_scaled(force, -c.friction.value_or(0), c.start.v);
  require_rate(c.friction ? "x′ = v" : "x′ = −g", s.x, c.start.x, c.friction ? c.start.v : force, c.rate);
  if (!c.friction) return;
  require_rate("v′ = −g − γv", s.v, c.start.v, force, c.rate * c.rate);
  if (*c.friction < -1e-9)
    throw broken{fmt::format("the velocity grows by itself: the friction is {:.6g}.", *c.friction)};
}

void is_reversible(const method_case& c) {
  if (!c.is_symmetric()) throw inapplicable{"traits.time_symmetric is not claimed"};
  const double h = c.one.note("h", static_cast<double>(c.one.pick(2, 10)) / 100 / c.rate);
  if (const double error = reversal_error(c.problem, c.method, c.period_of("sms"), c.start, h);
      !(error < 1e-10 * c.rate))
    throw broken{
        fmt::format("a period of sms at h and then at −h ends {:.3g} from its start, so the method is not "
                    "time-symmetric as its traits claim. A palindrome of exact flows would be.",
                    error)};
}

void has_its_local_order(const method_case& c) {
  c.require_a_flow();
  const auto require = [&](const char* ordering, double length, double expected, const state<>& start) {
    const batch_list batches = c.period_of(ordering);
    const double h = length / c.rate / static_cast<double>(batches.size());
    c.one.require_order(fmt::format("error of a period of {}", ordering),
                        local_order(c.problem, c.method, batches, start, c.friction, h), expected,
                        "Is the gradient taken at the right point, and is each piece exact?");
  };
  require("rr", 2e-3, 2, c.start);
  require("sms", 2e-3, c.is_symmetric() ? 3 : 2, c.start);
  // This error is so small that it exceeds rounding only in a run from rest at the origin.
  if (c.is_symmetric()) require("sms4", 0.028, 5, {zeros(c.d), zeros(c.d)});
}

/// The first row's target and curvature both stand out, which keeps the mean error far from zero.
model_problem pick_model_problem(trial& one, double rate) {
  const std::size_t rows = one.pick(3, 5);
  auto a = zeros(rows);
  auto y = zeros(rows);
  for (std::size_t i = 0; i < rows; ++i) {
    y(i) = static_cast<double>(i == 0 ? one.pick(3, 6) : one.pick(0, 2));
    a(i) = static_cast<double>(i == 0 ? one.pick(6, 10) : one.pick(1, 3)) / 2 * rate * rate;
  }
  one.note("curvatures", shown(a));
  one.note("targets", shown(y));
  return {a, y};
}

void has_its_bias_orders(const method_case& c) {
  c.require_a_flow();
  if (c.options.dimension > 1)
    throw inapplicable{"the exact analysis needs a method that works in one dimension"};
  const double rate = c.friction.value_or(1);
  if (rate < 1e-6) throw inapplicable{"without friction a run never settles"};
  const model_problem problem = pick_model_problem(c.one, rate);
  const auto require = [&](const char* name, double h, double spread) {
    const std::array steps{h / rate, 2 * h / rate};
    const any_ordering ordering = ordering_named(name);
    std::array<stationary_error, 2> errors;
    try {
      errors = {exact_bias(problem, c.method, ordering, steps[0]),
                exact_bias(problem, c.method, ordering, steps[1])};
    } catch (const std::invalid_argument& refusal) {
      throw inapplicable{refusal.what()};
    }
    const auto part = [&](const char* kind, double stationary_error::* member, double expected) {
      // An error below 1e-14 is rounding, as when a method is more accurate than it need be.
      if (std::abs(errors[0].*member) > 1e-14)
        c.one.require_order(fmt::format("{} under {}", kind, name),
                            fitted_order(steps, std::array{errors[0].*member, errors[1].*member}), expected,
                            "Some term of the step is not small enough in h.");
    };
    part("spread", &stationary_error::spread, spread);
    if (ordering.period().draws != renewal::every_step)
      part("mean error", &stationary_error::mean_error, mean_error_order(c.method, ordering));
  };
  require("rm", 1e-6, 0.5);
  require("rr", 1e-6, 1.5);
  require("sms", 1e-5, 2.5);
  require("sms4", c.is_symmetric() ? 2e-4 : 3e-5, c.is_symmetric() ? 4.5 : 3.5);
}

}  // namespace

verification verify_any_method(const any_integrator<>& method, const verify_options& options) {
  const auto on = [&](void (*check)(const method_case&)) {
    return [&, check](trial& one) { check({method, options, one}); };
  };
  return check_laws({{.name = "state",
                      .statement = "all that a step leaves behind is in the state",
                      .check = on(hides_no_state),
                      .is_basic = true},
                     {.name = "consistency",
                      .statement = "a short step follows the gradient flow, or the damped one",
                      .check = on(is_consistent),
                      .is_basic = true},
                     {.name = "reversibility",
                      .statement = "steps of −h undo steps of h",
                      .check = on(is_reversible),
                      .is_basic = true},
                     {"local order", "a period errs by the expected power of h", on(has_its_local_order)},
                     {.name = "bias orders",
                      .statement = "a run settles within the expected power of h of the minimiser",
                      .check = on(has_its_bias_orders),
                      .is_costly = true}},
                    options);
}

}  // namespace symsplit
