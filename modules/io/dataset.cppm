/// From a data file to features and labels. docs/formats.md has the rules.
module;
#include <cstddef>
#include <iosfwd>
#include <optional>
#include <string>
#include <vector>
export module symsplit.io:dataset;
import symsplit;

export namespace symsplit {

enum class file_format { delimited, libsvm, npy };
enum class missing_policy { error, drop, mean };
enum class scaling { standard, none };
enum class category_coding { one_hot, ordinal };

/// What is left unset is worked out from the file. A column is given by name, in any case, or by position
/// from 1.
struct read_options {
  std::optional<file_format> format{};
  std::optional<char> separator{};  ///< A space stands for any run of spaces and tabs.
  std::optional<char> decimal{};    ///< '.' or ','
  std::optional<bool> header{};
  std::size_t skip = 0;                     ///< Lines to pass over at the top.
  std::optional<std::size_t> index_base{};  ///< 0 or 1, for LIBSVM.
  missing_policy missing = missing_policy::error;

  std::string label{};    ///< The last column by default.
  std::string weights{};  ///< A column of row weights.
  std::vector<std::string> drop{};
  std::vector<std::string> categorical{};  ///< Columns that are categories whatever they look like.
  std::vector<std::string> positive{};     ///< The labels of class 1; the greater of two by default.
  std::optional<loss_kind> loss{};         ///< Logistic for two classes and softmax for more by default.
  std::optional<scaling> scale{};          ///< Standard for dense files and none for sparse ones by default.
  category_coding categories = category_coding::one_hot;
};

/// How one column of a dense file becomes features.
struct column_rule {
  std::string name{};
  std::size_t position = 0;               ///< From 0, not counting a column of row numbers.
  std::vector<std::string> categories{};  ///< In sorted order. Empty for a numeric column.
  double center = 0;                      ///< A number becomes (value − center) / scale.
  double scale = 1;
  double fill = 0;  ///< Stands in for a missing cell: the mean, or the number of the commonest category.
};

/// All that was learnt from a training file, and is needed to read another in the same way.
struct data_schema {
  loss_kind loss = loss_kind::logistic;
  std::vector<std::vector<std::string>> classes{};  ///< The labels that make up each class.
  std::string label{};
  std::size_t label_position = 0;

  std::vector<column_rule> columns{};
  category_coding categories = category_coding::one_hot;
  bool named = false;            ///< Whether the names come from a header, not from positions.
  std::size_t file_columns = 0;  ///< With the label and the dropped ones.

  bool sparse = false;
  std::size_t sparse_columns = 0;
  std::size_t index_base = 1;
  std::vector<double> sparse_scales{};  ///< Each column's divisor. Empty if unscaled.

  std::size_t features() const;
  /// The class's labels, joined by '|'.
  std::string class_name(std::size_t k) const;
  /// The class of a label, in any letter case or spelling of its number.
  std::optional<std::size_t> class_of(const std::string& text) const;
};

struct dataset {
  data_schema schema{};
  matrix<> dense{};
  sparse_matrix<> sparse{};
  vector<> labels{};   ///< Class numbers or targets. NaN where a file read by a schema has no label.
  vector<> weights{};  ///< Empty without a column of weights.

  std::string layout{};                     ///< The format, separator and header, in words.
  std::vector<std::string> notices{};       ///< What was skipped, dropped or filled in.
  std::vector<std::size_t> dropped_rows{};  ///< Their numbers among the file's data rows, from 0.

  matrix_view<> features() const& { return schema.sparse ? matrix_view<>(sparse) : matrix_view<>(dense); }
  matrix_view<> features() const&& = delete;
};

/// Reads training data; or, given the schema of earlier training data, reads more in the same way.
/// The path "-" is standard input. Throws file_error with the line and column of the fault.
dataset read_dataset(const std::string& path, const read_options& options = {},
                     const data_schema* schema = nullptr);

/// The same from a stream, which errors call by this name.
dataset read_dataset(std::istream& stream, const std::string& name, const read_options& options = {},
                     const data_schema* schema = nullptr);

}  // namespace symsplit
