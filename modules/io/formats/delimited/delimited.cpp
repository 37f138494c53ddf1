// Reads delimited text.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io;
import :cells;
import :commented_header;
import :decoder;
import :diagnostic;
import :dialects;
import :header_guess;
import :known_names;
import :layout;
import :number_reader;
import :numbers;
import :plain_rows;
import :records;
import :repeated_header;
import :sample;
import :source;
import :table;

namespace symsplit {
namespace {

std::string describe(const delimited_layout& layout, char separator, bool decimal_commas) {
  const std::map<char, std::string> names{
      {',', "commas"}, {'\t', "tabs"}, {';', "semicolons"}, {' ', "spaces"}};
  const auto name = names.find(separator);
  return fmt::format(
      "text separated by {}{}, {}", name != names.end() ? name->second : in_quotes({&separator, 1}),
      decimal_commas ? ", decimal commas" : "", layout.names.empty() ? "no header" : "with a header");
}

plain_rows plain_rows_for(table& cells, dialect style) {
  std::vector<plain_rows::target> targets(cells.file_cells().size());
  for (const table_column& column : cells.file_cells())
    targets[column.place] = {column.role == column_role::unused ? nowhere : column.slot,
                             column.takes_numbers()};
  return {style, targets, cells.store().width(),
          [&cells](std::size_t rows) { return cells.store().room_for(rows); }};
}

/// Takes the records below the header into a table.
class row_reader {
 public:
  row_reader(source& in, const sample& top, const delimited_layout& layout, table& cells)
      : in_(in),
        top_(top),
        layout_(layout),
        cells_(cells),
        style_(top.style()),
        numbers_(cells, top, layout.first_line),
        splitter_(style_),
        plain_(plain_rows_for(cells, style_)),
        headers_(top, layout.names, cells.file_cells()),
        blanks_are_rows_(layout.width == 1 && !top.is_double_spaced()) {}

  void read() {
    record_reader records(in_, style_);
    std::size_t last = in_.lines();
    for (; const auto record = records.next(); last = in_.lines()) {
      note_blanks(last, record->number);
      if (style_.is_comment(record->text))
        note_comment(*record);
      else if (record->number > layout_.top_lines)
        add_record(*record);
    }
    if (blanks_are_rows_) {  // Blank lines at the end may be rows or padding.
      note_blanks(last, in_.lines() + 1);
      for (const std::size_t line : blank_lines_) skipped_blanks_.note(line, "");
    }
    // If the first column holds words, a line such as #fff,1 may be a row and not a comment.
    const table_column& first = *std::ranges::find(cells_.columns, 0U, &table_column::place);
    if (tight_comments_.count > 0 && first.numbers.count == 0 && !layout_.row_numbers)
      cells_.log.report(
          tight_comments_.line, first,
          fmt::format("{} could start a comment or a row; put the cell in quotes, or a space after the #",
                      in_quotes(tight_comments_.text)));
    finish_table(cells_);
    numbers_.finish();
    cells_.log.add_notice(commented_rows_, "skipped {} that could be data", "commented line");
    cells_.log.add_notice(cut_comments_, "cut {} off a word at a row's end", "comment");
    cells_.log.add_notice(empty_rows_, "skipped {}, so any later predictions move up", "empty row",
                          diagnostic("; give {} or {} to keep their places", option{"missing", "drop"},
                                     option{"missing", "mean"}));
    cells_.log.add_notice(
        repeats_, cells_.schema() ? "made no prediction for {} of the header" : "skipped {} of the header",
        "repeat",
        cells_.options().header ? "" : diagnostic("; give {} if all are data", option{"header", "false"}));
    cells_.log.add_notice(doubtful_repeats_, "kept {} like the header as data", "row",
                          "; if files were joined, remove their later headers");
    note_blank_lines(cells_, skipped_blanks_);
    cells_.layout = describe(layout_, style_.separator, numbers_.uses_commas());
  }

 private:
  void note_comment(const text_line& record) {
    if (is_commented_header(record)) return;
    const auto row = splitter_.split(trim(trim(record.text).substr(1)), layout_.width);
    if (filled_cells(row) != layout_.width) return;
    commented_rows_.note(record.number, record.text);
    if (const auto text = trim(record.text);
        record.number > layout_.header_line && !row[0].empty() && !is_blank(text[1]))
      tight_comments_.note(record.number, text.substr(0, style_.cell_end(text, 0)));
  }

  void note_blanks(std::size_t after, std::size_t before) {
    for (std::size_t line = std::max(after, layout_.top_lines) + 1; line < before && cells_.schema(); ++line)
      blank_lines_.push_back(line);
  }

  void add_record(const text_line& record) {
    for (const std::size_t line : blank_lines_)
      blanks_are_rows_ ? add_empty_row(line) : skipped_blanks_.note(line, "");
    blank_lines_.clear();
    is_below_rows_ = true;
    if (!is_header_again(record) && !add_plain_row(record)) add_row(record);
  }

  [[noreturn]] void refuse_other_order(const text_line& header) const {
    in_.fail(header.number,
             "the header comes again with its columns in another order; if files were joined, give them "
             "separately");
  }

