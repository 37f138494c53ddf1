/// Numbers as people and spreadsheets write them.
module;
#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <string_view>
module symsplit.io:numbers;
import :cells;

namespace symsplit {

/// The byte 0xa0 is the no-break space of Windows-1252.
std::string in_ascii(std::string_view text) {
  if (text.size() > 100 || std::ranges::all_of(text, [](unsigned char c) { return c < 0x80; }))
    return std::string(text);
  return replaced(replaced(replaced(text, {"−"}, "-"), {"’"}, "'"), {"\u00a0", "\u202f", "\u2009", "\xa0"},
                  " ");
}

/// Whether `gap` splits the digits into thousands, as in 1,234,567 or the Indian 12,34,567.
bool is_grouped(std::string_view whole, char gap) {
  const std::size_t first = whole.find(gap);
  if (first == 0 || first > 3 || whole[0] == '0') return false;
  const std::size_t length = gap == ',' && whole.substr(first + 1).find(gap) == 2 ? 2 : 3;
  for (whole.remove_prefix(first); whole.size() > 4; whole.remove_prefix(length + 1))
    if (whole[0] != gap || !parse_count(whole.substr(1, length))) return false;
  return whole.size() == 4 && whole[0] == gap && parse_count(whole.substr(1));
}

/// Parses a number whose decimal mark is `mark`. The other mark, a space or an apostrophe may separate
/// thousands.
std::optional<double> number_with(char mark, std::string_view cell) {
  std::string text = in_ascii(cell);
  const std::size_t sign = text.starts_with('-') || text.starts_with('+') ? 1 : 0;
  const std::string_view whole = std::string_view(text).substr(0, text.find(mark)).substr(sign);
  const std::string gaps{' ', '\'', mark == '.' ? ',' : '.'};
  if (text.find_first_of(gaps, sign + whole.size()) != std::string::npos) return std::nullopt;
  if (const std::size_t at = whole.find_first_of(gaps); at != std::string_view::npos) {
    const char gap = whole[at];
    if (!is_grouped(whole, gap)) return std::nullopt;
    std::erase(text, gap);
  }
  std::ranges::replace(text, mark, '.');
  return parse_number(text);
}

bool is_number(std::string_view cell) {
  return parse_number(cell) || number_with('.', cell) || number_with(',', cell);
}

/// Parses a number before the file's decimal mark is known. It takes either mark, and no thousands.
std::optional<double> number_with_either_mark(std::string_view cell) {
  return parse_number(replaced(cell, {","}, "."));
}

/// Two column names match if their keys are equal. A spreadsheet may save the name 410.0 as 410, or as 410,0.
label_key key_of_name(std::string_view name) {
  const auto value = number_with_either_mark(name);
  return value ? key_of(number_name(*value)) : key_of(name);
}

/// The name of a category that looks like a number. Its spelling counts: 3.1 and 3.10 differ, as do 7 and
/// 007. The exception is 1.0, which becomes 1, because programs write whole numbers either way.
std::string code_name(double value, std::string_view text) {
  const bool is_padded =
      text.find('.') != std::string_view::npos && value == std::round(value) && std::abs(value) < 1e15;
  return text.empty() || is_padded ? number_name(value) : std::string(text);
}

/// Whether a word in UTF-8 is a "disguised" number: one with units or odd punctuation, such as 12 34, $5,
/// (12) or 7%.
bool resembles_number(std::string_view word) {
  if (word.size() > 100) return false;
  const std::string text =
      replaced(replaced(in_ascii(word), {"–"}, "-"), {"€", "£", "¥", "₹", "₽", "₩", "¢", "°", "‰"}, "$");
  return std::ranges::any_of(text, is_digit) &&
         text.find_first_not_of("0123456789 \t,.'_$%()+", text.starts_with('-') ? 1 : 0) == std::string::npos;
}

}  // namespace symsplit
