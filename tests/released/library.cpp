// Frozen: a program written against version 0.1.0. See README.md.
#include <gtest/gtest.h>
#include <unistd.h>

#include <array>
#include <cmath>
#include <concepts>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <functional>
#include <map>
#include <numbers>
#include <optional>
#include <span>
#include <sstream>
#include <string>
#include <vector>
import symsplit;
import symsplit.analysis;
import symsplit.io;
#ifdef WITH_MPI
import symsplit.mpi;
#endif
using namespace symsplit;

namespace {

using my_numbers = std::vector<double>;
using my_indices = std::vector<std::size_t>;
using my_words = std::vector<std::string>;

my_numbers my_list(const auto& tensor) { return {tensor.data(), tensor.data() + tensor.size()}; }

#define EXPECT_CLOSE(found, tolerance, ...) EXPECT_LE(distance(found, vector<>{__VA_ARGS__}), tolerance)

/// A file that is removed with this object.
struct my_file {
  std::string path = testing::TempDir() + "symsplit-released-" + std::to_string(getpid());
  ~my_file() { std::filesystem::remove(path); }
};

// A user's own type for each role.

/// fᵢ(x) = (x − i)²/2 for i < 5, so X* = 2.
struct my_problem {
  std::size_t size() const { return 5; }
  std::size_t dimension() const { return 1; }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    out(0) = 0;
    for (const std::size_t i : rows) out(0) += x(0) - static_cast<double>(i);
  }
};

/// The same, with every optional member.
struct my_full_problem : my_problem {
  using scalar = double;
  int* fast_calls = nullptr;

  double objective(const vector<>& x) const { return 1 + (x(0) - 2) * (x(0) - 2) / 2; }
  double smoothness() const { return 1; }
  std::size_t outputs() const { return 1; }
  void sum_gradients_at_points(batch rows, const vector<>& points, vector<>& out) const {
    for (std::size_t k = 0; k < points.size(); ++k) {
      out(k) = 0;
      for (const std::size_t i : rows) out(k) += points(k) - static_cast<double>(i);
    }
  }
  void sum_and_store(batch rows, const vector<>& x, std::span<double> residuals, vector<>& out) const {
    out(0) = 0;
    for (const std::size_t i : rows) out(0) += residuals[i] = x(0) - static_cast<double>(i);
  }
  void sum_changes(batch rows, const vector<>& x, const vector<>&, std::span<const double> residuals,
                   vector<>& out) const {
    if (fast_calls) ++*fast_calls;
    out(0) = 0;
    for (const std::size_t i : rows) out(0) += x(0) - static_cast<double>(i) - residuals[i];
  }
};

/// The same, with just what `fit` needs.
struct my_curved_problem : my_problem {
  double objective(const vector<>& x) const { return 1 + (x(0) - 2) * (x(0) - 2) / 2; }
  matrix<> hessian(batch, const vector<>&) const { return {{1.0}}; }
  vector<> hessian_diagonal(batch, const vector<>&) const { return {1.0}; }
  std::function<vector<>(const vector<>&)> hessian_product(const vector<>&) const {
    return [](const vector<>& u) { return u; };
  }
  void normalize(vector<>&) const {}
};

struct my_renamed_problem : linear_problem<> {
  using linear_problem::linear_problem;
};

/// Adds tilt · x₀ to each term.
struct my_tilted_problem : linear_problem<> {
  my_tilted_problem(const linear_problem<>& plain, double slope) : linear_problem(plain), tilt(slope) {}
  // NOLINTNEXTLINE(bugprone-derived-method-shadowing-base-method)
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    linear_problem::sum_gradients(rows, x, out);
    out(0) += tilt * static_cast<double>(rows.size());
  }
  double tilt;
};

/// Gradient descent that counts its steps.
struct my_method {
  void step(state<>& s, double h, gradient_view<> gradient) const {
    if (s.memory.size() == 0) s.memory = zeros(1);
    s.memory(0) += 1;
    add_scaled(s.x, -h, gradient(s.x));
  }
};

struct my_ordering {
  period_shape period() const { return {1, renewal::never}; }
  void draw(batch_list& batches, random_source&) const {
    std::size_t row = batches.rows();
    for (std::size_t& index : batches.cut(batches.rows())) index = --row;
  }
};

struct my_source : random_source {
  void choose(std::span<std::size_t> choices, std::size_t bound) override {
    for (std::size_t& choice : choices) choice = --bound;
  }
};

const auto my_schedule = [](double step, std::size_t epoch) {
  return step / (1 + static_cast<double>(epoch));
};

static_assert(FiniteSumProblem<my_problem> && !FiniteSumProblem<int>);
static_assert(Integrator<my_method> && Integrator<sgd, float> && !Integrator<rr>);
static_assert(Ordering<my_ordering> && !Ordering<sgd>);
static_assert(Schedule<decltype(my_schedule)> && !Schedule<double>);
static_assert(Observer<bool (*)(const snapshot<>&)> && Observer<checkpoint_file, float> && !Observer<int>);
static_assert(std::same_as<scalar_of<my_problem>, double> && std::same_as<scalar_of<logistic<float>>, float>);
static_assert(std::same_as<linear_problem<>::scalar, double> &&
              std::same_as<svrg<softmax<float>>::scalar, float>);
static_assert(std::same_as<batch, std::span<const std::size_t>>);
static_assert(std::same_as<sms, symmetric<rr>> &&
              std::same_as<symmetric_incremental, symmetric<incremental>> &&
              std::same_as<symmetric_shuffle_once, symmetric<shuffle_once>>);
static_assert(std::derived_from<snapshot<>, state<>> && std::derived_from<result<>, snapshot<>> &&
              std::derived_from<fit_result<>, result<>> && std::derived_from<file_error, std::runtime_error>);
static_assert(std::derived_from<logistic<>, linear_problem<>> &&
              std::derived_from<softmax<>, linear_problem<>> &&
              std::derived_from<least_squares<float>, linear_problem<float>>);

