/// A file's cells between the reader of its format and their conversion to features and labels.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <limits>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io:table;
import symsplit;
import :diagnostic;
import :options;
import :row_store;
import :schema;
import :sharing;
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

/// By which numbers that ought to be equal may differ, relatively.
constexpr double usual_rounding = 16 * std::numeric_limits<double>::epsilon();
constexpr std::size_t most_categories = 10'000;

enum class column_role { unused, feature, label, weight };

struct table_column {
  std::string name;
  std::size_t place = 0;  ///< In the file, from 0.
  column_role role = column_role::feature;
  bool categorical = false;  ///< By choice, so numbers in it are categories too.
  bool is_faulty = false;
  std::size_t slot = 0;  ///< In a stored row.
  const column_rule* rule = nullptr;

  sighting numbers, words, missing;
  sighting disguised, infinite, surplus;  ///< Faults. The last are the words beyond the limit of categories.
  std::map<std::string, std::size_t, std::less<>> codes;  ///< Of each word as the file spells it.
  std::vector<sighting> levels;                           ///< By code, in UTF-8.
  word_counts counts;  ///< Of the words, over all the readers' rows that have weight.

  bool is_text() const { return !levels.empty() || !counts.empty(); }
  bool takes_numbers() const { return role != column_role::unused && !categorical; }
  std::string number() const { return std::to_string(place + 1); }  ///< As messages give it.
};

/// What a reader is asked for. With a schema, the columns are matched to it; otherwise the options give their
/// roles.
struct reading {
  const read_options& options;
  const data_schema* schema = nullptr;
  sharing readers{};
};

/// Holds each cell in use as a double: a number, a word's code, or NaN if it is missing. Faults in columns
/// are collected, so that the user hears of them all at once.
class table {
 public:
  /// Errors name the `file`. `names` is empty without a header.
  table(std::string file, const reading& asked, std::size_t width, const std::vector<std::string>& names,
        bool row_numbers);

  std::vector<table_column> columns;  ///< The file's, and then the label if that has a file of its own.
  std::optional<sparse_matrix<>>
      sparse;  ///< The features of a sparse format, whose only column is the label.
  std::size_t index_base = 1;
  bool weighted_labels = false;
  std::optional<char> decimal;  ///< The mark, if the other one separated thousands.
  bool trusts_names = true;     ///< Whether later files are to be matched by them.
  std::vector<double> weights;  ///< Of the rows, once it is finished. Empty for all 1.
  double rounding = usual_rounding;

  std::string layout;  ///< In words.
  std::vector<std::string> notices;
  std::vector<std::size_t> dropped_rows;

  const read_options& options() const { return asked_.options; }
  const data_schema* schema() const { return asked_.schema; }
  const sharing& readers() const { return asked_.readers; }
  std::span<table_column> file_cells() { return std::span(columns).first(width_); }
  row_store& store() { return store_; }
  std::size_t rows() const { return store_.size(); }
  std::size_t all_rows() const { return all_rows_; }  ///< Over all the readers, those that have weight.
  inline bool has_weight(std::size_t row) const { return weights.empty() || weights[row] != 0; }
  bool named() const { return named_; }
  table_column* with_role(column_role role);

  /// The width, and a column's position from 0, not counting a column of row numbers.
  std::size_t file_columns() const { return columns.size() - first_column_; }
  std::size_t position(const table_column& column) const { return column.place - first_column_; }

  // Filling it, in table.cpp.

  /// Returns whether the row is this reader's to add.
  inline bool start_row(std::size_t line) {
    line_ = line;
    drop_row_ = false;
    row_ = store_.room_for(1);
    return rows_seen_++ % readers().stride == readers().offset;
  }