  /// Whether the comment is the header, or a repeat of it.
  bool is_commented_header(const text_line& record) const {
    if (layout_.names.empty() || record.number < layout_.header_line) return false;
    const auto header = spelt_cells(layout_.names);
    for (const comment_names& way : ways_to_cut(record.text, top_)) {
      if (spelt_cells(way.names) == header) return true;
      if (is_below_rows_ && are_the_same_words(spelt_cells(way.names), header)) refuse_other_order(record);
    }
    return false;
  }

  bool is_header_again(const text_line& record) {
    const header_likeness found = headers_.compare(record.text);
    if (found == header_likeness::reordered) refuse_other_order(record);
    if (found != header_likeness::none)
      (found == header_likeness::repeat ? repeats_ : doubtful_repeats_).note(record.number, record.text);
    return found == header_likeness::repeat;
  }

  /// Spreadsheets pad files with empty rows, so training skips them. Predictions must line up with the user's
  /// rows, so there an empty row is kept, or skipped with a notice.
  void add_empty_row(std::size_t line) {
    if (!cells_.schema()) return;
    if (cells_.options().missing == missing_policy::error) return empty_rows_.note(line, "");
    cells_.start_row(line);
    for (table_column& column : cells_.file_cells()) add_cell(column, "", line);
    cells_.end_row();
  }

  void add_cell(table_column& column, std::string_view text, std::size_t line) {
    if (column.role == column_role::unused) return;
    const bool is_missing = cells_.is_missing(text);
    if (column.categorical && !is_missing) {
      const std::string code = numbers_.as_code(text);
      cells_.add_text(column, parse_number(code) ? code : text);
    } else if (const auto value = is_missing ? std::nullopt : numbers_.read(text, column, line)) {
      cells_.add_number(column, *value, text);
    } else {
      cells_.add_text(column, text);
    }
  }

  bool add_plain_row(const text_line& record) {
    if (record.number != in_.lines()) return false;  // It spans lines.
    const plain_rows::row row = plain_.find(in_, record.number, numbers_.settled_mark());
    if (!row.values) return false;
    if (!cells_.start_row(record.number)) return true;
    if (row.texts || !cells_.add_numbers(row.values))
      for (table_column& column : cells_.file_cells()) {
        if (column.role == column_role::unused) continue;
        if (const double value = row.values[column.slot]; row.texts && std::isnan(value))
          add_cell(column, row.texts[column.slot], record.number);
        else
          cells_.add_number(column, value, "");
      }
    cells_.end_row();
    return true;
  }

  void add_row(const text_line& record) {
    const auto row = splitter_.split(record.text, layout_.width);
    const std::size_t filled = filled_cells(row);
    if (filled == 0) return add_empty_row(record.number);
    if (!cells_.start_row(record.number)) return;
    if (filled > layout_.width || row.size() < layout_.width)
      in_.fail(record.number,
               diagnostic("the row has {} where the others have {}; check the quotes and "
                          "{}, or give {} for lines above the data{}",
                          counted(row.size(), "cell"), layout_.width, option{"separator"}, option{"skip"},
                          to_utf8(record.text) == record.text
                              ? ""
                              : diagnostic("; it is not UTF-8, so it may need {}", option{"encoding"})));
    if (!splitter_.doubtful_comment().empty())
      cut_comments_.note(record.number, splitter_.doubtful_comment());
    for (table_column& column : cells_.file_cells()) add_cell(column, row[column.place], record.number);
    cells_.end_row();
  }

  source& in_;
  const sample& top_;
  const delimited_layout& layout_;
  table& cells_;
  dialect style_;
  number_reader numbers_;
  cell_splitter splitter_;
  plain_rows plain_;
  header_watch headers_;
  bool blanks_are_rows_;  // In a file of one column, a blank line is an empty cell.
  bool is_below_rows_ = false;
  sighting commented_rows_, tight_comments_, cut_comments_, empty_rows_, skipped_blanks_, repeats_,
      doubtful_repeats_;
  std::vector<std::size_t> blank_lines_;  // Since the last row, if predicting.
};

}  // namespace

table read_delimited(source& in, const reading& asked) {
  const sample top(in, choose_dialect(in, asked.options, asked.schema));
  const delimited_layout layout = detect_layout(in, top, asked.options, asked.schema);
  if (layout.width > most_columns)
    in.fail(layout.first_line, fmt::format("there are more than the limit of {} columns", most_columns));
  const bool has_models_names = name_evidence(layout.names, asked.schema).spells_all();
  table cells =
      start_table(in.name(), asked,
                  {layout.width, layout.names, layout.row_numbers, has_models_names, layout.could_be_prose});
  cells.starts_unnamed = starts_unnamed(layout.names);
  for (const diagnostic& notice : layout.notices) cells.log.add_notice(notice);
  row_reader(in, top, layout, cells).read();
  if (!asked.options.header && !asked.schema) confirm_header_guess(cells, layout);
  return cells;
}

}  // namespace symsplit
