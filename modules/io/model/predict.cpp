module;
#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.io;

namespace symsplit {
namespace {

/// The model's unregularised problem on the data, in which a row without a label weighs nothing.
linear_problem<> scoring_problem(const linear_model& model, const dataset& data) {
  auto labels = data.labels;
  auto known = zeros(labels.size());
  for (std::size_t i = 0; i < labels.size(); ++i) {
    known(i) = std::isnan(labels(i)) ? 0 : 1;
    if (known(i) == 0) labels(i) = 0;
  }
  return {loss_of(model.schema),
          data.features(),
          labels,
          {.l2 = 0,
           .intercept = model.intercept,
           .weights = known,
           .classes = model.schema.classes.size(),
           .offsets = data.offsets}};
}

double likeliest_class(std::span<const double> margins) {
  if (margins.size() == 1) return margins[0] > 0 ? 1 : 0;
  return static_cast<double>(std::ranges::max_element(margins) - margins.begin());
}

void score(const linear_problem<>& problem, const vector<>& x, const vector<>& labels, predictions& made) {
  double count = 0;
  double right = 0;
  double squares = 0;
  for (std::size_t i = 0; i < labels.size(); ++i) {
    if (std::isnan(labels(i))) continue;
    const double error = made.values(i) - labels(i);
    ++count;
    right += error == 0 ? 1 : 0;
    squares += error * error;
  }
  if (count == 0) return;
  if (problem.loss().classifies()) {
    made.loss = problem.objective(x) * static_cast<double>(labels.size()) / count;
    made.accuracy = right / count;
  } else {
    made.rmse = std::sqrt(squares / count);
  }
}

/// Whether the data were scaled or coded differently from the model's. Data whose schema records no scaling
/// pass, since the caller may have scaled them by hand.
bool has_other_rules(const data_schema& data, const data_schema& model) {
  const auto agree = [](const column_rule& own, const column_rule& wanted) {
    const bool is_unscaled = own.center == 0 && own.scale == 1;
    return own.categories == wanted.categories &&
           (is_unscaled || (own.center == wanted.center && own.scale == wanted.scale));
  };
  if (data.kept_columns != model.kept_columns) return true;
  if (!data.sparse_scales.empty() && data.sparse_scales != model.sparse_scales) return true;
  return !data.columns.empty() && !model.columns.empty() &&
         !std::ranges::equal(data.columns, model.columns, agree);
}

/// Scaling can make a finite value overflow.
void require_finite(const matrix_view<>& features) {
  for (std::size_t i = 0; i < features.rows(); ++i)
    features.for_each_in_row(i, [i](std::size_t j, double value) {
      if (!std::isfinite(value))
        throw file_error("data row " + std::to_string(i + 1) + ", feature " + std::to_string(j + 1) +
                         ": the value is too large once the model's scaling is applied");
    });
}

}  // namespace

predictions predict(const linear_model& model, const dataset& data) {
  check_model(model);
  const matrix_view<> features = data.features();
  if (features.columns() != model.schema.features() || data.labels.size() != features.rows() ||
      has_other_rules(data.schema, model.schema))
    throw std::invalid_argument("the data do not match the model; read them with its schema");
  if (!model.schema.offset.empty() && data.offsets.size() != features.rows())
    throw std::invalid_argument("the model needs an offset for each row; read the data with its schema");
  require_finite(features);
  const linear_problem<> problem = scoring_problem(model, data);
  std::vector<std::size_t> rows(problem.size());
  std::iota(rows.begin(), rows.end(), 0);
  const std::vector<double> margins = problem.margins(rows, model.coefficients);

  const std::size_t classes = model.schema.classes.size();
  const std::size_t odds = problem.loss().has_probabilities() ? classes : 0;
  predictions made{.values = zeros(rows.size()), .probabilities = allocate_matrix(rows.size(), odds)};
  for (const std::size_t i : rows) {
    const auto own = std::span(margins).subspan(i * problem.outputs(), problem.outputs());
    made.values(i) = classes > 0 ? likeliest_class(own) : problem.loss().prediction(own[0]);
    if (!std::isfinite(made.values(i)) ||
        !std::ranges::all_of(own, [](double m) { return std::isfinite(m); }))
      throw file_error("data row " + std::to_string(i + 1) + ": the prediction is too large for a number");
    if (odds > 0) problem.loss().probabilities(own, std::span(&made.probabilities(i, 0), classes));
  }
  score(problem, model.coefficients, data.labels, made);
  return made;
}

}  // namespace symsplit
