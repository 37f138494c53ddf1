// Frozen: a program written against release 604227e, for what that added. See README.md.
#include <gtest/gtest.h>
#include <unistd.h>

#include <Eigen/SparseCore>
#include <algorithm>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <functional>
#include <initializer_list>
#include <iterator>
#include <limits>
#include <map>
#include <numbers>
#include <optional>
#include <ranges>
#include <set>
#include <span>
#include <sstream>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>
import symsplit;
import symsplit.analysis;
import symsplit.io;
import symsplit.verify;
#ifdef WITH_MPI
import symsplit.mpi;
#endif
using namespace symsplit;

namespace {

using my_numbers = std::vector<double>;
using my_indices = std::vector<std::size_t>;
using my_words = std::vector<std::string>;
using my_flags = std::vector<bool>;

constexpr double my_infinity = std::numeric_limits<double>::infinity();
constexpr double my_ln2 = std::numbers::ln2;

my_numbers my_list(const auto& tensor) { return {tensor.data(), tensor.data() + tensor.size()}; }

#define EXPECT_CLOSE(found, tolerance, ...) EXPECT_LE(distance(found, vector<>{__VA_ARGS__}), tolerance)

/// A file that is removed with this object.
struct my_file {
  my_file(const std::string& name, const std::string& text)
      : path(testing::TempDir() + "symsplit-604227e-" + std::to_string(getpid()) + name) {
    write_file(path, text);
  }
  ~my_file() { std::filesystem::remove(path); }
  std::string path;
};

// A user's own type for each role.

/// fᵢ(x) = (x − i)²/2 for i < 5, so X* = 2.
template <class T = double>
struct my_problem {
  using scalar = T;
  std::size_t size() const { return 5; }
  std::size_t dimension() const { return 1; }
  void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
    out(0) = 0;
    for (const std::size_t i : rows) out(0) += x(0) - static_cast<T>(i);
  }
};

/// The same, with an objective that is wrong unless the factor is 1.
struct my_valued_problem : my_problem<> {
  double factor = 1;
  double objective(const vector<>& x) const { return 1 + factor * (x(0) - 2) * (x(0) - 2) / 2; }
  matrix<> hessian(batch, const vector<>&) const { return {{1.0}}; }
};

/// The same, with the members of `svrg` and `distributed`, whose calls it notes.
struct my_spread_problem : my_problem<> {
  std::set<std::string>* calls = nullptr;
  vector<> anchor(const vector<>& x) {
    calls->insert("anchor");
    return {x(0) - 2};
  }
  vector<> mean_gradient(const vector<>& x) const {
    calls->insert("mean_gradient");
    return {x(0) - 2};
  }
  std::size_t last_batch_size() const { return 5; }
  std::optional<stop_reason> jointly(const auto& work) const {
    calls->insert("jointly");
    return work();
  }
};

/// Fits a (1 + b t)² to pairs of readings, a quarter above and below 2 (1 + t/2)². So X* = (2, 1/2).
template <class T = double>
struct my_curve {
  using scalar = T;
  std::size_t readings = 16;
  std::size_t size() const { return readings; }
  std::size_t dimension() const { return 2; }
  void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
    const double a = x(0), b = x(1);
    double along_a = 0, along_b = 0;
    for (const std::size_t i : rows) {
      const double t = static_cast<double>(i / 2 % 8) / 8, u = 1 + b * t;
      const double residual = a * u * u - (2 + t) * (2 + t) / 2 + (i % 2 == 0 ? 0.25 : -0.25);
      along_a += residual * u * u;
      along_b += residual * 2 * a * u * t;
    }
    out(0) = static_cast<T>(along_a);
    out(1) = static_cast<T>(along_b);
  }
};

/// It replaces a member, so it is a problem of one's own that has curvature.
struct my_curved_problem : linear_problem<> {
  using linear_problem::linear_problem;
  // NOLINTNEXTLINE(bugprone-derived-method-shadowing-base-method)
  void normalize(vector<>&) const {}
};

struct my_method {
  static constexpr method_traits traits{.time_symmetric = false, .momentum = false, .adaptive = false};
  void step(state<>& s, double h, gradient_view<> gradient) const { add_scaled(s.x, -h, gradient(s.x)); }
  std::string declared_settings() const { return "my method"; }
};

/// The rows in order and then back, at steps of h/2 and 3h/2.
struct my_ordering {
  period_shape period() const { return {2, renewal::never}; }
  ordering_traits traits() const { return {.time_symmetric = false, .cubes_cancel = false, .local = false}; }
  std::string declared_settings() const { return "my ordering"; }
  void draw(batch_list& batches, random_source&) const {
    batches.cut(batches.rows());
    batches.mirror();
    batches.scale_steps(my_numbers{0.5, 1.5});
  }
};

/// R(x) = x
struct my_penalty {
  std::size_t dimension() const { return 1; }
  double value(std::size_t, double x) const { return x; }
  double prox(std::size_t, double u, double step) const { return u - step; }
};

/// Poisson's, with every optional member of a loss of one margin.
struct my_loss {
  static constexpr loss_traits traits{.name = "counts",
                                      .classifies = false,
                                      .greatest_curvature = my_infinity,
                                      .least_label = 0,
                                      .greatest_label = 99};
  double value(double m, double z) const { return std::exp(m) - z * m; }
  double slope(double m, double z) const { return std::exp(m) - z; }
  double curvature(double m, double) const { return std::exp(m); }
  double guide_curvature(double m, double) const { return std::exp(m); }
  double link(double mean) const { return std::log(mean); }
  double prediction(double m) const { return std::exp(m); }
};

/// (m − z)²/2, by blocks.
struct my_block_loss {
  double value(double m, double z) const { return (m - z) * (m - z) / 2; }
  double curvature(double, double) const { return 1; }
  template <class T>
  void slopes(margin_block<T> block) const {
    for (std::size_t line = 0; line < block.margins.size(); line += block.outputs * margin_block<T>::capacity)
      for (std::size_t i = 0; i < block.rows; ++i) block.margins[line + i] -= block.labels[i];
  }
};

/// Softmax's.
struct my_class_loss {
  double value(std::span<const double> m, double z) const {
    double total = 0;
    for (const double margin : m) total += std::exp(margin);
    return std::log(total) - m[static_cast<std::size_t>(z)];
  }
  void probabilities(std::span<const double> m, std::span<double> p) const {
    for (std::size_t k = 0; k < m.size(); ++k) p[k] = std::exp(-value(m, static_cast<double>(k)));
  }
  void slope(std::span<const double> m, double z, std::span<double> out) const {
    probabilities(m, out);
    out[static_cast<std::size_t>(z)] -= 1;
  }
  void curvature(std::span<const double> m, double, std::span<double> u) const { probabilities(m, u); }
};

