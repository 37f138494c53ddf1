/// The first rows of a delimited file, cut into cells. The file's layout is detected from them.
module;
#include <algorithm>
#include <cmath>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io:sample;
import :cells;
import :numbers;
import :records;
import :source;

namespace symsplit {

// A cell is a number, a missing value or a word.
bool is_whole_number(std::string_view cell) { return parse_count(cell).has_value(); }
bool is_word(std::string_view cell) { return !is_number(cell) && !is_missing(cell); }

bool is_numeric(const std::vector<std::string_view>& column) {
  return std::ranges::count_if(column, is_number) > std::ranges::count_if(column, is_word);
}

/// Judges by value, so 1.0 counts. Such numbers are common in data, but pandas also uses them as default
/// column names.
bool is_small_whole_number(std::string_view cell) {
  constexpr double small = 100;
  const double value = parse_number(cell).value_or(small);
  return std::abs(value) < small && value == std::round(value);
}

/// Whether a number that matches a column's name could just as well be a value of `column`. In a column of
/// fractions, 1.0 could be a value, but 1 looks like a name.
bool blends_in(std::string_view cell, const std::vector<std::string_view>& column) {
  if (std::ranges::count(column, cell) > 0) return true;
  const auto is_fraction = [](std::string_view other) {
    return is_number(other) && !is_whole_number(other.substr(other.starts_with('-') ? 1 : 0));
  };
  return is_small_whole_number(cell) && (is_fraction(cell) || std::ranges::none_of(column, is_fraction));
}

/// The least and the greatest of a column's numbers.
struct number_range {
  double least = HUGE_VAL, greatest = -HUGE_VAL;

  explicit number_range(const std::vector<std::string_view>& column) {
    for (const std::string_view cell : column) {
      least = std::fmin(least, value_of(cell));
      greatest = std::fmax(greatest, value_of(cell));
    }
  }

  bool holds(std::string_view cell) const { return least <= value_of(cell) && value_of(cell) <= greatest; }

  /// Whether the cell is a number that lies outside the range by many times its width.
  bool is_far_from(std::string_view cell) const {
    constexpr double widths = 3;  // Even the first of a few sorted or skewed values is seldom so far out.
    const double gap = std::max(least - value_of(cell), value_of(cell) - greatest);
    return least < greatest && gap > widths * (greatest - least);
  }

 private:
  static double value_of(std::string_view cell) {
    return number_with_either_mark(cell).value_or(missing_cell);
  }
};

/// A row in the form in which headers are compared: in lower case, and without empty cells, such as the one
/// above the row numbers.
std::vector<std::string> spelt_cells(const auto& cells) {
  std::vector<std::string> spelt;
  for (const std::string_view cell : cells)
    if (!cell.empty()) spelt.push_back(fold_case(cell));
  return spelt;
}

/// Ignores the order.
bool are_the_same_words(const std::vector<std::string>& a, const std::vector<std::string>& b) {
  return a.size() == b.size() && std::multiset(a.begin(), a.end()) == std::multiset(b.begin(), b.end());
}

struct sample_row {
  std::size_t line;
  std::vector<std::string> cells;
  std::size_t filled;  ///< The number of cells, less empty ones at the end.
  std::vector<bool> quoted;

  /// Whether it has this many cells, give or take empty ones at the end.
  bool fits(std::size_t width) const { return filled <= width && width <= cells.size(); }
};

/// The first 200 records, not counting comments and blank lines. Sampling stops early at 256 KiB, once there
/// are five records. The source is rewound afterwards.
class sample {
 public:
  using record_list = std::vector<std::pair<std::string, std::size_t>>;

  sample(source& in, dialect style) : style_(style) {
    const auto records = in.look_ahead([&] { return first_records(in); });
    cut(records);
    width_ = commonest_width();
    cut(records);  // A comment at a row's end can be told only once the width is known.
  }

  dialect style() const { return style_; }
  /// The last few comments above the first row, and their lines.
  const record_list& top_comments() const { return top_comments_; }
  std::size_t width() const { return width_; }
  const std::vector<sample_row>& rows() const { return rows_; }

  /// Column j of the rows from row i on that fit the width.
  std::vector<std::string_view> column_from(std::size_t i, std::size_t j) const {
    std::vector<std::string_view> cells;
    for (const sample_row& row : std::span(rows_).subspan(i))
      if (row.fits(width_)) cells.emplace_back(row.cells[j]);
    return cells;
  }

  /// Whether every row has a blank line after it, as when lines end in CR CR LF.
  bool is_double_spaced() const {
    const auto are_adjacent = [](const sample_row& a, const sample_row& b) { return b.line == a.line + 1; };
    return rows_.size() > 2 && std::ranges::adjacent_find(rows_, are_adjacent) == rows_.end();
  }

  /// A copy of the sample without the rows, from row i on, whose `spelt_cells` are these words in any order.
  sample without_rows_of(const std::vector<std::string>& words, std::size_t i = 0) const {
    sample rest = *this;
    const auto is_copy = [&](const sample_row& row) {
      return are_the_same_words(spelt_cells(row.cells), words);
    };
    rest.rows_.erase(
        std::remove_if(rest.rows_.begin() + static_cast<std::ptrdiff_t>(i), rest.rows_.end(), is_copy),
        rest.rows_.end());
    return rest;
  }
  sample without_copies_of(std::size_t i) const {
    return without_rows_of(spelt_cells(rows_[i].cells), i + 1);
  }

 private:
  record_list first_records(source& in) {
    constexpr std::size_t most_comments = 4;  // Enough for names above units, a rule and a note.
    record_list records;
    record_reader reader(in, style_);
    for (std::size_t bytes = 0; records.size() < 200 && (bytes < 1 << 18 || records.size() < 5);) {
      const auto record = reader.next();
      if (!record) break;
      if (!style_.is_comment(record->text))
        bytes += records.emplace_back(record->text, record->number).first.size();
      else if (records.empty())
        top_comments_.emplace_back(record->text, record->number);
      if (top_comments_.size() > most_comments) top_comments_.erase(top_comments_.begin());
    }
    return records;
  }

  void cut(const record_list& records) {
    cell_splitter splitter(style_);
    rows_.clear();
    for (const auto& [text, line] : records) {
      const auto cells = splitter.split(text, width_);
      if (filled_cells(cells) > 0)
        rows_.push_back({line, {cells.begin(), cells.end()}, filled_cells(cells), splitter.quoted()});
    }
  }

  /// The width that most rows fit, and the greater of two that tie.
  std::size_t commonest_width() const {
    std::pair<std::ptrdiff_t, std::size_t> best;
    for (const sample_row& candidate : rows_) {
      const auto fits = [&](const sample_row& row) { return row.fits(candidate.filled); };
      best = std::max(best, {std::ranges::count_if(rows_, fits), candidate.filled});
    }
    return best.second;
  }

  dialect style_;
  record_list top_comments_;
  std::vector<sample_row> rows_;
  std::size_t width_ = 0;
};

}  // namespace symsplit
