/// The identity of a run ties a checkpoint to the data and settings that made it. Two identities are compared
/// in three ways:
/// - Settings, such as the seed, must have the same text.
/// - Each part (the problem, the method and the schedule) is compared by its declared settings, if both runs
///   have them.
/// - Each part is also compared by probes: numbers that the part computes from fixed inputs. Probes work for
///   any type, but miss a change that is below the tolerance or does not show at those inputs.
///
/// Every name and number computed here is stored in files, so none may change.
module;
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <limits>
#include <map>
#include <string>
#include <utility>
export module symsplit.io:identity;
import symsplit;

namespace symsplit {

using named_numbers = std::map<std::string, double>;

/// What a checkpoint must agree with to be resumed. The number of epochs and the tolerance are not part of
/// it, so a finished run can be extended.
export struct run_identity {
  std::map<std::string, std::string> settings{};  ///< Compared exactly. Add any of your own.
  /// One probe for each part. `tolerance` is the relative difference allowed. Erase a probe to let that part
  /// change.
  std::map<std::string, double> probes{};
  double tolerance = 1e-12;

  std::map<std::string, std::string> declared{};
  /// More probes for each part, by name. Only those that both runs have are compared.
  std::map<std::string, std::map<std::string, double>> finer_probes{};
  /// The tolerance that `identify` chose. If `tolerance` is raised above it, only the probes are compared,
  /// since declared settings cannot match approximately.
  double usual_tolerance = 1e-12;
  /// Computes the schedule's probe for a file of version 1. This evaluates the schedule beyond the run's end.
  std::function<double()> version_1_schedule{};
};

/// Empty if the identities match.
std::string first_difference(const run_identity& stored, run_identity wanted, std::size_t version);

/// FNV-1a on 64-bit words, least significant byte first.
class word_hash {
 public:
  void add(std::uint64_t word);
  void add(const vector<>& values);
  std::string text() const;

 private:
  std::uint64_t state_ = 0xcbf29ce484222325;
};

std::string exact_text(double value);
std::string hash_of(const vector<>& values);

/// The ordering's declared settings. Without any, a hash of the batches and step factors that it draws.
std::string ordering_setting(any_ordering ordering);

/// The templates below change the maps only through these functions, because GCC 15 cannot compare strings in
/// an importer that has not included <string>.
void add_settings(run_identity& identity,
                  std::initializer_list<std::pair<const std::string, std::string>> settings);

/// `response(rows)` reduces the gradient of those rows, at a fixed point, to one number.
void add_problem(run_identity& identity, std::string declared, std::size_t size, random_stream random,
                 const std::function<double(batch)>& response);
void add_method(run_identity& identity, std::string declared, double probe, double x_probe, double v_probe);
void add_schedule(run_identity& identity, const any_schedule& schedule, double step, std::size_t epochs,
                  std::size_t period);

void add_penalty(run_identity& identity, const any_penalty& penalty, std::size_t dimension);

/// A point near zero whose coordinates all differ.
template <class T>
vector<T> probe_point(std::size_t dimension, random_stream& random) {
  auto x = zeros<T>(dimension);
  for (T& element : x.storage())
    element = static_cast<T>(random.uniform() / static_cast<double>(16 + dimension));
  return x;
}

/// Reduces y to a number that depends on its size and its direction. The second term is at most half the
/// first, so the two cannot cancel.
template <class T>
double measure_along(const vector<T>& y, const vector<T>& direction) {
  return norm(y) + dot(y, direction) / (2 * norm(direction));
}

/// Probes the method by three steps on g(x) = x − 1, twice. The first run starts from rest, with h = 1/4. At
/// that step exp(−γh) is lost in rounding for any large friction γ. So the second run starts in motion, and
/// uses the run's own step.
template <class T, class I>
void identify_method(run_identity& identity, const I& method, std::size_t dimension, double step) {
  vector<T> g;
  auto gradient = [&](const vector<T>& x) -> const vector<T>& {
    g = x;
    for (T& element : g.storage()) element -= 1;
    return g;
  };
  const auto after_three_steps = [&](I copy, const vector<T>& velocity, double h) {
    state<T> s{.x = zeros<T>(dimension), .v = velocity};
    for (int k = 0; k < 3; ++k) copy.step(s, h, gradient);
    return s;
  };
  random_stream random(0);
  auto velocity = probe_point<T>(dimension, random);
  scale(velocity, 1 / norm(velocity));
  const state<T> fixed = after_three_steps(method, zeros<T>(dimension), 0.25);
  const state<T> own = after_three_steps(method, velocity, step);
  add_method(identity, settings_of(method), norm(fixed.x) + 2 * norm(fixed.v), measure_along(own.x, velocity),
             measure_along(own.v, velocity));
}

/// The part of the identity that `minimize` and `fit` share. The tolerance allows for rounding in the probes:
/// it is 2e-13 in double, and 1e-4 in float.
template <FiniteSumProblem P>
run_identity identify_parts(const P& problem, Ordering auto ordering) {
  using T = scalar_of<P>;
  constexpr double tolerance = 1000 * std::numeric_limits<T>::epsilon();
  run_identity identity{.tolerance = tolerance, .usual_tolerance = tolerance};
  add_settings(identity, {{"number type", sizeof(T) == sizeof(float) ? "float" : "double"},
                          {"number of rows", std::to_string(problem.size())},
                          {"dimension", std::to_string(problem.dimension())},
                          {"ordering", ordering_setting({"the ordering", ordering})}});
  random_stream random(0);
  const auto x = probe_point<T>(problem.dimension(), random);
  auto g = x;
  add_problem(identity, settings_of(problem), problem.size(), random, [&](batch rows) {
    problem.sum_gradients(rows, x, g);
    return measure_along(g, x);
  });
  return identity;
}

/// The identity of a call to `minimize`. It takes a few passes over the data, and keeps a copy of the
/// schedule.
export template <FiniteSumProblem P, Integrator<scalar_of<P>> I, Ordering O>
run_identity identify(const P& problem, I method, O ordering, const run_options<scalar_of<P>>& options) {
  run_identity identity = identify_parts(problem, ordering);
  add_settings(identity,
               {{"step", exact_text(options.step)},
                {"batch size", std::to_string(options.batch_size_for(problem.size()))},
                {"seed", std::to_string(options.seed)},
                {"stream", std::to_string(options.stream)},
                {"burn-in", options.average_after ? std::to_string(*options.average_after) : "none"},
                {"start", hash_of(precision_cast<double>(options.start))},
                {"variance reduction", Anchored<P> ? "svrg" : "none"}});
  add_penalty(identity, options.penalty, problem.dimension());
  add_schedule(identity, options.schedule, options.step, options.epochs, ordering.period().epochs);
  identify_method<scalar_of<P>>(identity, method, problem.dimension(), options.step);
  return identity;
}

/// The identity of a call to `fit`.
export template <FiniteSumProblem P>
run_identity identify(const P& problem, const fit_options<scalar_of<P>>& options) {
  run_identity identity = identify_parts(problem, options.ordering);
  add_settings(identity,
               {{"step", "automatic"},
                {"batch size", options.batch_size ? std::to_string(*options.batch_size) : "automatic"},
                {"seed", std::to_string(options.seed)}});
  add_penalty(identity, options.penalty, problem.dimension());
  if (options.start.size() > 0)
    add_settings(identity, {{"start", hash_of(precision_cast<double>(options.start))}});
  return identity;
}

}  // namespace symsplit
