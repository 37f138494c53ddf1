// `fit` on residuals beside Ceres's Levenberg-Marquardt, on two threads. Prints a table, and then the counts
// on NIST's regressions if SYMSPLIT_DATA_DIR is set.
#include <ceres/cost_function.h>
#include <ceres/loss_function.h>
#include <ceres/problem.h>
#include <ceres/solver.h>

#include <algorithm>
#include <cstdio>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#include "../../tests/nist.hpp"
#include "../timing.hpp"
#include "problems.hpp"
import symsplit;

namespace {

using numbers = std::vector<double>;
constexpr std::size_t most_parameters = 9;

double median(numbers all) {
  std::ranges::sort(all);
  return all[all.size() / 2];
}

/// Some rows of a problem as one of Ceres's residual blocks. Without slopes it takes central differences,
/// with the step of Ceres's own.
template <class Problem, bool HasSlopes>
struct row_block : ceres::CostFunction {
  const Problem* problem;
  std::size_t first;

  row_block(const Problem& given, std::size_t from, std::size_t count, std::size_t dimension)
      : problem(&given), first(from) {
    set_num_residuals(static_cast<int>(count));
    mutable_parameter_block_sizes()->push_back(static_cast<int>(dimension));
  }

  bool Evaluate(const double* const* x, double* residuals, double** jacobian) const override {
    const auto d = static_cast<std::size_t>(parameter_block_sizes()[0]);
    const auto count = static_cast<std::size_t>(num_residuals());
    const auto value = [&](std::size_t k, const double* at) {
      std::array<double, most_parameters> unused{};
      return problem->residual(first + k, at, unused.data());
    };
    for (std::size_t k = 0; k < count; ++k)
      residuals[k] =
          HasSlopes && jacobian ? problem->residual(first + k, *x, *jacobian + k * d) : value(k, *x);
    for (std::size_t j = 0; j < d && !HasSlopes && jacobian; ++j) {
      const double step = std::max(1e-6 * std::abs((*x)[j]), 1.5e-8);
      numbers ahead(*x, *x + d);
      numbers behind = ahead;
      ahead[j] += step;
      behind[j] -= step;
      for (std::size_t k = 0; k < count; ++k)
        (*jacobian)[k * d + j] = (value(k, ahead.data()) - value(k, behind.data())) / (2 * step);
    }
    const auto is_finite = [](double entry) { return std::isfinite(entry); };
    return std::all_of(residuals, residuals + count, is_finite);
  }
};

/// One pair of points, as a user of Ceres would write it: three residuals under its `CauchyLoss`.
struct pair_block : ceres::CostFunction {
  const registration* problem;
  std::size_t row;

  pair_block(const registration& given, std::size_t i) : problem(&given), row(i) {
    set_num_residuals(3);
    mutable_parameter_block_sizes()->push_back(6);
  }

  bool Evaluate(const double* const* x, double* residuals, double** jacobian) const override {
    std::array<registration::point, 3> turns{};
    std::ranges::copy(problem->miss(row, *x, turns), residuals);
    for (std::size_t k = 0; k < 3 && jacobian; ++k)
      for (std::size_t j = 0; j < 3; ++j) {
        (*jacobian)[6 * k + j] = turns[j][k];
        (*jacobian)[6 * k + 3 + j] = j == k ? 1 : 0;
      }
    return true;
  }
};

/// Moves x to the minimiser, given a tolerance, and returns the passes that it took.
struct entry {
  std::string name;
  std::function<double(numbers&, double)> solve;
};

/// Building Ceres's problem is not timed.
entry with_ceres(std::string name, std::size_t dimension, ceres::LinearSolverType factor,
                 const std::function<void(ceres::Problem&, double*)>& add_blocks) {
  const auto own = std::make_shared<numbers>(dimension);
  const auto problem = std::make_shared<ceres::Problem>();
  add_blocks(*problem, own->data());
  return {std::move(name), [=](numbers& x, double tolerance) {
            ceres::Solver::Options options;
            options.linear_solver_type = factor;
            options.num_threads = 2;
            options.function_tolerance = tolerance;
            options.parameter_tolerance = options.gradient_tolerance = 0;
            options.max_num_iterations = 2000;
            options.logging_type = ceres::SILENT;
            ceres::Solver::Summary summary;
            std::ranges::copy(x, own->begin());
            ceres::Solve(options, problem.get(), &summary);
            x = *own;
            return static_cast<double>(summary.num_residual_evaluations + summary.num_jacobian_evaluations);
          }};
}

template <bool HasSlopes, class Problem>
entry in_blocks(const Problem& given, std::size_t rows, std::size_t dimension,
                ceres::LinearSolverType factor) {
  constexpr std::size_t block = 256;  // A block for each row takes several times as long.
  return with_ceres(factor == ceres::DENSE_QR ? "QR" : "Cholesky", dimension, factor,
                    [&](ceres::Problem& problem, double* x) {
                      for (std::size_t first = 0; first < rows; first += block)
                        problem.AddResidualBlock(new row_block<Problem, HasSlopes>(
                                                     given, first, std::min(block, rows - first), dimension),
                                                 nullptr, x);
                    });
}

template <bool HasSlopes, class Problem>
auto as_ours(const Problem& given, std::size_t rows, std::size_t dimension) {
  if constexpr (HasSlopes)
    return symsplit::residual_problem(rows, dimension, [&](std::size_t i, const auto& x, auto& slopes) {
      return given.residual(i, x.data(), slopes.data());
    });
  else
    return symsplit::residual_problem(rows, dimension, [&](std::size_t i, const auto& x) {
      std::array<double, most_parameters> unused{};
      return given.residual(i, x.data(), unused.data());
    });
}

entry with_fit(const auto& problem) {
  return {"fit", [&](numbers& x, double tolerance) {
            const auto run = symsplit::fit(problem, {.tolerance = tolerance, .start = x});
            if (run.stop == symsplit::stop_reason::converged) std::copy_n(run.x.data(), x.size(), x.data());
            return run.passes;
          }};
}

/// A solver at one tolerance.
struct timing {
  const entry* solver;
  double tolerance, passes = 0;
  numbers times{};

