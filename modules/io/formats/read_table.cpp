// Chooses a file's reader.
module;
#include <fmt/core.h>

#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io;
import :complaint;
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

}  // namespace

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

}  // namespace symsplit
