module;
#include <algorithm>
#include <compare>
#include <optional>
#include <string>
#include <tuple>
#include <vector>
module symsplit.io;
import :cells;

namespace symsplit {

any_loss loss_of(const data_schema& schema) {
  return schema.loss == loss_kind::huber ? any_loss(huber_loss(schema.huber_delta)) : any_loss(schema.loss);
}

bool is_one_hot(const column_rule& rule, const data_schema& schema) {
  return !rule.categories.empty() && schema.categories == category_coding::one_hot;
}

bool suits_classes(const any_loss& loss, std::size_t classes) {
  if (!loss.classifies()) return classes == 0;
  return classes == 2 || (classes > 2 && loss.outputs(classes) == classes);
}

std::size_t data_schema::features() const {
  std::size_t count = sparse_columns;
  for (const column_rule& rule : columns) count += is_one_hot(rule, *this) ? rule.categories.size() : 1;
  return count;
}

std::vector<std::string> data_schema::feature_names(std::size_t most) const {
  std::vector<std::string> names;
  names.reserve(std::min(most, features()));
  for (std::size_t j = 0; j < std::min(most, sparse_columns); ++j)
    names.push_back(std::to_string((kept_columns.empty() ? j : kept_columns.at(j)) + index_base));
  for (const column_rule& rule : columns) {
    if (names.size() >= most) break;
    if (is_one_hot(rule, *this))
      for (const std::string& category : rule.categories) names.push_back(rule.name + "=" + category);
    else
      names.push_back(rule.name);
  }
  names.resize(std::min(most, names.size()));
  return names;
}

std::string data_schema::class_name(std::size_t k) const {
  std::string name;
  for (const std::string& member : classes.at(k)) name.append(name.empty() ? "" : "|").append(member);
  return name;
}

std::optional<std::size_t> data_schema::class_of(const std::string& text) const {
  for (std::size_t k = 0; k < classes.size(); ++k)
    if (std::ranges::count(classes[k], text) > 0) return k;
  const label_key key = key_of(text);
  for (std::size_t k = 0; k < classes.size(); ++k)
    if (std::ranges::count(classes[k], key, key_of) > 0) return k;
  return std::nullopt;
}

}  // namespace symsplit
