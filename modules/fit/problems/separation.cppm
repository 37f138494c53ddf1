/// Quasi-separation: a column whose coefficient lowers F for ever as it grows.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>
module symsplit:separation;
import :linear_fit;
import :penalty_piece;
import :shard;
import :trimmed_losses;

namespace symsplit {

/// The values that a column takes in the rows of one class.
struct class_range {
  double least, greatest;
  std::size_t label;
};

/// Whether the penalty lets these classes' margins rise with column j, or fall. With one margin, it is that
/// of class 1.
bool can_move(const fit_problem& problem, const vector<>& x, std::size_t j,
              std::span<const class_range> classes, double direction) {
  const coefficient_layout& layout = problem.shape().layout;
  return std::ranges::all_of(classes, [&](const class_range& each) {
    const std::size_t i = layout.outputs > 1 ? each.label * layout.width() + j : j;
    return is_flat_towards(problem.penalty(), i, x(i),
                           layout.outputs == 1 && each.label == 0 ? -direction : direction);
  });
}

/// Whether some value, or without an intercept 0, has some classes on one side and the rest on the other.
/// Rows may lie at the value itself. `extents` has the greatest −y and y of each class.
bool separates(const fit_problem& problem, const vector<>& x, std::size_t j,
               std::span<const double> extents) {
  std::vector<class_range> ranges;
  for (std::size_t k = 0; k < extents.size(); k += 2)
    if (-extents[k] <= extents[k + 1]) ranges.push_back({-extents[k], extents[k + 1], k / 2});
  std::ranges::sort(ranges, {}, [](const class_range& each) { return std::pair(each.least, each.greatest); });
  double reached = -HUGE_VAL;  // By the classes so far.
  bool splits = false;
  for (std::size_t k = 0; k < ranges.size(); reached = std::max(reached, ranges[k++].greatest)) {
    if (k == 0 || reached > ranges[k].least) continue;
    splits |= (problem.shape().layout.has_intercept() || (reached <= 0 && 0 <= ranges[k].least)) &&
              (can_move(problem, x, j, std::span(ranges).first(k), -1) ||
               can_move(problem, x, j, std::span(ranges).subspan(k), 1));
  }
  return splits && ranges.front().least < reached;
}

/// Those that neither λ nor the penalty holds back at x.
std::vector<std::size_t> separating_columns(linear_fit& problem, const vector<>& x) {
  const coefficient_layout& layout = problem.shape().layout;
  if (problem.l2() > 0 || !(problem.loss().classifies() || has_tail(problem.loss()))) return {};
  std::vector<std::size_t> found = first_rows(layout.columns);
  std::erase_if(found, [&](std::size_t j) {
    for (std::size_t i = j; i < x.size(); i += layout.width())
      if (is_flat_towards(problem.penalty(), i, x(i), -1) || is_flat_towards(problem.penalty(), i, x(i), 1))
        return false;
    return true;
  });
  if (found.empty()) return found;  // As under L1, which saves the pass.
  const vector<> extents = problem.rows().greatest(job::class_extents);
  const std::size_t size = extents.size() / layout.columns;
  std::erase_if(found, [&](std::size_t j) {
    return !separates(problem, x, j, span_of(extents).subspan(size * j, size));
  });
  return found;
}

}  // namespace symsplit
