/// Files that were joined end to end repeat their header among the rows.
module;
#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:repeated_header;
import :cells;
import :columns;
import :records;
import :sample;

namespace symsplit {

enum class header_likeness {
  none,
  doubtful,  ///< The row has the header's cells, but could be data.
  repeat,
  reordered,  ///< The row is the header, with the columns in another order.
};

/// Finds rows that repeat the header. It uses only the sample and the schema, so that all the readers of a
/// file skip the same lines.
class header_watch {
 public:
  header_watch(const sample& top, const std::vector<std::string>& names,
               std::span<const table_column> columns)
      : top_(top), columns_(columns), splitter_(top.style()), names_(spelt_cells(names)) {
    letter_values_.fill(foreign);
    for (const std::string& name : names_)
      for (const unsigned char c : name)
        letter_values_[c | case_bit] = letter_values_[c & ~case_bit] = (c | case_bit) * (c | case_bit);
    for (const unsigned char c : {' ', '\t', top.style().quote, top.style().separator}) letter_values_[c] = 0;
    for (const std::string& name : names_) letter_sum_ += sum_of_letters(name);
  }

  inline header_likeness compare(std::string_view record) {
    if (names_.empty() || sum_of_letters(record) != letter_sum_) return header_likeness::none;
    const auto cells = splitter_.split(record, top_.width());
    const std::vector<std::string> spelt = spelt_cells(cells);
    if (!are_the_same_words(spelt, names_)) return header_likeness::none;
    const auto [known, is_new] = could_be_data_.try_emplace(std::string(record));
    if (is_new) known->second = could_be_data(cells);
    if (known->second) return header_likeness::doubtful;
    return spelt == names_ ? header_likeness::repeat : header_likeness::reordered;
  }

 private:
  bool could_be_data(std::span<const std::string_view> cells) const {
    if (cells.size() < top_.width()) return false;
    const sample others = top_.without_rows_of(names_);
    return std::ranges::any_of(cells, is_word) ? words_could_be_data(cells, others)
                                               : numbers_could_be_data(cells, others);
  }

  /// A row of numbers could be data if each is small and whole, or lies within the range of its column.
  bool numbers_could_be_data(std::span<const std::string_view> cells, const sample& others) const {
    return std::ranges::all_of(columns_, [&](const table_column& column) {
      const std::string_view cell = cells[column.place];
      return is_small_whole_number(cell) || number_range(others.column_from(0, column.place)).holds(cell);
    });
  }

  /// A row with words could be data if all of them are in columns of words, and at least one is a known value
  /// of its column.
  bool words_could_be_data(std::span<const std::string_view> cells, const sample& others) const {
    bool has_value = false;
    for (const table_column& column : columns_) {
      const std::string_view cell = cells[column.place];
      if (!is_word(cell)) continue;
      const auto values = others.column_from(0, column.place);
      if (is_numeric(values)) return false;
      has_value |= std::ranges::count(values, cell) > 0 ||
                   (column.rule && std::ranges::binary_search(column.rule->categories, cell));
    }
    return has_value;
  }

  /// A cheap hash that rules out most records before they are split. It ignores case, order and quotes. It
  /// stops at the first character that the header lacks, which in most rows is near the start.
  inline std::int64_t sum_of_letters(std::string_view text) const {
    std::int64_t sum = 0;
    for (const unsigned char c : text) {
      if (letter_values_[c] == foreign) break;
      sum += letter_values_[c];
    }
    return sum;
  }

  static constexpr int foreign = -1, case_bit = 0x20;

  const sample& top_;
  std::span<const table_column> columns_;
  cell_splitter splitter_;
  std::vector<std::string> names_;
  std::array<int, 256> letter_values_{};
  std::int64_t letter_sum_ = 0;
  std::map<std::string, bool> could_be_data_;  // Caches the answer for each record like the header.
};

}  // namespace symsplit
