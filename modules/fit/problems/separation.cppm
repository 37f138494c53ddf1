/// Quasi-separation: a column whose coefficient lowers F for ever as it grows, and so ends up arbitrary.
/// Columns are tested singly, so separation by several columns together is not found.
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

/// Whether some threshold on a column has some classes on one side and the rest on the other. Rows may lie at
/// the threshold itself. `extents` holds the greatest −y and the greatest y of each class.
bool splits_the_classes(std::span<const double> extents, bool has_intercept) {
  std::vector<std::pair<double, double>> ranges;
  for (std::size_t k = 0; k < extents.size(); k += 2)
    if (-extents[k] <= extents[k + 1]) ranges.emplace_back(-extents[k], extents[k + 1]);
  std::ranges::sort(ranges);
  double reached = -HUGE_VAL;  // The greatest y of the classes so far.
  bool splits = false;
  for (const auto& [least, greatest] : ranges) {
    const bool has_gap = std::isfinite(reached) && reached <= least;
    splits |= has_gap && (has_intercept || (reached <= 0 && 0 <= least));
    reached = std::max(reached, greatest);
  }
  return splits && ranges.front().first < reached;
}

/// The separating columns whose coefficients nothing but a bound restrains at x. A coefficient at its bound
/// still counts, since the other levels of its category may diverge instead.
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
  if (found.empty()) return found;  // This saves a pass, as under L1.
  const vector<> extents = problem.rows().greatest(job::class_extents);
  const std::size_t size = extents.size() / layout.columns;
  std::erase_if(found, [&](std::size_t j) {
    return !splits_the_classes(span_of(extents).subspan(size * j, size), layout.has_intercept());
  });
  return found;
}

}  // namespace symsplit
