// Gives a table's columns their names, and their roles: from the options, or by matching them to a schema.
module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
import :numbers;
import :table;

namespace symsplit {
namespace {

void name_columns(table& cells, const table_shape& shape) {
  const bool is_named = !shape.names.empty();
  std::set<std::string_view> seen;
  for (std::size_t j = 0; table_column& column : cells.columns) {
    column.place = j++;
    column.is_named = is_named;
    column.is_apart = column.place == shape.width;
    const std::string_view given =
        column.place < shape.names.size() ? shape.names[column.place] : std::string_view();
    const auto refuse = [&](const diagnostic& problem) {
      cells.log.fail(diagnostic("the header {}", problem));
    };
    column.name = given.empty() ? column.number() : cells.log.decoded(given, refuse);
    if (column.is_apart) {
      if (is_named) column.name = "(label)";
    } else if (column.place == 0 && shape.row_numbers) {
      column.role = column_role::unused;
      column.name.clear();
    } else if (is_named && !seen.insert(column.name).second) {
      cells.log.fail(diagnostic("two columns are named {}; rename one, or give {} if the first row is data",
                                in_quotes(column.name), option{"header", "false"}));
    }
  }
}

/// Call this once the columns are in their final order.
void number_columns(table& cells) {
  std::set<std::string_view> names;
  for (const table_column& column : cells.columns) names.insert(column.name);
  for (std::size_t j = 0; table_column& column : cells.columns) {
    column.index = j++;
    const std::string number = std::to_string(j);
    const bool has_moved = column.index != column.place && column.name.find(',') == std::string::npos;
    column.goes_by_name =
        !cells.has_shared_positions || has_moved || (column.name != number && names.contains(number));
  }
}

/// An exact match wins over one that differs in case.
table_column* find_column(table& cells, std::string_view name) {
  const auto exact = std::ranges::find(cells.columns, name, &table_column::name);
  if (exact != cells.columns.end()) return &*exact;
  table_column* found = nullptr;
  for (table_column& column : cells.columns) {
    if (fold_case(column.name) != fold_case(trim(name))) continue;
    if (found)
      cells.log.fail(fmt::format("{} could mean {} or {}", in_quotes(name), in_quotes(found->name),
                                 in_quotes(column.name)));
    found = &column;
  }
  return found;
}

/// Finds a column, ignoring a leading # in either name. Reading a header drops its leading # unless the name
/// is quoted or is just #, so two files may differ in this.
table_column* find_but_for_hash(table& cells, std::string_view name) {
  const auto bare = [](std::string_view text) {
    return text.size() > 1 && text[0] == '#' ? trim(text.substr(1)) : text;
  };
  const auto found = std::ranges::find(cells.columns, bare(name),
                                       [&](const table_column& column) { return bare(column.name); });
  return found == cells.columns.end() ? nullptr : &*found;
}

/// The column that an option names.
table_column& require_column(table& cells, std::string_view name, const option& asker) {
  std::vector<table_column>& columns = cells.columns;
  if (table_column* column = find_column(cells, name)) return *column;
  if (table_column* column = find_but_for_hash(cells, name)) return *column;
  if (const auto position = parse_count(name); position && *position >= 1 && *position <= columns.size()) {
    if (cells.has_shared_positions) return columns[*position - 1];
    cells.log.fail(
        diagnostic("{} must name its column, as only some of the files start with row numbers", asker));
  }
  cells.log.fail(diagnostic("{} names the column {}, but {}", asker, in_quotes(name), list_columns(cells)));
}

void assign_roles(table& cells) {
  const read_options& options = cells.options();
  for (const auto& name : options.drop) require_column(cells, name, {"drop"}).role = column_role::unused;
  for (const auto& name : options.categorical)
    require_column(cells, name, {"categorical"}).categorical = true;
  const auto claim = [&](const std::string& name, column_role role, const option& asker) {
    constexpr std::array uses{"dropped", "a feature", "the label", "the weights", "the offset"};  // By role.
    table_column& column = name.empty() ? cells.columns.back() : require_column(cells, name, asker);
    if (column.role != column_role::feature)
      cells.log.fail(diagnostic("{} cannot be {}, as it is {}; choose another with {}", column.title(),
                                uses.at(static_cast<std::size_t>(role)),
                                uses.at(static_cast<std::size_t>(column.role)), asker));
    column.role = role;
  };
  if (!options.weights.empty()) claim(options.weights, column_role::weight, {"weights"});
  if (!options.offset.empty()) claim(options.offset, column_role::offset, {"offset"});
  claim(options.label, column_role::label, {"label"});
}

/// Marks the label column. `label` is the column that the schema points to, or null. The options override it.
void match_label(table& cells, table_column* label) {
  if (!cells.options().label.empty()) label = &require_column(cells, cells.options().label, {"label"});
  if (!cells.options().labels.empty()) label = &cells.columns.back();
  if (!label || label->role != column_role::unused) return;
  label->role = column_role::label;
  label->categorical = any_loss(cells.schema()->loss).classifies();
}

/// Finds the columns of the training file in a later one: by name if both have names, and else by position.
/// Names that could be prose are used only if the later file has them all, in other places.
class column_matcher {
 public:
  /// `extra` is a column that the training file did not have, or null.
  column_matcher(table& cells, const table_shape& shape, const table_column* extra)
      : cells_(cells), schema_(*cells.schema()) {
    for (table_column& column : cells.data_columns()) {
      if (cells.named()) exact_[column.name] = &column;
      if (&column != extra && !column.is_apart) in_order_.push_back(&column);
    }
    by_name_ = schema_.named ? cells.named() : shape.has_models_names && !are_names_in_place();
    if (by_name_ || shape.has_models_names) return;
    if (!has_a_known_width())
      cells.log.fail(fmt::format(
          "there are {} columns and no names to match; the model needs {}, or one fewer without the label",
          in_order_.size(), schema_.file_columns));
    if (cells.named() || schema_.named)
      cells.log.notices.emplace_back(
          "matched the columns by position, as this file or the training file has no header");
  }

