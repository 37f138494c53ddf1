/// Files that were joined end to end repeat their header among the rows.
module;
#include <algorithm>
#include <bitset>
#include <cstddef>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:repeated_header;
import :cells;
import :records;

namespace symsplit {

/// In lower case, and without the empty ones, such as that above the row numbers.
std::vector<std::string> spelt_cells(const auto& cells) {
  std::vector<std::string> spelt;
  for (const std::string_view cell : cells)
    if (!cell.empty()) spelt.push_back(fold_case(cell));
  return spelt;
}

class header_watch {
 public:
  enum class likeness { none, same, reordered };

  header_watch(const std::vector<std::string>& names, dialect style)
      : style_(style), splitter_(style), width_(names.size()), names_(spelt_cells(names)) {
    for (const std::string& name : names_) {
      const std::string_view text = without_lead(name);
      first_words_.insert(first_word(text));
      if (!text.empty()) initials_.set(initial(text));
    }
  }

  /// It sees every record, so it turns most away by their first letter, and nearly all by their first word.
  inline likeness compare(std::string_view record) {
    const std::string_view text = without_lead(record);
    if (text.empty() || !initials_[initial(text)] || !first_words_.contains(first_word(text)))
      return likeness::none;
    const std::vector<std::string> cells = spelt_cells(splitter_.split(record, width_));
    if (cells == names_) return likeness::same;
    const bool is_reordered =
        std::multiset(cells.begin(), cells.end()) == std::multiset(names_.begin(), names_.end());
    return is_reordered ? likeness::reordered : likeness::none;
  }

 private:
  inline bool is_between_words(char c) const {
    return is_blank(c) || c == style_.quote || c == style_.separator;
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

  dialect style_;
  cell_splitter splitter_;
  std::size_t width_;
  std::vector<std::string> names_;
  std::set<std::string> first_words_;
  std::bitset<256> initials_;
};

}  // namespace symsplit
