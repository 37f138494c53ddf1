// Prints a fit's result.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

/// x as a JSON list, or as one list for each class. A column that the model left out is written as `filling`.
/// The text is built directly, since there can be millions of those.
std::string as_json(const vector<>& x, const data_schema& schema, std::size_t outputs,
                    const char* filling = "0.0,") {
  const std::size_t width = x.size() / outputs;
  std::string text;
  for (std::size_t k = 0; k < outputs; ++k) {
    text += '[';
    for (std::size_t j = 0, column = 0; j < width; ++j, ++column) {
      for (; j < schema.kept_columns.size() && column < schema.kept_columns[j]; ++column) text += filling;
      text += json(x(k * width + j)).dump() + (j + 1 < width ? ',' : ']');
    }
    if (k + 1 < outputs) text += ',';
  }
  return outputs == 1 ? text : '[' + text + ']';
}

table summary_of(const json& report) {
  table summary;
  for (const auto& [key, value] : report.items()) {
    if (value.is_string()) summary.push_back({key, value.get<std::string>()});
    if (value.is_number() || value.is_boolean())
      summary.push_back(
          {key, value.is_number_float() ? fmt::format("{:.9g}", value.get<double>()) : value.dump()});
  }
  summary.emplace_back();
  return summary;
}

/// Whether the ordering scales the steps. If so, it affects the run even with a single batch.
bool scales_steps(const std::string& name) {
  return std::ranges::any_of(named_orderings(), [&](const any_ordering& ordering) {
    return ordering.name() == name && ordering.traits().cubes_cancel;
  });
}

/// The settings that had no effect. The table omits them, but the JSON has fixed keys.
std::vector<std::string> unused_settings(const arguments& given, const json& report) {
  if (!given.step && !report.at("svrg")) return {"ordering", "svrg", "friction", "batch_size"};
  std::vector<std::string> unused;
  if (given.step && !uses_friction(report.at("method"))) unused.emplace_back("friction");
  if (report.at("batch_size") >= report.at("rows") && !scales_steps(report.at("ordering")))
    unused.emplace_back("ordering");
  return unused;
}

std::string error_text(double error) {
  if (std::isnan(error)) return "-";
  return std::isinf(error) ? "undetermined" : fmt::format("{:.6g}", error);
}

void print_coefficients(const data_schema& schema, const vector<>& x, const vector<>& errors,
                        std::size_t outputs, std::FILE* to) {
  put("coefficients in the units of the file's columns\n", to);
  const std::size_t width = x.size() / outputs;
  constexpr std::size_t most_shown = 100;
  auto names = schema.feature_names(most_shown);
  names.resize(std::min(width, most_shown), "(intercept)");
  table rows{{"column"}};
  for (std::size_t k = 0; k < outputs; ++k) {
    rows[0].push_back(outputs == 1 ? " coefficient" : " " + schema.class_name(k));
    if (errors.size() > 0) rows[0].emplace_back("standard error");
  }
  for (std::size_t j = 0; j < names.size(); ++j) {
    rows.push_back({names[j]});
    for (std::size_t k = 0; k < outputs; ++k) {
      rows.back().push_back(fmt::format("{: .12g}", x(k * width + j)));
      if (errors.size() > 0) rows.back().push_back(error_text(errors(k * width + j)));
    }
  }
  print(rows, to);
  if (names.size() < width)
    put(fmt::format("and {} more; --json and --output give all\n", width - names.size()), to);
}

}  // namespace

void print_fit(const arguments& given, const json& report, const linear_model& model, const vector<>& errors,
               std::size_t outputs, std::FILE* to) {
  const vector<> original = original_coefficients(model);
  if (!given.json) {
    json shown{{"loss", std::string(any_loss(model.schema.loss).name())}};
    shown.update(report);
    for (const std::string& key : unused_settings(given, report)) shown.erase(key);
    print(summary_of(shown), to);
    print_coefficients(model.schema, original, errors, outputs, to);
    return;
  }
  std::string text = report.dump(-1, ' ', false, json::error_handler_t::replace);
  text.pop_back();
  put(fmt::format("{},\"coefficients\":{}", text, as_json(model.coefficients, model.schema, outputs)), to);
  if (errors.size() > 0)
    put(fmt::format(",\"standard_errors\":{}", as_json(errors, model.schema, outputs, "null,")), to);
  put(fmt::format(",\"original_coefficients\":{}}}\n", as_json(original, model.schema, outputs)), to);
}

}  // namespace cli
