/// Files that were joined end to end repeat their header among the rows.
module;
#include <algorithm>
#include <bitset>
#include <cstddef>
#include <map>
#include <set>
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
  doubtful,  ///< It repeats the header, but could be data.
  repeat,
  reordered,  ///< It is the header, with the columns in another order.
};

/// It judges by the sample and the schema alone, so that all the readers of a file skip the same lines.
class header_watch {
 public:
  header_watch(const sample& top, const std::vector<std::string>& names,
               std::span<const table_column> columns)
      : top_(top), columns_(columns), splitter_(top.style()), names_(spelt_cells(names)) {
    for (const std::string& name : names_) {
      const std::string_view text = without_lead(name);
      first_words_.insert(first_word(text));
      if (!text.empty()) initials_.set(initial(text));
    }
  }

  /// It sees every record, so it turns most away by their first letter, and nearly all by their first word.
  inline header_likeness compare(std::string_view record) {
    const std::string_view text = without_lead(record);
    if (text.empty() || !initials_[initial(text)] || !first_words_.contains(first_word(text)))
      return header_likeness::none;
    const auto cells = splitter_.split(record, top_.width());
    const std::vector<std::string> spelt = spelt_cells(cells);
    if (!are_the_same_words(spelt, names_)) return header_likeness::none;
    const auto [known, is_new] = could_be_data_.try_emplace(std::string(record));
    if (is_new) known->second = could_be_data(cells);
    if (known->second) return spelt == names_ ? header_likeness::doubtful : header_likeness::none;
    return spelt == names_ ? header_likeness::repeat : header_likeness::reordered;
  }

 private:
  /// Numbers could. Words could if they all stand in columns of words, and one is a value of its column.
  bool could_be_data(std::span<const std::string_view> cells) const {
    if (std::ranges::none_of(cells, is_word)) return true;
    if (cells.size() < top_.width()) return false;
    const sample others = top_.without_rows_of(names_);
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

  inline bool is_between_words(char c) const {
    return is_blank(c) || c == top_.style().quote || c == top_.style().separator;
  }
  inline static std::size_t initial(std::string_view text) {
    return static_cast<unsigned char>(text[0]) | 0x20U;
  }
  inline std::string_view without_lead(std::string_view text) const {
    while (!text.empty() && is_between_words(text[0])) text.remove_prefix(1);
    return text;
  }
  std::string first_word(std::string_view text) const {
    return fold_case(
        {text.begin(), std::ranges::find_if(text, [this](char c) { return is_between_words(c); })});
  }

  const sample& top_;
  std::span<const table_column> columns_;
  cell_splitter splitter_;
  std::vector<std::string> names_;
  std::set<std::string> first_words_;
  std::bitset<256> initials_;
  std::map<std::string, bool> could_be_data_;  // For the records that were like the header.
};

}  // namespace symsplit
