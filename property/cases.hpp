// The generated problems that the properties share. Each is a function of a few small integers.
// Include this after check.hpp and `import symsplit.verify`.
#pragma once

using namespace symsplit;

/// The names of the built-in methods whose declared traits pass the test.
inline std::vector<std::string> methods_where(bool (*test)(method_traits)) {
  std::vector<std::string> names;
  for (const auto& method : built_in_methods())
    if (test(method.traits())) names.push_back(method.name());
  return names;
}

inline std::vector<std::string> names_of(const std::vector<any_ordering>& orderings) {
  std::vector<std::string> names(orderings.size());
  std::ranges::transform(orderings, names.begin(), &any_ordering::name);
  return names;
}

inline const auto all_methods = methods_where([](method_traits) { return true; });
inline const auto splitting_methods = methods_where([](method_traits is) { return !is.adaptive; });
inline const auto symmetric_methods = methods_where([](method_traits is) { return is.time_symmetric; });
inline const auto all_orderings = names_of(named_orderings());
inline const auto learnt_orderings = names_of(learning_orderings());
inline const auto constant_step_orderings = names_of(built_in_orderings());

/// For the laws of symsplit.verify, with the seed and the cases of any other property.
inline verify_options usual(int cases = 100) {
  return {.seed = next_seed(), .cases = static_cast<std::size_t>(cases_for(cases))};
}

/// Whether this law passed, rather than failed or was skipped.
inline testing::AssertionResult obeys(const verification& report, std::string_view law) {
  return testing::AssertionResult(report.passed() && report.law(law).status == law_status::passed) << report;
}

/// Requires the measured order to be within 0.1 of `expected`. The laws only bound it from below.
inline testing::AssertionResult has_order(const law_result& law, std::string_view name, double expected) {
  const auto found = std::ranges::find(law.orders, name, &measured_order::name);
  if (found == law.orders.end()) return testing::AssertionFailure() << "no " << name << ": " << law.message;
  return testing::AssertionResult(found->least > expected - 0.1 && found->greatest < expected + 0.1)
         << name << " is from " << found->least << " to " << found->greatest << ", not " << expected;
}

inline vector<> normal_vector(std::size_t size, random_stream& random) {
  auto values = zeros(size);
  for (double& value : values.storage()) value = random.normal();
  return values;
}

/// Logistic regression on random rows, with a random state: nonlinear, and its batches do not commute.
struct logistic_case {
  explicit logistic_case(std::size_t least_batches = 1)
      : batch_size(any("batch size", 1, 4)),
        rows(batch_size * (least_batches - 1) + any("more rows", 1, 9)),
        features(allocate_matrix(rows, any("columns", 1, 3))),
        problem(features, fill(), {.l2 = 0.25, .intercept = intercept_kind::penalized}) {}
  logistic_case(const logistic_case&) = delete;

  batch_list batches(std::string_view ordering, std::uint64_t period = 0) const {
    batch_list list(rows, batch_size);
    draw_period(ordering_named(ordering), list, {.seed = seed, .period = period});
    return list;
  }

  /// The gradient of one batch, straight from its definition.
  vector<> gradient(batch chosen, const vector<>& x) const {
    auto g = x;
    problem.sum_gradients(chosen, x, g);
    scale(g, 1 / static_cast<double>(std::min(batch_size, rows)));
    return g;
  }

  std::size_t batch_size, rows;
  std::uint64_t seed = any_seed();
  random_stream random{seed, 99};
  matrix<> features;
  logistic<> problem;
  state<> start{normal_vector(problem.dimension(), random), normal_vector(problem.dimension(), random)};

 private:
  vector<> fill() {
    for (double& value : features.storage()) value = random.normal();
    auto labels = zeros(rows);
    for (std::size_t i = 0; i < rows; ++i) labels(i) = static_cast<double>(i % 2);
    return labels;
  }
};

/// A model problem with whole targets that are not all equal. Unless the curvatures are all 1, the first row
/// has both the greatest target and the greatest curvature. That keeps the mean error, which is proportional
/// to Σ aᵢ gᵢ(X*), far from zero.
inline model_problem any_model_problem(bool equal_curvatures) {
  const std::size_t rows = any("rows", 3, 5);
  auto a = zeros(rows);
  auto y = zeros(rows);
  for (std::size_t i = 0; i < rows; ++i) {
    y(i) = any<int>("target", i == 0 ? 3 : 0, i == 0 ? 6 : 2);
    a(i) = equal_curvatures ? 1 : any<int>("2 × curvature", i == 0 ? 6 : 1, i == 0 ? 10 : 3) / 2.0;
  }
  return {a, y};
}

/// The usual mistake: the short last batch averaged over its own size.
template <class P>
struct own_size_average {
  const P& problem;
  std::size_t batch_size;

  std::size_t size() const { return problem.size(); }
  std::size_t dimension() const { return problem.dimension(); }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    problem.sum_gradients(rows, x, out);
    if (rows.size() < batch_size)
      scale(out, static_cast<double>(batch_size) / static_cast<double>(rows.size()));
  }
};
