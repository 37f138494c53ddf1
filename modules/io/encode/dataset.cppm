/// From a data file, or arrays, to features and labels. docs/formats.md has the rules.
module;
#include <cstddef>
#include <functional>
#include <iosfwd>
#include <span>
#include <string>
#include <vector>
export module symsplit.io:dataset;
import symsplit;
import :options;
import :schema;

export namespace symsplit {

struct dataset {
  data_schema schema{};
  matrix<> dense{};
  sparse_matrix<> sparse{};
  vector<> labels{};   ///< Class numbers or targets. NaN where a file read by a schema has no label.
  vector<> weights{};  ///< Empty without a column of weights.

  std::string layout{};                     ///< The format, separator and header, in words.
  std::vector<std::string> notices{};       ///< What was skipped, dropped or filled in.
  std::vector<std::size_t> dropped_rows{};  ///< Their numbers among the file's data rows, from 0.

  vector<> offsets{};  ///< Empty without a column of offsets.

  /// The features. Those of a dense file are stored sparsely if it has very many one-hot categories.
  matrix_view<> features() const& {
    return schema.sparse || (dense.size() == 0 && sparse.columns > 0) ? matrix_view<>(sparse)
                                                                      : matrix_view<>(dense);
  }
  matrix_view<> features() const&& = delete;
};

/// Reads training data; or, given the schema of earlier training data, reads more in the same way.
/// The path "-" is standard input. Throws file_error with the line and column of the fault.
dataset read_dataset(const std::string& path, const read_options& options = {},
                     const data_schema* schema = nullptr);

/// Reads from a stream. Errors refer to it by `name`.
dataset read_dataset(std::istream& stream, const std::string& name, const read_options& options = {},
                     const data_schema* schema = nullptr);

/// Reads a copy of arrays in memory, as if each row and its label were a line of a file without a header. NaN
/// is a missing value. With a schema, `labels` may be empty.
dataset dataset_from_arrays(matrix_view<> features, const vector<>& labels, const read_options& options = {},
                            const data_schema* schema = nullptr);

/// Scales the columns as scaling::standard would on reading, and records that in the schema. If processes
/// share the rows, all must call this with the same schema. `sum` then replaces numbers with their totals
/// over the processes.
void standardize_columns(dataset& data, const std::function<void(std::span<double>)>& sum = {});

}  // namespace symsplit
