module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.io;

namespace symsplit {
namespace {

void require(bool condition, const char* problem) {
  if (!condition) throw std::invalid_argument(problem);
}

coefficient_layout layout_of(const linear_model& model) {
  const data_schema& schema = model.schema;
  return {.columns = schema.features(),
          .outputs = any_loss(schema.loss).outputs(schema.classes.size()),
          .intercept = model.intercept};
}

}  // namespace

void check_model(const linear_model& model) {
  const data_schema& schema = model.schema;
  require(suits_classes(loss_of(schema), schema.classes.size()), "the model's classes do not suit its loss");
  require(schema.sparse ? schema.columns.empty() && schema.file_columns == 1 && schema.index_base <= 1
                        : schema.sparse_columns == 0,
          "the model mixes dense and sparse columns");
  require(schema.features() > 0 && schema.features() <= model.coefficients.size() &&
              model.coefficients.size() == layout_of(model).size(),
          "the model's coefficients do not match its columns");
  require(std::ranges::all_of(model.coefficients.storage(), [](double x) { return std::isfinite(x); }),
          "a coefficient is not finite");
  require(schema.label_position < schema.file_columns, "the label's position is out of range");
  require(schema.offset.empty() ||
              (schema.offset_position < schema.file_columns &&
               schema.offset_position != schema.label_position && layout_of(model).outputs == 1),
          "the offset's position is out of range, or the loss takes no offset");
  for (const column_rule& rule : schema.columns) {
    require(rule.position < schema.file_columns && rule.position != schema.label_position,
            "a column's position is out of range");
    require(rule.scale > 0 && std::ranges::is_sorted(rule.categories),
            "a column's scale or categories are invalid");
    require(rule.categories.empty() ||
                (rule.fill >= 0 && rule.fill < static_cast<double>(rule.categories.size())),
            "a column's fill is not one of its categories");
  }
  require(
      schema.kept_columns.empty() || (schema.kept_columns.size() == schema.sparse_columns &&
                                      std::ranges::adjacent_find(schema.kept_columns, std::greater_equal{}) ==
                                          schema.kept_columns.end()),
      "the kept columns are invalid");
  require(schema.sparse_scales.empty() || (schema.sparse_scales.size() == schema.sparse_columns &&
                                           std::ranges::min(schema.sparse_scales) > 0),
          "the sparse scales are invalid");
}

vector<> original_coefficients(const linear_model& model) {
  check_model(model);
  const data_schema& schema = model.schema;
  const coefficient_layout from = layout_of(model);
  coefficient_layout to = from;
  for_each_numeric_column(schema, [&](std::size_t, const column_rule& rule) {
    if (rule.center != 0) to.intercept = intercept_kind::free;
  });

  // x (y − center)/scale = (x/scale) y − (x/scale) center
  auto original = zeros(to.size());
  for (std::size_t k = 0; k < to.outputs; ++k) {
    double* const x = original.data() + k * to.width();
    std::copy_n(model.coefficients.data() + k * from.width(), from.width(), x);
    for (std::size_t j = 0; j < schema.sparse_scales.size(); ++j) x[j] /= schema.sparse_scales[j];
    for_each_numeric_column(schema, [&](std::size_t j, const column_rule& rule) {
      x[j] /= rule.scale;
      if (rule.center != 0) x[to.columns] -= x[j] * rule.center;
    });
  }
  return original;
}

}  // namespace symsplit
