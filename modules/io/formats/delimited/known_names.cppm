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
import :header_rules;
import :numbers;
import :sample;
import :schema;

namespace symsplit {

/// Which of a model's columns a row names.
struct name_evidence {
  std::vector<std::size_t> places;  ///< The positions of the cells that name a feature.
  std::size_t wanted = 0;           ///< The number of the model's feature columns.
  bool has_word = false;            ///< One of the cells at `places` is a word.
  bool has_label = false;           ///< A cell names the label, by a word that is no class.
  bool has_others = false;          ///< Some cell names nothing that the model knows.

  name_evidence(const std::vector<std::string>& cells, const data_schema* schema) {
    if (!schema || (!schema->named && std::ranges::none_of(cells, is_word))) return;
    std::multiset<label_key> features;
    for (const column_rule& rule : schema->columns) features.insert(key_of_name(rule.name));
    wanted = features.size();
    for (std::size_t j = 0; j < cells.size(); ++j) {
      const label_key key = key_of_name(cells[j]);
      if (features.extract(key)) {
        places.push_back(j);
        has_word |= is_word(cells[j]);
      } else if (key == key_of_name(schema->label)) {
        has_label = is_word(cells[j]) && !schema->class_of(cells[j]);
      } else if (!cells[j].empty() && key != key_of_name(schema->offset)) {
        has_others = true;
      }
    }
    // A model that is not `named` may have names from a comment. That could have been prose, so the names
    // count only if all of them match.
    if (!schema->named && !(has_word && spells_all())) *this = {{}, nullptr};
  }

  bool spells_all() const { return !places.empty() && places.size() == wanted; }

  /// Whether the row names the features. One matching word is enough. Numbers could be data, so all of them
  /// must match.
  bool spells_them() const { return has_word || spells_all(); }
  bool spells_most() const { return places.size() > 1 && places.size() > wanted - places.size(); }
};

/// Judges row i by the model's column names. Nothing if they do not decide. Names that are numbers can match
/// a row of data by chance.
std::optional<row_kind> judge_by_names(const sample& top, std::size_t i,
                                       const std::vector<std::string>& cells, const name_evidence& seen) {
  constexpr std::size_t telling = 3;  // Fewer matches of small numbers often occur by chance.
  if (seen.has_word || (seen.has_label && seen.spells_them())) return row_kind::header;
  if (!seen.spells_them() && !seen.spells_most()) return std::nullopt;
  if (std::set(cells.begin(), cells.end()).size() < cells.size()) return std::nullopt;
  const bool could_be_chance = std::ranges::all_of(seen.places, [&](std::size_t j) {
    return blends_in(cells[j], top.column_from(i + 1, j)) ||
           (seen.has_others && seen.places.size() < telling && is_small_whole_number(cells[j]));
  });
  if (!could_be_chance) return seen.spells_them() ? row_kind::header : row_kind::unclear;
  // Chance can explain the match. It leaves doubt only if the row holds all the names and nothing else.
  return seen.spells_them() && !seen.has_others ? std::optional(row_kind::unclear) : std::nullopt;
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