using my_work = std::optional<stop_reason> (*)();
static_assert(HasObjective<my_valued_problem> && !HasObjective<my_problem<>>);
static_assert(HasHessian<my_valued_problem> && !HasHessian<my_problem<>>);
static_assert(HasSmoothness<model_problem> && !HasSmoothness<my_problem<>>);
static_assert(HasCurvature<my_curved_problem> && !HasCurvature<my_valued_problem>);
static_assert(StoresResiduals<logistic<float>> && !StoresResiduals<my_problem<>>);
static_assert(ManyPointProblem<softmax<>> && !ManyPointProblem<my_problem<>>);
static_assert(Anchored<my_spread_problem> && Anchored<svrg<my_problem<>>> && !Anchored<my_problem<>>);
static_assert(SpreadsRows<my_spread_problem> && !SpreadsRows<my_problem<>>);
static_assert(RunsJointly<my_spread_problem, my_work> && !RunsJointly<my_problem<>, my_work>);
static_assert(DeclaresSettings<my_method> && !DeclaresSettings<my_penalty>);
static_assert(Loss<my_loss> && Loss<my_block_loss> && Loss<my_class_loss> && Loss<huber_loss> && !Loss<int>);
static_assert(Penalty<my_penalty> && Penalty<bounds> && Penalty<any_penalty> && !Penalty<my_loss>);
static_assert(std::derived_from<l1_penalty, elastic_net> && std::derived_from<sms4, repeated_period<sms>> &&
              std::derived_from<triple_jump, repeated_period<sms>>);
static_assert(std::ranges::forward_range<batch_list> && std::ranges::input_range<batch_sequence<sms>> &&
              std::same_as<batch_list::iterator::value_type, batch> &&
              std::same_as<batch_sequence<rr>::iterator::difference_type, std::ptrdiff_t>);
static_assert(default_burn_in(22) == 10 && default_burn_in(22, 1) == 11 && default_burn_in(50, 10) == 20);

// Each switch has no default, so a new enumerator gives a warning here as it would in a user's program.
// clang-format off
constexpr int my_code(loss_kind e) {
  using enum loss_kind;
  switch (e) { case logistic: return 0; case softmax: return 1; case squared: return 2; case poisson: return 3; case huber: return 4; case squared_hinge: return 5; }
  return -1;
}
constexpr int my_code(law_status e) {
  switch (e) { case law_status::passed: return 0; case law_status::failed: return 1; case law_status::skipped: return 2; }
  return -1;
}
// clang-format on

template <class Enumeration>
constexpr bool my_numbered(int count) {
  for (int k = 0; k < count; ++k)
    if (my_code(static_cast<Enumeration>(k)) != k) return false;
  return true;
}
static_assert(my_numbered<loss_kind>(6) && my_numbered<law_status>(3));

my_flags my_traits(method_traits t) { return {t.time_symmetric, t.momentum, t.adaptive}; }
my_flags my_traits(ordering_traits t) { return {t.time_symmetric, t.cubes_cancel, t.local}; }

TEST(Released604227e, Traits) {
  const my_flags symmetric_momentum{true, true, false}, second{false, true, false}, third{false, false, true};
  for (const method_traits traits :
       {phi_A::traits, phi_B::traits, phi_K::traits, phi_O::traits, phi_U::traits, aoboa::traits, ubu::traits,
        exact_flow::traits, strang(phi_A{}, phi_B{}).traits(), method_named("ubu").traits()})
    EXPECT_EQ(my_traits(traits), symmetric_momentum);
  for (const method_traits traits : {heavy_ball::traits, nesterov::traits, euler::traits,
                                     lie_trotter(phi_B{}, phi_A{}).traits(), method_traits{false, true}})
    EXPECT_EQ(my_traits(traits), second);
  for (const method_traits traits : {adam::traits, adagrad::traits, method_traits{false, false, true}})
    EXPECT_EQ(my_traits(traits), third);
  EXPECT_EQ(my_traits(any_integrator<>("own", my_method{}).traits()), my_flags(3));

  EXPECT_EQ(my_traits(sms{}.traits()), (my_flags{true, false, false}));
  for (const ordering_traits traits : {sms4{}.traits(), ordering_named("triple-jump").traits()})
    EXPECT_EQ(my_traits(traits), (my_flags{true, true, false}));
  EXPECT_EQ(my_traits(ordering_traits{false, true}), second);
  for (const ordering_traits traits :
       {local_shuffle({2, 3}, 1).traits(), ordering_traits{false, false, true}})
    EXPECT_EQ(my_traits(traits), third);
  EXPECT_EQ(my_traits(any_ordering("own", my_ordering{}).traits()), my_flags(3));
}

TEST(Released604227e, DeclaredSettings) {
  EXPECT_EQ((my_words{settings_of(my_method{}), settings_of(my_penalty{}),
                      any_integrator<>("own", my_method{}).declared_settings(),
                      any_ordering("own", my_ordering{}).declared_settings()}),
            (my_words{"my method", "", "my method", "my ordering"}));
  // Checkpoints hold these texts.
  const auto declared = [](const auto&... parts) { return my_words{parts.declared_settings()...}; };
  EXPECT_EQ(declared(phi_A{}, phi_K{}, phi_B{2}, phi_O{2}, phi_U{2}, sgd{}, heavy_ball{2}, nesterov{2},
                     euler{2}, aoboa{2}, ubu{2}, lie_trotter(phi_K{}, phi_A{}), strang(phi_A{}, phi_K{}),
                     adam{0.5, 0.75, 3}, adagrad{2}),
            (my_words{"A", "K", "B(friction 2)", "O(friction 2)", "U(friction 2)", "sgd",
                      "heavy-ball(friction 2)", "nesterov(friction 2)", "euler(friction 2)",
                      "aoboa(friction 2)", "ubu(friction 2)", "lie-trotter(K, A)", "strang(A, K)",
                      "adam(beta1 0.5, beta2 0.75, epsilon 3)", "adagrad(epsilon 2)"}));
  EXPECT_EQ(declared(constant_step{}, geometric_step{0.5}, decreasing_step{2, 4},
                     any_schedule(constant_step{}), huber_loss(2), any_loss(loss_kind::poisson),
                     elastic_net(1, 2), any_penalty(l1_penalty(1)), symmetric<my_ordering>{}),
            (my_words{"constant", "geometric(ratio 0.5)", "decreasing(delta 2, hold 4)", "constant",
                      "huber(delta 2)", "poisson", "elastic net(l1 1, l2 2)", "elastic net(l1 1, l2 0)",
                      "symmetric(my ordering)"}));
  // These have a hash of their numbers.
  const matrix<> y{{1}, {2}};
  const auto hashed = [&](std::size_t n) {
    const auto z = static_cast<double>(n);
    const least_squares<> line(y, {0, z});
    return declared(line, svrg(line), model_problem({1}, {z}), bounds(0, z), local_shuffle({1, n}, 0),
                    repeated_period(my_ordering{}, {z}));
  };
  const my_words one = hashed(1), two = hashed(2);
  EXPECT_EQ(one, hashed(1));
  for (std::size_t k = 0; k < one.size(); ++k) EXPECT_NE(one[k], two[k]) << k;
}

