// Gives a table's columns their names, and their roles: from the options, or by matching them to a schema.
module;
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io;
import :cells;
import :decoder;
import :diagnostic;
import :table;

namespace symsplit {

void table::name_columns(const std::vector<std::string>& names) {
  std::set<std::string_view> seen;
  for (std::size_t j = 0; j < columns.size(); ++j) {
    table_column& column = columns[j];
    column.place = j;
    const auto name = j < names.size() && !names[j].empty() ? to_utf8(names[j]) : column.number();
    if (!name) fail("the header is not text; is this a binary file?");
    column.name = *name;
    if (j == width_) {
      if (named_) column.name = "(label)";
    } else if (j < first_column_) {
      column.role = column_role::unused;
      column.name.clear();
    } else if (named_ && !seen.insert(column.name).second) {
      fail(diagnostic("two columns are named {}; rename one, or give {} if the first row is data",
                      in_quotes(column.name), option{"header", "false"}));
    }
  }
}

/// An exact match wins over one that differs in case.
table_column* table::find(std::string_view name) {
  if (const auto exact = std::ranges::find(columns, name, &table_column::name); exact != columns.end())
    return &*exact;
  table_column* found = nullptr;
  for (table_column& column : columns) {
    if (fold_case(column.name) != fold_case(trim(name))) continue;
    if (found)
      fail(fmt::format("{} could mean {} or {}", in_quotes(name), in_quotes(found->name),
                       in_quotes(column.name)));
    found = &column;
  }
  return found;
}

/// The # at the start of a header is kept only if the name is quoted, or is nothing else.
table_column* table::find_but_for_hash(std::string_view name) {
  const auto bare = [](std::string_view text) {
    return text.size() > 1 && text[0] == '#' ? trim(text.substr(1)) : text;
  };
  const auto found =
      std::ranges::find(columns, bare(name), [&](const table_column& column) { return bare(column.name); });
  return found == columns.end() ? nullptr : &*found;
}

table_column& table::require(std::string_view name, const option& asker) {
  if (table_column* column = find(name)) return *column;
  if (table_column* column = find_but_for_hash(name)) return *column;
  if (const auto position = parse_count(name); position && *position >= 1 && *position <= columns.size())
    return columns[*position - 1];
  std::string known = named_ ? "" : fmt::format(" numbered 1 to {}, with no header", columns.size());
  for (std::size_t j = 0; named_ && j < std::min<std::size_t>(columns.size(), 40); ++j)
    known += " " + in_quotes(columns[j].name);
  fail(diagnostic("{} names the column {}, but the columns are{}", asker, in_quotes(name), known));
}

void table::assign_roles() {
  for (const auto& name : options().drop) require(name, {"drop"}).role = column_role::unused;
  for (const auto& name : options().categorical) require(name, {"categorical"}).categorical = true;
  const auto claim = [&](table_column& column, column_role role, std::string_view what) {
    if (column.role != column_role::feature)
      fail(diagnostic("{} cannot be the {}, as it is dropped or has another use; see {}", describe(column),
                      what, option{"label"}));
    column.role = role;
  };
  if (!options().weights.empty())
    claim(require(options().weights, {"weights"}), column_role::weight, "weights");
  claim(options().label.empty() ? columns.back() : require(options().label, {"label"}), column_role::label,
        "label");
}

/// The options win over the column that the schema points to, if any.
void table::match_label(table_column* label) {
  if (!options().label.empty()) label = &require(options().label, {"label"});
  if (!options().labels.empty()) label = &columns.back();
  if (!label || label->rule) return;
  label->role = column_role::label;
  label->categorical = any_loss(schema()->loss).classifies();
}

void table::match_schema() {
  for (table_column& column : columns) column.role = column_role::unused;
  const bool by_name = named_ && schema()->named;
  const std::size_t own_columns = width_ - first_column_;
  const bool labelled = own_columns == schema()->file_columns;
  if (!by_name && !labelled && own_columns + 1 != schema()->file_columns)
    fail(fmt::format(
        "there are {} columns and no names to match; the model needs {}, or one fewer without the label",
        own_columns, schema()->file_columns));
  const auto at = [&](std::size_t position) {
    const bool shifted = !labelled && position > schema()->label_position;
    return &columns.at(first_column_ + position - std::size_t{shifted});
  };
  std::map<std::string_view, table_column*> exact;  // Keeps the matching of a wide file linear.
  for (table_column& column : columns) exact[column.name] = &column;
  for (const column_rule& rule : schema()->columns) {
    table_column* column = by_name ? exact[rule.name] : at(rule.position);
    if (!column) column = find(rule.name);
    if (!column) column = find_but_for_hash(rule.name);
    if (!column || column->rule)
      fail(fmt::format("the column {}, which the model needs, is missing", in_quotes(rule.name)));
    column->role = column_role::feature;
    column->rule = &rule;
    column->categorical = !rule.categories.empty();
  }
  table_column* label = by_name ? find(schema()->label) : nullptr;
  if (!by_name && labelled) label = at(schema()->label_position);
  match_label(label);
  if (!by_name && (named_ || schema()->named))
    notices.emplace_back("matched the columns by position, for want of names");
}

}  // namespace symsplit
