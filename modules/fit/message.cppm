/// Why a fit stopped, and what to try.
module;
#include <cstddef>
#include <string>
#include <vector>
module symsplit:fit_message;
import :fit;

namespace symsplit {

enum class stall_cause {
  no_progress,
  dependent_columns,
  runaway,
  tolerance,  ///< The tolerance is below the number type's precision.
  rounding,
  no_curvature,
  unsolved,     ///< Conjugate gradients did not finish.
  differences,  ///< Finite differences of the rows' values are too inexact.
};

/// `summary` replaces this text with the user's name for the coordinate.
inline std::string coordinate_name(std::size_t j) { return "x(" + std::to_string(j) + ")"; }

inline std::string listed(const std::vector<std::size_t>& numbers, bool are_columns) {
  constexpr std::size_t most_shown = 10;
  std::string list;
  for (std::size_t k = 0; k < numbers.size() && k < most_shown; ++k)
    list += (k == 0 ? "" : ", ") + (are_columns ? std::to_string(numbers[k]) : coordinate_name(numbers[k]));
  return numbers.size() > most_shown ? list + " and more" : list;
}

inline std::string stall_message(stall_cause cause, const std::vector<std::size_t>& columns, bool is_linear) {
  switch (cause) {
    case stall_cause::dependent_columns:
      return (is_linear ? "columns " : "") + listed(columns, is_linear) +
             " are too nearly dependent for the number type; drop one, subtract any large offset, or add an "
             "L2 penalty";
    case stall_cause::runaway:
      return "the objective is level along " + listed(columns, false) +
             " here, but not elsewhere, so this may be a plateau or a valley that falls for ever; give "
             "another start, or add bounds or a penalty";
    case stall_cause::tolerance:
      return "the tolerance is finer than the number type's precision; raise it";
    case stall_cause::rounding:
      return "the model's terms cancel so much that their rounding hides the minimum; centre and scale the "
             "data, or raise the tolerance";
    case stall_cause::no_curvature:
      return "too few rows are in the curved part of the loss to show where the minimum is; look for "
             "outliers, or strengthen the L2 penalty";
    case stall_cause::unsolved:
      return "the problem is ill-conditioned, and too large to factor; strengthen the L2 penalty, or use "
             "fewer columns";
    case stall_cause::differences:
      return "the rows' values are too noisy, or cancel too much, for differences to show the minimum; write "
             "the slopes, centre the data, or raise the tolerance";
    default:
      return is_linear ? "the steps stopped lowering the objective short of its minimum; look for outliers, "
                         "or strengthen the L2 penalty"
                       : "the steps stopped lowering the objective short of a minimum; check that the model "
                         "is smooth and any gradient is right, or give another start";
  }
}

/// `level` has the coordinates of a user's problem along which F had almost no curvature.
inline std::string message_of(const fit_result<>& run, stall_cause cause,
                              const std::vector<std::size_t>& level, bool is_linear) {
  const std::string flat = "has almost no curvature along " + listed(level, false);
  if (run.stop == stop_reason::stalled && cause == stall_cause::no_progress && !level.empty())
    return "the steps stopped short of a minimum, where the objective " + flat + "; give another start";
  if (run.stop == stop_reason::stalled) return stall_message(cause, run.dependent_columns, is_linear);
  if (run.stop == stop_reason::stopped) return "an observer stopped the fit";
  if (run.stop != stop_reason::converged)
    return level.empty()
               ? "the epochs ran out; allow more"
               : "the epochs ran out where the objective " + flat + "; allow more, or give another start";
  if (!level.empty())
    return "the objective is within the tolerance of a minimum, but " + flat +
           ", which the data may not determine";
  if (run.separating_columns.empty()) return "the objective is within the tolerance of a minimum";
  return "the objective is within the tolerance of its least value, but columns " +
         listed(run.separating_columns, true) +
         " have no finite best coefficient; add an L2 penalty, or drop them";
}

}  // namespace symsplit