TEST(Released604227e, ListsOfBuiltInParts) {
  const auto names = [](const auto& parts) {
    std::set<std::string> found;
    for (const auto& part : parts) found.insert(part.name());
    return found;
  };
  for (const char* name :
       {"sgd", "heavy-ball", "nesterov", "euler", "lie-trotter", "strang", "aoboa", "ubu", "adam", "adagrad"})
    EXPECT_TRUE(names(built_in_methods()).contains(name) && names(built_in_methods<float>(2)).contains(name));
  for (const char* name :
       {"rm", "rr", "sms", "incremental", "shuffle-once", "symmetric-incremental", "symmetric-shuffle-once"})
    EXPECT_TRUE(names(built_in_orderings()).contains(name) && names(named_orderings()).contains(name));
  for (const char* name : {"sms4", "triple-jump"})
    EXPECT_TRUE(!names(built_in_orderings()).contains(name) && names(named_orderings()).contains(name));
  std::set<std::string> losses;
  for (const loss_kind kind : built_in_losses()) losses.emplace(any_loss(kind).name());
  for (const char* name : {"logistic", "softmax", "squared", "poisson", "huber", "squared-hinge"})
    EXPECT_TRUE(losses.contains(name)) << name;
}

my_indices my_rows(auto&& batches) {
  my_indices rows;
  for (const batch each : batches) rows.insert(rows.end(), each.begin(), each.end());
  return rows;
}

TEST(Released604227e, BatchLists) {
  batch_list batches(3, 2);
  batches.cut_into(my_indices{1, 0, 2})[0] = 2;
  EXPECT_FALSE(batches.scales_steps());
  batches.repeat(2);
  batches.scale_steps(my_numbers{3, -1});
  EXPECT_TRUE(batches.scales_steps());
  EXPECT_EQ(my_rows(batches), (my_indices{2, 1, 2, 2, 1, 2}));
  const batch_list::stage_view stage = batches.stage(1);
  EXPECT_EQ(my_rows(stage), (my_indices{2, 1, 2}));
  EXPECT_EQ((my_numbers{batches.weight(), batches.step_factor(2), batches.step_factor(3), stage.step_factor}),
            (my_numbers{0.5, 3, -1, -1}));
  EXPECT_EQ(batches.stages(), 2U);
  batch_list::iterator place = batches.begin();
  EXPECT_EQ((*place++).size(), 1U);
  EXPECT_TRUE(std::ranges::next(place, 2) == stage.begin() && stage.end() == batches.end());
  EXPECT_TRUE(stage.first == stage.begin() && stage.last == stage.end());
}

TEST(Released604227e, Orderings) {
  const my_indices mirrored{6, 0, 4, 5, 1, 7, 3, 2, 3, 2, 5, 1, 7, 6, 0, 4};  // Those of sms, for the seed 7.
  const auto expect_stages = [&](auto ordering, const my_numbers& factors) {
    batch_list batches(8, 3);
    draw_period(ordering, batches, {7});
    EXPECT_EQ(ordering.period().epochs, 2 * factors.size());
    ASSERT_EQ(batches.stages(), factors.size());
    for (std::size_t s = 0; s < factors.size(); ++s) {
      EXPECT_EQ(my_rows(batches.stage(s)), mirrored);
      EXPECT_NEAR(batches.stage(s).step_factor, factors[s], 1e-14);
    }
  };
  const double suzuki = 5 / (4 - std::cbrt(4.0)), yoshida = 3 / (2 - std::cbrt(2.0));
  expect_stages(sms4{}, {suzuki, suzuki, 5 - 4 * suzuki, suzuki, suzuki});
  expect_stages(triple_jump{}, {yoshida, 3 - 2 * yoshida, yoshida});
  expect_stages(repeated_period(sms{}, {0.5, 1.5}), {0.5, 1.5});
  EXPECT_CLOSE((vector<>{sms4::w, triple_jump::w}), 1e-14, suzuki, yoshida);
  EXPECT_EQ(mean_error_order(ubu{}, sms4{}), 4);

  for (const sequence_options options :
       {sequence_options{8, 3, 1, 7}, sequence_options{.rows = 8, .batch_size = 3, .epochs = 1, .seed = 7}})
    EXPECT_EQ(my_rows(batch_sequence(sms{}, options)), mirrored);
  batch_sequence<my_ordering> sequence({}, {.rows = 3, .batch_size = 2});
  my_numbers steps;
  for (const batch rows : sequence) steps.push_back(sequence.share(rows) * sequence.step_factor());
  EXPECT_EQ(steps, (my_numbers{0.5, 0.25, 0.75, 1.5}));
  EXPECT_EQ(sequence.weight(), 0.5);

  local_shuffle second_shard({2, 6}, 1);
  batch_list batches(8, 4);
  random_stream random(7);
  second_shard.draw(batches, random);
  const my_indices rows = my_rows(batches);
  EXPECT_TRUE(std::ranges::is_permutation(rows, my_indices{2, 3, 4, 5, 6, 7}));
  EXPECT_EQ((my_indices{second_shard.period().epochs, batches[0].size(), batches[1].size()}),
            (my_indices{1, 3, 3}));
}

