// Reads arrays in memory as one more format, so that they meet the same rules as files.
module;
#include <fmt/format.h>

#include <cmath>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>
module symsplit.io;
import :diagnostic;
import :table;

namespace symsplit {
namespace {

constexpr const char* arrays_name = "the arrays";

void check_arrays(const matrix_view<>& features, const vector<>& labels, const read_options& options,
                  const data_schema* schema) {
  const auto require = [](bool condition, const std::string& problem) {
    if (!condition) throw std::invalid_argument(problem);
  };
  const bool sparse = !features.row_starts().empty();
  require(labels.size() == features.rows() || (schema && labels.size() == 0),
          fmt::format("the size of labels must be {}, but is {}", features.rows(), labels.size()));
  require(options.label.empty(),
          fmt::format("label must be left out for arrays, but is '{}'", options.label));
  require(options.labels.empty(),
          fmt::format("labels must be left out for arrays, but is '{}'", options.labels));
  require(!sparse || (options.weights.empty() && options.offset.empty() && options.drop.empty() &&
                      options.categorical.empty()),
          "weights, offset, drop and categorical must be left out for sparse features");
  if (!schema) return;
  require(sparse == schema->sparse,
          fmt::format("the features must be {}, as the training data were", sparse ? "dense" : "sparse"));
  const bool adds_offset = !options.offset.empty() && schema->offset.empty();
  const std::size_t columns = sparse ? schema->sparse_columns : schema->file_columns - (adds_offset ? 0 : 1);
  require(features.columns() == columns || !schema->kept_columns.empty(),
          fmt::format("the number of columns must be {}, but is {}", columns, features.columns()));
}

/// The label is the last column, or stands where the training file had it.
table read_dense(const matrix_view<>& features, const vector<>& labels, const reading& asked) {
  const data_schema* const schema = asked.schema;
  const std::size_t width = features.columns();
  table cells = start_table(arrays_name, asked,
                            {.width = width + (schema && labels.size() == 0 ? 0 : 1), .line_word = "row"});
  const table_column* const labelled = cells.with_role(column_role::label);
  const std::size_t label = labelled ? labelled->place : width;
  for (std::size_t i = 0; i < features.rows(); ++i) {
    cells.start_row(i + 1);
    const auto row = features.values().subspan(i * features.row_stride(), width);
    for (table_column& column : cells.columns) {
      if (column.role == column_role::unused) continue;
      const std::size_t j = column.place;
      cells.add_number(column, j == label ? labels(i) : row[j < label ? j : j - 1], "");
    }
    cells.end_row();
  }
  return cells;
}

table read_sparse(const matrix_view<>& features, const vector<>& labels, const reading& asked) {
  table cells = start_table(arrays_name, asked, {.is_sparse = true, .line_word = "row"});
  cells.index_base = asked.options.index_base.value_or(1);
  sparse_matrix<>& sparse = *cells.sparse;
  sparse.columns = features.columns();
  sparse.reserve(features.values().size());
  for (std::size_t i = 0; i < features.rows(); ++i) {
    cells.start_row(i + 1);
    cells.add_number(cells.columns[0], labels.size() > 0 ? labels(i) : std::nan(""), "");
    features.for_each_in_row(i, [&](std::size_t j, double value) {
      if (std::isnan(value)) cells.note_missing(fmt::format("column {}", j + 1), "NaN");
      if (std::isinf(value))
        cells.log.fail(fmt::format("the value in row {}, column {} is infinite", i + 1, j + 1));
    });
    if (!cells.end_row()) continue;
    features.for_each_in_row(i, [&](std::size_t j, double value) {
      sparse.column_indices.push_back(static_cast<std::uint32_t>(j));
      sparse.values.push_back(value);
    });
    sparse.row_starts.push_back(sparse.values.size());
  }
  return cells;
}

}  // namespace

table read_arrays(matrix_view<> features, const vector<>& labels, const reading& asked) {
  check_arrays(features, labels, asked.options, asked.schema);
  table cells = (features.row_starts().empty() ? read_dense : read_sparse)(features, labels, asked);
  finish_table(cells);
  cells.layout = cells.sparse ? "sparse arrays" : "dense arrays";
  return cells;
}

}  // namespace symsplit
