// From a dataset to a problem.
module;
#include <fmt/format.h>

#include <cmath>
#include <functional>
#include <numeric>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>
module symsplit.io;

namespace symsplit {

linear_problem<> make_linear_problem(const dataset& data, linear_options<> options) {
  if (options.weights.size() == 0) options.weights = data.weights;
  if (options.offsets.size() == 0) options.offsets = data.offsets;
  if (options.classes == 0) options.classes = data.schema.classes.size();
  if (options.centers.empty() && !data.schema.columns.empty() &&
      data.schema.features() == data.features().columns()) {
    options.centers.resize(data.schema.features());
    for_each_numeric_column(data.schema, [&](std::size_t j, const column_rule& rule) {
      options.centers[j] = rule.center / rule.scale;
    });
  }
  return {loss_of(data.schema), data.features(), data.labels, std::move(options)};
}

std::vector<double> balanced_class_weights(const dataset& data) { return balanced_class_weights(data, {}); }

std::vector<double> balanced_class_weights(const dataset& data,
                                           const std::function<void(std::span<double>)>& sum) {
  std::vector<double> weights(data.schema.classes.size());  // At first, each class's total.
  const auto classes = static_cast<double>(weights.size());
  const bool weighted = data.weights.size() > 0;
  if (weights.empty()) throw std::invalid_argument("the data must have classes to balance, but have targets");
  if (weighted && data.weights.size() != data.labels.size())
    throw std::invalid_argument(
        fmt::format("the size of weights must be {}, but is {}", data.labels.size(), data.weights.size()));
  for (std::size_t i = 0; i < data.labels.size(); ++i) {
    const double label = data.labels(i);
    if (std::isnan(label)) continue;
    if (label < 0 || label >= classes || label != std::floor(label))
      throw std::invalid_argument(fmt::format("each label must be a class number, but is {}", label));
    weights[static_cast<std::size_t>(label)] += weighted ? data.weights(i) : 1;
  }
  if (sum) sum(weights);
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  for (double& weight : weights) weight = weight > 0 ? total / (classes * weight) : 0;
  return weights;
}

}  // namespace symsplit
