// Gives the driver each kind of problem.
module;
#include <functional>
module symsplit;
import :fit_driver;
import :linear_fit;
import :linear_shard;
import :user_fit;

namespace symsplit {
namespace {

template <class T>
fit_result<> run_linear_fit(const linear_problem<T>& own, const fit_options<>& options,
                            const fit_observer& observer) {
  linear_shard rows(own);
  linear_fit problem(rows, own, options.penalty);
  return drive(problem, options, observer);
}

}  // namespace

fit_result<> run_fit(const linear_problem<float>& own, const fit_options<>& options,
                     const fit_observer& observer) {
  return run_linear_fit(own, options, observer);
}

fit_result<> run_fit(const linear_problem<double>& own, const fit_options<>& options,
                     const fit_observer& observer) {
  return run_linear_fit(own, options, observer);
}

fit_result<> run_fit(const erased_problem& own, const fit_options<>& options, const fit_observer& observer) {
  user_shard rows(own);
  user_fit problem(rows, own, allowed_by(options.penalty, starting_point(options.start, own.dimension)),
                   options.penalty);
  return drive(problem, options, observer);
}

}  // namespace symsplit
