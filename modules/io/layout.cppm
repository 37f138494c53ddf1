/// How a delimited file is laid out: its separator, title and header.
module;
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:layout;
import :cells;
import :dataset;
import :records;
import :source;

namespace symsplit {

struct delimited_layout {
  char separator = ',';
  std::size_t width = 1;
  std::size_t first_line = 0;      ///< Of the data.
  std::vector<std::string> names;  ///< Empty without a header.
  bool row_numbers = false;        ///< In the first column.
  std::vector<std::string> notices;
};

struct sample_row {
  std::size_t line;
  std::vector<std::string> cells;
  std::size_t filled;  ///< The number of cells, less empty ones at the end.

  bool fits(std::size_t width) const { return filled <= width && width <= cells.size(); }
};

bool is_number(std::string_view cell) { return parse_number(cell) || parse_comma_number(cell); }
bool is_word(std::string_view cell) { return !is_number(cell) && !is_missing(cell); }

/// The first records, cut by one separator.
class sample {
 public:
  sample(const std::vector<std::pair<std::string, std::size_t>>& records, char separator) {
    cell_splitter splitter(separator);
    const auto cut = [&](std::size_t width) {
      rows_.clear();
      for (const auto& [text, line] : records) {
        const auto cells = splitter.split(text, width);
        if (filled_cells(cells) > 0)
          rows_.push_back({line, {cells.begin(), cells.end()}, filled_cells(cells)});
      }
    };
    cut(0);
    for (const sample_row& row : rows_)
      if (std::pair(fitting(row.filled), row.filled) > std::pair(fitting(width_), width_))
        width_ = row.filled;
    cut(width_);
  }

  std::size_t width() const { return width_; }
  const std::vector<sample_row>& rows() const { return rows_; }

  /// Whether most rows are cut in several cells.
  bool is_cut() const {
    const auto cut = std::ranges::count_if(rows_, [](const sample_row& row) { return row.cells.size() > 1; });
    return 2 * static_cast<std::size_t>(cut) > rows_.size();
  }

  /// Column j of the rows after row i.
  std::vector<std::string_view> below(std::size_t i, std::size_t j) const {
    std::vector<std::string_view> cells;
    for (const sample_row& row : std::span(rows_).subspan(i + 1))
      if (row.fits(width_)) cells.emplace_back(row.cells[j]);
    return cells;
  }

  /// Whether these cells, in the place of row i, are a header. Nothing if that cannot be told.
  std::optional<bool> is_header(std::size_t i, std::span<const std::string> cells) const {
    std::size_t words = 0;    // Above numbers.
    std::size_t numbers = 0;  // Above numbers.
    std::size_t counting = 0;
    bool recurs = false;
    bool fractions = false;
    const std::size_t first = cells[0].empty() ? 1 : 0;
    for (std::size_t j = first; j < width_; ++j) {
      const auto column = below(i, j);
      const bool numeric = std::ranges::count_if(column, is_number) > std::ranges::count_if(column, is_word);
      words += numeric && is_word(cells[j]) ? 1 : 0;
      numbers += is_number(cells[j]) && (numeric || column.empty()) ? 1 : 0;
      counting += parse_count(cells[j]) == j - first ? 1 : 0;
      recurs |= !numeric && std::ranges::count(column, cells[j]) > 0;
      fractions |=
          numeric && !std::ranges::all_of(column, [](auto cell) { return parse_count(cell).has_value(); });
    }
    if (numbers == 0) return words > 0 || (!recurs && std::ranges::any_of(cells, is_word));
    // pandas names columns 0, 1, 2 … when they have no names.
    const bool numbered = counting == numbers && numbers >= 2 && !recurs;
    if (numbered && (words > 0 || first == 1 || numbers < width_) && fractions) return true;
    if (words > 0 || (numbered && numbers >= (fractions ? 3 : 5))) return std::nullopt;
    return false;
  }

 private:
  std::size_t fitting(std::size_t width) const {
    return static_cast<std::size_t>(
        std::ranges::count_if(rows_, [=](const sample_row& row) { return width > 0 && row.fits(width); }));
  }

