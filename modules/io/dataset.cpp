// Chooses a file's reader.
module;
#include <fmt/core.h>

#include <array>
#include <fstream>
#include <iostream>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>
module symsplit.io;
import :source;
import :table;

namespace symsplit {
namespace {

void refuse_packed_files(const source& in) {
  using namespace std::string_view_literals;
  constexpr std::string_view unpack = "is compressed; unpack it, or pipe it in and give - as the file";
  constexpr std::array<std::pair<std::string_view, std::string_view>, 9> signatures{{
      {"PK\x03\x04"sv,
       "is a spreadsheet or a zip archive (.xlsx, .ods, .npz); export it as CSV or unpack it"},
      {"\xd0\xcf\x11\xe0"sv, "is an Excel spreadsheet; export it as CSV"},
      {"PAR1\x15"sv, "is Parquet; export it as CSV"},
      {"\x89HDF"sv, "is HDF5; export it as CSV or .npy"},
      {"\x1f\x8b"sv, unpack},
      {"BZh91AY"sv, unpack},
      {"\xfd"
       "7zXZ"sv,
       unpack},
      {"7z\xbc\xaf"sv, unpack},
      {"\x28\xb5\x2f\xfd"sv, unpack},
  }};
  if (in.opening().empty()) in.fail("the file is empty");
  for (const auto& [signature, problem] : signatures)
    if (in.opening().starts_with(signature)) in.fail(fmt::format("the file {}", problem));
}

table read_table(source& in, const read_options& options, const data_schema* schema) {
  refuse_packed_files(in);
  auto format = options.format;
  if (!format && in.opening().starts_with("\x93NUMPY")) format = file_format::npy;
  if (format != file_format::npy) {
    in.start_text();
    for (std::size_t skipped = 0; skipped < options.skip && in.line();) ++skipped;
    if (!format && !options.separator && ((schema && schema->sparse) || looks_like_libsvm(in)))
      format = file_format::libsvm;
  }
  if (schema && schema->sparse != (format == file_format::libsvm))
    in.fail(fmt::format("the model was trained on a {} file, and needs one",
                        schema->sparse ? "LIBSVM" : "dense"));
  if (format == file_format::npy) return read_npy(in, options, schema);
  return format == file_format::libsvm ? read_libsvm(in, options, schema)
                                       : read_delimited(in, options, schema);
}

}  // namespace

std::size_t data_schema::features() const {
  std::size_t count = sparse_columns;
  for (const column_rule& rule : columns)
    count += rule.categories.empty() || categories == category_coding::ordinal ? 1 : rule.categories.size();
  return count;
}

std::string data_schema::class_name(std::size_t k) const {
  std::string name;
  for (const std::string& member : classes.at(k)) name.append(name.empty() ? "" : "|").append(member);
  return name;
}

dataset read_dataset(std::istream& stream, const std::string& name, const read_options& options,
                     const data_schema* schema) {
  if (options.index_base > 1)
    throw std::invalid_argument(
        fmt::format("index_base must be 0 or 1, but is {}", options.index_base.value_or(0)));
  if (const char mark = options.decimal.value_or('.'); mark != '.' && mark != ',')
    throw std::invalid_argument(fmt::format("decimal must be '.' or ',', but is '{}'", mark));
  source in(stream, name);
  table cells = read_table(in, options, schema);
  if (schema) cells.result.schema = *schema;
  convert_labels(cells);
  convert_features(cells);
  return std::move(cells.result);
}

dataset read_dataset(const std::string& path, const read_options& options, const data_schema* schema) {
  if (path == "-") return read_dataset(std::cin, "standard input", options, schema);
  std::ifstream file = open_file(path);
  return read_dataset(file, path, options, schema);
}

}  // namespace symsplit