TEST(Released604227e, Runs) {
  const snapshot<float> narrow = precision_cast<float>(snapshot<>{{{0.1}, {2}, {3}}, 4, 0.5, {6}, 7});
  EXPECT_TRUE(narrow.x(0) == 0.1F && narrow.epochs == 4 && narrow.average(0) == 6);
  EXPECT_CLOSE(precision_cast<double>(narrow.v), 0, 2);
  int calls = 0;
  const auto counts = [&](const snapshot<float>&) { ++calls; };
  const auto stops = [](const snapshot<float>&) { return true; };
  EXPECT_FALSE(call_observers(narrow, counts));
  EXPECT_TRUE(call_observers(narrow, stops, counts));
  EXPECT_EQ(calls, 2);

  std::set<std::string> called;
  const my_spread_problem spread{{}, &called};
  EXPECT_CLOSE(minimize(spread, sgd{}, rr{}, {.step = 0.5, .batches = 1, .epochs = 2}).x, 1e-15, 1.5);
  EXPECT_CLOSE(full_gradient(spread, {5}), 0, 3);
  EXPECT_EQ(called, (std::set<std::string>{"anchor", "jointly", "mean_gradient"}));
  EXPECT_CLOSE(svrg(spread).mean_gradient({5}), 0, 3);
  EXPECT_EQ(svrg(spread).last_batch_size(), 5U);

  // x − 1 halves each epoch.
  for (const run_options<>& options :
       {run_options<>{0.5, 1, {}, 2, 0, 0, constant_step{}, {}, {}, {}, {}, l1_penalty(1)},
        run_options<>{.step = 0.5, .batches = 1, .epochs = 2, .resume = {}, .penalty = l1_penalty(1)}})
    EXPECT_CLOSE(minimize(my_problem{}, sgd{}, rr{}, options).x, 1e-15, 0.75);
}

TEST(Released604227e, Penalties) {
  const elastic_net net(1, 2);
  const bounds box(-1, 2, l1_penalty(1));
  const bounds each = bounds::each({0, 1}, {3, my_infinity}, net);
  EXPECT_EQ((my_numbers{net.value(0, -3), net.prox(0, 4.5, 0.5), box.value(0, 2), box.value(0, 3),
                        box.prox(0, 9, 1), box.prox(0, 2, 1), bounds(0, 1).value(0, 1), each.prox(1, -5, 0),
                        each.value(1, 4), bounds::each({0, 1}, {3, 4}).prox(0, 5, 1)}),
            (my_numbers{12, 2, 2, my_infinity, 2, 1, 0, 1, 20, 3}));
  const any_penalty none, held = l1_penalty(2);
  EXPECT_TRUE(!none && static_cast<bool>(held));
  EXPECT_EQ((my_indices{each.dimension(), held.dimension(), any_penalty(my_penalty{}).dimension()}),
            (my_indices{2, 0, 1}));
  const any_penalty slopes_only = held.on({.columns = 1});
  EXPECT_EQ((my_numbers{none.prox(0, 3, 1), held.value(1, 3), slopes_only.value(1, 3),
                        slopes_only.prox(0, 3, 1), slopes_only.prox(1, 3, 1)}),
            (my_numbers{3, 6, 0, 1, 3}));
  EXPECT_EQ(penalty_value(my_problem{}, held, {-3}), 6);
  EXPECT_CLOSE(least_subgradient(my_problem{}, held, {5}), 1e-9, 5);
  EXPECT_CLOSE(least_subgradient(my_problem{}, l1_penalty(3), {0}), 0, 0);
}

TEST(Released604227e, Losses) {
  const loss_traits traits{"two", true, 3, 4, 5};
  EXPECT_TRUE(traits.name == "two" && traits.classifies && traits.greatest_curvature == 3 &&
              traits.least_label == 4 && traits.greatest_label == 5);
  const huber_loss huber(2);
  EXPECT_EQ(
      (my_numbers{huber.value(5, 1), huber.slope(5, 1), huber.curvature(5, 1), huber.curvature(2, 1),
                  huber.guide_curvature(5, 1), huber.link(3), huber_loss().value(5, 1),
                  huber_loss::traits.greatest_curvature, any_loss(loss_kind::huber).value(my_numbers{5}, 1),
                  any_loss(loss_kind::squared_hinge).value(my_numbers{2}, 0)}),
      (my_numbers{6, 2, 0, 1, 0.5, 3, 3.5, 1, 3.5, 9}));

  const any_loss own = my_loss{};
  EXPECT_TRUE(own.name() == "counts" && own.traits().greatest_label == 99);
  EXPECT_NEAR(own.guide_curvature(my_ln2, 0), 2, 1e-14);
  for (const any_loss& loss : {own, any_loss(loss_kind::poisson)}) {
    EXPECT_TRUE(!loss.classifies() && !loss.has_probabilities() && loss.outputs(3) == 1);
    my_numbers curvature(1), margins(margin_block<double>::capacity, my_ln2), labels(margins.size(), 5);
    loss.curvature(my_numbers{my_ln2}, 5, curvature);
    loss.slopes(margin_block<double>{.margins = margins, .labels = labels.data(), .rows = 2, .outputs = 1});
    EXPECT_CLOSE((vector<>{loss.value(my_numbers{my_ln2}, 5), margins[1], curvature[0], loss.link(2),
                           loss.prediction(my_ln2)}),
                 1e-14, 2 - 5 * my_ln2, -3, 2, my_ln2, 2);
  }
  const margin_block<float> block{{}, nullptr, 2, 3};
  EXPECT_EQ((my_indices{block.rows, block.outputs}), (my_indices{2, 3}));
  for (const any_loss& loss : {any_loss(my_class_loss{}), any_loss(loss_kind::softmax)}) {
    EXPECT_TRUE(loss.classifies() && loss.has_probabilities() && loss.outputs(3) == 3);
    my_numbers p(3);
    loss.probabilities(my_numbers{0, my_ln2, 0}, p);
    EXPECT_CLOSE((vector<>{p[0], p[1], p[2]}), 1e-15, 0.25, 0.5, 0.25);
    const matrix<> y{{3}};
    const linear_problem<> problem(loss, y, {1}, {.intercept = intercept_kind::none, .classes = 3});
    EXPECT_CLOSE(full_gradient(problem, zeros(3)), 1e-14, 1, -2, 1);
  }
}

TEST(Released604227e, OwnArrays) {
  const my_numbers padded{0, 0, 5, -1, 7, 0, 0}, values{5, 7};
  const std::vector<int> indices{2, 0}, starts{0, 1, 2};
  const matrix<> tensor{{0, 0, 5}, {7, 0, 0}};
  Eigen::Matrix<double, 2, 3> by_columns;
  by_columns << 0, 0, 5, 7, 0, 0;
  const Eigen::Map<const Eigen::SparseMatrix<double, Eigen::RowMajor>> compressed(
      2, 3, 2, starts.data(), indices.data(), values.data());
  const matrix_view<> strided(padded, 2, 3, 4), scipy(values, indices, starts, 3);
  for (const matrix_view<>& view : {strided, scipy, view_of(tensor), view_of(matrix<>(tensor)),
                                    view_of(by_columns), view_of(compressed)}) {
    my_numbers found(6);
    for (std::size_t i = 0; i < 2; ++i)
      view.for_each_in_row(i, [&](std::size_t j, double value) { found.at(3 * i + j) = value; });
    EXPECT_EQ(found, my_list(tensor));
  }
  EXPECT_EQ((my_indices{strided.row_stride(), strided.entries(), scipy.entries()}), (my_indices{4, 6, 2}));
  EXPECT_EQ(view_of(tensor).values().data(), tensor.data());
  EXPECT_EQ(view_of(compressed).values().data(), values.data());

  const vector<> classes{0, 1};
  EXPECT_EQ(borrowed(values).values().data(), values.data());
  EXPECT_EQ(least_squares(strided, borrowed(values.data(), 2)).labels().data(), values.data());
  EXPECT_EQ(least_squares(strided, borrowed(std::span(values))).labels().data(), values.data());
  EXPECT_EQ(logistic(strided, borrowed(classes)).labels().data(), classes.data());
  EXPECT_EQ(softmax(strided, borrowed(classes)).labels().data(), classes.data());
  EXPECT_EQ(linear_problem<>(my_loss{}, strided, borrowed<double>(values)).labels().data(), values.data());
}

