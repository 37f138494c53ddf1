/// A table holds a file's cells after they are read, and before they become features and labels. The reader
/// of each format calls `start_table`, adds the rows, and calls `finish_table`.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:table;
import symsplit;
import :columns;
import :diagnostic;
import :findings;
import :options;
import :row_store;
import :schema;
import :sharing;
import :source;

namespace symsplit {

/// The relative difference that rounding alone may leave between equal numbers. A column that varies by no
/// more is scaled as a constant.
constexpr double usual_rounding = 16 * std::numeric_limits<double>::epsilon();

/// A request to a reader. With a schema, the file's columns are matched to it. Otherwise the options give the
/// columns their roles.
struct reading {
  const read_options& options;
  const data_schema* schema = nullptr;
  sharing readers{};
};

/// What a reader knows before the first row.
struct table_shape {
  std::size_t width = 1;
  std::vector<std::string> names{};  ///< Empty without a header.
  bool row_numbers = false;          ///< The first column only numbers the rows.
  bool has_models_names = false;     ///< The header names every feature of the schema.
  bool could_be_prose = false;       ///< The names are from a comment, which may not be a header at all.
  bool is_sparse = false;            ///< The only column is the label.
  std::string_view line_word = "line";
};

/// Holds each cell in use as a double: a number, a word's code, or NaN if it is missing.
class table {
 public:
  table(std::string file, const reading& asked, const table_shape& shape);

  findings log;
  /// In the first file's order. A label that has a file of its own comes last.
  std::vector<table_column> columns;
  std::optional<sparse_matrix<>> sparse;  ///< The features of a sparse format.
  sighting missing_features;              ///< Missing values in `sparse`.
  /// The default spellings of a missing value that the file uses. A suggested list must include them.
  std::set<std::string, std::less<>> missing_spellings;
  std::size_t index_base = 1;
  bool weighted_labels = false;
  std::optional<char> decimal;       ///< The decimal mark, if the other mark separated thousands.
  bool trusts_names;                 ///< Whether other files with a header must have the same names.
  bool starts_unnamed = false;       ///< The header leaves the first column unnamed, as it would an index.
  bool has_shared_positions = true;  ///< False if only some of the files start with row numbers.
  double rounding = usual_rounding;
  std::string layout;  ///< The file's format, described for the user.
  std::vector<std::size_t> dropped_rows;

  // Set by finish_table.
  std::vector<double> weights;  ///< One for each row. Empty if all are 1.
  std::size_t all_rows = 0;     ///< The rows of nonzero weight, over all the readers.

  const read_options& options() const { return asked_.options; }
  const data_schema* schema() const { return asked_.schema; }
  const sharing& readers() const { return asked_.readers; }
  std::span<table_column> file_cells() { return std::span(columns).first(width_); }
  row_store& store() { return store_; }
  std::size_t rows() const { return store_.size(); }
  std::size_t rows_seen() const { return rows_seen_; }  ///< Includes other readers' rows of this file.
  inline bool has_weight(std::size_t row) const { return weights.empty() || weights[row] != 0; }
  bool named() const { return columns[0].is_named; }
  table_column* with_role(column_role role);

  /// These three ignore a first column of row numbers. Positions are from 0.
  std::span<table_column> data_columns() { return std::span(columns).subspan(first_column_); }
  std::size_t file_columns() const { return columns.size() - first_column_; }
  std::size_t position(const table_column& column) const { return column.index - first_column_; }

  /// The spellings of a missing value, unless they are the usual ones.
  const std::optional<std::vector<std::string>>& missing_values() const {
    return options().missing_values || !schema() ? options().missing_values : schema()->missing_values;
  }
  bool is_missing(std::string_view text) const;

  /// Makes room for the columns that have a role.
  void allot_slots();

  /// Returns whether the row is this reader's to add.
  inline bool start_row(std::size_t line) {
    resume_row(line, store_.room_for(1));
    return rows_seen_++ % readers().stride == readers().offset;
  }
  /// Reopens a stored row, to add a cell such as a label from a second file.
  inline void resume_row(std::size_t line, double* row) {
    line_ = line;
    drop_row_ = false;
    row_ = row;
  }

  /// For each row, call one of the next three functions on each column in use.
  inline void add_number(table_column& column, double value, std::string_view text) {
    if (!std::isfinite(value) || column.categorical || !missing_numbers_.empty())
      add_unusual_number(column, value, text);
    else
      store_number(column, value);
  }
  /// The text may be a number with a decimal point, a missing value or a word.
  void add_text(table_column& column, std::string_view text);
  void add_missing(table_column& column, std::string_view text);

  /// Offers a whole row of finite numbers, in slot order. If this returns false, add the cells one by one.
  bool add_numbers(const double* values);

  /// Applies the missing-value policy to a sparse feature of the current row. `where` names its column.
  void note_missing(const std::string& where, std::string_view text);

  /// Returns whether the row is kept. finish_table may still drop a dense row.
  bool end_row();

  /// Completes the columns' counts, after the last row.
  void end_rows();

 private:
  inline void store_number(table_column& column, double value) {
    if (column.numbers.count++ == 0) note_first_number(column, value);
    row_[column.slot] = value;
  }
  void add_unusual_number(table_column& column, double value, std::string_view text);
  void add_word(table_column& column, std::string_view text);
  void note_first_number(table_column& column, double value) const;

  reading asked_;
  std::size_t width_, first_column_;
  std::vector<double> missing_numbers_;
  row_store store_;
  double* row_ = nullptr;
  std::size_t rows_seen_ = 0, line_ = 0, numeric_rows_ = 0;
  bool drop_row_ = false;
};

/// An empty table whose columns have their names and roles. Errors name the `file`.
table start_table(std::string file, const reading& asked, const table_shape& shape);

/// "the columns are …", for an error about one that was not found.
std::string list_columns(const table& cells);

/// Where several files are read as one, puts the columns in the first one's order, by name.
void align_with_first_file(table& cells);

/// Drops the empty columns and the unwanted rows, and checks the columns.
void finish_table(table& cells);

void note_row_counters(table& cells);

/// Reports each column's faults.
void check_columns(table& cells);
/// When predicting, gives a notice that these blank lines get no prediction.
void note_blank_lines(table& cells, const sighting& lines);
diagnostic about_missing(const table& cells, const sighting& seen);

/// Reads a file in the format that the options name or its content shows.
table read_table(source& in, const reading& asked);

// A reader for each format.
table read_delimited(source& in, const reading& asked);
table read_libsvm(source& in, const reading& asked);
table read_npy(source& in, const reading& asked);
table read_arrays(matrix_view<> features, const vector<>& labels, const reading& asked);
bool looks_like_libsvm(source& in);

/// The cells of a file that has only one column, as text or .npy.
std::vector<std::string> read_column(const std::string& path, const std::string& encoding);
std::vector<std::string> read_npy_column(source& in);

}  // namespace symsplit
