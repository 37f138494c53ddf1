// Some options act on the scaled columns, while the coefficients are printed in the file's units.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
module cli;

namespace cli {
namespace {

using namespace symsplit;

bool is_centred(const data_schema& schema) {
  return std::ranges::any_of(schema.columns, [](const column_rule& rule) { return rule.center != 0; });
}

bool is_scaled(const data_schema& schema) {
  return std::ranges::any_of(schema.columns, [](const column_rule& rule) { return rule.scale != 1; }) ||
         std::ranges::any_of(schema.sparse_scales, [](double scale) { return scale != 1; });
}

/// A bound of zero or infinity is the same in any units.
bool has_units(std::optional<double> bound) { return bound && *bound != 0 && std::isfinite(*bound); }

bool prints_an_intercept_out_of_bounds(const arguments& given, const linear_model& model) {
  const vector<> original = original_coefficients(model);
  const std::size_t width = model.schema.features() + 1;
  for (std::size_t b = width - 1; b < original.size() && model.intercept != intercept_kind::none; b += width)
    if (original(b) < given.lower.value_or(-HUGE_VAL) || original(b) > given.upper.value_or(HUGE_VAL))
      return true;
  return false;
}

}  // namespace

void note_effects_of_scaling(const arguments& given, const linear_model& model) {
  if (model.intercept == intercept_kind::none && is_centred(model.schema))
    notice(
        "warning: the columns were centred, so even with --intercept none the model does not pass through "
        "the origin; add --scale none for one that does");
  if (!given.lower && !given.upper) return;
  if (is_scaled(model.schema) && (has_units(given.lower) || has_units(given.upper)))
    notice(
        "warning: the bounds hold for the coefficients of the scaled columns; add --scale none to bound them "
        "in the file's units");
  else if (prints_an_intercept_out_of_bounds(given, model))
    notice("the bounds do not hold for the intercept; --intercept penalized with --scale none bounds it too");
}

}  // namespace cli
