/// A file's cells between the reader of its format and their conversion to features and labels.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:table;
import symsplit;
import :complaint;
import :options;
import :schema;
import :source;

namespace symsplit {

/// The first cell of some kind in a column, and how many there are.
struct sighting {
  std::size_t count = 0;
  std::size_t line = 0;
  std::string text;

  inline void note(std::size_t at, std::string_view cell) {
    if (count++ > 0) return;
    line = at;
    text = cell;
  }
};

enum class column_role { unused, feature, label, weight };

struct table_column {
  std::string name;
  std::size_t place = 0;  ///< In the file, from 0.
  column_role role = column_role::feature;
  bool categorical = false;  ///< By choice, so numbers in it are categories too.
  std::size_t slot = 0;      ///< In a stored row.
  const column_rule* rule = nullptr;

  sighting numbers, words;
  std::map<std::string, std::size_t, std::less<>> codes;  ///< Of each word as the file spells it.
  std::vector<sighting> levels;                           ///< By code, in UTF-8.

  bool is_text() const { return !levels.empty(); }
  std::string number() const { return std::to_string(place + 1); }  ///< As messages and options give it.
};

/// Holds each cell in use as a double: a number, a word's code, or NaN if it is missing. Rows are kept in
/// blocks, which are freed one by one as the matrix is filled, so the two are never whole at once.
class table {
 public:
  /// Errors name the `file`. `names` is empty without a header. With a schema, the columns are matched to it;
  /// otherwise the options give their roles.
  table(std::string file, const read_options& options, const data_schema* schema, std::size_t width,
        const std::vector<std::string>& names, bool row_numbers);

  std::vector<table_column> columns;
  std::optional<sparse_matrix<>>
      sparse;  ///< The features of a sparse format, whose only column is the label.
  std::size_t index_base = 1;

  std::string layout;  ///< In words.
  std::vector<std::string> notices;
  std::vector<std::size_t> dropped_rows;

  const read_options& options() const { return options_; }
  const data_schema* schema() const { return schema_; }
  std::size_t rows() const { return rows_; }
  bool named() const { return named_; }
  table_column* with_role(column_role role);

  /// The width, and a column's position from 0, not counting a column of row numbers.
  std::size_t file_columns() const { return columns.size() - first_column_; }
  std::size_t position(const table_column& column) const { return column.place - first_column_; }

  void start_row(std::size_t line) {
    line_ = line;
    drop_row_ = false;
  }

  /// Each column in use takes one of these three calls in each row.
  inline void add_number(table_column& column, double value, std::string_view text) {
    if (!std::isfinite(value) || column.categorical) {
      add_unusual_number(column, value, text);
      return;
    }
    if (column.numbers.count++ == 0) note_first_number(column, value);
    row_[column.slot] = value;
  }
  void add_word(table_column& column, std::string_view text);
  void add_missing(table_column& column, std::string_view text);

  /// Applies the missing-value policy to a feature of the current row. `where` names its column.
  void note_missing(const std::string& where, std::string_view text);

  /// Returns whether the row is kept.
  bool end_row();

  /// Refuses a table without rows, and columns that are neither plainly numbers nor plainly categories.
  void finish();

  /// Calls visit(i, row) for each row.
  void for_each_row(const auto& visit) const {
    for (std::size_t i = 0; const auto& block : blocks_)
      for (std::size_t first = 0; first < block.size(); first += row_.size()) visit(i++, &block[first]);
  }

  /// The same on all threads, freeing the rows on the way.
  void consume_rows(const std::function<void(std::size_t, const double*)>& visit);

  /// Errors say "row" for a format without lines.
  std::string_view line_word = "line";
  [[noreturn]] void fail(const complaint& problem) const { problem.raise(file_); }
  [[noreturn]] void fail(std::size_t line, const table_column& column, const complaint& problem) const;

 private:
  // In columns.cpp.
  void name_columns(const std::vector<std::string>& names);
  table_column* find(std::string_view name);
  table_column& require(std::string_view name, const option& asker);
  void assign_roles();
  void match_schema();

  void add_unusual_number(table_column& column, double value, std::string_view text);
  void note_first_number(table_column& column, double value) const;
  void check_kind(const table_column& column) const;
  std::string describe(const table_column& column) const;
  [[noreturn]] void fail(std::size_t line, const std::string& where, const complaint& problem) const;

  std::string file_;
  const read_options& options_;
  const data_schema* schema_;
  bool named_;
  std::size_t first_column_;
  std::vector<std::vector<double>> blocks_;
  std::vector<double> row_;
  std::size_t rows_ = 0, line_ = 0, filled_ = 0;
  bool drop_row_ = false;
};

/// Reads a file in the format that the options name or its content shows.
table read_table(source& in, const read_options& options, const data_schema* schema);

// A reader for each format.
table read_delimited(source& in, const read_options& options, const data_schema* schema);
table read_libsvm(source& in, const read_options& options, const data_schema* schema);
table read_npy(source& in, const read_options& options, const data_schema* schema);
table read_arrays(matrix_view<> features, const vector<>& labels, const read_options& options,
                  const data_schema* schema);
bool looks_like_libsvm(source& in);

}  // namespace symsplit
