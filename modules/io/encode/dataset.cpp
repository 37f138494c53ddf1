// Reads a table, and converts it.
module;
#include <fmt/format.h>

#include <fstream>
#include <iostream>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>
module symsplit.io;
import :convert;
import :source;
import :table;

namespace symsplit {
namespace {

void check_options(const read_options& options) {
  if (options.index_base > 1)
    throw std::invalid_argument(
        fmt::format("index_base must be 0 or 1, but is {}", options.index_base.value_or(0)));
  if (!options.label.empty() && !options.labels.empty())
    throw std::invalid_argument(
        fmt::format("label must be left out when labels names a file, but is '{}'", options.label));
  if (const char mark = options.decimal.value_or('.'); mark != '.' && mark != ',')
    throw std::invalid_argument(fmt::format("decimal must be '.' or ',', but is '{}'", mark));
}

data_schema outline(const table& cells) {
  std::optional<char> decimal;
  for (const char mark : {'.', ','})
    if (cells.readers().total(cells.decimal == mark ? 1 : 0) > 0) decimal = mark;
  return {.named = cells.readers().total(cells.named() && cells.trusts_names ? 0 : 1) == 0,
          .file_columns = cells.file_columns(),
          .sparse = cells.sparse.has_value(),
          .index_base = cells.index_base,
          .missing_values = cells.options().missing_values,
          .decimal = decimal,
          .weighted_labels = cells.readers().total(cells.weighted_labels ? 1 : 0) > 0};
}

dataset to_dataset(table cells) {
  dataset data{.schema = cells.schema() ? *cells.schema() : outline(cells)};
  convert_labels(cells, data);
  cells.log.raise_faults();
  convert_offsets(cells, data);
  if (data.schema.sparse)
    convert_sparse(cells, data);
  else
    convert_dense(cells, data);
  data.layout = std::move(cells.layout);
  data.notices = std::move(cells.log.notices);
  data.dropped_rows = std::move(cells.dropped_rows);
  return data;
}

}  // namespace

dataset read_stream(std::istream& stream, const std::string& name, const reading& asked) {
  check_options(asked.options);
  source in(stream, name);
  return to_dataset(read_table(in, asked));
}

dataset read_dataset(std::istream& stream, const std::string& name, const read_options& options,
                     const data_schema* schema) {
  return read_stream(stream, name, {options, schema});
}

dataset read_dataset(const std::string& path, const read_options& options, const data_schema* schema) {
  if (path == "-") return read_dataset(std::cin, "standard input", options, schema);
  std::ifstream file = open_file(path);
  return read_dataset(file, path, options, schema);
}

dataset dataset_from_arrays(matrix_view<> features, const vector<>& labels, const read_options& options,
                            const data_schema* schema) {
  check_options(options);
  return to_dataset(read_arrays(features, labels, {options, schema}));
}

}  // namespace symsplit
