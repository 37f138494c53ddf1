// What a linear problem's labels tell before any fitting.
module;
#include <algorithm>
#include <cmath>
#include <limits>
#include <span>
#include <utility>
#include <vector>
module symsplit;
import :linear_fit;
import :problem_shape;

namespace symsplit {
namespace {

/// The values that one class takes in one column.
struct extent {
  double least = std::numeric_limits<double>::infinity();
  double greatest = -std::numeric_limits<double>::infinity();
  std::size_t stored = 0;

  void include(double value) {
    least = std::min(least, value);
    greatest = std::max(greatest, value);
  }
};

/// Whether some value has whole classes on either side of it.
bool splits_the_classes(std::vector<extent> classes, bool anywhere) {
  std::erase_if(classes, [](const extent& each) { return each.least > each.greatest; });
  std::ranges::sort(classes, {}, [](const extent& each) { return std::pair(each.least, each.greatest); });
  extent below;
  bool splits = false;
  for (std::size_t k = 0; k < classes.size(); ++k) {
    const double above = classes[k].least;
    splits |= k > 0 && below.greatest <= above && (anywhere || (below.greatest <= 0 && 0 <= above));
    below.include(classes[k].least);
    below.include(classes[k].greatest);
  }
  return splits && below.least < below.greatest;
}

}  // namespace

template <class T>
constant_model best_constant(const linear_problem<T>& problem) {
  const auto rows = static_cast<double>(problem.size());
  const double origin =
      problem.outputs() == 1 ? problem.labels()[0] : 0;  // Keeps the digits of large labels.
  constant_model best{.margins = std::vector<double>(problem.outputs())};
  std::vector<double> class_weights(std::max<std::size_t>(problem.outputs(), 2));
  for (std::size_t i = 0; i < problem.size(); ++i) {
    const double z = problem.labels()[i];
    best.weight += problem.weight(i);
    best.greatest_weight = std::max(best.greatest_weight, problem.weight(i));
    if (problem.outputs() == 1)
      best.margins[0] += problem.weight(i) * (z - origin);
    else
      best.margins[static_cast<std::size_t>(z)] += problem.weight(i);
  }
  bool is_guide = true;
  for (double& m : best.margins) {
    m = problem.loss().link(origin + m / best.weight);
    if (std::isinf(m)) m = std::copysign(30, m);  // A class has no rows.
    if (!std::isnan(m)) continue;
    m = 0;
    is_guide = problem.loss().classifies();
  }
  best.weight /= rows;

  // A label that is a class number recurs, and so does its loss.
  for (std::size_t i = 0; i < problem.size() && is_guide; ++i) {
    const double z = problem.labels()[i];
    if (z >= 0 && z < static_cast<double>(class_weights.size()) && z == std::floor(z))
      class_weights[static_cast<std::size_t>(z)] += problem.weight(i);
    else if (problem.weight(i) > 0)
      best.objective += problem.weight(i) * problem.loss().value(best.margins, z) / rows;
  }
  for (std::size_t k = 0; k < class_weights.size(); ++k)
    if (class_weights[k] > 0)
      best.objective += class_weights[k] * problem.loss().value(best.margins, static_cast<double>(k)) / rows;
  return best;
}

template <class T>
std::vector<std::size_t> separating_columns(const linear_problem<T>& problem) {
  const coefficient_layout layout = problem.layout();
  const std::size_t classes = std::max<std::size_t>(layout.outputs, 2);
  std::vector<extent> extents(layout.columns * classes);
  std::vector<std::size_t> rows(classes);
  for (std::size_t i = 0; i < problem.size(); ++i) {
    // A logistic label between 0 and 1 belongs to both classes.
    const double z = problem.labels()[i];
    const std::size_t first = layout.outputs > 1 ? static_cast<std::size_t>(z) : std::size_t{z >= 1};
    const std::size_t last = layout.outputs > 1 ? first : std::size_t{z > 0};
    for (std::size_t k = first; k <= last && problem.weight(i) > 0; ++k) {
      ++rows[k];
      problem.features().for_each_in_row(i, [&](std::size_t j, double y) {
        extents[j * classes + k].include(y);
        ++extents[j * classes + k].stored;
      });
    }
  }
  std::vector<std::size_t> found;
  for (std::size_t j = 0; j < layout.columns; ++j) {
    const std::span column(&extents[j * classes], classes);
    for (std::size_t k = 0; k < classes; ++k)
      if (column[k].stored < rows[k]) column[k].include(0);
    if (splits_the_classes({column.begin(), column.end()}, layout.has_intercept())) found.push_back(j);
  }
  return found;
}

template constant_model best_constant(const linear_problem<float>&);
template constant_model best_constant(const linear_problem<double>&);
template std::vector<std::size_t> separating_columns(const linear_problem<float>&);
template std::vector<std::size_t> separating_columns(const linear_problem<double>&);

}  // namespace symsplit
