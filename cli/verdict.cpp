// What to tell the user about a finished fit.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

/// The first few of these columns, by name. The intercept follows the features.
std::string column_list(const data_schema& schema, const std::vector<std::size_t>& columns) {
  const std::size_t shown = std::min<std::size_t>(columns.size(), 10);
  const auto names = schema.feature_names(columns[shown - 1] + 1);
  std::string list;
  for (std::size_t k = 0; k < shown; ++k)
    list +=
        (k == 0 ? "" : ", ") + (columns[k] < names.size() ? "'" + names[columns[k]] + "'" : "the intercept");
  return shown < columns.size() ? fmt::format("{} and {} more", list, columns.size() - shown) : list;
}

std::string why_unconverged(const data_schema& schema, const fit_result<>& run) {
  if (!run.dependent_columns.empty())
    return fmt::format(
        "double precision cannot resolve the problem, as these columns are nearly dependent: {}; drop one, "
        "subtract any large offset in the file, or raise --l2",
        column_list(schema, run.dependent_columns));
  return fmt::format(
      "after {} epochs the gradient's norm is {:.2g} of its value at zero, and the minimum is not confirmed; "
      "{}",
      run.epochs, run.relative_gradient,
      run.stop == stop_reason::stalled ? run.message : "raise --epochs or --l2");
}

}  // namespace

std::string verdict(const arguments& given, const data_schema& schema, const linear_problem<>& shard,
                    const fit_result<>& run, double objective, double at_zero) {
  if (run.stop == stop_reason::diverged)
    return fmt::format("the run diverged after epoch {}; give a smaller --step, or none", run.epochs);
  if (run.stop == stop_reason::stopped)
    return fmt::format("interrupted after epoch {}; add --resume to continue", run.epochs);
  if (!run.separating_columns.empty())
    notice(fmt::format(
        "warning: quasi-separation by {}: with --l2 0, a column that sets {} apart has no finite "
        "coefficient, so the one reported is arbitrary{}; give --l2 a positive value, or drop the column",
        column_list(schema, run.separating_columns),
        shard.loss().classifies() ? "a class" : "rows with no counts",
        given.lower || given.upper ? " or is its bound" : ""));
  if (run.stop != stop_reason::converged && (!given.step || given.tolerance)) {
    std::string message = "did not converge: " + why_unconverged(schema, run);
    if (!run.dependent_columns.empty() && given.epochs && run.epochs >= *given.epochs)
      message += " or --epochs";
    if (!given.step && (!given.epochs || !run.dependent_columns.empty())) return message;
    notice("warning: " + message);
  }
  if (!given.lower && !given.upper && objective > at_zero + 1e-9 * std::abs(at_zero))
    notice("warning: the objective is higher than at the start; the step is too large");
  if (shard.l2() == 0 && given.l1.value_or(0) == 0 && shard.loss().has_probabilities() &&
      objective < 1e-6 * at_zero)
    notice(fmt::format("warning: the classes are separable, so with --l2 0 there is no finite minimiser{}",
                       penalty_of(given) ? ", unless a bound gives one" : ""));
  return "";
}

}  // namespace cli