  void run(numbers x) {
    times.push_back(seconds_for([&] { passes = solver->solve(x, tolerance); }));
  }
  double seconds() const { return median(times); }
};

/// Prints a row. Each solver gets the loosest power of ten at which it reaches the goal.
template <bool HasSlopes, class Problem>
void compare(const Problem& given, std::vector<entry> peers = {}) {
  const auto problem = as_ours<HasSlopes>(given, given.rows.size(), given.start.size());
  const auto objective = [&](const numbers& x) {
    return problem.objective(symsplit::fit_options<>{.start = x}.start);
  };
  const entry ours = with_fit(problem);
  numbers best = given.start;
  ours.solve(best, 1e-8);
  const double goal = objective(best) + 1e-8 * (objective(given.start) - objective(best));
  const auto tuned = [&](const entry& solver) {
    for (int digits = 1; digits <= 14; ++digits) {
      numbers x = given.start;
      solver.solve(x, std::pow(10, -digits));
      if (objective(x) <= goal) return timing{&solver, std::pow(10, -digits)};
    }
    throw std::runtime_error(solver.name + " did not reach the minimum");
  };

  for (const auto factor : {ceres::DENSE_NORMAL_CHOLESKY, ceres::DENSE_QR})
    peers.push_back(in_blocks<HasSlopes>(given, problem.size(), problem.dimension(), factor));
  std::vector<timing> all{tuned(ours), {&ours, 1e-8}};
  for (const entry& peer : peers) all.push_back(tuned(peer));
  for (int turn = 0; turn < 11; ++turn)  // In turns, since the machine's speed drifts.
    for (timing& each : all) each.run(given.start);
  const timing& theirs = *std::ranges::min_element(all.begin() + 2, all.end(), {}, &timing::seconds);
  std::printf("| %s, %s | %.3f s, %.0f passes | %s %.3f s, %.0f passes | %.1f | %.3f s, %.0f passes |\n",
              Problem::name, HasSlopes ? "with slopes" : "values alone", all[0].seconds(), all[0].passes,
              theirs.solver->name.c_str(), theirs.seconds(), theirs.passes,
              theirs.seconds() / all[0].seconds(), all[1].seconds(), all[1].passes);
  std::fflush(stdout);
}

void count_on_nist(const char* name, double tolerance,
                   const std::function<double(const nist::regression&, numbers&, double)>& solve) {
  int solved = 0;
  numbers passes;
  for (const nist::regression& each : nist::regressions())
    for (numbers x : each.starts) {
      passes.push_back(solve(each, x, tolerance));
      solved += each.is_solved_by(x.data()) ? 1 : 0;
    }
  if (!passes.empty())
    std::printf("NIST: %s solves %d of 54, in a median of %.0f passes.\n", name, solved, median(passes));
}

}  // namespace

int main() {
  const symsplit::thread_limit limit(2);
  std::puts("| problem | `fit` | Ceres's best | lead | `fit` by default |\n| --- | --- | --- | --- | --- |");
  const auto made = []<class Problem>() {
    std::mt19937_64 random(0);  // NOLINT(bugprone-random-generator-seed): every run has the same data.
    return Problem(random);
  };
  const auto peaks = made.operator()<curve>();
  const auto pairs = made.operator()<registration>();
  compare<true>(peaks);
  compare<true>(pairs, {with_ceres("CauchyLoss", 6, ceres::DENSE_NORMAL_CHOLESKY,
                                   [&](ceres::Problem& problem, double* x) {
                                     auto* const loss = new ceres::CauchyLoss(1);
                                     for (std::size_t i = 0; i < pairs.rows.size(); ++i)
                                       problem.AddResidualBlock(new pair_block(pairs, i), loss, x);
                                   })});
  compare<false>(peaks);

  std::puts("");
  count_on_nist("`fit`", 1e-8, [](const nist::regression& each, numbers& x, double tolerance) {
    return with_fit(as_ours<true>(each, each.size(), x.size())).solve(x, tolerance);
  });
  count_on_nist("Ceres", 1e-15, [](const nist::regression& each, numbers& x, double tolerance) {
    return in_blocks<true>(each, each.size(), x.size(), ceres::DENSE_QR).solve(x, tolerance);
  });
}