  table_column& take(const std::string& name, std::size_t position, column_role role) {
    table_column* column = by_name_ ? named(name) : at(position);
    if (!column || column->role != column_role::unused)
      cells_.log.fail(fmt::format("the column {}, which the model needs{}, is missing; {}", in_quotes(name),
                                  role == column_role::offset ? " as its offset" : "", list_columns(cells_)));
    column->role = role;
    return *column;
  }

  table_column* label() { return by_name_ ? find_column(cells_, schema_.label) : label_by_position(); }

 private:
  bool is_labelled() const { return in_order_.size() == schema_.file_columns; }
  bool has_a_known_width() const { return is_labelled() || in_order_.size() + 1 == schema_.file_columns; }

  /// The label and the offset may have other names, but their own names must not be elsewhere.
  bool are_names_in_place() {
    const auto has_moved = [&](const std::string& name, const table_column* place) {
      const table_column* found = named(name);
      return found && found != place;
    };
    const auto is_in_place = [&](const column_rule& rule) { return named(rule.name) == at(rule.position); };
    return has_a_known_width() && std::ranges::all_of(schema_.columns, is_in_place) &&
           !has_moved(schema_.label, label_by_position()) &&
           (schema_.offset.empty() || !has_moved(schema_.offset, at(schema_.offset_position)));
  }

  table_column* label_by_position() const { return is_labelled() ? at(schema_.label_position) : nullptr; }

  table_column* at(std::size_t position) const {
    return in_order_.at(!is_labelled() && position > schema_.label_position ? position - 1 : position);
  }

  table_column* named(const std::string& name) {
    table_column* column = exact_[name];
    if (!column) column = find_column(cells_, name);
    if (!column) column = find_but_for_hash(cells_, name);
    if (column) return column;
    const auto by_value = std::ranges::find(in_order_, key_of_name(name),
                                            [](const table_column* each) { return key_of_name(each->name); });
    return by_value == in_order_.end() ? nullptr : *by_value;
  }

  table& cells_;
  const data_schema& schema_;
  bool by_name_ = false;
  std::map<std::string_view, table_column*> exact_;  // Avoids a quadratic search in a wide file.
  std::vector<table_column*> in_order_;
};

void match_schema(table& cells, const table_shape& shape, const data_schema& schema) {
  for (table_column& column : cells.columns) column.role = column_role::unused;
  const std::string& asked = cells.options().offset;
  table_column* const offset = asked.empty() ? nullptr : &require_column(cells, asked, {"offset"});
  column_matcher matcher(cells, shape, schema.offset.empty() ? offset : nullptr);
  for (const column_rule& rule : schema.columns) {
    table_column& column = matcher.take(rule.name, rule.position, column_role::feature);
    column.rule = &rule;
    column.categorical = !rule.categories.empty();
  }
  if (offset && offset->rule)
    cells.log.fail(
        diagnostic("{} names {}, which is a feature of the model", option{"offset"}, offset->title()));
  if (offset)
    offset->role = column_role::offset;
  else if (!schema.offset.empty())
    matcher.take(schema.offset, schema.offset_position, column_role::offset);
  match_label(cells, matcher.label());
}

}  // namespace

std::string list_columns(const table& cells) {
  constexpr std::size_t most_shown = 40;
  const std::size_t count = cells.columns.size();
  if (!cells.named()) return fmt::format("the columns are numbered 1 to {}, with no header", count);
  std::string list = "the columns are";
  for (std::size_t j = 0; j < std::min(count, most_shown); ++j)
    if (!cells.columns[j].name.empty()) list += " " + in_quotes(cells.columns[j].name);
  return count > most_shown ? list + " and more" : list;
}

table start_table(std::string file, const reading& asked, const table_shape& shape) {
  table cells(std::move(file), asked, shape);
  name_columns(cells, shape);
  align_with_first_file(cells);
  number_columns(cells);
  if (asked.schema)
    match_schema(cells, shape, *asked.schema);
  else
    assign_roles(cells);
  cells.allot_slots();
  return cells;
}

}  // namespace symsplit