// Each switch has no default, so a new enumerator gives a warning here as it would in a user's program.
// clang-format off
constexpr int my_code(renewal e) {
  switch (e) { case renewal::every_step: return 0; case renewal::every_period: return 1; case renewal::never: return 2; }
  return -1;
}
constexpr int my_code(stop_reason e) {
  using enum stop_reason;
  switch (e) { case completed: return 0; case converged: return 1; case stopped: return 2; case diverged: return 3; case stalled: return 4; }
  return -1;
}
constexpr int my_code(loss_kind e) {
  switch (e) { case loss_kind::logistic: return 0; case loss_kind::softmax: return 1; case loss_kind::squared: return 2; }
  return -1;
}
constexpr int my_code(intercept_kind e) {
  switch (e) { case intercept_kind::free: return 0; case intercept_kind::penalized: return 1; case intercept_kind::none: return 2; }
  return -1;
}
constexpr int my_code(estimator_kind e) {
  switch (e) { case estimator_kind::last: return 0; case estimator_kind::average: return 1; case estimator_kind::extrapolated: return 2; }
  return -1;
}
constexpr int my_code(file_format e) {
  switch (e) { case file_format::delimited: return 0; case file_format::libsvm: return 1; case file_format::npy: return 2; }
  return -1;
}
constexpr int my_code(missing_policy e) {
  switch (e) { case missing_policy::error: return 0; case missing_policy::drop: return 1; case missing_policy::mean: return 2; }
  return -1;
}
constexpr int my_code(scaling e) {
  switch (e) { case scaling::standard: return 0; case scaling::none: return 1; }
  return -1;
}
constexpr int my_code(category_coding e) {
  switch (e) { case category_coding::one_hot: return 0; case category_coding::ordinal: return 1; }
  return -1;
}
// clang-format on

template <class Enumeration>
constexpr bool my_numbered(int count) {
  for (int k = 0; k < count; ++k)
    if (my_code(static_cast<Enumeration>(k)) != k) return false;
  return true;
}
static_assert(my_numbered<renewal>(3) && my_numbered<stop_reason>(5) && my_numbered<loss_kind>(3) &&
              my_numbered<intercept_kind>(3) && my_numbered<estimator_kind>(3) &&
              my_numbered<file_format>(3) && my_numbered<missing_policy>(3) && my_numbered<scaling>(2) &&
              my_numbered<category_coding>(2));
static_assert(to_string(stop_reason::completed) == "completed" &&
              to_string(stop_reason::converged) == "converged" &&
              to_string(stop_reason::stopped) == "stopped" &&
              to_string(stop_reason::diverged) == "diverged" && to_string(stop_reason::stalled) == "stalled");

TEST(Released, Vectors) {
  vector<> y = zeros(2);
  add_scaled(y, 2, vector<>{3, 4});
  scale(y, 0.5);
  EXPECT_EQ(my_list(y), (my_numbers{3, 4}));
  EXPECT_EQ(dot(y, y), 25);
  EXPECT_EQ(norm(y), 5);
  EXPECT_EQ(distance(y, vector<>{3, 1}), 3);
  EXPECT_EQ(norm(zeros<float>(3)), 0);
  EXPECT_EQ(allocate_matrix(2, 3).shape(1), 3U);
  EXPECT_EQ(allocate_matrix<float>(2, 3).size(), 6U);
}

TEST(Released, StatesAndSnapshots) {
  for (const state<>& s : {state<>{{1}, {2}, {3}}, state<>{.x = {1}, .v = {2}, .memory = {3}}}) {
    const auto& [x, v, memory] = s;
    EXPECT_EQ((my_numbers{x(0), v(0), memory(0)}), (my_numbers{1, 2, 3}));
  }
  const result<> run{snapshot<>{state<>{{1}, {2}, {3}}, 4, 0.5, {6}, 7}, stop_reason::stopped};
  EXPECT_EQ((my_numbers{run.x(0), run.v(0), run.memory(0), run.step, run.average(0)}),
            (my_numbers{1, 2, 3, 0.5, 6}));
  EXPECT_EQ((my_indices{run.epochs, run.averaged_periods}), (my_indices{4, 7}));
  EXPECT_EQ(run.stop, stop_reason::stopped);
}

TEST(Released, RandomStreams) {
  my_indices items{0, 1, 2, 3, 4, 5, 6, 7};
  random_stream(7, 0, 1).shuffle(items);
  EXPECT_EQ(items, (my_indices{0, 2, 4, 1, 6, 7, 3, 5}));
  my_source().sample(items, 1);
  EXPECT_EQ(items[0], 5U);
  random_stream random(7);
  random.choose(std::span(items).first(1), 8);
  EXPECT_EQ(items[0], 6U);
  random_stream twin = random;
  const double radius = std::sqrt(-2 * std::log(twin.uniform()));
  EXPECT_NEAR(random.normal(), radius * std::cos(2 * std::numbers::pi * twin.uniform()), 1e-14);
}

my_indices my_rows(auto ordering, period_key key = {7}) {
  batch_list batches(8, 3);
  draw_period(ordering, batches, key);
  my_indices rows;
  for (std::size_t k = 0; k < batches.size(); ++k)
    rows.insert(rows.end(), batches[k].begin(), batches[k].end());
  return rows;
}

TEST(Released, Orderings) {
  const auto expect_rows = [](auto ordering, const char* name, const my_indices& rows) {
    EXPECT_EQ(my_rows(ordering), rows) << name;
    EXPECT_EQ(my_rows(ordering_named(name)), rows) << name;
    EXPECT_EQ(ordering_named(name).name(), name);
  };
  const my_indices shuffled{6, 0, 4, 5, 1, 7, 3, 2};
  const my_indices mirrored{6, 0, 4, 5, 1, 7, 3, 2, 3, 2, 5, 1, 7, 6, 0, 4};
  expect_rows(rm{}, "rm", {6, 0, 4, 3, 2, 1, 5, 3, 1});
  expect_rows(rr{}, "rr", shuffled);
  expect_rows(shuffle_once{}, "shuffle-once", shuffled);
  expect_rows(incremental{}, "incremental", {0, 1, 2, 3, 4, 5, 6, 7});
  expect_rows(sms{.forwards = rr{}}, "sms", mirrored);
  expect_rows(symmetric_shuffle_once{}, "symmetric-shuffle-once", mirrored);
  expect_rows(symmetric_incremental{}, "symmetric-incremental",
              {0, 1, 2, 3, 4, 5, 6, 7, 6, 7, 3, 4, 5, 0, 1, 2});
  EXPECT_THROW(ordering_named("unknown"), std::invalid_argument);

  const period_key key{.seed = 7, .stream = 1, .period = 0};
  const auto [seed, stream, period] = key;
  EXPECT_EQ(my_rows(rr{}, {seed, stream, period}), (my_indices{5, 1, 0, 4, 2, 6, 3, 7}));

  any_ordering own("own", symmetric<my_ordering>{my_ordering{}});
  const auto [epochs, draws] = own.period();
  const period_shape shape{.epochs = 2, .draws = renewal::never};
  EXPECT_TRUE(epochs == shape.epochs && draws == shape.draws);
  batch_list batches(3, 2);
  my_source source;
  own.draw(batches, source);
  batches.mirror();
  EXPECT_EQ((my_indices{batches.rows(), batches.batch_size(), batches.batches_per_epoch(), batches.size(),
                        batches[0][0]}),
            (my_indices{3, 2, 2, 8, 2}));
}