  std::vector<sample_row> rows_;
  std::size_t width_ = 0;
};

/// Whether the first column is different in every row and never a fraction, as an index is.
bool looks_like_index(const std::vector<std::string_view>& column) {
  return std::set(column.begin(), column.end()).size() == column.size() &&
         std::ranges::all_of(column, [](auto cell) { return parse_count(cell) || is_word(cell); });
}

/// Row i's cells as a header would have them. R leaves out the name of its column of row names.
std::optional<std::vector<std::string>> as_header(const sample& top, std::size_t i) {
  auto cells = top.rows()[i].cells;
  if (!top.rows()[i].fits(top.width())) {
    const bool names_rows = top.rows()[i].filled + 1 == top.width() && top.width() > 2 && is_word(cells[0]) &&
                            looks_like_index(top.below(i, 0));
    if (!names_rows) return std::nullopt;
    cells.insert(cells.begin(), "");
  }
  cells.resize(top.width());
  return cells;
}

/// The number of rows that form a title. A lone phrase is one; more must have a header below it, or a short
/// first row would vanish.
std::size_t title_rows(const sample& top) {
  const auto& rows = top.rows();
  const auto is_title = [&](const sample_row& row) {
    return std::ranges::any_of(row.cells, is_word) &&
           (!row.fits(top.width()) || (row.filled == 1 && top.width() > 1));
  };
  std::size_t count = 0;
  while (count + 1 < rows.size() && is_title(rows[count])) ++count;
  if (const auto cells = as_header(top, count); cells && top.is_header(count, *cells) == true) return count;
  if (count > 0 && !rows[count - 1].fits(top.width()) && as_header(top, count - 1)) return count - 1;
  const auto lone = std::ranges::find_if(rows, [](const sample_row& row) { return row.cells.size() > 1; });
  return std::min(count, static_cast<std::size_t>(lone - rows.begin()));
}

delimited_layout detect_layout(source& in, const read_options& options, const data_schema* schema) {
  auto records = in.look_ahead([&] {
    std::vector<std::pair<std::string, std::size_t>> first;
    record_reader reader(in);
    std::size_t bytes = 0;
    for (std::optional<text_line> record;
         first.size() < 200 && (bytes < 1 << 18 || first.size() < 5) && (record = reader.next());)
      if (!is_comment(record->text)) bytes += first.emplace_back(record->text, record->number).first.size();
    return first;
  });
  std::string candidates = "\t;,| ";
  if (!records.empty()) {
    std::string hint = records[0].first;
    std::erase(hint, '"');
    if (hint.size() >= 5 && fold_case(hint).starts_with("sep=") &&
        hint.find_first_not_of(hint[4], 4) == std::string::npos) {
      candidates = hint.substr(4, 1);
      records.erase(records.begin());
    }
  }
  if (options.separator) candidates = *options.separator;
  const auto chosen = std::ranges::find_if(candidates, [&](char c) { return sample(records, c).is_cut(); });

  delimited_layout layout;
  layout.separator = chosen == candidates.end() ? candidates[candidates.size() / 2] : *chosen;
  const sample top(records, layout.separator);
  if (top.rows().empty()) in.fail("the file has no data");
  layout.width = top.width();
  const std::size_t first = title_rows(top);
  layout.first_line = top.rows()[first].line;
  if (first > 0) layout.notices.push_back(fmt::format("skipped the title above line {}", layout.first_line));

  const auto cells = as_header(top, first);
  if (!cells) return layout;  // The reader will report the row's length.
  const auto is_known = [&](const column_rule& rule) {
    return is_word(rule.name) && std::ranges::count(*cells, fold_case(rule.name), fold_case) > 0;
  };
  auto header = options.header;
  if (!header && schema && schema->named && std::ranges::any_of(schema->columns, is_known)) header = true;
  if (!header) header = top.is_header(first, *cells);
  if (!header) in.fail(layout.first_line, "this row could be a header or data; give --header or --no-header");
  if (!*header) return layout;

  layout.names = *cells;
  layout.row_numbers = (layout.names[0].empty() || layout.names[0] == "Unnamed: 0") && layout.width > 1 &&
                       looks_like_index(top.below(first, 0));
  if (layout.row_numbers)
    layout.notices.emplace_back("dropped the unnamed first column, which numbers the rows");
  ++layout.first_line;
  return layout;
}

}  // namespace symsplit
