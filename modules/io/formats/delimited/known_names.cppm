/// What a model's names and categories show about the first row of a later file.
module;
#include <algorithm>
#include <cstddef>
#include <optional>
#include <set>
#include <string>
#include <vector>
module symsplit.io:known_names;
import :cells;
import :numbers;
import :sample;
import :schema;

namespace symsplit {

enum class row_kind { header, data, unclear };

/// How many of a model's columns a row names.
struct name_evidence {
  std::size_t words = 0, found = 0, wanted = 0;

  name_evidence(const std::vector<std::string>& names, const data_schema* schema) {
    if (!schema || !schema->named) return;
    std::set<label_key> keys;
    for (const std::string& name : names) keys.insert(key_of_name(name));
    wanted = schema->columns.size();
    for (const column_rule& rule : schema->columns) {
      if (!keys.contains(key_of_name(rule.name))) continue;
      ++found;
      words += is_word(rule.name) ? 1 : 0;
    }
  }

  /// One word is enough. Numbers could be data, so it takes them all.
  bool spells_them() const { return words > 0 || (found > 0 && found == wanted); }
  bool spells_most() const { return found > 1 && found > wanted - found; }
};

/// Whether data could hold these numbers by chance. Each must come again below, or be a small whole number
/// above whole numbers.
bool could_be_chance(const sample& top, std::size_t i, const std::vector<std::string>& names) {
  constexpr std::size_t small = 100;
  for (std::size_t j = 0; j < names.size(); ++j) {
    const auto column = top.column_from(i + 1, j);
    const bool blends_in =
        parse_count(names[j]).value_or(small) < small && std::ranges::all_of(column, is_whole_number);
    if (!blends_in && std::ranges::count(column, names[j]) == 0) return false;
  }
  return true;
}

/// What the model's names show about row i, if anything.
std::optional<row_kind> judge_by_names(const sample& top, std::size_t i,
                                       const std::vector<std::string>& names, const name_evidence& seen) {
  if (seen.words > 0) return row_kind::header;
  if (std::set(names.begin(), names.end()).size() < names.size()) return std::nullopt;
  if (seen.spells_them()) return could_be_chance(top, i, names) ? row_kind::unclear : row_kind::header;
  const bool stands_out = i + 1 < top.rows().size() && !could_be_chance(top, i, names);
  return seen.spells_most() && stands_out ? std::optional(row_kind::unclear) : std::nullopt;
}

bool holds_a_known_word(const std::vector<std::string>& cells, const data_schema& schema) {
  const auto is_known = [&](const std::string& cell) {
    const auto has_it = [&](const column_rule& rule) {
      return std::ranges::binary_search(rule.categories, cell);
    };
    return is_word(cell) && (schema.class_of(cell) || std::ranges::any_of(schema.columns, has_it));
  };
  return std::ranges::any_of(cells, is_known);
}

}  // namespace symsplit