/// (x, v) after a step of 1/2 from (1, 3), on g(x) = 2x.
template <class T = double>
vector<T> my_step(auto method) {
  state<T> s{{1}, {3}};
  vector<T> g{0};
  const auto gradient = [&](const vector<T>& x) -> const vector<T>& { return g = {2 * x(0)}; };
  method.step(s, 0.5, gradient);
  return {s.x(0), s.v(0)};
}

constexpr double my_gamma = 2 * std::numbers::ln2;  // η = 1/2
constexpr double my_c = 0.5 / my_gamma;             // (1 − η)/γ

TEST(Released, Flows) {
  EXPECT_EQ(static_cast<double>(damping()), 1);
  EXPECT_THROW(static_cast<void>(damping(-1)), std::invalid_argument);
  EXPECT_CLOSE(my_step(phi_A{}), 0, 2.5, 3);
  EXPECT_CLOSE(my_step(phi_K{}), 0, 1, 2);
  EXPECT_CLOSE(my_step(phi_O{.friction = my_gamma}), 1e-14, 1, 1.5);
  EXPECT_CLOSE(my_step(phi_B{.friction = my_gamma}), 1e-14, 1, 1.5 - 2 * my_c);
  EXPECT_CLOSE(my_step(phi_U{.friction = my_gamma}), 1e-14, 1 + 3 * my_c, 1.5);
  EXPECT_CLOSE(my_step(lie_trotter<phi_O, phi_U>(phi_O{0}, phi_U{0})), 0, 2.5, 3);
  EXPECT_CLOSE(my_step(strang<phi_A, my_method>({}, {})), 0, 0.75, 3);
  EXPECT_CLOSE(my_step(exact_flow{.friction = 0}), 1e-13,
               std::cos(std::sqrt(0.5)) + 3 * std::sqrt(0.5) * std::sin(std::sqrt(0.5)),
               3 * std::cos(std::sqrt(0.5)) - std::sqrt(2) * std::sin(std::sqrt(0.5)));
}

TEST(Released, Methods) {
  const auto expect_step = [](auto method, const char* name, double x, double v) {
    EXPECT_CLOSE(my_step(method), 1e-8, x, v) << name;
    EXPECT_CLOSE(my_step(method_named(name, my_gamma)), 1e-8, x, v) << name;
    EXPECT_NEAR(my_step<float>(method_named<float>(name, my_gamma))(0), x, 1e-6) << name;
    EXPECT_EQ(method_named(name).name(), name);
  };
  const double root = std::sqrt(0.5);
  const double half_c = (1 - root) / my_gamma;
  const double ubu_v = 3 * root - 1 - 3 * half_c;
  expect_step(sgd{}, "sgd", 0, 3);
  expect_step(heavy_ball{my_gamma}, "heavy-ball", 1.25, 0.5);
  expect_step(nesterov{my_gamma}, "nesterov", 0.875, -0.25);
  expect_step(euler{my_gamma}, "euler", 2.5, 2 - 1.5 * my_gamma);
  expect_step(lie_trotter(phi_B{my_gamma}, phi_A{}), "lie-trotter", 1.75 - my_c, 1.5 - 2 * my_c);
  expect_step(strang(phi_A{}, phi_B{my_gamma}), "strang", 2.125 - 0.875 * my_c, 1.5 - 3.5 * my_c);
  expect_step(aoboa{my_gamma}, "aoboa", 2.125 - 0.4375 * root, 1.5 - 1.75 * root);
  expect_step(ubu{my_gamma}, "ubu", 1 + (3 + ubu_v) * half_c, root * ubu_v);
  expect_step(adam{}, "adam", 1 - 14.5 / (2 + 1e-8), 2.9);
  expect_step(adagrad{}, "adagrad", 0.5, 3);
  EXPECT_THROW(method_named("unknown"), std::invalid_argument);

  EXPECT_EQ((my_numbers{heavy_ball{.friction = 2}.friction, nesterov{.friction = 3}.friction,
                        euler{.friction = 4}.friction, aoboa{.friction = 5}.friction,
                        ubu{.friction = 6}.friction, exact_flow{7}.friction}),
            (my_numbers{2, 3, 4, 5, 6, 7}));
  for (const adam& method : {adam{0.5, 0.75, 3}, adam{.beta1 = 0.5, .beta2 = 0.75, .epsilon = 3}})
    EXPECT_CLOSE(my_step(method), 1e-15, 0.5, 2.5);
  for (const adagrad& method : {adagrad{2}, adagrad{.epsilon = 2}}) EXPECT_CLOSE(my_step(method), 0, 0.75, 3);
  EXPECT_CLOSE(my_step(any_integrator<>("own", my_method{})), 0, 0, 3);

  const auto [step, friction] = from_momentum(0.25, 0.5);
  const step_and_friction expected{.step = 0.5, .friction = my_gamma};
  EXPECT_CLOSE((vector<>{step, friction}), 1e-15, expected.step, expected.friction);
}

TEST(Released, EpochMap) {
  const model_problem problem({1, 1, 1}, {1, 3, 8});
  batch_list batches(3, 2);
  batches.cut(3);
  state<> s{{0}, {0}};
  epoch_map<model_problem, sgd> map(problem, {});
  map(s, 0.5, batches);
  EXPECT_EQ(s.x(0), 2.75);
  int steps = 0;
  epoch_map(problem, my_method{})(s, 0.5, batches, [&] { ++steps; });
  EXPECT_EQ(steps, 2);
  EXPECT_EQ(s.memory(0), 2);
}

TEST(Released, Schedules) {
  EXPECT_EQ(constant_step{}(3, 9), 3);
  EXPECT_EQ(geometric_step{}.ratio, 0.99);
  EXPECT_EQ(decreasing_step{}(1, 33), 0.25);
  for (const any_schedule& quarter : std::vector<any_schedule>{
           geometric_step{std::sqrt(0.5)}, geometric_step{.ratio = std::sqrt(0.5)}, decreasing_step{1.5, 2},
           decreasing_step{.delta = 1.5, .hold = 2}, [](double h, std::size_t) { return h / 4; }})
    EXPECT_NEAR(quarter(8, 4), 2, 1e-14);
}