/// ∇F = diag(4, 1) x − (5, 1), so X* = (1.25, 1).
struct Released604227eLine : testing::Test {
  matrix<> y{{1}, {-1}, {2}, {-2}};
  vector<> z{4, 0, 4, -4};
  least_squares<> problem{y, z, {.l2 = 1.5}};
};

TEST_F(Released604227eLine, Members) {
  for (const coefficient_layout layout :
       {coefficient_layout{3, 2, intercept_kind::penalized},
        coefficient_layout{.columns = 3, .outputs = 2, .intercept = intercept_kind::penalized}}) {
    EXPECT_TRUE(layout.has_intercept());
    EXPECT_EQ((my_indices{layout.width(), layout.size(), layout.penalized()}), (my_indices{4, 8, 4}));
  }
  EXPECT_EQ(
      (my_indices{problem.layout().penalized(), svrg(problem).layout().width(), problem.features().rows()}),
      (my_indices{1, 2, 4}));
  EXPECT_EQ(problem.loss().name(), "squared");
  EXPECT_EQ(problem.mean_squared_row_norm(), 2.5);
  EXPECT_EQ(problem.margins(my_indices{3, 0}, {2, 1}), (my_numbers{-3, 3}));
  EXPECT_EQ(problem.with_loss(huber_loss(2)).objective({0, 0}), 4.5);
  EXPECT_CLOSE(full_gradient(problem.with_loss(my_block_loss{}), {1, 0}), 1e-14, -1, -1);

  const my_numbers weights{1, 2, 3, 4};
  for (const linear_options<>& options :
       {linear_options<>{{}, intercept_kind::free, {}, {}, 0, {9}, borrowed(weights)},
        linear_options<>{.classes = 0, .centers = {9}, .borrowed_weights = borrowed(weights)}}) {
    const least_squares weighted(y, z, options);
    EXPECT_EQ((my_numbers{weighted.weight(2), weighted.centers().at(0)}), (my_numbers{3, 9}));
  }
}

TEST_F(Released604227eLine, Fit) {
  fit_progress last{1, 2};
  EXPECT_TRUE(last.passes == 1 && last.relative_gradient == 2);
  const auto note = [&](const fit_progress& now) { last = now; };
  for (const fit_options<>& options :
       {fit_options<>{1e-8, 500, 0, ordering_named("sms"), {}, {}, {3, 3}, note, l1_penalty(1)},
        fit_options<>{.resume = {}, .start = {3, 3}, .progress = note, .penalty = l1_penalty(1)}}) {
    last = {.passes = 0, .relative_gradient = 0};
    const fit_result<> done = fit(problem, options);
    EXPECT_EQ(done.stop, stop_reason::converged);
    EXPECT_CLOSE(done.x, 1e-6, 1, 1);
    EXPECT_EQ(options.start(0), 3);
    EXPECT_LE(done.objective_gap.value_or(1), 1e-7);
    EXPECT_TRUE(last.passes > 0 && done.passes > 0 && !done.metric.empty());
    EXPECT_TRUE(done.dependent_columns.empty() && done.separating_columns.empty());
  }
  EXPECT_EQ(fit(problem, {.penalty = l1_penalty(6)}).x(0), 0);
  EXPECT_EQ(fit(problem, {.penalty = bounds(0, 0.5)}).x(0), 0.5);
  EXPECT_CLOSE(fit(my_valued_problem{}).x, 1e-6, 2);
  const auto by_rows =
      row_problem(5, 1, [](std::size_t i, const auto& x, auto& g) { g(0) = x(0) - static_cast<double>(i); });
  EXPECT_CLOSE(fit(by_rows, {.penalty = my_penalty{}}).x, 1e-6, 1);
  const matrix<> flag{{0}, {0}, {0}, {1}};
  EXPECT_EQ(fit(logistic(flag, {0, 1, 0, 1}, {.l2 = 0})).separating_columns, my_indices{0});

  const fit_result<float> made =
      result_as<float>(fit_result<>{result<>{{{{0.1}}}}, 1, 2, "three", 4, 5, 6, {7}, {8}, 9, "ten"});
  EXPECT_TRUE(made.x(0) == 0.1F && made.objective_gap == 6 && made.dependent_columns.at(0) == 7 &&
              made.separating_columns.at(0) == 8 && made.passes == 9 && made.metric == "ten");
}

