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
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_classes = 1000;
constexpr std::size_t most_unasked_classes = 100;

/// Labels with one key are the same. Numbers sort by value, before words, which sort without regard to case.
using label_key = std::tuple<bool, double, std::string>;

label_key key_of(std::string_view label) {
  const auto number = parse_number(trim(label));
  return number && std::isfinite(*number) ? label_key(false, *number, "")
                                          : label_key(true, 0, fold_case(trim(label)));
}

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
          fmt::format("the label, column {}, has more than the limit of {} classes; give --loss squared for "
                      "a continuous label, or choose another with --label",
                      column.place + 1, most_classes));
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
    cells.fail(fmt::format("--positive names {}, but the labels are{}", in_quotes(wanted), known));
  }
  for (const std::string& label : labels)
    classes[std::ranges::count(positive, key_of(label), key_of) > 0 ? 1 : 0].push_back(label);
  if (classes[0].empty()) cells.fail("--positive names every label, which leaves a single class");
  return classes;
}

std::vector<std::vector<std::string>> learn_classes(const table& cells, const table_column& column,
                                                    const std::vector<std::string>& labels) {
  const auto refuse = [&](std::string_view problem) {
    cells.fail(fmt::format("the label, column {}, {}", column.place + 1, problem));
  };
  if (labels.size() == 1)
    refuse(fmt::format("has a single class, {}; choose another with --label", in_quotes(labels[0])));
  if (!cells.options().positive.empty()) return split_by_positive(cells, labels);
  const auto is_fraction = [](const std::string& label) {
    return std::fmod(std::get<double>(key_of(label)), 1) != 0;
  };
  const bool continuous = labels.size() > most_unasked_classes ||
                          (labels.size() > 10 && 2 * labels.size() > cells.rows()) ||
                          (labels.size() > 2 && std::ranges::any_of(labels, is_fraction));
  if (continuous && cells.options().loss != loss_kind::softmax)
    refuse(
        fmt::format("has {} values in {} rows and looks continuous; give --loss squared, or --loss softmax "
                    "if they are classes, or choose another with --label",
                    labels.size(), cells.rows()));
  if (labels.size() > 2 && cells.options().loss == loss_kind::logistic)
    refuse(fmt::format("has {} classes; give --positive to make them two, or --loss softmax", labels.size()));
  std::vector<std::vector<std::string>> classes;
  classes.reserve(labels.size());
  for (const std::string& label : labels) classes.push_back({label});
  return classes;
}

void convert_weights(table& cells) {
  const table_column* column = cells.with_role(column_role::weight);
  if (!column) return;
  cells.result.weights = column_values(cells, *column);
  const auto [least, greatest] = std::ranges::minmax(cells.result.weights.storage());
  if (least < 0 || greatest == 0)
    cells.fail(fmt::format("the weights, column {}, must not be negative or all zero, but one is {}",
                           column->place + 1, least));
}

}  // namespace

std::optional<std::size_t> data_schema::class_of(const std::string& text) const {
  const label_key key = key_of(text);
  for (std::size_t k = 0; k < classes.size(); ++k)
    if (std::ranges::count(classes[k], key, key_of) > 0) return k;
  return std::nullopt;
}

void convert_labels(table& cells) {
  convert_weights(cells);
  data_schema& schema = cells.result.schema;
  vector<>& values = cells.result.labels;
  const table_column* column = cells.with_role(column_role::label);
  if (!column) {
    values = zeros(cells.rows());
    values.fill(missing_cell);
    return;
  }
  values = column_values(cells, *column);
  if (!cells.schema()) {
    schema.label = column->name;
    schema.label_position = column->place - (cells.columns.size() - schema.file_columns);
    schema.loss = cells.options().loss.value_or(loss_kind::logistic);
  }
  if (schema.loss == loss_kind::squared && (cells.schema() || cells.options().positive.empty())) return;
  if (schema.loss == loss_kind::squared)
    cells.fail("--positive makes classes, so it does not go with --loss squared");

  const auto distinct = distinct_cells(cells, *column, values);
  if (!cells.schema()) {
    schema.classes = learn_classes(cells, *column, sorted_labels(distinct));
    if (schema.classes.size() > 2) schema.loss = loss_kind::softmax;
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