TEST(Released, Minimize) {
  const thread_limit limit(1);
  const snapshot<> halfway{{{6}, {0}}, 1, 0.5};
  const run_options<> positional{0.5, std::nullopt, 5, 3, 7, 8, constant_step{}, 1e-9, 1, {10}, halfway};
  const run_options<> designated{.step = 0.5,
                                 .batches = std::nullopt,
                                 .batch_size = 5,
                                 .epochs = 3,
                                 .seed = 7,
                                 .stream = 8,
                                 .schedule = constant_step{},
                                 .tolerance = 1e-9,
                                 .average_after = 1,
                                 .start = {10},
                                 .resume = halfway};
  for (const run_options<>& options : {positional, designated}) {
    EXPECT_EQ((my_indices{options.seed, options.stream, options.batch_size_for(99)}), (my_indices{7, 8, 5}));
    my_numbers path;  // x − 2 halves each epoch.
    const result<> run = minimize(my_problem{}, my_method{}, my_ordering{}, options,
                                  [&](const snapshot<>& now) { path.push_back(now.x(0)); });
    EXPECT_EQ(path, (my_numbers{4, 3}));
    EXPECT_EQ((my_numbers{run.average(0), run.step, run.memory(0)}), (my_numbers{3.5, 0.5, 2}));
    EXPECT_EQ(run.stop, stop_reason::completed);
  }
  const run_options<> defaults;
  EXPECT_EQ((my_indices{defaults.epochs, defaults.batch_size_for(80),
                        run_options<>{.batches = 3}.batch_size_for(10)}),
            (my_indices{100, 10, 4}));

  const auto stop_of = [](const run_options<>& options, bool stop = false) {
    return minimize(my_problem{}, my_method{}, my_ordering{}, options,
                    [&](const snapshot<>&) { return stop; })
        .stop;
  };
  EXPECT_EQ(stop_of({.step = 0.5, .batches = 1, .tolerance = 1e-3}), stop_reason::converged);
  EXPECT_EQ(stop_of({.step = 0.5}, true), stop_reason::stopped);
  EXPECT_EQ(stop_of({.step = 5}), stop_reason::diverged);
  EXPECT_THROW(stop_of({}), std::invalid_argument);

  const auto narrow = row_problem<float>(
      3, 1, [](std::size_t, const vector<float>& x, vector<float>& g) { g(0) = x(0) - 1; });
  EXPECT_EQ(narrow.size() + narrow.dimension(), 4U);
  EXPECT_EQ(minimize(narrow, sgd{}, rr{}, {.step = 0.5, .epochs = 1}).x(0), 0.875F);
}

TEST(Released, BeyondTheBias) {
  int fast_calls = 0;
  const my_full_problem problem{{}, &fast_calls};
  EXPECT_CLOSE(full_gradient(problem, {5}), 1e-15, 3);
  EXPECT_CLOSE(reference_minimizer(problem), 1e-14, 2);
  EXPECT_CLOSE(reference_minimizer(my_problem{}, 2), 1e-14, 2);

  svrg<my_full_problem> reduced(problem);
  EXPECT_EQ((my_indices{reduced.size(), reduced.dimension()}), (my_indices{5, 1}));
  EXPECT_CLOSE(reduced.anchor({5}), 1e-15, 3);
  vector<> g{0};
  reduced.sum_gradients(my_indices{4}, {6}, g);
  EXPECT_CLOSE(g, 1e-15, 4);
  EXPECT_EQ(fast_calls, 1);
  EXPECT_CLOSE(minimize(svrg(problem), sgd{}, rr{}, {.step = 0.3}).x, 1e-14, 2);

  EXPECT_EQ(mean_error_order(sgd{}, sms{}), 1);
  EXPECT_EQ(mean_error_order<float>(ubu{}, rr{}), 2);
  EXPECT_CLOSE(richardson(vector<>{2}, vector<>{5}, 2), 1e-15, 1);
  const run_options<> options{.step = 0.25, .batches = 1, .epochs = 2};
  int periods = 0;
  const auto [x, fine, coarse] =
      extrapolate(problem, sgd{}, rr{}, options, 2, [&](const snapshot<>&) { ++periods; });
  EXPECT_EQ(periods, 4);
  EXPECT_CLOSE((vector<>{x(0), fine.average(0), coarse.average(0)}), 1e-15, 2.0 / 3, 0.875, 1.5);
  const extrapolation<> both = extrapolate(problem, sgd{}, rr{}, options);
  EXPECT_CLOSE((vector<>{both.x(0), both.fine.step, both.coarse.step}), 1e-15, 0.25, 0.25, 0.5);
}

TEST(Released, ModelProblem) {
  const model_problem problem({1, 3}, {0, 4});
  vector<> g{0};
  problem.sum_gradients(my_indices{1}, {5}, g);
  EXPECT_EQ((my_indices{problem.size(), problem.dimension()}), (my_indices{2, 1}));
  EXPECT_EQ((my_numbers{g(0), problem.curvatures()(1), problem.targets()(1), problem.objective({0}),
                        problem.smoothness(), problem.minimizer()(0)}),
            (my_numbers{3, 3, 4, 12, 2, 3}));
  EXPECT_EQ(model_problem::equal().minimizer()(0), 3);
  EXPECT_EQ(model_problem::unequal().curvatures()(2), 20);
}

TEST(Released, Matrices) {
  sparse_matrix<> designated{
      .columns = 3, .row_starts = {0, 1, 2}, .column_indices = {2, 0}, .values = {5, 7}};
  designated.reserve(9);
  EXPECT_GE(designated.values.capacity(), 9U);
  const sparse_matrix<> positional{3, {0, 1, 2}, {2, 0}, {5, 7}};
  const matrix<> dense{{0, 0, 5}, {7, 0, 0}};
  const my_numbers flat = my_list(dense);
  for (const matrix_view<>& view : {matrix_view<>(designated), matrix_view<>(positional),
                                    matrix_view<>(dense), matrix_view<>(flat, 2, 3)}) {
    my_numbers found(view.rows() * view.columns());
    for (std::size_t i = 0; i < 2; ++i)
      view.for_each_in_row(i, [&](std::size_t j, double value) { found[3 * i + j] = value; });
    EXPECT_EQ(found, flat);
    EXPECT_EQ(view.values().size(), view.row_starts().empty() ? 6 : view.column_indices().size());
  }
  const labelled_data data = simulated_data(1);
  const auto [features, labels] = simulated_data();
  EXPECT_EQ((my_indices{features.shape(0), features.shape(1), labels.size(), data.labels.size()}),
            (my_indices{1024, 25, 1024, 1024}));
  EXPECT_NE(data.features(0, 0), features(0, 0));
}

