module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <fstream>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.io;
import :json;

namespace symsplit {
namespace {

constexpr stored_format model_format{.kind = "model", .version = 3};

// In the order of the enumerations.
constexpr std::array<std::string_view, 3> intercepts{"free", "penalized", "none"};
constexpr std::array<std::string_view, 2> codings{"one-hot", "ordinal"};

template <class Enum>
Enum named(const auto& names, const json& content, const char* key) {
  const auto found = std::ranges::find(names, content.at(key).get<std::string>());
  if (found == names.end()) throw std::invalid_argument(fmt::format("its {} is unknown", key));
  return static_cast<Enum>(found - names.begin());
}

std::string_view name_of(const auto& names, auto value) { return names.at(static_cast<std::size_t>(value)); }

loss_kind loss_in(const json& content) {
  const auto name = content.at("loss").get<std::string>();
  for (const loss_kind kind : built_in_losses())
    if (any_loss(kind).name() == name) return kind;
  throw std::invalid_argument("its loss is unknown");
}

linear_model unpack(const json& content) {
  linear_model model{.intercept = named<intercept_kind>(intercepts, content, "intercept"),
                     .l2 = content.at("l2").get<double>(),
                     .coefficients = to_vector(content.at("coefficients"))};
  data_schema& schema = model.schema;
  schema.loss = loss_in(content);
  if (schema.loss == loss_kind::huber) content.at("huber_delta").get_to(schema.huber_delta);
  schema.categories = named<category_coding>(codings, content, "categories");
  content.at("classes").get_to(schema.classes);
  content.at("label").at("name").get_to(schema.label);
  schema.label_position = stored_format::count(content.at("label").at("position"));
  content.at("named").get_to(schema.named);
  schema.file_columns = stored_format::count(content.at("file_columns"));
  for (const json& column : content.at("columns")) {
    column_rule& rule = schema.columns.emplace_back();
    column.at("name").get_to(rule.name);
    rule.position = stored_format::count(column.at("position"));
    column.at("categories").get_to(rule.categories);
    column.at("center").get_to(rule.center);
    column.at("scale").get_to(rule.scale);
    column.at("fill").get_to(rule.fill);
  }
  if (content.contains("sparse")) {
    const json& sparse = content.at("sparse");
    schema.sparse = true;
    schema.sparse_columns = stored_format::count(sparse.at("columns"));
    schema.index_base = stored_format::count(sparse.at("index_base"));
    sparse.at("scales").get_to(schema.sparse_scales);
    for (const json& column : sparse.value("kept", json::array())) {
      if (stored_format::count(column) > UINT32_MAX)
        throw std::invalid_argument("a kept column is out of range");
      schema.kept_columns.push_back(column.get<std::uint32_t>());
    }
  }
  if (content.contains("missing_values"))
    schema.missing_values = content.at("missing_values").get<std::vector<std::string>>();
  if (content.contains("decimal")) schema.decimal = content.at("decimal") == "," ? ',' : '.';
  schema.literal_codes = content.value("literal_codes", false);
  schema.weighted_labels = content.value("weighted_labels", false);
  if (content.contains("offset")) {
    content.at("offset").at("name").get_to(schema.offset);
    schema.offset_position = stored_format::count(content.at("offset").at("position"));
    if (schema.offset.empty()) throw std::invalid_argument("its offset has no name");
  }
  check_model(model);
  return model;
}

/// A model is written in the oldest version that holds it, so that older releases can read it too.
std::size_t least_version(const data_schema& schema) {
  if (!schema.offset.empty()) return 3;
  return schema.missing_values || schema.decimal || schema.literal_codes || schema.weighted_labels ||
                 !schema.kept_columns.empty()
             ? 2
             : 1;
}

}  // namespace

std::string to_string(const linear_model& model) {
  check_model(model);
  const data_schema& schema = model.schema;
  json content{{"loss", std::string(any_loss(schema.loss).name())},
               {"intercept", name_of(intercepts, model.intercept)},
               {"categories", name_of(codings, schema.categories)},
               {"l2", model.l2},
               {"classes", schema.classes},
               {"label", {{"name", schema.label}, {"position", schema.label_position}}},
               {"named", schema.named},
               {"file_columns", schema.file_columns},
               {"columns", json::array()},
               {"coefficients", to_array(model.coefficients)}};
  for (const column_rule& rule : schema.columns)
    content["columns"].push_back({{"name", rule.name},
                                  {"position", rule.position},
                                  {"categories", rule.categories},
                                  {"center", rule.center},
                                  {"scale", rule.scale},
                                  {"fill", rule.fill}});
  if (schema.loss == loss_kind::huber) content["huber_delta"] = schema.huber_delta;
  if (schema.sparse)
    content["sparse"] = {{"columns", schema.sparse_columns},
                         {"index_base", schema.index_base},
                         {"scales", schema.sparse_scales}};
  if (schema.missing_values) content["missing_values"] = *schema.missing_values;
  if (schema.decimal) content["decimal"] = std::string(1, *schema.decimal);
  if (schema.literal_codes) content["literal_codes"] = true;
  if (schema.weighted_labels) content["weighted_labels"] = true;
  if (!schema.kept_columns.empty()) content["sparse"]["kept"] = schema.kept_columns;
  if (!schema.offset.empty())
    content["offset"] = {{"name", schema.offset}, {"position", schema.offset_position}};
  return stored_format{model_format.kind, least_version(schema)}.text(std::move(content));
}

void save_model(const std::string& path, const linear_model& model) { write_file(path, to_string(model)); }

linear_model load_model(std::istream& stream, const std::string& name) {
  return model_format.read(stream, name, unpack);
}

linear_model load_model(const std::string& path) {
  std::ifstream file = open_file(path);
  return load_model(file, path);
}

}  // namespace symsplit
