/// The description of a training file, to which the columns of later files are matched.
module;
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>
export module symsplit.io:schema;
import symsplit;
import :options;

export namespace symsplit {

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
  bool named = false;  ///< The names come from a header, and not from positions or a doubtful comment.
  std::size_t file_columns = 0;  ///< Counts the label and the dropped columns too.

  bool sparse = false;
  std::size_t sparse_columns = 0;
  std::size_t index_base = 1;
  std::vector<double> sparse_scales{};  ///< Each column's divisor. Empty if unscaled.

  double huber_delta = 1;

  std::optional<std::vector<std::string>> missing_values{};  ///< As the options gave them.
  std::optional<char> decimal{};  ///< The decimal mark, if the other one separated thousands.
  bool literal_codes = false;    ///< Categories that look like numbers are matched by spelling, not by value.
  bool weighted_labels = false;  ///< The LIBSVM file had label:weight.
  /// If unused sparse columns were left out, the file's number for each kept one, from 0. Otherwise empty.
  std::vector<std::uint32_t> kept_columns{};

  std::string offset{};  ///< The name of the column of offsets. Empty if there is none.
  std::size_t offset_position = 0;

  std::size_t features() const;
  /// The names of the first `most` features: a column's name, "name=category" if one-hot, or a LIBSVM index.
  std::vector<std::string> feature_names(std::size_t most = SIZE_MAX) const;
  /// The class's labels, joined by '|'.
  std::string class_name(std::size_t k) const;
  /// The class of a label, in any letter case or spelling of its number.
  std::optional<std::size_t> class_of(const std::string& text) const;
};

}  // namespace symsplit

namespace symsplit {

any_loss loss_of(const data_schema& schema);
bool is_one_hot(const column_rule& rule, const data_schema& schema);

/// Calls visit(j, rule) for each numeric column of a dense file, where j is the number of its feature.
void for_each_numeric_column(auto& schema, const auto& visit) {
  for (std::size_t j = 0; auto& rule : schema.columns) {
    if (rule.categories.empty()) visit(j, rule);
    j += is_one_hot(rule, schema) ? rule.categories.size() : 1;
  }
}

/// Whether the loss can fit this many classes. A regression loss needs zero. A classification loss takes two,
/// or more if it has a margin for each.
bool suits_classes(const any_loss& loss, std::size_t classes);

}  // namespace symsplit
