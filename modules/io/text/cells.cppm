/// What the text of one cell means. Nothing here depends on the locale.
module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <initializer_list>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
module symsplit.io:cells;

namespace symsplit {

constexpr double missing_cell = std::numeric_limits<double>::quiet_NaN();

constexpr std::string_view byte_order_mark = "\xef\xbb\xbf";  ///< In UTF-8.

constexpr bool is_blank(char c) { return c == ' ' || c == '\t'; }
constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }

inline std::string_view trim(std::string_view text) {
  constexpr std::string_view no_break = "\xc2\xa0";
  while (!text.empty() && (is_blank(text.front()) || text.starts_with(no_break)))
    text.remove_prefix(is_blank(text.front()) ? 1 : 2);
  while (!text.empty() && (is_blank(text.back()) || text.ends_with(no_break)))
    text.remove_suffix(is_blank(text.back()) ? 1 : 2);
  return text;
}

/// Removes the first blank-separated token from `rest`, and returns it.
inline std::string_view next_token(std::string_view& rest) {
  rest = trim(rest);
  const auto token =
      rest.substr(0, static_cast<std::size_t>(std::ranges::find_if(rest, is_blank) - rest.begin()));
  rest.remove_prefix(token.size());
  return token;
}

std::string replaced(std::string_view text, std::initializer_list<std::string_view> olds,
                     std::string_view by) {
  std::string result(text);
  for (const std::string_view old : olds)
    for (std::size_t at = 0; (at = result.find(old, at)) != std::string::npos; at += by.size())
      result.replace(at, old.size(), by);
  return result;
}

std::string with_plain_spaces(std::string_view word) { return replaced(word, {"\u00a0"}, " "); }

/// In lower case, for the letters of ASCII and Latin-1.
std::string fold_case(std::string_view text) {
  std::string folded(text);
  for (char previous = 0; char& c : folded) {
    const auto byte = static_cast<unsigned char>(c);
    if ((c >= 'A' && c <= 'Z') || (previous == '\xc3' && byte >= 0x80 && byte <= 0x9e && byte != 0x97))
      c = static_cast<char>(c + 0x20);
    previous = c;
  }
  return folded;
}

/// Parses a number whose decimal mark is a point. The result may be infinite or NaN.
inline std::optional<double> parse_number(std::string_view text) {
  if (text.size() > 1 && text[0] == '+' && text[1] != '-') text.remove_prefix(1);
  double value = 0;
  const char* const last = std::to_address(text.end());
  const auto [end, error] = std::from_chars(std::to_address(text.begin()), last, value);
  if (end != last || error == std::errc::invalid_argument) return std::nullopt;
  if (error == std::errc{}) return value;
  const std::size_t exponent = text.find_first_of("eE");
  const bool tiny = exponent == std::string_view::npos ? text.find('.') < text.find_first_of("123456789")
                                                       : text[exponent + 1] == '-';
  return tiny ? 0 : std::numeric_limits<double>::infinity();
}

std::optional<std::size_t> parse_count(std::string_view text) {
  std::size_t value = 0;
  const char* const last = std::to_address(text.end());
  const auto [end, error] = std::from_chars(std::to_address(text.begin()), last, value);
  return error == std::errc{} && end == last ? std::optional(value) : std::nullopt;
}

/// The canonical spelling of a number that serves as a label or a category.
std::string number_name(double value) { return fmt::format("{}", value + 0.0); }

/// Two labels are the same if their keys are equal. Numbers sort first, by value. Words follow, ignoring
/// case.
using label_key = std::tuple<bool, double, std::string>;

label_key key_of(std::string_view label) {
  const auto number = parse_number(trim(label));
  return number && std::isfinite(*number) ? label_key(false, *number, "")
                                          : label_key(true, 0, fold_case(with_plain_spaces(trim(label))));
}

/// Such as #DIV/0!, #NAME?, #N/A, Err:502 or ####, in any language.
bool is_spreadsheet_error(std::string_view text) {
  if (text.starts_with("Err:")) return parse_count(text.substr(4)).has_value();
  if (text.size() < 3 || text[0] != '#') return false;
  constexpr std::array<std::string_view, 8> unmarked{"#N/A", "#NA",  "#NV",  "#N/D",
                                                     "#N/B", "#Н/Д", "#YOK", "#GETTING_DATA"};
  const auto is_prose = [](char c) { return is_blank(c) || (c >= 'a' && c <= 'z'); };
  return ((text.ends_with('!') || text.ends_with('?')) && std::ranges::none_of(text, is_prose)) ||
         std::ranges::count(unmarked, text) > 0 || text.find_first_not_of('#') == std::string_view::npos;
}

bool is_missing(std::string_view text) {
  constexpr std::array<std::string_view, 8> spellings{"", "?", "na", "n/a", "nan", "null", "#n/a", "<na>"};
  return (text.size() <= 4 && std::ranges::count(spellings, fold_case(text)) > 0) ||
         is_spreadsheet_error(text);
}

/// "1 row", "2 rows"
std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

/// The start of a user's text in quotes, safe to print on a terminal.
std::string in_quotes(std::string_view text) {
  std::size_t size = std::min<std::size_t>(text.size(), 60);
  while (size > 0 && size < text.size() && (text[size] & 0xc0) == 0x80) --size;
  std::string shown(text.substr(0, size));
  std::ranges::replace_if(shown, [](unsigned char c) { return c < ' ' || c == 0x7f; }, '?');
  return fmt::format("'{}{}'", shown, size < text.size() ? "..." : "");
}

}  // namespace symsplit
