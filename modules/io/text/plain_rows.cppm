/// The fast path for delimited text. Nearly all rows are plain: they have the right number of cells, no
/// comment, and no quotes except round a whole cell. All threads parse the buffered lines as if they were
/// plain, straight into the caller's rows, while one thread fetches the next chunk. Any other line is left to
/// the general code.
module;
#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit.io:plain_rows;
import :cells;
import :records;
import :source;

namespace symsplit {

/// Parses a finite number at `next` and returns its end, or `next` on failure. The text must end in a line
/// feed. An integer of up to 15 digits and its power of ten are exact doubles, so one division rounds
/// correctly (Clinger, 1990).
inline const char* parse_simple_number(const char* next, const char* end, char mark, double& value) {
  static constexpr std::array<double, 16> powers{1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  static constexpr std::array signs{1.0, -1.0};
  const int negative = *next == '-' ? 1 : 0;  // A branch on the sign would often be mispredicted.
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
  /// Where a column goes in a stored row. An unused column has no slot. Without `takes_numbers`, only the
  /// cell's text is kept.
  struct target {
    std::size_t slot = nowhere;
    bool takes_numbers = false;
  };

  /// For each slot, a number. Where a cell was not parsed, the value is NaN and `texts` has the cell.
  struct row {
    const double* values = nullptr;
    const std::string_view* texts = nullptr;  ///< Null if all are numbers.
  };

  /// `room(n)` gives space for n rows of `slots` numbers.
  plain_rows(dialect style, std::vector<target> columns, std::size_t slots,
             std::function<double*(std::size_t)> room)
      : style_(style), columns_(std::move(columns)), slots_(slots), room_(std::move(room)) {}

  /// The parsed row for the line that `in` returned last. Both pointers are null if the line is not plain.
  /// `mark` is the only decimal mark that is accepted.
  row find(source& in, std::size_t line, char mark) {
    if (line >= first_line_ + lines_.size()) parse_from(in, line, mark);
    const std::size_t k = line - first_line_;
    if (kinds_[k] == kind::other) return {};
    return {values_ + k * slots_, kinds_[k] == kind::mixed ? &texts_[k * slots_] : nullptr};
  }

 private:
  enum class kind : char { other, mixed, numbers };

  void parse_from(source& in, std::size_t line, char mark) {
    first_line_ = line;
    lines_.clear();
    std::string_view text = in.buffered_from_last_line();
    for (std::size_t end = 0; lines_.size() * columns_.size() < 1 << 17 && (end = text.find('\n')) != nowhere;
         text.remove_prefix(end + 1))
      lines_.push_back(text.substr(0, end));
    kinds_.resize(lines_.size());
    values_ = room_(lines_.size());
    texts_.resize(std::max(texts_.size(), lines_.size() * slots_));
    const std::size_t parts = 1 + lines_.size() * columns_.size() / 2048;
    kernels::parallel_for(parts + 1, [&](std::size_t p) {
      if (p == 0) return in.read_ahead();
      for (std::size_t k = lines_.size() * (p - 1) / parts; k < lines_.size() * p / parts; ++k)
        kinds_[k] = parse_line(k, mark);
    });
  }

  kind parse_line(std::size_t k, char mark) {
    const char* next = std::to_address(lines_[k].begin());
    const char* const end = std::to_address(lines_[k].end());
    double* const values = values_ + k * slots_;
    const char separator = style_.separator;
    kind found = kind::numbers;
    for (const target *column = columns_.data(), *last = &columns_.back();; ++column) {
      const char* stop =
          column->takes_numbers ? parse_simple_number(next, end, mark, values[column->slot]) : next;
      if (stop == next || (*stop != separator && stop != end)) {
        stop = std::find(next, end, separator);
        std::string_view cell(next, stop);
        if (!is_plain(cell) || (cell.empty() && (column == last || separator == ' '))) return kind::other;
        if (column->slot != nowhere) {
          values[column->slot] = missing_cell;
          texts_[k * slots_ + column->slot] = cell;
          found = kind::mixed;
        }
      }
      if (stop == end || column == last) return stop == end && column == last ? found : kind::other;
      next = stop + 1;
    }
  }

  /// Also trims and unquotes the cell.
  bool is_plain(std::string_view& cell) const {
    if (cell.starts_with(byte_order_mark)) return false;
    if (cell.size() > 1 && cell.front() == style_.quote && cell.back() == style_.quote)
      cell = cell.substr(1, cell.size() - 2);
    if (std::ranges::any_of(cell, [this](char c) { return c == style_.quote || c == '#' || c == '\t'; }))
      return false;
    cell = trim(cell);
    return true;
  }

  dialect style_;
  std::vector<target> columns_;
  std::size_t slots_, first_line_ = 0;
  std::function<double*(std::size_t)> room_;
  std::vector<std::string_view> lines_, texts_;
  double* values_ = nullptr;
  std::vector<kind> kinds_;
};

}  // namespace symsplit
