/// The fast path of delimited text. Nearly all rows are plain: free of quotes and comments, with the right
/// number of cells, most of them simple numbers. All threads parse the buffered lines on that guess; a line
/// that turns out otherwise is left to the general code.
module;
#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "kernels/threads.hpp"
module symsplit.io:plain_rows;
import :cells;
import :source;

namespace symsplit {

/// Parses a finite number at `next` and returns its end, or else `next`. A line feed must follow at some
/// point. Up to 15 digits and their power of ten are exact doubles, so one division rounds correctly
/// (Clinger, 1990).
inline const char* parse_simple_number(const char* next, const char* end, char mark, double& value) {
  static constexpr std::array<double, 16> powers{1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  static constexpr std::array signs{1.0, -1.0};
  const int negative = *next == '-' ? 1 : 0;  // Signs are random, so they must not be branched on.
  const char* const first = next + negative;
  const char* at = first;
  std::uint64_t digits = 0;
  for (; is_digit(*at); ++at) digits = 10 * digits + (*at - '0');
  const char* const point = at;
  if (*at == mark)
    for (++at; is_digit(*at); ++at) digits = 10 * digits + (*at - '0');
  if (point == first) return next;
  if (at - first <= 15 && (*at | 0x20) != 'e') {
    value = static_cast<double>(static_cast<std::int64_t>(digits)) /
            powers[at - point - (at > point ? 1 : 0)] * signs[negative];
    return at;
  }
  if (mark != '.') return next;
  const auto [stop, error] = std::from_chars(next, end, value);
  return error == std::errc{} ? stop : next;
}

class plain_rows {
 public:
  /// Each cell's number, or else NaN and its text.
  struct row {
    const double* values = nullptr;
    const std::string_view* texts = nullptr;
  };

  plain_rows(char separator, std::size_t width) : separator_(separator), width_(width) {}

  /// The row of the line that `in` gave last, or nulls if it is not plain. Numbers with a decimal mark are
  /// parsed only if it is `mark`.
  row find(const source& in, std::size_t line, char mark) {
    if (line >= first_line_ + lines_.size()) parse_from(in, line, mark);
    const std::size_t k = line - first_line_;
    return plain_[k] != 0 ? row{&values_[k * width_], &texts_[k * width_]} : row{};
  }

 private:
  void parse_from(const source& in, std::size_t line, char mark) {
    first_line_ = line;
    lines_.clear();
    std::string_view text = in.buffered_from_last_line();
    for (std::size_t end = 0;
         lines_.size() * width_ < 1 << 17 && (end = text.find('\n')) != std::string_view::npos;
         text.remove_prefix(end + 1))
      lines_.push_back(text.substr(0, end));
    plain_.resize(lines_.size());
    values_.resize(std::max(values_.size(), lines_.size() * width_));
    texts_.resize(values_.size());
    const std::size_t parts = 1 + lines_.size() * width_ / 8192;
    kernels::parallel_for(parts, [&](std::size_t p) {
      for (std::size_t k = lines_.size() * p / parts; k < lines_.size() * (p + 1) / parts; ++k)
        plain_[k] = parse_line(k, mark) ? 1 : 0;
    });
  }

  bool parse_line(std::size_t k, char mark) {
    const char* next = std::to_address(lines_[k].begin());
    const char* const end = std::to_address(lines_[k].end());
    for (std::size_t j = k * width_, last = j + width_ - 1;; ++j) {
      const char* stop = parse_simple_number(next, end, mark, values_[j]);
      if (stop == next || (*stop != separator_ && stop != end)) {
        const std::string_view rest(next, end);
        const auto cell = rest.substr(0, rest.find(separator_));
        values_[j] = missing_cell;
        texts_[j] = trim(cell);
        if (cell.find_first_of("\"#\t") != std::string_view::npos ||
            (texts_[j].empty() && (j == last || separator_ == ' ')))
          return false;
        stop = next + cell.size();
      }
      if (stop == end || j == last) return stop == end && j == last;
      next = stop + 1;
    }
  }

  char separator_;
  std::size_t width_, first_line_ = 0;
  std::vector<std::string_view> lines_, texts_;
  std::vector<double> values_;
  std::vector<char> plain_;
};

}  // namespace symsplit
