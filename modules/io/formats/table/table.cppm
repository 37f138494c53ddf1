/// A file's cells between the reader of its format and their conversion to features and labels. A reader
/// calls `start_table`, adds the rows, and calls `finish_table`.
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

/// By which numbers that ought to be equal may differ, relatively.
constexpr double usual_rounding = 16 * std::numeric_limits<double>::epsilon();

/// What a reader is asked for. With a schema, the columns are matched to it; otherwise the options give their
/// roles.
struct reading {
  const read_options& options;
  const data_schema* schema = nullptr;
  sharing readers{};
};

/// What a reader knows before the first row.
struct table_shape {
  std::size_t width = 1;
  std::vector<std::string> names{};  ///< Empty without a header.
  bool row_numbers = false;          ///< In the first column.
  bool is_sparse = false;            ///< The only column is the label.
  std::string_view line_word = "line";
};

/// Holds each cell in use as a double: a number, a word's code, or NaN if it is missing.
class table {
 public:
  table(std::string file, const reading& asked, const table_shape& shape);

  findings log;
  std::vector<table_column>
      columns;  ///< In the first file's order, and then the label if that has a file of its own.
  std::optional<sparse_matrix<>> sparse;                 ///< The features of a sparse format.
  sighting missing_features;                             ///< Among those.
  std::set<std::string, std::less<>> missing_spellings;  ///< Those that were met, and that a list must name.
  std::size_t index_base = 1;
  bool weighted_labels = false;
  std::optional<char> decimal;       ///< The mark, if the other one separated thousands.
  bool trusts_names = true;          ///< Whether later files are to be matched by them.
  bool has_shared_positions = true;  ///< Not if only some of the files start with row numbers.
  double rounding = usual_rounding;
  std::string layout;  ///< In words.
  std::vector<std::size_t> dropped_rows;

  // Once it is finished.
  std::vector<double> weights;  ///< Of the rows. Empty for all 1.
  std::size_t all_rows = 0;     ///< Over all the readers, those that have weight.

  const read_options& options() const { return asked_.options; }
  const data_schema* schema() const { return asked_.schema; }
  const sharing& readers() const { return asked_.readers; }
  std::span<table_column> file_cells() { return std::span(columns).first(width_); }
  row_store& store() { return store_; }
  std::size_t rows() const { return store_.size(); }
  std::size_t rows_seen() const { return rows_seen_; }  ///< With those of the file's other readers.
  inline bool has_weight(std::size_t row) const { return weights.empty() || weights[row] != 0; }
  bool named() const { return columns[0].is_named; }
  table_column* with_role(column_role role);

  /// The columns without one of row numbers, their count, and the position of one among them, from 0.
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
  /// For a cell that comes after the rest of its row is stored.
  inline void resume_row(std::size_t line, double* row) {
    line_ = line;
    drop_row_ = false;
    row_ = row;
  }

  /// Each column in use takes one of these three calls in each row.
  inline void add_number(table_column& column, double value, std::string_view text) {
    if (!std::isfinite(value) || column.categorical || !missing_numbers_.empty())
      add_unusual_number(column, value, text);
    else
      store_number(column, value);
  }
  /// A number with a point, a missing value or a word.
  void add_text(table_column& column, std::string_view text);
  void add_missing(table_column& column, std::string_view text);

  /// Or a whole row of finite numbers, by slot, can be offered at once. Returns whether it was taken.
  bool add_numbers(const double* values);

  /// Applies the missing-value policy to a sparse feature of the current row. `where` names its column.
  void note_missing(const std::string& where, std::string_view text);

  /// Returns whether the row is kept, which for a dense one is not final.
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

/// Where several files are read as one, puts the columns in the first one's order, by name.
void align_with_first_file(table& cells);

/// Drops the empty columns and the unwanted rows, and checks the columns.
void finish_table(table& cells);

void note_row_counters(table& cells);

/// Reports each column's faults.
void check_columns(table& cells);
void note_blank_lines(table& cells, const sighting& lines);  ///< If predicting.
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
