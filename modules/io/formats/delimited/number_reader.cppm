/// Reads a file's numbers, whose decimal mark is a point or a comma. Most cells with a mark can be read only
/// one way, and so reveal the file's mark. A cell such as 1,200 can be read both ways. It is taken for a
/// decimal, unless other cells of its column show that the mark separates thousands. `finish` refuses it if
/// doubt remains.
module;
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:number_reader;
import :cells;
import :diagnostic;
import :numbers;
import :sample;
import :table;

namespace symsplit {

class number_reader {
 public:
  number_reader(table& cells, const sample& top, std::size_t first_line)
      : cells_(cells),
        separator_(top.style().separator),
        given_(cells.options().decimal),
        mark_(given_),
        columns_(top.width()) {
    for (const sample_row& row : top.rows())
      for (const table_column& column : cells.file_cells())
        if (row.line >= first_line && row.fits(top.width()) && column.takes_numbers() &&
            !cells.is_missing(row.cells[column.place]))
          learn(readings_of(row.cells[column.place]), column);
    if (!mark_ && separator_ == ',' && trained_mark() != ',') mark_ = '.';
  }

  std::optional<double> read(std::string_view text, const table_column& column, std::size_t line) {
    if (const auto value = parse_number(text);
        value && (mark_ == '.' || text.find('.') == std::string_view::npos))
      return value;
    const readings found = readings_of(text);
    if (found.point == found.comma) return found.point;
    learn(found, column);
    column_state& own = columns_[column.place];
    char mark = given_.value_or(own.mark.value_or(mark_.value_or('.')));
    if (found.point && found.comma && !given_ && !own.mark) {
      mark = text.find(',') != std::string_view::npos ? ',' : '.';
      (mark == ',' ? own.commas : own.points).note(line, text);
    }
    if (found.with(mark) && text.find(mark == ',' ? '.' : ',') != std::string_view::npos)
      cells_.decimal = mark;
    if (const auto value = found.with(mark)) return value;
    if (own.contrary.count == 0) own.contrary.note(line, text);
    return found.point ? found.point : found.comma;
  }

  /// The text of a category, with any decimal comma changed to a point.
  std::string as_code(std::string_view text) const {
    const std::string plain = in_ascii(text);
    return (given_ == ',' || (!given_ && separator_ != ',')) && !number_with('.', plain)
               ? replaced(plain, {","}, ".")
               : plain;
  }

  void finish() {
    // Another file of the same data may show the mark where this one does not.
    for (const char mark : {',', '.'})
      if (cells_.readers().total(mark_ == mark ? 1 : 0) > 0 && !mark_) mark_ = mark;
    if (separator_ == ',' && mark_ == ',' && !given_)
      cells_.log.notices.emplace_back("read quoted cells such as \"1,5\" as numbers with a decimal comma");
    for (const table_column& column : cells_.file_cells()) {
      const column_state& own = columns_[column.place];
      if (column.is_text()) continue;  // Its words are the greater fault.
      if (own.contrary.count > 0)
        cells_.log.report(
            own.contrary.line, column,
            diagnostic("{} is no number where the decimal mark is '{}'; correct it, or check {}",
                       in_quotes(own.contrary.text), mark_.value_or('.'), option{"decimal"}));
      else if (is_doubtful(',', own.commas, column))
        ask(',', own.commas, column);
      else if (is_doubtful('.', own.points, column))
        ask('.', own.points, column);
    }
  }

  /// The decimal mark for the fast path. While the mark is unknown or equals the separator, this is a
  /// carriage return, which no line holds.
  char settled_mark() const { return mark_ == separator_ ? '\r' : mark_.value_or('\r'); }
  bool uses_commas() const { return mark_ == ','; }

 private:
  struct readings {
    std::optional<double> point, comma;
    std::optional<double> with(char mark) const { return mark == '.' ? point : comma; }
  };

  struct column_state {
    std::optional<char> mark;
    sighting commas, points;  ///< Cells read as decimals, whose mark could separate thousands.
    sighting contrary;        ///< A cell that is a number only with the other mark.
  };

  std::optional<char> trained_mark() const {
    return cells_.schema() ? cells_.schema()->decimal : std::nullopt;
  }

  static readings readings_of(std::string_view text) {
    if (text.find_first_of("0123456789") == std::string_view::npos) return {};
    return {number_with('.', text), number_with(',', text)};
  }

  void learn(const readings& found, const table_column& column) {
    if (found.point.has_value() == found.comma.has_value()) return;
    const char shown = found.point ? '.' : ',';
    if (!mark_) mark_ = shown;
    if (mark_ == shown) columns_[column.place].mark = shown;
  }

  /// Whether to refuse cells such as 1,200, which were read with `mark` as their decimal mark. They are
  /// refused if the file or the model shows the other mark. Without such evidence, a point is accepted and a
  /// comma is refused. But if semicolons separate the cells, either is accepted unless the column also has
  /// other numbers.
  bool is_doubtful(char mark, const sighting& doubt, const table_column& column) const {
    if (doubt.count == 0 || mark_) return doubt.count > 0 && mark_ != mark;
    if (trained_mark().value_or(mark) != mark) return true;
    return separator_ == ';' ? doubt.count < column.numbers.count : mark == ',';
  }

  void ask(char mark, const sighting& doubt, const table_column& column) const {
    cells_.log.report(doubt.line, column,
                      diagnostic("the '{}' in {} could separate thousands or decimals; remove thousands "
                                 "separators, or give {} or {}",
                                 mark, in_quotes(doubt.text), option{"decimal", mark == ',' ? "','" : "'.'"},
                                 option{"decimal", mark == ',' ? "'.'" : "','"}));
  }

  table& cells_;
  char separator_;
  std::optional<char> given_, mark_;
  std::vector<column_state> columns_;
};

}  // namespace symsplit
