/// Snapshots of runs on disk, tied to the data and settings that made them.
module;
#include <algorithm>
#include <chrono>
#include <cstddef>
#include <iosfwd>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>
export module symsplit.io:checkpoint;
import symsplit;

namespace symsplit {

/// What a checkpoint must agree with to be resumed. The number of epochs and the tolerance are not part of
/// it, so a finished run can be extended.
export struct run_identity {
  std::map<std::string, std::string> settings{};  ///< Compared exactly. Add any of your own.
  std::map<std::string, double> probes{};         ///< Compared to within `tolerance`, relatively.
  double tolerance = 1e-12;
};

template <class To, class From>
vector<To> convert(const vector<From>& from) {
  auto to = zeros<To>(from.size());
  std::copy_n(from.data(), from.size(), to.data());
  return to;
}

template <class To, class From>
snapshot<To> convert(const snapshot<From>& run) {
  return {{convert<To>(run.x), convert<To>(run.v), convert<To>(run.memory)},
          run.epochs,
          run.step,
          convert<To>(run.average),
          run.averaged_periods};
}

std::string exact_text(double value);
std::string hash_of(const vector<>& values);
std::string hash_of(const batch_list& batches);

/// A problem, a method and an ordering can be any types, so they are known by what they do.
template <FiniteSumProblem P>
run_identity identify_parts(const P& problem, Ordering auto ordering) {
  using T = scalar_of<P>;
  auto x = zeros<T>(problem.dimension());
  random_stream random(0);
  for (T& element : x.storage())
    element = static_cast<T>(random.uniform() / static_cast<double>(16 + x.size()));
  auto g = x;
  double response = 0;
  for (std::size_t stride = 61, first = 0; first < std::min<std::size_t>(stride, problem.size()); ++first) {
    std::vector<std::size_t> rows;
    for (std::size_t i = first; i < problem.size(); i += stride) rows.push_back(i);
    problem.sum_gradients(rows, x, g);
    response += (1 + random.uniform()) * (norm(g) + dot(g, x) / (2 * norm(x)));
  }
  batch_list batches(32, 3);
  draw_period(ordering, batches, {.period = 1});
  return {.settings = {{"number type", sizeof(T) == sizeof(float) ? "float" : "double"},
                       {"number of rows", std::to_string(problem.size())},
                       {"dimension", std::to_string(problem.dimension())},
                       {"ordering", hash_of(batches)}},
          .probes = {{"problem (data, loss or regularisation)", response}},
          .tolerance = 1000 * std::numeric_limits<T>::epsilon()};
}

/// The identity of a call to `minimize`. It takes one pass over the data.
export template <FiniteSumProblem P, Integrator<scalar_of<P>> I, Ordering O>
run_identity identify(const P& problem, I method, O ordering, const run_options<scalar_of<P>>& options) {
  using T = scalar_of<P>;
  run_identity identity = identify_parts(problem, ordering);
  constexpr bool anchored = requires(P& copy, const vector<T>& x) { copy.anchor(x); };
  identity.settings.insert(
      {{"step", exact_text(options.step)},
       {"batch size", std::to_string(options.batch_size_for(problem.size()))},
       {"seed", std::to_string(options.seed)},
       {"stream", std::to_string(options.stream)},
       {"burn-in", options.average_after ? std::to_string(*options.average_after) : "none"},
       {"start", hash_of(convert<double>(options.start))},
       {"variance reduction", anchored ? "svrg" : "none"}});
  double& steps = identity.probes["schedule"];
  for (std::size_t epoch = 0; epoch < 1 << 16; epoch += 1 + epoch / 8)
    steps += options.schedule(options.step, epoch);

  state<T> s{.x = zeros<T>(problem.dimension()), .v = zeros<T>(problem.dimension())};
  vector<T> g;
  auto gradient = [&](const vector<T>& x) -> const vector<T>& {
    g = x;
    for (T& element : g.storage()) element -= 1;
    return g;
  };
  for (int k = 0; k < 3; ++k) method.step(s, 0.25, gradient);
  identity.probes["method or friction"] = norm(s.x) + 2 * norm(s.v);
  return identity;
}

/// The identity of a call to `fit`.
export template <FiniteSumProblem P>
run_identity identify(const P& problem, const fit_options<scalar_of<P>>& options) {
  run_identity identity = identify_parts(problem, options.ordering);
  identity.settings.insert(
      {{"step", "automatic"},
       {"batch size", options.batch_size ? std::to_string(*options.batch_size) : "automatic"},
       {"seed", std::to_string(options.seed)}});
  return identity;
}

/// One run's checkpoint file. Writes are atomic, and numbers are stored exactly.
export class checkpoint_file {
 public:
  /// As an observer, it saves at the first period's end and then at most once in `seconds`.
  checkpoint_file(std::string path, run_identity identity, double seconds = 1)
      : path_(std::move(path)), identity_(std::move(identity)), seconds_(seconds) {}

  template <class T>
  void save(const snapshot<T>& run) const {
    write(convert<double>(run));
  }

  /// Throws file_error, with the reason, for a file that is damaged, too new, or from other data or settings.
  template <class T = double>
  snapshot<T> load() const {
    return convert<T>(read());
  }

  /// The same from a stream.
  snapshot<> load(std::istream& stream) const;

  template <class T>
  void operator()(const snapshot<T>& run) {
    if (!is_due()) return;
    save(run);
    saved_ = std::chrono::steady_clock::now();
  }

 private:
  void write(const snapshot<>& run) const;
  snapshot<> read() const;
  bool is_due() const;

  std::string path_;
  run_identity identity_;
  double seconds_;
  std::optional<std::chrono::steady_clock::time_point> saved_;
};

}  // namespace symsplit