TEST(Released604227e, VerifiesEachRole) {
  const verify_options positional{3, 4, {1}, 0.5, 6, 1, 3, 1e-15, {"threads"}};
  const verify_options designated{.seed = 3,
                                  .cases = 4,
                                  .around = {1},
                                  .radius = 0.5,
                                  .rows = 6,
                                  .dimension = 1,
                                  .classes = 3,
                                  .epsilon = 1e-15,
                                  .skip = {"threads"}};
  for (const verify_options& options : {positional, designated}) {
    EXPECT_EQ((my_indices{options.cases, options.rows, options.dimension, options.classes}),
              (my_indices{4, 6, 1, 3}));
    EXPECT_EQ((my_numbers{options.around(0), options.radius, options.epsilon}), (my_numbers{1, 0.5, 1e-15}));
    const verification wrong = verify_problem(my_valued_problem{{}, 2}, options);
    EXPECT_TRUE(!wrong.passed() && !wrong && wrong.seed == 3);
    const law_result& law = wrong.law("gradient");
    EXPECT_TRUE(law.status == law_status::failed && !law.message.empty() && !law.counterexample.empty());
    EXPECT_EQ(wrong.law("threads").status, law_status::skipped);
    std::ostringstream text;
    text << wrong;
    EXPECT_TRUE(text.str() == wrong.text() && text.str().find(law.message) != std::string::npos);
  }

  const auto expect_laws = [](const verification& report, const my_words& names) {
    EXPECT_TRUE(report.passed()) << report;
    for (const std::string& name : names) EXPECT_NE(report.law(name).status, law_status::failed) << name;
  };
  const matrix<> y{{1}, {-1}, {2}};
  const logistic<> problem(y, {0, 1, 1});
  expect_laws(verify_problem(problem, {.cases = 2}),
              {"repeatable", "overwrite", "sum", "gradient", "hessian", "hessian product", "normalize",
               "smoothness", "residuals", "many points", "threads"});
  expect_laws(verify_problem(svrg(problem), {.cases = 2}), {"anchor"});
  expect_laws(verify_ordering(sms4{}, {.cases = 2, .skip = {"uniformity"}}),
              {"coverage", "purity", "uniformity", "symmetry", "cubes"});
  expect_laws(verify_loss(my_class_loss{}, {.cases = 2}),
              {"slope", "curvature", "convexity", "shift", "blocks", "probabilities"});
  expect_laws(verify_penalty(my_penalty{}), {"convexity", "proximal map", "projection"});
  const verification method = verify_method(my_method{}, {.cases = 2, .skip = {"bias orders"}});
  expect_laws(method, {"state", "consistency", "reversibility", "local order", "bias orders"});
  EXPECT_GT(method.law("local order").orders.at(0).least, 1.5);

  for (const verification& report :
       {verification{1, {{"two", law_status::skipped, "three", "four", {{"five", 6, 7}}}}},
        verification{.seed = 1,
                     .laws = {{.name = "two",
                               .status = law_status::skipped,
                               .message = "three",
                               .counterexample = "four",
                               .orders = {measured_order{.name = "five", .least = 6, .greatest = 7}}}}}}) {
    const law_result& law = report.laws.at(0);
    const measured_order& order = law.orders.at(0);
    EXPECT_EQ((my_words{law.name, law.message, law.counterexample, order.name}),
              (my_words{"two", "three", "four", "five"}));
    EXPECT_TRUE(static_cast<bool>(report) && order.least == 6 && order.greatest == 7);
  }
}

dataset my_read(const std::string& text, const read_options& options = {},
                const data_schema* schema = nullptr) {
  std::istringstream stream(text);
  return read_dataset(stream, "text", options, schema);
}

TEST(Released604227e, ReadOptionsAndSchemas) {
  const my_file labels("labels", "y\n1\n2\n4\n");
  // clang-format off
  const read_options positional{{}, {}, {}, {}, 0, {}, missing_policy::mean, "", "", {}, {}, {}, loss_kind::huber,
                                scaling::none, category_coding::one_hot, 2, my_words{"-"}, labels.path, true};
  const data_schema by_position{{}, {}, "", 0, {}, {}, false, 0, true, 1, 0, {}, 2, my_words{"-"}, ',', true, false, {7}};
  // clang-format on
  const read_options designated{.missing = missing_policy::mean,
                                .loss = loss_kind::huber,
                                .scale = scaling::none,
                                .categories = category_coding::one_hot,
                                .huber_delta = 2,
                                .missing_values = my_words{"-"},
                                .labels = labels.path,
                                .compact = true};
  for (const read_options& options : {positional, designated}) {
    const dataset data = my_read("u,k\n1,NA\n-,NA\n5,US\n", options);
    EXPECT_EQ(my_list(data.dense), (my_numbers{1, 1, 0, 3, 1, 0, 5, 0, 1}));
    EXPECT_EQ(my_list(data.labels), (my_numbers{1, 2, 4}));
    EXPECT_TRUE(options.compact && data.schema.huber_delta == 2 &&
                data.schema.missing_values == my_words{"-"});
    EXPECT_EQ(data.schema.feature_names(), (my_words{"u", "k=NA", "k=US"}));
    EXPECT_EQ(data.schema.feature_names(1), my_words{"u"});
  }
  const data_schema by_name{.sparse_scales = {},
                            .huber_delta = 2,
                            .missing_values = my_words{"-"},
                            .decimal = ',',
                            .literal_codes = true,
                            .weighted_labels = false,
                            .kept_columns = {7}};
  for (const data_schema& schema : {by_position, by_name})
    EXPECT_TRUE(schema.huber_delta == 2 && schema.missing_values == my_words{"-"} && schema.decimal == ',' &&
                schema.literal_codes && !schema.weighted_labels && schema.kept_columns.at(0) == 7);

  const dataset wide = my_read("1:3 2:5\n0:4 70000:6\n", {.compact = true});
  EXPECT_EQ(wide.schema.kept_columns, (std::vector<std::uint32_t>{1, 69999}));
  EXPECT_TRUE(wide.schema.weighted_labels && wide.features().columns() == 2);
  EXPECT_EQ(my_list(wide.weights), (my_numbers{3, 4}));
}

TEST(Released604227e, FileErrors) {
  const auto spell = [](const file_error::option& each) { return each.field + "=" + each.value; };
  const file_error made({"give ", "."}, {{"missing", "drop"}}, {{.field = "skip", .value = "1"}});
  EXPECT_EQ((my_words{made.message(spell), spell(made.options().at(0)), spell(made.remedy().at(0))}),
            (my_words{"give missing=drop.", "missing=drop", "skip=1"}));
  EXPECT_TRUE(file_error({"give ", "."}, {{"missing", "drop"}}).remedy().empty());
  EXPECT_EQ(file_error("plain").message(spell), "plain");
  try {
    my_read("u,y\n1,0\n,1\n2,1\n");
    ADD_FAILURE() << "a value is missing";
  } catch (const file_error& error) {
    EXPECT_EQ(error.remedy().at(0).field, "missing");
  }
}

TEST(Released604227e, FromArraysToAModel) {
  const matrix<> u{{1}, {5}}, later{{7}};
  const dataset data = dataset_from_arrays(u, {3, 11}, {.loss = loss_kind::squared});
  EXPECT_EQ(my_list(data.dense), (my_numbers{-1, 1}));
  EXPECT_EQ(make_linear_problem(data).l2(), 0.5);
  EXPECT_EQ(make_linear_problem(data, {.l2 = 2}).objective({4, 7}), 16);

  const auto [model, run] = train_linear_model(data, {.l2 = 0});
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_CLOSE(model.coefficients, 1e-6, 4, 7);
  EXPECT_CLOSE(original_coefficients(model), 1e-6, 2, 1);
  EXPECT_CLOSE(predict(model, dataset_from_arrays(later, zeros(0), {}, &model.schema)).values, 1e-5, 15);
  const trained_linear_model paused =
      train_linear_model(data, {}, {.seed = 1}, [](const snapshot<>&) { return true; });
  EXPECT_TRUE(paused.run.stop == stop_reason::stopped && paused.model.l2 == 0.5);
  EXPECT_EQ(train_linear_model(data).run.stop, stop_reason::converged);
}

