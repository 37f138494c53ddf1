module;
#include <algorithm>
#include <cmath>
#include <optional>
#include <span>
#include <stdexcept>
#include <vector>
module symsplit.io;

namespace symsplit {
namespace {

/// The problem's objective, unregularised, as a mean over the rows that have labels.
void score(const linear_model& model, const dataset& data, predictions& made) {
  auto labels = data.labels;
  auto known = zeros(labels.size());
  double right = 0;
  for (std::size_t i = 0; i < labels.size(); ++i) {
    right += labels(i) == made.values(i) ? 1 : 0;
    known(i) = std::isnan(labels(i)) ? 0 : 1;
    if (known(i) == 0) labels(i) = 0;
  }
  const double count = dot(known, known);
  if (count == 0) return;
  const linear_problem problem(
      model.schema.loss, data.features(), labels,
      {.l2 = 0, .intercept = model.intercept, .weights = known, .classes = model.schema.classes.size()});
  const double loss = problem.objective(model.coefficients) * static_cast<double>(labels.size()) / count;
  if (model.schema.loss == loss_kind::squared) {
    made.rmse = std::sqrt(2 * loss);
  } else {
    made.loss = loss;
    made.accuracy = right / count;
  }
}

}  // namespace

predictions predict(const linear_model& model, const dataset& data) {
  check_model(model);
  const matrix_view<> features = data.features();
  if (features.columns() != model.schema.features() || data.labels.size() != features.rows())
    throw std::invalid_argument("the data do not match the model; read them with its schema");
  const std::size_t classes = model.schema.classes.size();
  const std::size_t width = features.columns() + (model.intercept == intercept_kind::none ? 0 : 1);
  const auto margin = [&](std::size_t i, std::size_t k) {
    const double* x = model.coefficients.data() + k * width;
    double sum = width > features.columns() ? x[width - 1] : 0;
    features.for_each_in_row(i, [&](std::size_t j, double y) { sum += x[j] * y; });
    return sum;
  };

  predictions made{.values = zeros(features.rows()),
                   .probabilities = allocate_matrix(features.rows(), classes)};
  for (std::size_t i = 0; i < features.rows(); ++i) {
    if (classes == 0) {
      made.values(i) = margin(i, 0);
      continue;
    }
    // Logistic regression is softmax with the first class's margin held at 0.
    const std::span p(&made.probabilities(i, 0), classes);
    const std::size_t held = model.schema.loss == loss_kind::logistic ? 1 : 0;
    for (std::size_t k = 0; k < classes; ++k) p[k] = k < held ? 0 : margin(i, k - held);
    made.values(i) = static_cast<double>(std::ranges::max_element(p) - p.begin());
    const double top = std::ranges::max(p);
    double total = 0;
    for (double& weight : p) total += weight = std::exp(weight - top);
    for (double& weight : p) weight /= total;
  }
  score(model, data, made);
  return made;
}

}  // namespace symsplit