/// ∇F = diag(4, 1) x − (5, 1), so X* = (1.25, 1).
struct ReleasedLine : testing::Test {
  matrix<> y{{1}, {-1}, {2}, {-2}};
  vector<> z{4, 0, 4, -4};
  least_squares<> problem{y, z, {.l2 = 1.5}};
  my_indices all{0, 1, 2, 3};
};

TEST_F(ReleasedLine, Members) {
  EXPECT_EQ((my_indices{problem.size(), problem.dimension(), problem.outputs()}), (my_indices{4, 2, 1}));
  EXPECT_CLOSE((vector<>{problem.l2(), problem.objective({0, 0}), problem.smoothness(), paper_l2(y),
                         paper_l2(y, intercept_kind::none)}),
               1e-9, 1.5, 6, 4, 0.3125, 0.3125);
  vector<> out = zeros(2);
  problem.sum_gradients(all, {1, 0}, out);
  EXPECT_CLOSE(out, 1e-14, -4, -4);
  my_numbers residuals(4);
  problem.sum_and_store(all, {0, 0}, residuals, out);
  EXPECT_CLOSE(out, 1e-14, -20, -4);
  EXPECT_EQ(residuals, (my_numbers{-4, 0, -4, 4}));
  problem.sum_changes(all, {1, 1}, {0, 0}, residuals, out);
  EXPECT_CLOSE(out, 1e-14, 16, 4);
  vector<> both = zeros(4);
  problem.sum_gradients_at_points(all, {0, 0, 1, 0}, both);
  EXPECT_CLOSE(both, 1e-14, -20, -4, -4, -4);
  EXPECT_EQ(my_list(problem.hessian(all, out)), (my_numbers{4, 0, 0, 1}));
  EXPECT_CLOSE(problem.hessian_diagonal(all, out), 1e-14, 4, 1);
  const std::function<vector<>(const vector<>&)> product = problem.hessian_product(out);
  EXPECT_CLOSE(product({1, 2}), 1e-14, 4, 2);
}

TEST_F(ReleasedLine, LossesAndOptions) {
  const vector<> classes{1, 0, 1, 0};
  const linear_options<> positional{0.5, intercept_kind::none, {1, 1, 2, 2}, {1, 3, 1}, 3};
  const linear_options<> designated{.l2 = 0.5,
                                    .intercept = intercept_kind::none,
                                    .weights = {1, 1, 2, 2},
                                    .class_weights = {1, 3, 1},
                                    .classes = 3};
  for (const linear_options<>& options : {positional, designated}) {
    const softmax three(y, classes, options);
    EXPECT_NEAR(three.objective(zeros(3)), 3 * std::log(3), 1e-14);
    EXPECT_CLOSE(full_gradient(three, zeros(3)), 1e-14, 25.0 / 12, -35.0 / 12, 10.0 / 12);
  }
  vector<> x{1, 5, 2, 1};
  linear_problem<>(loss_kind::softmax, y, classes, {.l2 = 0}).normalize(x);
  EXPECT_CLOSE(x, 1e-15, -0.5, 2, 0.5, -2);
  EXPECT_CLOSE(full_gradient(logistic(y, classes), zeros(2)), 1e-15, -0.75, 0);
  EXPECT_EQ(logistic(y, classes).l2(), 0.25);
  EXPECT_CLOSE(full_gradient(least_squares(y, z, {.l2 = 1, .intercept = intercept_kind::penalized}), {0, 1}),
               1e-15, -5, 1);
  EXPECT_THROW(logistic(y, z), std::invalid_argument);
}

TEST_F(ReleasedLine, Fit) {
  const fit_options<> positional{1e-10, 500, 3, ordering_named("rr"), 2, std::nullopt};
  const fit_options<> designated{.tolerance = 1e-10,
                                 .epochs = 500,
                                 .seed = 3,
                                 .ordering = ordering_named("rr"),
                                 .batch_size = 2,
                                 .resume = std::nullopt};
  for (const fit_options<>& options : {positional, designated}) {
    EXPECT_EQ((my_indices{options.epochs, options.seed}), (my_indices{500, 3}));
    const fit_result<> done = fit(problem, options);
    EXPECT_EQ(done.stop, stop_reason::converged);
    EXPECT_CLOSE(done.x, 1e-9, 1.25, 1);
    EXPECT_LE(done.relative_gradient, 1e-10);
    EXPECT_EQ(done.batch_size, 2U);
    EXPECT_TRUE(done.step > 0 && done.friction > 0 && done.retries <= done.epochs);
    EXPECT_EQ(done.preconditioner, "cholesky");
  }
  const fit_result<> made{result<>{}, 1, 2, "three", 4, 5};
  EXPECT_TRUE(made.friction == 1 && made.batch_size == 2 && made.preconditioner == "three" &&
              made.retries == 4 && made.relative_gradient == 5);
  EXPECT_EQ((my_numbers{fit_options<>{}.tolerance, fit_options<float>{}.tolerance}),
            (my_numbers{1e-8, 1e-5}));

  const auto paused = fit(problem, {}, [](const snapshot<>&) { return true; });
  EXPECT_EQ(paused.stop, stop_reason::stopped);
  EXPECT_CLOSE(fit(problem, {.resume = paused}).x, 1e-7, 1.25, 1);
  const matrix<float> narrow{{1}, {-1}, {2}, {-2}};
  EXPECT_NEAR(fit(least_squares<float>(narrow, {4, 0, 4, -4}, {.l2 = 1.5})).x(0), 1.25, 1e-4);
}