  /// Each column in use takes one of these three calls in each row.
  inline void add_number(table_column& column, double value, std::string_view text) {
    if (!std::isfinite(value) || column.categorical || !missing_numbers_.empty())
      add_unusual_number(column, value, text);
    else
      store_number(column, value);
  }
  void add_text(table_column& column,
                std::string_view text);  ///< A number with a point, a missing value or a word.
  void add_missing(table_column& column, std::string_view text);

  /// Or a whole row of finite numbers, by slot, can be offered at once. Returns whether it was taken.
  bool add_numbers(const double* values);

  bool is_missing(std::string_view text) const;

  /// Applies the missing-value policy to a sparse feature of the current row. `where` names its column.
  void note_missing(const std::string& where, std::string_view text);

  /// Returns whether the row is kept, which for a dense one is not final.
  bool end_row();

  /// In finish.cpp. Drops the empty columns and the unwanted rows, and reports each column's faults.
  void finish();

  // Errors and notices, in faults.cpp.

  std::string_view line_word = "line";  ///< Or "row", for a format without lines.
  /// Keeps a fault for later, with the options that would cure it, if any surely would.
  void report(const diagnostic& problem, const std::vector<option>& cure = {});
  void report(std::size_t line, const table_column& column, const diagnostic& problem,
              const std::vector<option>& cure = {});
  bool has_faults() const { return fault_count_ > 0; }
  void raise_faults() const;
  /// Reports one more, and raises them all.
  [[noreturn]] void fail(const diagnostic& problem);
  [[noreturn]] void fail(std::size_t line, const table_column& column, const diagnostic& problem);
  /// If there were any: the pattern, with their number and the noun in its {}, and then the first of them.
  void add_notice(const sighting& seen, std::string_view pattern, std::string_view noun);
  std::string describe(const table_column& column) const;
  /// The option, with a value that names the column.
  option naming(const char* field, const table_column& column) const;

 private:
  // In columns.cpp.
  void name_columns(const std::vector<std::string>& names);
  table_column* find(std::string_view name);
  table_column* find_but_for_hash(std::string_view name);
  table_column& require(std::string_view name, const option& asker);
  void assign_roles();
  void match_schema();
  void match_label(table_column* label);

  inline void store_number(table_column& column, double value) {
    if (column.numbers.count++ == 0) note_first_number(column, value);
    row_[column.slot] = value;
  }
  void add_unusual_number(table_column& column, double value, std::string_view text);
  void add_word(table_column& column, std::string_view text);
  void note_first_number(table_column& column, double value) const;

  void require_same_columns();
  void add_label_file();
  void drop_empty_columns();
  void drop_rows();
  void count_words();
  bool check_kind(table_column& column);
  void check_missing(const table_column& column);
  diagnostic about_missing(const sighting& seen) const;
  void keep_fault(const diagnostic& problem, const std::vector<option>& cure);

  std::string file_;
  reading asked_;
  bool named_;
  std::size_t width_, first_column_;
  const std::vector<std::string>* missing_values_ = nullptr;  // Unless they are the usual ones.
  std::vector<double> missing_numbers_;
  row_store store_;
  double* row_ = nullptr;
  std::size_t rows_seen_ = 0, all_rows_ = 0, line_ = 0, numeric_rows_ = 0;
  sighting missing_features_;  // Of a sparse format.
  bool drop_row_ = false;

  diagnostic faults_ = "";
  std::size_t fault_count_ = 0;
  std::vector<option> remedy_;
  bool is_curable_ = true;
};

/// Reads a file in the format that the options name or its content shows.
table read_table(source& in, const reading& asked);

// A reader for each format.
table read_delimited(source& in, const reading& asked);
table read_libsvm(source& in, const reading& asked);
table read_npy(source& in, const reading& asked);
table read_arrays(matrix_view<> features, const vector<>& labels, const reading& asked);
bool looks_like_libsvm(source& in);

/// The cells of a file that has only one column, as text or .npy.
std::vector<std::string> read_column(const std::string& path);
std::vector<std::string> read_npy_column(source& in);

}  // namespace symsplit
