// From the label column to classes or targets, and from the weight column to weights.
module;
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <compare>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :complaint;
import :convert;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_classes = 1000;
constexpr std::size_t most_unasked_classes = 100;

vector<> column_values(table& cells, const table_column& column) {
  auto values = zeros(cells.rows());
  cells.for_each_row([&](std::size_t i, const double* row) { values(i) = row[column.slot]; });
  return values;
}

/// Each distinct cell of the label column, with its spelling.
std::map<double, sighting> distinct_cells(const table& cells, const table_column& column,
                                          const vector<>& values) {
  std::map<double, sighting> distinct;
  for (const double value : values.storage()) {
    if (std::isnan(value) || distinct.contains(value)) continue;
    if (distinct.size() == most_classes)
      cells.fail(
          complaint("the label, column {}, has more than the limit of {} classes; give {} for a continuous "
                    "label, or choose another with {}",
                    column.number(), most_classes, option{"loss", "squared"}, option{"label"}));
    distinct[value] = column.is_text() ? column.levels[static_cast<std::size_t>(value)]
                                       : sighting{.count = 1, .line = 0, .text = number_name(value)};
  }
  return distinct;
}

/// The labels in order, each in its commonest spelling.
std::vector<std::string> sorted_labels(const std::map<double, sighting>& distinct) {
  std::map<label_key, const sighting*> best;
  for (const auto& [value, label] : distinct)
    if (const sighting*& chosen = best[key_of(label.text)];
        !chosen || std::tie(label.count, label.text) > std::tie(chosen->count, chosen->text))
      chosen = &label;
  std::vector<std::string> labels;
  labels.reserve(best.size());
  for (const auto& [key, label] : best) labels.push_back(label->text);
  return labels;
}

std::vector<std::vector<std::string>> split_by_positive(const table& cells,
                                                        const std::vector<std::string>& labels) {
  std::vector<std::vector<std::string>> classes(2);
  const auto& positive = cells.options().positive;
  for (const std::string& wanted : positive) {
    if (std::ranges::count(labels, key_of(wanted), key_of) > 0) continue;
    std::string known;
    for (std::size_t k = 0; k < std::min<std::size_t>(labels.size(), 20); ++k)
      known += " " + in_quotes(labels[k]);
    cells.fail(complaint("{} names {}, but the labels are{}", option{"positive"}, in_quotes(wanted), known));
  }
  for (const std::string& label : labels)
    classes[std::ranges::count(positive, key_of(label), key_of) > 0 ? 1 : 0].push_back(label);
  if (classes[0].empty())
    cells.fail(complaint("{} names every label, which leaves a single class", option{"positive"}));
  return classes;
}

std::vector<std::vector<std::string>> learn_classes(const table& cells, const table_column& column,
                                                    const std::vector<std::string>& labels) {
  const auto refuse = [&](const complaint& problem) {
    cells.fail(complaint("the label, column {}, {}", column.number(), problem));
  };
  if (labels.size() == 1)
    refuse(
        complaint("has a single class, {}; choose another with {}", in_quotes(labels[0]), option{"label"}));
  if (!cells.options().positive.empty()) return split_by_positive(cells, labels);
  const auto is_fraction = [](const std::string& label) {
    return std::fmod(std::get<double>(key_of(label)), 1) != 0;
  };
  const bool continuous = labels.size() > most_unasked_classes ||
                          (labels.size() > 10 && 2 * labels.size() > cells.rows()) ||
                          (labels.size() > 2 && std::ranges::any_of(labels, is_fraction));
  const std::optional<loss_kind> loss = cells.options().loss;
  const bool asked_for = loss && suits_classes(*loss, labels.size());
  if (continuous && !asked_for)
    refuse(complaint(
        "has {} values in {} rows and looks continuous; give {}, or {} if they are classes, or choose "
        "another with {}",
        labels.size(), cells.rows(), option{"loss", "squared"}, option{"loss", "softmax"}, option{"label"}));
  if (labels.size() > 2 && loss && !asked_for)
    refuse(complaint("has {} classes; give {} to make them two, or {}", labels.size(), option{"positive"},
                     option{"loss", "softmax"}));
  std::vector<std::vector<std::string>> classes;
  classes.reserve(labels.size());
  for (const std::string& label : labels) classes.push_back({label});
  return classes;
}

void convert_weights(table& cells, dataset& data) {
  const table_column* column = cells.with_role(column_role::weight);
  if (!column) return;
  data.weights = column_values(cells, *column);
  const auto [least, greatest] = std::ranges::minmax(data.weights.storage());
  if (least < 0 || greatest == 0)
    cells.fail(fmt::format("the weights, column {}, must not be negative or all zero, but one is {}",
                           column->place + 1, least));
}

}  // namespace

void convert_labels(table& cells, dataset& data) {
  convert_weights(cells, data);
  data_schema& schema = data.schema;
  vector<>& values = data.labels;
  const table_column* column = cells.with_role(column_role::label);
  if (!column) {
    values = zeros(cells.rows());
    values.fill(missing_cell);
    return;
  }
  values = column_values(cells, *column);
  if (!cells.schema()) {
    schema.label = column->name;
    schema.label_position = cells.position(*column);
    schema.loss = cells.options().loss.value_or(loss_kind::logistic);
    schema.huber_delta = cells.options().huber_delta;
  }
  if (const any_loss loss = loss_of(schema); !loss.classifies()) {
    for (const double value : values.storage())
      if (value < loss.traits().least_label)
        cells.fail(complaint("the label, column {}, has the value {}, but {} {} needs at least {}",
                             column->number(), value, option{"loss"}, loss.name(),
                             loss.traits().least_label));
    if (cells.schema() || cells.options().positive.empty()) return;
    cells.fail(complaint("{} makes classes, so it does not go with {} {}", option{"positive"}, option{"loss"},
                         loss.name()));
  }

  const auto distinct = distinct_cells(cells, *column, values);
  if (!cells.schema()) {
    schema.classes = learn_classes(cells, *column, sorted_labels(distinct));
    if (!cells.options().loss && schema.classes.size() > 2) schema.loss = loss_kind::softmax;
  }
  std::map<double, double> class_of_cell;
  for (const auto& [value, label] : distinct) {
    const auto found = schema.class_of(label.text);
    if (!found)
      cells.fail(label.line, *column,
                 fmt::format("the label {} was not in the training data", in_quotes(label.text)));
    class_of_cell[value] = static_cast<double>(*found);
  }
  for (double& value : values.storage())
    if (!std::isnan(value)) value = class_of_cell[value];
}

}  // namespace symsplit