TEST_F(ReleasedLine, OwnAndDerivedProblems) {
  EXPECT_CLOSE(fit(my_curved_problem{}).x, 1e-7, 2);
  EXPECT_CLOSE(fit(my_renamed_problem(loss_kind::squared, y, z, {.l2 = 1.5})).x, 1e-7, 1.25, 1);
  const run_options<> options{.step = 0.25, .batches = 1, .epochs = 200};
  const auto run = minimize(my_tilted_problem(problem, 1), sgd{}, rr{}, options);
  EXPECT_CLOSE(run.x, 1e-14, 1, 1);

  const my_file file;
  const auto checkpoints = [&](double tilt) {
    return checkpoint_file(file.path, identify(my_tilted_problem(problem, tilt), sgd{}, rr{}, options));
  };
  checkpoints(1).save(run);
  EXPECT_EQ(checkpoints(1).load().epochs, 200U);
  EXPECT_THROW(checkpoints(2).load(), file_error);
}

TEST(Released, ExactAnalysis) {
  // Rows 0 and then 3 settle at 2, and the other way round at 1. X* is 3/2.
  const model_problem problem({1, 1}, {0, 3});
  const auto [mse, mean_error, spread] = exact_bias(problem, sgd{}, shuffle_once{}, 0.5);
  EXPECT_CLOSE((vector<>{mse, mean_error, spread}), 1e-14, 0.25, 0, 0.5);
  const stationary_error fixed = exact_bias(problem, method_named("sgd"), ordering_named("incremental"), 0.5);
  EXPECT_CLOSE((vector<>{fixed.mse, fixed.mean_error, fixed.spread}), 1e-7, 0.25, 0.5, 0);
  EXPECT_THROW(exact_bias(problem, sgd{}, rr{}, 3), std::domain_error);

  for (const auto model : {equal_curvature_model{}, equal_curvature_model{5, 2},
                           equal_curvature_model{.batches = 5, .variance = 2}}) {
    EXPECT_NEAR(closed_form_mse(model, "rm", 0.5), 2.0 / 3, 1e-14);  // V h / (2 − h)
    EXPECT_NEAR(closed_form_mse(model, "sms", 0.1, 1),
                exact_bias(model_problem::equal(), exact_flow{}, sms{}, 0.1).mse, 1e-10);
    EXPECT_EQ(leading_mse(model, "rm", 0.5), 0.5);
    EXPECT_EQ(leading_mse(model, "rm", 0.5, 2), 0.25);
  }
  EXPECT_EQ(theorem_step_bound(2, 1, 4), 0.125);
  EXPECT_NEAR(lyapunov(problem, {1.5}, {{2.5}, {2}}, std::numbers::ln2, 1), 0.5 + 0.25 + 1 + 2, 1e-14);
}

TEST(Released, Orders) {
  const model_problem problem({1, 3}, {0, 4});
  batch_list batches(2, 1);
  draw_period(symmetric_incremental{}, batches, {});
  const state<> start{{1}, {1}};
  EXPECT_NEAR(fitted_order(my_numbers{1, 2}, my_numbers{1, 8}), 3, 1e-14);
  EXPECT_LT(reversal_error(problem, ubu{}, batches, start, 0.1), 1e-14);
  EXPECT_NEAR(local_order(problem, ubu{}, batches, start, 1.0, 1e-3), 3, 0.1);
  EXPECT_NEAR(local_order(problem, sgd{}, batches, start, std::nullopt, 1e-3), 2, 0.1);
  EXPECT_NEAR(follow_field([](const state<>& s) { return s; }, start, 0.1).x(0), std::exp(0.1), 1e-12);
  // At x = 1 the gradients are 1 and −9, and at X* = 3 they are 3 and −3.
  EXPECT_CLOSE(sgd_modified_field(problem, batches, {1}, 0.5), 1e-7, 16 + 0.5 * 26);
  EXPECT_CLOSE(sgd_mean_error(problem, batches, {3}, 0.5), 1e-8, 0.375);
}

TEST(Released, Experiments) {
  double done = 0;
  const progress_callback progress = [&](double fraction) { done = fraction; };
  const study<> positional{{method_named("sgd")}, {ordering_named("incremental")}, 1, 2, 9, progress};
  const study<> designated{.methods = {method_named("sgd")},
                           .orderings = {ordering_named("incremental")},
                           .batches = 1,
                           .realizations = 2,
                           .seed = 9,
                           .progress = progress};
  EXPECT_EQ((my_indices{study<>{}.methods.size(), study<float>{}.orderings.size(), study<>{}.realizations,
                        bias_options{}.steps.size(), positional.seed}),
            (my_indices{3, 3, 100, 6, 9}));

  // From 3, which is passed off as X*, two full steps leave x = 2 + (1 − h)².
  const auto [cells, slopes] =
      bias_experiment(my_full_problem{}, {3}, positional, {{0.5, 1}, 2, estimator_kind::last});
  const auto& [method, ordering, step, epochs, diverged, rmse] = cells.at(0);
  const auto [value, standard_error] = rmse;
  EXPECT_TRUE(method == "sgd" && ordering == "incremental" && step == 0.5 && epochs == 2 && !diverged);
  EXPECT_EQ((my_numbers{value, standard_error, done}), (my_numbers{0.75, 0, 1}));
  const auto& [same_method, same_ordering, slope] = slopes.at(0);
  EXPECT_TRUE(same_method == method && same_ordering == ordering);
  EXPECT_NEAR(slope.value, std::log2(4.0 / 3), 1e-14);

  const bias_table table = bias_experiment(
      my_problem{}, {3}, designated, {.steps = {0.5}, .epochs = 2, .estimator = estimator_kind::average});
  const bias_cell& cell = table.cells.at(0);
  const bias_slope& line = table.slopes.at(0);
  const estimate averaged = cell.rmse;
  EXPECT_TRUE(cell.method == line.method && cell.ordering == line.ordering && cell.step == 0.5 &&
              cell.epochs == 2 && !cell.diverged);
  EXPECT_EQ(averaged.value, 0.625);
  EXPECT_TRUE(std::isnan(line.slope.standard_error));

  for (const auto& options :
       {decreasing_step_options<>{0.5, 1, 2, {3}},
        decreasing_step_options<>{.step = 0.5, .delta = 1, .epochs = 2, .start = {3}}}) {
    const error_curve curve = decreasing_step_experiment(my_problem{}, {2}, designated, options).at(0);
    const auto& [its_method, its_ordering, ended, marks, errors] = curve;
    EXPECT_TRUE(its_method == curve.method && its_ordering == curve.ordering && !ended && !curve.diverged);
    EXPECT_TRUE(marks == curve.epochs && marks == (my_indices{1, 2}));
    EXPECT_EQ((my_numbers{errors.at(0).value, curve.rmse.at(1).value}), (my_numbers{0.5, 0.25}));
  }
}

