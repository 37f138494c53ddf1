/// What is known about one column of a file.
module;
#include <fmt/format.h>

#include <cstddef>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:columns;
import :cells;
import :diagnostic;
import :schema;
import :sharing;

namespace symsplit {

/// The first cell of some kind in a column, and how many there are.
struct sighting {
  std::size_t count = 0;
  std::size_t line = 0;
  std::string text;

  inline void note(std::size_t at, std::string_view cell) {
    if (count++ > 0) return;
    line = at;
    text = cell;
  }
};

constexpr std::size_t most_categories = 10'000;

enum class column_role { unused, feature, label, weight, offset };

struct table_column {
  std::string name;
  std::size_t place = 0;      ///< In the file, from 0.
  std::size_t index = 0;      ///< In the first of several files, by which options count.
  bool is_named = false;      ///< By a header.
  bool is_apart = false;      ///< It is the label, from a file of its own.
  bool goes_by_name = false;  ///< In an option, its number would mean another column, or seem to.

  column_role role = column_role::feature;
  bool categorical = false;  ///< By choice, so numbers in it are categories too.
  bool is_faulty = false;
  std::size_t slot = 0;  ///< In a stored row.
  const column_rule* rule = nullptr;

  sighting numbers, words, missing;
  sighting disguised, infinite, surplus;  ///< Faults. The last are the words beyond the limit of categories.
  std::map<std::string, std::size_t, std::less<>> codes;  ///< Of each word as the file spells it.
  std::vector<sighting> levels;                           ///< By code, in UTF-8.
  word_counts counts;                          ///< Of the words, over all the readers' rows that have weight.
  std::size_t all_numbers = 0, all_words = 0;  ///< Over all the readers' rows.

  bool is_text() const { return !levels.empty() || !counts.empty(); }
  bool takes_numbers() const { return role != column_role::unused && !categorical; }

  // As messages give it.
  std::string number() const { return std::to_string(place + 1); }
  std::string title() const {
    if (is_apart) return "the label";
    return is_named ? fmt::format("column {} ({})", number(), in_quotes(name)) : "column " + number();
  }
  option as_option(const char* field) const {
    return {field, goes_by_name ? name : std::to_string(index + 1)};
  }
};

}  // namespace symsplit
