// The built-in problems, timed on the caller's arrays. Each function returns seconds.
#include <hwy/targets.h>
#include <malloc.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <fstream>
#include <string>

#include "timing.hpp"
import symsplit.io;
using namespace symsplit;

/// As `Job` in ours.py.
struct job {
  const void* values;
  const std::size_t* row_starts;
  const std::uint32_t* column_indices;
  const double* labels;
  double* coefficients;
  std::size_t rows, columns, item_size, batch_size, epochs, threads;
  const char* ordering;
  double l2, step, friction, tolerance, l1;
  double bytes;   ///< Out: what the run allocated.
  double passes;  ///< Out: those of a fit.
};

namespace {

double heap_bytes() {
  const auto heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

double resident_bytes(const std::string& key) {
  std::ifstream status("/proc/self/status");
  double kibibytes = NAN;
  for (std::string word; status >> word;)
    if (word == key) status >> kibibytes;
  return 1024 * kibibytes;
}

/// Calls `use` with a function that makes the job's problem.
template <class T>
double with_problem(const job& given, const auto& use) {
  const thread_limit limit(given.threads);
  const auto* values = static_cast<const T*>(given.values);
  sparse_matrix<T> sparse{.columns = given.columns};
  if (given.row_starts) {
    sparse.row_starts.assign(given.row_starts, given.row_starts + given.rows + 1);
    sparse.reserve(sparse.row_starts.back());
    sparse.column_indices.assign(given.column_indices, given.column_indices + sparse.row_starts.back());
    sparse.values.assign(values, values + sparse.row_starts.back());
  }
  auto labels = zeros<T>(given.rows);
  std::copy_n(given.labels, given.rows, labels.data());
  const bool has_classes = std::ranges::max(labels.storage()) > 1;
  return use([&] {
    return linear_problem<T>(
        has_classes ? loss_kind::softmax : loss_kind::logistic,
        given.row_starts ? matrix_view(sparse)
                         : matrix_view<T>({values, given.rows * given.columns}, given.rows, given.columns),
        labels, {.l2 = given.l2});
  });
}

template <class T>
double time_epochs_in(job& given) {
  return with_problem<T>(given, [&](const auto& make) {
    const auto problem = make();
    const double before = heap_bytes();
    return seconds_for([&] {
      const auto run = minimize(problem, heavy_ball{given.friction}, ordering_named(given.ordering),
                                {.step = given.step, .batch_size = given.batch_size, .epochs = given.epochs},
                                [&](const auto& now) {
                                  if (now.epochs == given.epochs) given.bytes = heap_bytes() - before;
                                });
      std::ranges::copy(run.x.storage(), given.coefficients);
    });
  });
}

}  // namespace

extern "C" {

double time_epochs(job* given) {
  return given->item_size == 4 ? time_epochs_in<float>(*given) : time_epochs_in<double>(*given);
}

/// With the making of the problem, which checks the data as the peers do.
double time_fit(job* given) {
  return with_problem<double>(*given, [&](const auto& make) {
    fit_options<> options{.tolerance = given->tolerance};
    if (given->batch_size > 0) options.batch_size = given->batch_size;
    if (given->l1 > 0) options.penalty = l1_penalty(given->l1);
    if (given->ordering) options.ordering = ordering_named(given->ordering);
    malloc_trim(0);
    std::ofstream("/proc/self/clear_refs") << 5;  // The peak starts again from here.
    const double before = resident_bytes("VmRSS:");
    const double seconds = seconds_for([&] {
      const auto done = fit(make(), options);
      std::ranges::copy(done.x.storage(), given->coefficients);
      given->passes = done.stop == stop_reason::converged ? done.passes : NAN;
    });
    given->bytes = resident_bytes("VmHWM:") - before;
    return seconds;
  });
}

/// The Hessian of all the rows at zero. One entry goes to `coefficients`.
double time_hessian(job* given) {
  return with_problem<double>(*given, [&](const auto& make) {
    const auto problem = make();
    batch_list all(given->rows, given->rows);
    all.cut(given->rows);
    return seconds_for(
        [&] { given->coefficients[0] = problem.hessian(all[0], zeros(problem.dimension()))(1, 0); });
  });
}

/// The same for the gradient.
double time_gradient(job* given) {
  return with_problem<double>(*given, [&](const auto& make) {
    const auto problem = make();
    return seconds_for(
        [&] { given->coefficients[0] = full_gradient(problem, zeros(problem.dimension()))(0); });
  });
}

/// Touches each cache line of each row in a shuffled order: the least that the memory allows an epoch.
double time_shuffled_read(job* given) {
  batch_list order(given->rows, given->rows);
  draw_period(rr{}, order, {});
  const batch rows = order[0];
  const auto* values = static_cast<const double*>(given->values);
  return seconds_for([&] {
    double sum = 0;
    for (std::size_t k = 0; k < rows.size(); ++k) {
      __builtin_prefetch(values + rows[std::min(k + 16, rows.size() - 1)] * given->columns);
      const double* row = values + rows[k] * given->columns;
      double part = row[given->columns - 1];
      for (std::size_t j = 0; j < given->columns; j += 8) part += row[j];
      sum += part;
    }
    given->coefficients[0] = sum;
  });
}

/// Writes the last row's first feature to `check`.
double time_load(const char* path, double* check) {
  return seconds_for([&] {
    const dataset data = read_dataset(path);
    const column_rule& rule = data.schema.columns[0];
    *check = data.dense(data.labels.size() - 1, 0) * rule.scale + rule.center;
  });
}

/// Keeps the kernels to this machine's instruction set of the given rank, 0 being the best, and returns its
/// name.
const char* use_target(int rank) {
  hwy::SetSupportedTargetsForTest(0);
  std::int64_t targets = hwy::SupportedTargets();
  for (; rank > 0; --rank) targets &= targets - 1;
  hwy::SetSupportedTargetsForTest(targets);
  return hwy::TargetName(targets & -targets);
}
}
