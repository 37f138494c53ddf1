// Converts the label column to classes or targets, and the columns of weights and offsets to vectors.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <compare>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <tuple>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :convert;
import :diagnostic;
import :sharing;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_classes = 1000;
constexpr std::size_t most_unasked_classes = 100;

std::string label_text(const table_column& column, double cell) {
  return column.is_text() ? column.levels[static_cast<std::size_t>(cell)].text : number_name(cell);
}

/// The distinct labels in the rows of nonzero weight, over all the readers. Numeric labels are collected only
/// until they pass the limit of classes.
word_counts count_labels(const table& cells, const table_column& column, const vector<>& values) {
  if (column.is_text()) return column.counts;
  std::set<double> distinct;
  for (std::size_t i = 0; i < values.size() && distinct.size() <= most_classes; ++i)
    if (cells.has_weight(i) && !std::isnan(values(i))) distinct.insert(values(i));
  word_counts counts;
  for (const double value : distinct) counts[number_name(value)] = 1;
  return cells.readers().total(counts);
}

/// The sorted labels, each in its commonest spelling. With `are_codes`, numbers that are spelt differently
/// stay different labels.
std::vector<std::string> sorted_labels(const word_counts& counts, bool are_codes) {
  std::map<label_key, std::pair<std::size_t, std::string>> best;
  for (const auto& [text, count] : counts) {
    label_key key = key_of(text);
    if (are_codes && !std::get<bool>(key)) std::get<std::string>(key) = text;
    best[key] = std::max(best[key], std::pair(count, text));
  }
  std::vector<std::string> labels;
  labels.reserve(best.size());
  for (const auto& [key, label] : best) labels.push_back(label.second);
  return labels;
}

std::vector<std::vector<std::string>> split_by_positive(table& cells,
                                                        const std::vector<std::string>& labels) {
  std::vector<std::vector<std::string>> classes(2);
  const auto& positive = cells.options().positive;
  for (const std::string& wanted : positive) {
    if (std::ranges::count(labels, key_of(wanted), key_of) > 0) continue;
    std::string known;
    for (std::size_t k = 0; k < std::min<std::size_t>(labels.size(), 20); ++k)
      known += " " + in_quotes(labels[k]);
    cells.log.fail(
        diagnostic("{} names {}, but the labels are{}", option{"positive"}, in_quotes(wanted), known));
  }
  const auto names = [&](const std::string& wanted, const std::string& label) {
    return std::ranges::count(labels, wanted) > 0 ? wanted == label : key_of(wanted) == key_of(label);
  };
  for (const std::string& label : labels)
    classes[std::ranges::any_of(positive, [&](const std::string& wanted) { return names(wanted, label); })
                ? 1
                : 0]
        .push_back(label);
  if (classes[0].empty())
    cells.log.fail(diagnostic("{} names every label, which leaves a single class", option{"positive"}));
  return classes;
}

/// The labels of each class. If the labels cannot be classes, reports a fault and returns nothing.
std::vector<std::vector<std::string>> learn_classes(table& cells, const table_column& column,
                                                    const std::vector<std::string>& labels) {
  const option squared{"loss", "squared"};
  const auto refuse = [&](const diagnostic& problem, bool is_continuous = false) {
    const bool is_cured = is_continuous && !column.is_text() && cells.options().positive.empty();
    cells.log.report(diagnostic("the label, column {}, {}", column.number(), problem),
                     is_cured ? std::vector{squared} : std::vector<option>{});
    return std::vector<std::vector<std::string>>{};
  };
  if (labels.size() > most_classes)
    return refuse(diagnostic("has more than the limit of {} classes; give {} for a continuous label, or "
                             "choose another with {}",
                             most_classes, squared, option{"label"}),
                  true);
  if (labels.size() == 1)
    return refuse(
        diagnostic("has a single class, {}; choose another with {}", in_quotes(labels[0]), option{"label"}));
  if (!cells.options().positive.empty()) return split_by_positive(cells, labels);
  const auto is_fraction = [](const std::string& label) {
    return std::fmod(std::get<double>(key_of(label)), 1) != 0;
  };
  // Labels that look continuous are classes only if the options name a loss that suits them.
  const bool continuous =
      labels.size() > most_unasked_classes || (labels.size() > 10 && 2 * labels.size() > cells.all_rows) ||
      (labels.size() > 2 && !column.categorical && std::ranges::any_of(labels, is_fraction));
  const std::optional<loss_kind> loss = cells.options().loss;
  const bool asked_for = loss && suits_classes(*loss, labels.size());
  if (continuous && !asked_for)
    return refuse(
        diagnostic("has {} values in {} rows and looks continuous; give {}, or {} if they are classes, or "
                   "choose another with {}",
                   labels.size(), cells.all_rows, squared, option{"loss", "softmax"}, option{"label"}),
        true);
  if (labels.size() > 2 && loss && !asked_for)
    return refuse(diagnostic("has {} classes; give {} to make them two, or {}", labels.size(),
                             option{"positive"}, option{"loss", "softmax"}));
  std::vector<std::vector<std::string>> classes;
  classes.reserve(labels.size());
  for (const std::string& label : labels) classes.push_back({label});
  return classes;
}