TEST(Released604227e, Shards) {
  const my_file first("first", "u,y\n1,a\n1,b\n"), second("second", "u,y\n5,b\n5,b\n");
  const my_words files{first.path, second.path};
  const auto alone = [](const std::string& text) { return my_words{text}; };
  const auto twice = [](std::span<double> totals) {  // As if another process had the same rows.
    for (double& total : totals) total *= 2;
  };
  EXPECT_EQ(my_list(read_shard(files).dense), (my_numbers{-1, -1, 1, 1}));
  for (const process_group& group :
       {process_group{0, 1, alone}, process_group{.rank = 0, .size = 1, .gather = alone}}) {
    dataset data = read_shard(files, {.scale = scaling::none}, group), same = data;
    EXPECT_EQ(my_list(data.dense), (my_numbers{1, 1, 5, 5}));
    standardize_columns(data);
    standardize_columns(same, twice);
    for (const dataset& scaled : {data, same}) {
      EXPECT_EQ(my_list(scaled.dense), (my_numbers{-1, -1, 1, 1}));
      EXPECT_EQ(scaled.schema.columns.at(0).center, 3);
    }
    for (const my_numbers& weights : {balanced_class_weights(data), balanced_class_weights(data, twice)})
      EXPECT_CLOSE((vector<>{weights.at(0), weights.at(1)}), 1e-15, 2, 2.0 / 3);
  }
}

/// The samples whose names start like this, of which there must be this many.
my_words my_samples(const std::string& prefix, std::size_t count) {
  my_words paths;
  for (const auto& entry : std::filesystem::directory_iterator(SYMSPLIT_SAMPLES_604227E))
    if (entry.path().filename().string().starts_with(prefix)) paths.push_back(entry.path().string());
  EXPECT_EQ(paths.size(), count) << prefix;
  return paths;
}

/// The keys and values of a JSON text, but for the version's.
std::multiset<std::string> my_tokens(std::string text) {
  std::ranges::replace_if(
      text, [](char c) { return std::string("{}[]:,").find(c) != std::string::npos; }, ' ');
  std::multiset<std::string> tokens;
  std::istringstream stream(text);
  for (std::string token, last; stream >> token; last = token)
    if (last != "\"version\"") tokens.insert(token);
  return tokens;
}

// test_604227e.py checks the predictions of each.
TEST(Released604227e, ModelsOpenWhole) {
  for (const std::string& path : my_samples("model-", 9)) {
    std::ostringstream stored;
    stored << std::ifstream(path).rdbuf();
    const auto written = my_tokens(to_string(load_model(path))), read = my_tokens(stored.str());
    EXPECT_TRUE(std::ranges::includes(written, read)) << path;
  }
  const linear_model model = load_model(SYMSPLIT_SAMPLES_604227E "model-2-compact.json");
  const double margin = 3 * model.coefficients(2) + model.coefficients(3);
  EXPECT_CLOSE(predict(model, my_read("0 9:5 70000:3\n", {}, &model.schema)).values, 1e-14, margin);
}

TEST(Released604227e, Identities) {
  const my_file file("checkpoint", "");
  const auto seven = [] { return 7.0; };
  const run_identity positional{{{"name", "one"}},       {{"part", 1}}, 0.1,  {{"part", "two"}},
                                {{"part", {{"at", 3}}}}, 0.2,           seven};
  const run_identity designated{.settings = {{"name", "one"}},
                                .probes = {{"part", 1}},
                                .tolerance = 0.1,
                                .declared = {{"part", "two"}},
                                .finer_probes = {{"part", {{"at", 3}}}},
                                .usual_tolerance = 0.2,
                                .version_1_schedule = seven};
  checkpoint_file(file.path, positional).save(snapshot<>{{{1}, {0}}, 2});
  std::ifstream stream(file.path);
  EXPECT_EQ(checkpoint_settings(stream, "stream"), (std::map<std::string, std::string>{{"name", "one"}}));
  const auto epochs = [&](const run_identity& wanted) {
    return checkpoint_file(file.path, wanted).load().epochs;
  };
  for (run_identity wanted : {positional, designated}) {
    EXPECT_EQ(wanted.version_1_schedule(), 7);
    EXPECT_EQ(epochs(wanted), 2U);
    wanted.declared["part"] = "other";
    EXPECT_THROW(epochs(wanted), file_error);
    wanted.usual_tolerance = 0.01;
    EXPECT_EQ(epochs(wanted), 2U);
    wanted.finer_probes["part"]["at"] = 30;
    EXPECT_THROW(epochs(wanted), file_error);
  }
}

/// Resumes each checkpoint of one fit, whose names end in the stage that wrote them.
template <class P, class T = scalar_of<P>>
void my_expect_minimizer(const std::string& name, std::size_t count, const P& problem, fit_options<T> options,
                         const vector<>& minimizer) {
  const run_identity identity = identify(problem, options);
  for (const std::string& path : my_samples("library-fit-" + name + "-", count)) {
    options.resume = checkpoint_file(path, identity).load<T>();
    EXPECT_GT(options.resume->epochs, 0U) << path;
    const fit_result<T> done = fit(problem, options);
    EXPECT_EQ(done.stop, stop_reason::converged) << path;
    EXPECT_LE(distance(precision_cast<double>(done.x), minimizer), sizeof(T) == 4 ? 1e-3 : 1e-6) << path;
  }
}

TEST(Released604227eCheckpoint, FitsOfOwnProblemsReachTheSameMinimiser) {
  my_expect_minimizer("curve", 3, my_curve{}, {.start = {1, 0}}, {2, 0.5});
  my_expect_minimizer("narrow", 3, my_curve<float>{}, {.start = {1, 0}}, {2, 0.5});
  my_expect_minimizer("long", 2, my_curve{5200}, {.start = {1, 0}}, {2, 0.5});
  my_expect_minimizer("batched", 2, my_curve{}, {.batch_size = 4, .start = {1, 0}}, {2, 0.5});
  // With b held at 0, a is the mean reading.
  my_expect_minimizer("bounded", 1, my_curve{},
                      {.start = {1, -0.25}, .penalty = bounds::each({0, -0.5}, {9, 0})}, {3.01171875, 0});
}