dataset my_read(const std::string& text, const read_options& options = {},
                const data_schema* schema = nullptr) {
  std::istringstream stream(text);
  return read_dataset(stream, "text", options, schema);
}

TEST(Released, ReadOptions) {
  const read_options positional{file_format::delimited,
                                ';',
                                ',',
                                true,
                                1,
                                std::nullopt,
                                missing_policy::drop,
                                "y",
                                "w",
                                {"id"},
                                {"k"},
                                {"a", "c"},
                                loss_kind::logistic,
                                scaling::none,
                                category_coding::ordinal};
  const read_options designated{.format = file_format::delimited,
                                .separator = ';',
                                .decimal = ',',
                                .header = true,
                                .skip = 1,
                                .index_base = std::nullopt,
                                .missing = missing_policy::drop,
                                .label = "y",
                                .weights = "w",
                                .drop = {"id"},
                                .categorical = {"k"},
                                .positive = {"a", "c"},
                                .loss = loss_kind::logistic,
                                .scale = scaling::none,
                                .categories = category_coding::ordinal};
  for (const read_options& options : {positional, designated}) {
    const dataset data =
        my_read("1;2\nid;y;u;k;w\n1;a;0,5;10;1\n2;b;;10;1\n3;b;1,5;20;2\n4;c;2;10;3\n", options);
    EXPECT_EQ(my_list(data.dense), (my_numbers{0.5, 0, 1.5, 1, 2, 0}));
    EXPECT_EQ(my_list(data.labels), (my_numbers{1, 0, 1}));
    EXPECT_EQ(my_list(data.weights), (my_numbers{1, 2, 3}));
    EXPECT_EQ(data.dropped_rows, my_indices{1});
    EXPECT_FALSE(data.layout.empty() || data.notices.empty());
    const data_schema& schema = data.schema;
    EXPECT_EQ((my_indices{data.features().rows(), schema.features(), schema.label_position,
                          schema.file_columns, schema.class_of("C").value_or(9)}),
              (my_indices{3, 2, 1, 5, 1}));
    EXPECT_EQ((my_words{schema.label, schema.class_name(1), schema.columns.at(1).name}),
              (my_words{"y", "a|c", "k"}));
  }
  const dataset sparse = my_read("1 1:2\n0 2:3\n", {.index_base = 0});
  EXPECT_TRUE(sparse.schema.sparse && sparse.schema.sparse_scales.empty());
  EXPECT_EQ((my_indices{sparse.schema.sparse_columns, sparse.schema.index_base}), (my_indices{3, 0}));
  EXPECT_EQ(sparse.sparse.values, (my_numbers{2, 3}));
  EXPECT_THROW(my_read("u,y\n1,0\n,1\n"), file_error);
  EXPECT_THROW(read_dataset(SYMSPLIT_SAMPLES "absent.csv"), file_error);
}

TEST(Released, Models) {
  const linear_model positional{{loss_kind::logistic,
                                 {{"no"}, {"yes"}},
                                 "sold",
                                 2,
                                 {{"size", 0, {}, 10, 4, 10}, {"colour", 1, {"blue", "red"}, 0, 1, 1}},
                                 category_coding::one_hot,
                                 true,
                                 3,
                                 false,
                                 0,
                                 1,
                                 {}},
                                intercept_kind::free,
                                0.25,
                                {2, -1, 1, 0.5}};
  const column_rule colour{
      .name = "colour", .position = 1, .categories = {"blue", "red"}, .center = 0, .scale = 1, .fill = 1};
  const linear_model designated{.schema = {.loss = loss_kind::logistic,
                                           .classes = {{"no"}, {"yes"}},
                                           .label = "sold",
                                           .label_position = 2,
                                           .columns = {positional.schema.columns[0], colour},
                                           .categories = category_coding::one_hot,
                                           .named = true,
                                           .file_columns = 3,
                                           .sparse = false,
                                           .sparse_columns = 0,
                                           .index_base = 1,
                                           .sparse_scales = {}},
                                .intercept = intercept_kind::free,
                                .l2 = 0.25,
                                .coefficients = {2, -1, 1, 0.5}};
  const my_file file;
  save_model(file.path, designated);
  std::istringstream text(to_string(positional));
  for (const linear_model& model :
       {load_model(file.path), load_model(text, "text"), load_model(SYMSPLIT_SAMPLES "model-1.json")}) {
    EXPECT_EQ(to_string(model), to_string(positional));
    // The margins are 3.5 and −0.5.
    const auto [values, probabilities, accuracy, loss, rmse] =
        predict(model, my_read("colour,size,sold\nred,14,yes\nblue,10,yes\n", {}, &model.schema));
    EXPECT_EQ(my_list(values), (my_numbers{1, 0}));
    EXPECT_NEAR(probabilities(0, 1), 1 / (1 + std::exp(-3.5)), 1e-15);
    EXPECT_EQ(accuracy, 0.5);
    EXPECT_NEAR(loss.value_or(0), (std::log1p(std::exp(-3.5)) + std::log1p(std::exp(0.5))) / 2, 1e-15);
    EXPECT_FALSE(rmse);
  }
  const dataset by_position{positional.schema, {{1, 0, 1}}, {}, {1}, {}, "by hand", {}, {}};
  const dataset by_name{.schema = positional.schema,
                        .dense = {{1, 0, 1}},
                        .sparse = {},
                        .labels = {1},
                        .weights = {},
                        .layout = "by hand",
                        .notices = {},
                        .dropped_rows = {}};
  for (const dataset& data : {by_position, by_name}) {
    const predictions made = predict(positional, data);
    EXPECT_TRUE(made.values(0) == 1 && made.accuracy == 1 && !made.rmse);
    EXPECT_NEAR(made.loss.value_or(0), -std::log(made.probabilities(0, 1)), 1e-15);
  }
  const linear_model sparse = load_model(SYMSPLIT_SAMPLES "model-1-sparse.json");
  write_file(file.path, "4 1:6\n");
  EXPECT_EQ(predict(sparse, read_dataset(file.path, {}, &sparse.schema)).rmse, 5);
}

