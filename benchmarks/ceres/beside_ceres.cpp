// `fit` beside Ceres's GradientProblemSolver, on two threads. Prints a table.
#include <ceres/gradient_problem.h>
#include <ceres/gradient_problem_solver.h>
#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <functional>
#include <numeric>
#include <utility>

#include "../timing.hpp"
#include "problems.hpp"
import symsplit;

namespace {

using numbers = std::vector<double>;
using row_sum = std::function<double(rows_view, const double*, double*)>;

/// One of the problems, for both solvers. It counts the rows that they ask for.
struct contest {
  std::size_t rows, parameters;
  row_sum gradients, with_values;
  std::vector<std::size_t> all{};
  mutable std::atomic<std::size_t> rows_read = 0;

  std::size_t size() const { return rows; }
  std::size_t dimension() const { return parameters; }

  void sum_gradients(symsplit::batch some, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    thread_local std::size_t uncounted = 0;  // One atomic addition for each single row would be timed too.
    uncounted += some.size();
    if (uncounted >= 256) rows_read += std::exchange(uncounted, 0);
    out.fill(0);
    gradients(some, x.data(), out.data());
  }

  double evaluate(const double* x, double* g) const {
    constexpr std::size_t parts = 32;
    std::vector<numbers> sums(parts);
    tbb::parallel_for(std::size_t{0}, parts, [&](std::size_t p) {
      numbers sum(parameters + 1);
      const std::size_t first = rows * p / parts;
      sum.back() = with_values(rows_view(all).subspan(first, rows * (p + 1) / parts - first), x, sum.data());
      sums[p] = std::move(sum);
    });
    rows_read += rows;
    numbers mean(parameters + 1);
    for (const numbers& sum : sums)
      for (std::size_t j = 0; j < sum.size(); ++j) mean[j] += sum[j] / static_cast<double>(rows);
    if (g) std::copy_n(mean.begin(), parameters, g);
    return mean.back();
  }
};

struct for_ceres : ceres::FirstOrderFunction {
  const contest* problem;
  explicit for_ceres(const contest& given) : problem(&given) {}
  int NumParameters() const override { return static_cast<int>(problem->parameters); }
  bool Evaluate(const double* x, double* cost, double* g) const override {
    return std::isfinite(*cost = problem->evaluate(x, g));
  }
};

/// Moves x to the minimiser, given a tolerance.
using solver = std::function<void(const contest&, numbers&, double)>;

void with_fit(const contest& problem, numbers& x, double tolerance) {
  symsplit::fit_options<> options{.tolerance = tolerance, .start = symsplit::zeros(x.size())};
  std::ranges::copy(x, options.start.data());
  const auto run = symsplit::fit(problem, options);
  if (run.stop == symsplit::stop_reason::converged) std::copy_n(run.x.data(), x.size(), x.data());
}

solver with_ceres(ceres::LineSearchDirectionType direction, bool scales) {
  return [=](const contest& problem, numbers& x, double tolerance) {
    ceres::GradientProblemSolver::Options options;
    options.line_search_direction_type = direction;
    options.use_approximate_eigenvalue_bfgs_scaling = scales;
    options.function_tolerance = tolerance;
    options.parameter_tolerance = options.gradient_tolerance = 0;
    options.max_num_iterations = 500;
    options.logging_type = ceres::SILENT;
    ceres::GradientProblemSolver::Summary summary;
    ceres::Solve(options, ceres::GradientProblem(new for_ceres(problem)), x.data(), &summary);
  };
}

struct timing {
  double seconds, passes, objective;
};

timing timed(const solver& solve, const contest& problem, numbers x, double tolerance) {
  problem.rows_read = 0;
  const double seconds = seconds_for([&] { solve(problem, x, tolerance); });
  const double passes = static_cast<double>(problem.rows_read) / static_cast<double>(problem.rows);
  return {seconds, passes, problem.evaluate(x.data(), nullptr)};
}

struct entry {
  const char* name;
  solver solve;
  double tolerance = 0;
  timing best{INFINITY, INFINITY, NAN};

