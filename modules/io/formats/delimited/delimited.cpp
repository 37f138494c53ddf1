// Reads delimited text.
module;
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>
module symsplit.io;
import :cells;
import :complaint;
import :layout;
import :plain_rows;
import :records;
import :source;
import :table;

namespace symsplit {
namespace {

/// Reads numbers with a decimal point or comma, and refuses a file in which that mark could group thousands.
class number_reader {
 public:
  number_reader(table& cells, char separator)
      : cells_(cells),
        given_(cells.options().decimal),
        separator_(separator),
        doubts_(cells.columns.size()) {}

  inline std::optional<double> read(std::string_view text, const table_column& column, std::size_t line) {
    auto value = parse_number(text);
    if (value && separator_ == ',' && given_ != ',') return value;
    const bool comma = !value;
    if (comma && (given_ ? given_ == ',' : separator_ != ',')) value = parse_comma_number(text);
    if (value && !column.categorical) note(text, comma ? ',' : '.', column, line);
    return value;
  }

  void finish() const {
    if (given_ || certain_) return;
    for (const table_column& column : cells_.columns) {
      const sighting& doubt = doubts_[column.place];
      const bool beside_whole_numbers = doubt.count < column.numbers.count;
      if (doubt.count > 0 && (separator_ == ';' ? beside_whole_numbers : mark_ == ','))
        cells_.fail(doubt.line, column,
                    complaint("the '{}' in {} could separate thousands or decimals; remove it, or give {}",
                              mark_, in_quotes(doubt.text), option{"decimal", mark_ == ',' ? "','" : "'.'"}));
    }
  }

  /// The decimal mark, once it needs no more watching. Until then, a carriage return, which no line holds.
  char settled_mark() const {
    if (separator_ == ',') return given_ == ',' ? '\r' : '.';
    return certain_ ? mark_ : '\r';
  }

  bool uses_commas() const { return mark_ == ','; }

 private:
  inline void note(std::string_view text, char mark, const table_column& column, std::size_t line) {
    if (certain_ && mark == mark_) return;
    const std::size_t at = text.find(mark);
    if (at == std::string_view::npos) return;
    if (mark_ == 0) mark_ = given_.value_or(mark);
    if (mark != mark_)
      cells_.fail(
          line, column,
          complaint("{} has a '{}' where the decimal mark is '{}'; remove thousands separators, or check {}",
                    in_quotes(text), mark, mark_, option{"decimal"}));
    if (could_be_grouped(text, at))
      doubts_[column.place].note(line, text);
    else
      certain_ = true;
  }

  table& cells_;
  std::optional<char> given_;
  char separator_;
  char mark_ = 0;
  bool certain_ = false;
  std::vector<sighting> doubts_;
};

/// A guess about the header rests on the first rows. The whole file may contradict it.
void confirm_header_guess(table& cells, const delimited_layout& layout) {
  bool any_text = false;
  bool any_numbers = false;
  bool all_unique = true;
  for (const table_column& column : cells.columns) {
    any_numbers |= column.numbers.count > 0;
    if (!column.is_text() || column.categorical) continue;
    any_text = true;
    all_unique &= column.levels[0].count == 1 && column.levels[0].line == layout.first_line &&
                  2 * column.levels.size() < cells.rows();
  }
  if (layout.names.empty() && any_text && all_unique && cells.rows() >= 10)
    cells.fail(complaint("the words of line {} appear nowhere else, so it could be a header; {}",
                         layout.first_line, ask_about_header()));
  for (const table_column& column : cells.columns)
    if (const auto again = column.codes.find(column.name);
        !layout.names.empty() && !any_numbers && again != column.codes.end())
      cells.fail(column.levels[again->second].line, column,
                 complaint("the header's word is also a value; remove a repeated header, or {}",
                           ask_about_header()));
}

std::string describe(const delimited_layout& layout, bool decimal_commas) {
  const std::map<char, std::string> names{
      {',', "commas"}, {'\t', "tabs"}, {';', "semicolons"}, {' ', "spaces"}};
  const auto name = names.find(layout.separator);
  return fmt::format(
      "text separated by {}{}, {}", name != names.end() ? name->second : in_quotes({&layout.separator, 1}),
      decimal_commas ? ", decimal commas" : "", layout.names.empty() ? "no header" : "with a header");
}

void add_cell(table& cells, number_reader& numbers, table_column& column, std::string_view text,
              std::size_t line) {
  if (column.role == column_role::unused) return;
  if (const auto value = numbers.read(text, column, line))
    cells.add_number(column, *value, text);
  else if (is_missing(text))
    cells.add_missing(column, text);
  else
    cells.add_word(column, text);
}

void add_plain_row(table& cells, number_reader& numbers, plain_rows::row row, std::size_t line) {
  for (table_column& column : cells.columns) {
    if (const double value = row.values[column.place]; std::isnan(value))
      add_cell(cells, numbers, column, row.texts[column.place], line);
    else if (column.role != column_role::unused)
      cells.add_number(column, value, "");
  }
}

}  // namespace

table read_delimited(source& in, const read_options& options, const data_schema* schema) {
  const delimited_layout layout = detect_layout(in, options, schema);
  if (layout.width > most_columns)
    in.fail(layout.first_line, fmt::format("there are more than the limit of {} columns", most_columns));
  table cells(in.name(), options, schema, layout.width, layout.names, layout.row_numbers);
  cells.notices.insert(cells.notices.begin(), layout.notices.begin(), layout.notices.end());
  number_reader numbers(cells, layout.separator);
  cell_splitter splitter(layout.separator);
  plain_rows plain(layout.separator, layout.width);
  sighting commented_rows;

  for (record_reader records(in); const auto record = records.next();) {
    const bool comment = is_comment(record->text);
    if (record->number < layout.first_line && !comment) continue;
    cells.start_row(record->number);
    const bool one_line = record->number == in.lines();
    if (const auto row =
            one_line ? plain.find(in, record->number, numbers.settled_mark()) : plain_rows::row{};
        row.values) {
      add_plain_row(cells, numbers, row, record->number);
      cells.end_row();
      continue;
    }
    const auto row = splitter.split(record->text, layout.width);
    const std::size_t filled = filled_cells(row);
    if (comment && filled == layout.width && row[0].size() > 1 && !is_blank(row[0][1]) &&
        (record->number >= layout.first_line || layout.names.empty()))
      commented_rows.note(record->number, row[0]);
    if (comment || filled == 0) continue;
    if (filled > layout.width || row.size() < layout.width)
      in.fail(record->number, complaint("the row has {} cells where the others have {}; check the quotes and "
                                        "{}, or give {} for lines above the data",
                                        row.size(), layout.width, option{"separator"}, option{"skip"}));
    for (table_column& column : cells.columns)
      add_cell(cells, numbers, column, row[column.place], record->number);
    cells.end_row();
  }

  if (commented_rows.count > 0 && cells.columns[0].numbers.count == 0 && !layout.row_numbers)
    cells.fail(
        commented_rows.line, cells.columns[0],
        fmt::format("{} could start a comment or a row; put the cell in quotes, or a space after the #",
                    in_quotes(commented_rows.text)));
  numbers.finish();
  cells.finish();
  if (!options.header && !schema) confirm_header_guess(cells, layout);
  cells.layout = describe(layout, numbers.uses_commas());
  return cells;
}

}  // namespace symsplit
