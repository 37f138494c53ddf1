/// What a caller can say about a data file.
module;
#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <vector>
export module symsplit.io:options;
import symsplit;
import :files;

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
  double huber_delta = 1;  ///< In the label's units.

  /// Replaces the default spellings of a missing value. Empty cells and spreadsheet errors are always
  /// missing.
  std::optional<std::vector<std::string>> missing_values{};
  std::string labels{};  ///< A second file, which holds the labels.
  /// Allows a smaller form of the features. Many one-hot categories are stored sparsely, and a very wide
  /// sparse file loses its unused columns. `dataset::features()` and the schema work for either form.
  bool compact = false;

  std::string offset{};  ///< A column that is added, unscaled, to each row's margin.
  /// The encoding of text without a byte-order mark, as iconv names it. If empty, UTF-8 or else Windows-1252.
  std::string encoding{};
  /// How notices write an option, as in `file_error::message`. By default they give the field's name.
  std::function<std::string(const file_error::option&)> spell_option{};
};

}  // namespace symsplit