  /// Finds the loosest power of ten that reaches the goal, unless that takes more than this many passes.
  void tune(const contest& problem, const numbers& start, double goal, double most_passes) {
    for (int digits = 1; digits <= 14 && tolerance == 0; ++digits) {
      const timing run = timed(solve, problem, start, std::pow(10, -digits));
      if (run.passes > most_passes) return;
      if (run.objective > goal) continue;
      tolerance = std::pow(10, -digits);
      best = run;
    }
  }
};

/// Prints a row, and returns our lead.
double compare(const char* name, const contest& problem, const numbers& start) {
  std::vector<entry> peers{{"L-BFGS, scaled", with_ceres(ceres::LBFGS, true)},
                           {"L-BFGS", with_ceres(ceres::LBFGS, false)},
                           {"BFGS", with_ceres(ceres::BFGS, false)},
                           {"BFGS, scaled", with_ceres(ceres::BFGS, true)}};
  const timing usual = timed(with_fit, problem, start, 1e-8);
  const double least = std::min(usual.objective, timed(peers[0].solve, problem, start, 1e-11).objective);
  const double goal = least + 1e-8 * (problem.evaluate(start.data(), nullptr) - least);
  entry ours{"fit", with_fit};
  ours.tune(problem, start, goal, INFINITY);
  for (double fewest = INFINITY; entry& peer : peers) {
    peer.tune(problem, start, goal, fewest);
    fewest = std::min(fewest, peer.best.passes);
  }
  entry& theirs = *std::ranges::min_element(peers, {}, [](const entry& peer) { return peer.best.passes; });

  if (ours.tolerance == 0 || theirs.tolerance == 0) {
    std::printf("| %s | %s did not reach the minimum | | | | |\n", name,
                ours.tolerance == 0 ? "`fit`" : "Ceres");
    return NAN;
  }

  std::array<numbers, 2> times;
  for (int turn = 0; turn < 5; ++turn)
    for (std::size_t k = 0; const entry* each : {&ours, &theirs})
      times[k++].push_back(timed(each->solve, problem, start, each->tolerance).seconds);
  for (numbers& each : times) std::ranges::sort(each);

  // From rougher starts, does each still find that minimum?
  std::array<int, 3> found{};
  std::mt19937_64 random(1);  // NOLINT(bugprone-random-generator-seed): every run has the same starts.
  for (int turn = 0; turn < 10; ++turn) {
    numbers rough = start;
    for (double& x : rough)
      x = x * std::exp(std::normal_distribution(0.0, 0.2)(random)) +
          (x == 0 ? std::normal_distribution()(random) : 0);
    const bool we_do = timed(with_fit, problem, rough, 1e-8).objective <= goal;
    const bool they_do = timed(theirs.solve, problem, rough, theirs.tolerance / 100).objective <= goal;
    found = {found[0] + (we_do ? 1 : 0), found[1] + (they_do ? 1 : 0),
             found[2] + (they_do && !we_do ? 1 : 0)};
  }
  const double lead = times[1][2] / times[0][2];
  std::printf(
      "| %s | %.3f s, %.0f passes | %s %.3f s, %.0f passes | %.1f | %.3f s, %.0f passes | %d, %d, %d |\n",
      name, times[0][2], ours.best.passes, theirs.name, times[1][2], theirs.best.passes, lead, usual.seconds,
      usual.passes, found[0], found[1], found[2]);
  std::fflush(stdout);
  return lead;
}

template <class Problem>
double run() {
  std::mt19937_64 random(0);  // NOLINT(bugprone-random-generator-seed): every run has the same data.
  const Problem given(random);
  contest problem{
      given.rows.size(), given.start.size(),
      [&](rows_view some, const double* x, double* g) { return given.template add<false>(some, x, g); },
      [&](rows_view some, const double* x, double* g) { return given.template add<true>(some, x, g); }};
  problem.all.resize(problem.rows);
  std::iota(problem.all.begin(), problem.all.end(), std::size_t{0});
  return compare(Problem::name, problem, given.start);
}

}  // namespace

int main() {
  const symsplit::thread_limit limit(2);
  std::puts(
      "| problem | `fit` | Ceres's best | lead | `fit` by default | of 10 starts: ours, theirs, only theirs "
      "|\n| --- | --- | --- | --- | --- | --- |");
  double product = 1;
  for (const auto next : {&run<curve>, &run<mixture>, &run<ratings>, &run<registration>}) product *= next();
  std::printf("\nThe geometric mean of the leads is %.1f.\n\n", std::pow(product, 0.25));
}