TEST(Released604227eCheckpoint, FitsOfLinearProblemsReachTheSameMinimiser) {
  // The mean count is 2 where the column is 0, and 6 where it is 1.
  my_numbers column(32004), counts(column.size());
  for (std::size_t i = 0; i < column.size(); ++i) {
    column[i] = static_cast<double>(i % 2);
    counts[i] = 4 * column[i] + (i % 4 < 2 ? 1 : 3);
  }
  const matrix_view<> few(std::span<double>(column).first(4), 4, 1), all(column, column.size(), 1);
  const borrowed first_counts(counts.data(), 4);
  const vector<> logs{std::log(3.0), my_ln2};
  my_expect_minimizer("loss", 2, linear_problem<>(my_loss{}, few, first_counts, {.l2 = 0}), {}, logs);
  my_expect_minimizer("curved", 3, my_curved_problem(my_loss{}, few, first_counts, {.l2 = 0}), {}, logs);
  // (exp(x) − 6)/2 + 1 = 0
  const linear_problem<> slope(loss_kind::poisson, few, first_counts,
                               {.l2 = 0, .intercept = intercept_kind::none});
  my_expect_minimizer("penalty", 1, slope, {.penalty = my_penalty{}}, {2 * my_ln2});
  // The column's variance is 1/4, so this λ halves the slope.
  my_expect_minimizer("tall", 2, least_squares(all, borrowed(counts), {.l2 = 0.25}), {}, {2, 3});

  // Two orthogonal rows, each of which is in X* with the weight z / (d + Nλ).
  my_numbers rows(1024, 1);
  vector<> minimizer = zeros(512);
  for (std::size_t j = 0; j < 512; ++j) {
    rows[512 + j] = j % 2 == 0 ? 1 : -1;
    minimizer(j) = 3 + rows[512 + j];
  }
  const least_squares<> wide({rows, 2, 512}, {3072, 1024}, {.l2 = 256, .intercept = intercept_kind::none});
  my_expect_minimizer("wide", 1, wide, {}, minimizer);
}

/// Runs the last period of a run whose checkpoint was written before it.
template <class T>
result<T> my_resumed(const std::string& name, auto method, auto ordering, run_options<T> options) {
  const my_problem<T> problem;
  const checkpoint_file file(SYMSPLIT_SAMPLES_604227E + name, identify(problem, method, ordering, options));
  options.resume = file.load<T>();
  int periods = 0;
  result<T> run = minimize(problem, method, ordering, options, [&](const snapshot<T>&) { ++periods; });
  EXPECT_EQ(periods, 1) << name;
  return run;
}

TEST(Released604227eCheckpoint, RunsOfOwnPartsFollowTheSamePath) {
  // A period multiplies x − 2 by (1 − h/2)(1 − 3h/2), with h = 1/2 and then 1/4.
  const auto falling = [](double step, std::size_t epoch) { return epoch == 0 ? step : step / 2; };
  const run_options<> options{.step = 0.5, .batches = 1, .epochs = 4, .schedule = falling, .start = {3}};
  EXPECT_CLOSE(my_resumed("library-run-own.json", my_method{}, my_ordering{}, options).x, 1e-14,
               2 + 0.75 * 0.25 * 0.875 * 0.625);
  // x − 1 halves each epoch.
  const run_options<float> narrow{
      .step = 0.5, .batches = 1, .epochs = 3, .stream = 2, .average_after = 1, .penalty = my_penalty{}};
  EXPECT_NEAR(my_resumed("library-run-narrow.json", sgd{}, rr{}, narrow).average(0), 0.8125, 1e-6);
}

#ifdef WITH_MPI
static_assert(SpreadsRows<distributed<model_problem>> && RunsJointly<distributed<model_problem>, my_work> &&
              HasCurvature<distributed<logistic<>>> && !HasObjective<distributed<my_problem<>>>);

// One test, as MPI starts once in a process. The joined rows are those of Released604227eLine.
TEST(ReleasedMpi604227e, TwoRanks) {
  const mpi_session session;
  const communicator world;
  ASSERT_EQ(world.size(), 2);
  const auto rank = static_cast<std::size_t>(world.rank());
  EXPECT_EQ(world.gather(std::string(rank + 1, 'a')), (my_words{"a", "aa"}));

  const my_file own("rows", rank == 0 ? "u,y\n1,4\n-1,0\n" : "u,y\n2,4\n-2,-4\n");
  const process_group group{rank, 2, [&](const std::string& text) { return world.gather(text); }};
  const dataset data =
      read_shard(world.gather(own.path), {.loss = loss_kind::squared, .scale = scaling::none}, group);
  EXPECT_NEAR(paper_l2(data.features(), intercept_kind::none, world), 0.3125, 1e-9);
  const linear_problem<> shard = make_linear_problem(data, {.l2 = 1.5});
  const distributed problem(shard);
  EXPECT_TRUE(&problem.shard() == &shard && problem.ranks().size() == 2 && problem.layout().width() == 2);

  const my_indices all{0, 1, 2, 3};
  vector<> x{1, 0}, out = zeros(2);
  problem.sum_gradients(my_indices{0, 1, 3}, x, out);
  EXPECT_EQ(problem.last_batch_size(), 3U);
  EXPECT_NEAR(problem.objective({0, 0}), 6, 1e-14);
  EXPECT_CLOSE(problem.mean_gradient(x), 1e-14, -1, -1);
  const matrix<> h = problem.hessian(all, x);
  EXPECT_CLOSE((vector<>{h(0, 0), h(0, 1), h(1, 0), h(1, 1)}), 1e-14, 4, 0, 0, 1);
  EXPECT_CLOSE(problem.hessian_diagonal(all, x), 1e-14, 4, 1);
  EXPECT_CLOSE(problem.hessian_product(x)({1, 2}), 1e-14, 4, 2);
  problem.normalize(x);
  EXPECT_CLOSE(x, 0, 1, 0);

  const fit_result<> done = fit(problem);
  EXPECT_EQ(done.stop, stop_reason::converged);
  EXPECT_CLOSE(done.x, 1e-6, 1.25, 1);
  EXPECT_CLOSE(fit(problem, {.penalty = l1_penalty(1)}).x, 1e-6, 1, 1);
  EXPECT_EQ(fit(problem, {}, [&](const snapshot<>&) { return rank == 1; }).stop, stop_reason::stopped);

  const local_shuffle reshuffled = problem.local_rr();
  const symmetric<local_shuffle> mirrored = problem.local_sms();
  const run_options<> options{.step = 0.25, .batches = 1, .epochs = 2};
  EXPECT_CLOSE(minimize(problem, sgd{}, reshuffled, options).x, 1e-14, 1.25, 0.4375);
  EXPECT_CLOSE(minimize(problem, sgd{}, mirrored, options).x, 1e-14, 1.25, 0.4375);
}
#endif

}  // namespace
