// symsplit predict
module;
#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

/// One cell of CSV. A leading apostrophe keeps a spreadsheet from running text as a formula.
std::string csv_cell(std::string text) {
  if (text.find_first_of("=+-@\t\r") == 0 && !json::parse(text, nullptr, false).is_number())
    text.insert(0, "'");
  if (text.find_first_of("\",;\t\r\n") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

std::string to_csv(const table& rows) {
  std::string csv;
  for (const auto& row : rows)
    for (std::size_t j = 0; j < row.size(); ++j)
      csv.append(csv_cell(row[j])).append(j + 1 < row.size() ? "," : "\n");
  return csv;
}

/// Calls visit(i) for each row of the file, where i is its place in the data, or nothing if it was dropped.
void for_each_file_row(const dataset& data, const auto& visit) {
  for (std::size_t row = 0, kept = 0; row < data.labels.size() + data.dropped_rows.size(); ++row)
    visit(std::ranges::binary_search(data.dropped_rows, row) ? std::nullopt : std::optional(kept++));
}

/// The predictions as a table. A numeric prediction keeps all its digits, since in a value such as a
/// timestamp only the last ones differ.
table to_table(const dataset& data, const predictions& made, bool exact_probabilities) {
  const std::size_t classes = made.probabilities.shape(1);
  const auto text = [=](double value) {
    return exact_probabilities ? fmt::format("{}", value) : fmt::format("{:.6g}", value);
  };
  table rows{{"prediction"}};
  for (std::size_t k = 0; k < classes; ++k)
    rows[0].push_back(fmt::format("p({})", data.schema.class_name(k)));
  for_each_file_row(data, [&](std::optional<std::size_t> i) {
    auto& row = rows.emplace_back(classes + 1, "NA");
    if (!i) return;
    row[0] = !data.schema.classes.empty() ? data.schema.class_name(static_cast<std::size_t>(made.values(*i)))
                                          : fmt::format("{}", made.values(*i));
    for (std::size_t k = 0; k < classes; ++k) row[k + 1] = text(made.probabilities(*i, k));
  });
  return rows;
}

json to_json(const dataset& data, const predictions& made) {
  const json labels = class_labels(data.schema);
  json values;
  json probabilities;
  for_each_file_row(data, [&](std::optional<std::size_t> i) {
    values.emplace_back();
    probabilities.emplace_back();
    if (!i) return;
    values.back() =
        labels.empty() ? json(made.values(*i)) : labels[static_cast<std::size_t>(made.values(*i))];
    for (std::size_t k = 0; k < made.probabilities.shape(1); ++k)
      probabilities.back().push_back(made.probabilities(*i, k));
  });
  if (labels.empty()) return {{"predictions", values}};
  if (made.probabilities.shape(1) == 0) return {{"classes", labels}, {"predictions", values}};
  return {{"classes", labels}, {"predictions", values}, {"probabilities", probabilities}};
}

}  // namespace

int predict(const arguments& given) {
  check_files(given);
  const linear_model model = load_model(given.model);
  const dataset data = load_data(given, true, &model.schema);
  const predictions made = symsplit::predict(model, data);

  json report{{"rows", data.labels.size()}};
  table scores{{"rows", std::to_string(data.labels.size())}};
  for (const auto& [name, score] :
       {std::pair("accuracy", made.accuracy), {"loss", made.loss}, {"rmse", made.rmse}}) {
    if (!score) continue;
    report[name] = *score;
    scores.push_back({name, fmt::format("{:.6g}", *score)});
  }
  const auto save = [&] {
    if (!given.output.empty()) write_output(given, to_csv(to_table(data, made, true)));
  };
  save_then_print(save, [&] {
    if (given.json) {
      report.update(to_json(data, made));
      return print(report);
    }
    if (given.output.empty()) {
      print(to_table(data, made, false));
      put("\n");
    }
    print(scores, report_stream(given));
  });
  return 0;
}

}  // namespace cli