TEST(Released, CheckpointFiles) {
  const my_file file;
  const run_identity positional{{{"name", "one"}}, {{"size", 1}}, 0.1};
  checkpoint_file observer(file.path, positional, 3600);
  const auto run = minimize(my_problem{}, sgd{}, rr{}, {.step = 0.1, .epochs = 3}, observer);
  EXPECT_EQ(observer.load().epochs, 1U);
  observer.save(run);
  EXPECT_EQ(observer.load<float>().x(0), static_cast<float>(run.x(0)));
  const auto load = [&](const std::string& name, double size) {
    std::ifstream stream(file.path);
    return checkpoint_file("stream",
                           {.settings = {{"name", name}}, .probes = {{"size", size}}, .tolerance = 0.1})
        .load(stream);
  };
  EXPECT_EQ(my_list(load("one", 1.05).x), my_list(run.x));
  EXPECT_THROW(load("two", 1), file_error);
  EXPECT_THROW(load("one", 2), file_error);
}

TEST(Released, IdentitiesCanBeEdited) {
  const my_file file;
  const auto identity_of = [](double target, double friction, double ratio) {
    return identify(model_problem({1, 1}, {1, target}), heavy_ball{friction}, sms{},
                    {.step = 0.1, .schedule = geometric_step{ratio}});
  };
  const auto loads = [&](const run_identity& identity) {
    try {
      return checkpoint_file(file.path, identity).load().epochs == 2;
    } catch (const file_error&) {
      return false;
    }
  };
  checkpoint_file(file.path, identity_of(2, 1, 0.9)).save(snapshot<>{{{1}, {0}}, 2});
  EXPECT_EQ(identity_of(2, 1, 0.9).settings.at("step"), "0.1");
  for (auto [key, changed] :
       std::map<std::string, run_identity>{{"problem (data, loss or regularisation)", identity_of(3, 1, 0.9)},
                                           {"method or friction", identity_of(2, 2, 0.9)},
                                           {"schedule", identity_of(2, 1, 0.8)}}) {
    EXPECT_FALSE(loads(changed)) << key;
    EXPECT_EQ(changed.probes.erase(key), 1U) << key;
    EXPECT_TRUE(loads(changed)) << key;
  }
  run_identity nearly = identity_of(2 + 1e-9, 1, 0.9);
  EXPECT_FALSE(loads(nearly));
  nearly.tolerance = 1e-6;
  EXPECT_TRUE(loads(nearly));
  nearly.settings["mine"] = "added";
  EXPECT_FALSE(loads(nearly));
}

/// The checkpoints and the numbers here are the output of version 0.1.0.
struct ReleasedCheckpoint : testing::Test {
  dataset data = read_dataset(SYMSPLIT_SAMPLES "checkpoint-rows.csv");
  logistic<> problem{data.features(), data.labels};
  run_options<> options{.step = 0.1, .batch_size = 3, .epochs = 12, .seed = 7};

  result<> resumed(const std::string& name, const auto& sum, auto method) {
    options.resume = checkpoint_file(SYMSPLIT_SAMPLES + name, identify(sum, method, sms{}, options)).load();
    EXPECT_EQ(options.resume->epochs, 6U);
    return minimize(sum, method, sms{}, options);
  }
};

TEST_F(ReleasedCheckpoint, TheAutomaticFitReachesTheSameMinimiser) {
  fit_options<> settings{.tolerance = 1e-12, .seed = 7};
  settings.resume =
      checkpoint_file(SYMSPLIT_SAMPLES "checkpoint-1-fit.json", identify(problem, settings)).load();
  EXPECT_EQ(settings.resume->epochs, 2U);
  const auto done = fit(problem, settings);
  EXPECT_EQ(done.stop, stop_reason::converged);
  EXPECT_CLOSE(done.x, 1e-10, 0.820586124228015, 0.26321240276945546, 0.21260955496902867);
}

TEST_F(ReleasedCheckpoint, AdamFollowsTheSamePath) {
  EXPECT_CLOSE(resumed("checkpoint-1-adam.json", problem, adam{}).x, 1e-13, 0.7890605415908215,
               0.26481748222843626, 0.201804971827684);
}

TEST_F(ReleasedCheckpoint, AnAveragedSvrgRunFollowsTheSamePath) {
  options.average_after = 2;
  EXPECT_CLOSE(resumed("checkpoint-1-svrg.json", svrg(problem), nesterov{2}).average, 1e-13,
               0.26384344147125505, 0.10910079418099797, 0.04802736479118776);
}

TEST_F(ReleasedCheckpoint, AUsersScheduleFollowsTheSamePath) {
  options.schedule = my_schedule;
  EXPECT_CLOSE(resumed("checkpoint-1-schedule.json", problem, heavy_ball{}).x, 1e-13, 0.18016897428908626,
               0.078768436514070159, 0.030601302630917766);
  options.schedule = [](double step, std::size_t epoch) { return my_schedule(step, 2 * epoch); };
  EXPECT_THROW(resumed("checkpoint-1-schedule.json", problem, heavy_ball{}), file_error);
}

#ifdef WITH_MPI
static_assert(std::derived_from<rank_error, std::runtime_error> &&
              std::constructible_from<communicator, int> &&
              std::same_as<distributed<my_problem>::scalar, double>);

TEST(ReleasedMpi, TwoRanks) {
  const mpi_session session;
  const communicator world;
  ASSERT_EQ(world.size(), 2);
  my_numbers sums{1, static_cast<double>(world.rank())};
  world.sum(sums);
  EXPECT_EQ(sums, (my_numbers{2, 1}));
  const std::string mine = std::to_string(world.rank());
  EXPECT_EQ(world.broadcast(mine) + world.broadcast(mine, 1), "01");
  EXPECT_THROW(world.together([&] {
    if (world.rank() == 1) throw std::runtime_error("no");
  }),
               rank_error);

  const model_problem shard({1}, {4.0 * world.rank()});
  const distributed<model_problem> problem(shard, world);
  EXPECT_EQ((my_indices{problem.size(), problem.dimension()}), (my_indices{2, 1}));
  vector<> g{0};
  problem.sum_gradients(my_indices{0, 1}, {1}, g);
  EXPECT_EQ(g(0), -2);
  const auto stop_on_one = [&] {
    return world.rank() == 1 ? std::optional(stop_reason::stopped) : std::nullopt;
  };
  EXPECT_EQ(problem.jointly(stop_on_one), stop_reason::stopped);
  EXPECT_EQ(svrg(problem).jointly(stop_on_one), stop_reason::stopped);
  EXPECT_EQ(minimize(distributed(shard), sgd{}, rr{}, {.step = 0.5, .batches = 1, .epochs = 2}).x(0), 1.5);
}
#endif

}  // namespace