void convert_weights(table& cells, dataset& data) {
  data.weights = zeros(cells.weights.size());
  std::ranges::copy(cells.weights, data.weights.data());
  const double least = cells.weights.empty() ? 0 : std::ranges::min(cells.weights);
  if (least < 0 || cells.all_rows == 0)
    cells.log.fail(fmt::format("the weights must not be negative or all zero, but one is {}", least));
}

/// When predicting, a target that training would refuse is a placeholder, and is left out of the scores.
void check_targets(table& cells, const table_column& column, const any_loss& loss, vector<>& values) {
  sighting unknown = column.words.count > 0 ? column.words : column.infinite;
  std::size_t too_low = 0;
  for (double& value : values.storage()) {
    if (!(value < loss.traits().least_label)) continue;
    if (!cells.schema())
      cells.log.fail(diagnostic("the label, column {}, has the value {}, but {} {} needs at least {}",
                                column.number(), value, option{"loss"}, loss.name(),
                                loss.traits().least_label));
    value = missing_cell;
    ++too_low;
  }
  cells.log.add_notice(unknown, "left {} out of the scores, as the label is not a number", "row");
  if (too_low > 0)
    cells.log.notices.push_back(fmt::format("left {} out of the scores, as the label is below {}",
                                            counted(too_low, "row"), loss.traits().least_label));
  if (!cells.schema() && !cells.options().positive.empty())
    cells.log.fail(diagnostic("{} makes classes, so it does not go with {} {}", option{"positive"},
                              option{"loss"}, loss.name()));
}

/// When predicting, an unknown label becomes missing. In training, only a row of weight zero can have an
/// unknown label, so class 0 will do.
void number_classes(table& cells, const table_column& column, const data_schema& schema, vector<>& values) {
  std::map<double, std::optional<std::size_t>> class_of_cell;
  sighting unknown;
  for (double& value : values.storage()) {
    if (std::isnan(value)) continue;
    const auto [known, is_new] = class_of_cell.try_emplace(value);
    if (is_new) known->second = schema.class_of(label_text(column, value));
    if (!known->second && cells.schema())
      unknown.note(column.levels[static_cast<std::size_t>(value)].line, label_text(column, value));
    value = known->second || !cells.schema() ? static_cast<double>(known->second.value_or(0)) : missing_cell;
  }
  cells.log.add_notice(unknown, "left {} out of the scores, as the label was not in the training data",
                       "row");
}

}  // namespace

void convert_labels(table& cells, dataset& data) {
  data_schema& schema = data.schema;
  vector<>& values = data.labels = zeros(cells.rows());
  values.fill(missing_cell);
  const table_column* column = cells.with_role(column_role::label);
  const table_column* weights = cells.with_role(column_role::weight);
  if (!column || column->is_faulty || (weights && weights->is_faulty)) return;
  convert_weights(cells, data);
  cells.store().for_each([&](std::size_t i, const double* row) { values(i) = row[column->slot]; });
  if (!cells.schema()) {
    schema.label = column->name;
    schema.label_position = cells.position(*column);
    schema.loss = cells.options().loss.value_or(loss_kind::logistic);
    schema.huber_delta = cells.options().huber_delta;
  }
  if (const any_loss loss = loss_of(schema); !loss.classifies()) {
    check_targets(cells, *column, loss, values);
    return;
  }
  if (!cells.schema()) {
    schema.classes = learn_classes(cells, *column,
                                   sorted_labels(count_labels(cells, *column, values), column->categorical));
    if (schema.classes.empty()) return;
    if (!cells.options().loss && schema.classes.size() > 2) schema.loss = loss_kind::softmax;
    for (const auto& [label, count] : column->counts)
      schema.literal_codes |= column->categorical && parse_number(label);
  }
  number_classes(cells, *column, schema, values);
}

void convert_offsets(table& cells, dataset& data) {
  const table_column* column = cells.with_role(column_role::offset);
  if (!column) return;
  if (const any_loss loss = loss_of(data.schema); loss.outputs(2) > 1)
    cells.log.fail(diagnostic("{} needs a loss with one margin, but {} has one for each class",
                              option{"offset"}, loss.name()));
  data.offsets = zeros(cells.rows());
  cells.store().for_each([&](std::size_t i, const double* row) { data.offsets(i) = row[column->slot]; });
  if (cells.schema()) return;
  data.schema.offset = column->name;
  data.schema.offset_position = cells.position(*column);
}

}  // namespace symsplit
