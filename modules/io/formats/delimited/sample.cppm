/// The top of a delimited file, cut into cells: the evidence from which its layout is told.
module;
#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io:sample;
import :records;
import :source;

namespace symsplit {

struct sample_record {
  std::string text;
  std::size_t line;
};

/// Up to 200 records that are not comments, and no more than five once they pass 256 KiB. The source will
/// give them again.
std::vector<sample_record> first_records(source& in) {
  return in.look_ahead([&] {
    std::vector<sample_record> records;
    record_reader reader(in);
    for (std::size_t bytes = 0; records.size() < 200 && (bytes < 1 << 18 || records.size() < 5);) {
      const auto record = reader.next();
      if (!record) break;
      if (is_comment(record->text)) continue;
      records.push_back({std::string(record->text), record->number});
      bytes += record->text.size();
    }
    return records;
  });
}

struct sample_row {
  std::size_t line;
  std::vector<std::string> cells;
  std::size_t filled;  ///< The number of cells, less empty ones at the end.

  /// Whether it has this many cells, give or take empty ones at the end.
  bool fits(std::size_t width) const { return filled <= width && width <= cells.size(); }
};

/// Records cut by one separator, without those whose cells are all empty.
class sample {
 public:
  sample(const std::vector<sample_record>& records, char separator) {
    cut(records, separator);
    width_ = commonest_width();
    cut(records, separator);  // A comment at a row's end can be told only once the width is known.
  }

  std::size_t width() const { return width_; }
  const std::vector<sample_row>& rows() const { return rows_; }

  /// Column j of the rows after row i that fit the width.
  std::vector<std::string_view> below(std::size_t i, std::size_t j) const {
    std::vector<std::string_view> cells;
    for (const sample_row& row : std::span(rows_).subspan(i + 1))
      if (row.fits(width_)) cells.emplace_back(row.cells[j]);
    return cells;
  }

 private:
  void cut(const std::vector<sample_record>& records, char separator) {
    cell_splitter splitter(separator);
    rows_.clear();
    for (const auto& [text, line] : records) {
      const auto cells = splitter.split(text, width_);
      if (filled_cells(cells) > 0) rows_.push_back({line, {cells.begin(), cells.end()}, filled_cells(cells)});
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

  std::vector<sample_row> rows_;
  std::size_t width_ = 0;
};

}  // namespace symsplit
