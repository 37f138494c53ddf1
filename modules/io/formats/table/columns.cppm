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
  std::size_t index = 0;      ///< The place in the first of several files. Options use this position.
  bool is_named = false;      ///< The name comes from a header.
  bool is_apart = false;      ///< The column is the label, read from a file of its own.
  bool goes_by_name = false;  ///< Advice must give the name, as the position would be ambiguous.

  column_role role = column_role::feature;
  bool categorical = false;  ///< Declared to hold categories, so its numbers are categories too.
  bool is_faulty = false;
  std::size_t slot = 0;  ///< The place in a stored row.
  const column_rule* rule = nullptr;

  sighting numbers, words, missing;
  /// Faulty cells: numbers such as $5, infinities, and words beyond the limit of categories.
  sighting disguised, infinite, surplus;
  std::map<std::string, std::size_t, std::less<>> codes;  ///< The code of each word, as the file spells it.
  std::vector<sighting> levels;                           ///< The word of each code, in UTF-8.
  /// How often each word occurs in the rows of nonzero weight, over all the readers.
  word_counts counts;
  std::size_t all_numbers = 0, all_words = 0;  ///< Over all the readers' rows.

  bool is_text() const { return !levels.empty() || !counts.empty(); }
  bool takes_numbers() const { return role != column_role::unused && !categorical; }

  // How messages refer to the column.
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
