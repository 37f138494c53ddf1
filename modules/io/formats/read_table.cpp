// Chooses a file's reader.
module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
import :numbers;
import :records;
import :source;
import :table;

namespace symsplit {
namespace {

void refuse_packed_files(const source& in) {
  using namespace std::string_view_literals;
  constexpr std::string_view unpack =
      "is compressed twice, or in a way that this build cannot read; unpack it, or pipe it in and give - as "
      "the file";
  constexpr std::array<std::pair<std::string_view, std::string_view>, 10> signatures{{
      {"PK\x03\x04"sv,
       "is a spreadsheet or a zip archive (.xlsx, .ods, .npz); export it as CSV or unpack it"},
      {"\xd0\xcf\x11\xe0"sv, "is an Excel spreadsheet; export it as CSV"},
      {"PAR1\x15"sv, "is Parquet; export it as CSV"},
      {"ARROW1\0"sv, "is Feather or Arrow; export it as CSV"},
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
  if (in.opening().size() > 512 && in.opening().substr(257).starts_with("ustar") && in.opening()[256] == 0)
    in.fail("the file is a tar archive; unpack it");
}

/// Whether the line opens JSON: {"…, [{…, [[…, [1, 2], or a bracket alone. A header such as [m],[s] does not.
bool starts_json(std::string_view line) {
  if (!line.starts_with('{') && !line.starts_with('[')) return false;
  const std::string_view rest = trim(line.substr(1));
  if (rest.empty() || rest[0] == '"') return true;
  return line[0] == '[' &&
         (rest[0] == '{' || rest[0] == '[' ||
          (rest.ends_with(']') && rest.find_first_not_of("0123456789+-.eE, ") == rest.size() - 1));
}

/// Whether the line looks like Vowpal Wabbit text: a label, and then a bar. After the bar come name:value
/// pairs, a namespace and its features, or a run of words.
bool is_wabbit(std::string_view line) {
  const std::size_t bar = line.find('|');
  auto head = line.substr(0, bar);
  if (bar == nowhere || line.find_first_of(",;\t") != nowhere || !parse_number(next_token(head)))
    return false;
  const std::size_t end = line.find('|', bar + 1);
  std::size_t words = 0;
  std::size_t pairs = 0;
  for (auto rest = line.substr(0, end).substr(bar + 1); !trim(rest).empty(); ++words) {
    const auto word = next_token(rest);
    if (const std::size_t colon = word.rfind(':'); colon != nowhere && parse_number(word.substr(colon + 1)))
      pairs += is_digit(word[0]) ? 1 : 2;
  }
  const bool is_spaced = line[bar - 1] == ' ' && (end == nowhere || line[end - 1] == ' ');
  const bool has_namespace = words > 1 && line[bar + 1] != ' ';
  return (pairs > 1 && (is_spaced || !head.empty())) ||
         (is_spaced && (has_namespace || (end == nowhere && words > 2)));
}

/// Refuses known text formats that are not tables, judging by the first 20 lines that are not blank or
/// comments.
void refuse_other_text(source& in) {
  const auto lines = in.look_ahead([&] {
    std::vector<std::string> first;
    for (std::optional<text_line> line; first.size() < 20 && in.lines() < 10'000 && (line = in.line());)
      if (const auto text = trim(line->text); !text.empty() && text[0] != '%' && text[0] != '#')
        first.emplace_back(text.substr(0, 4096));
    return first;
  });
  if (lines.empty()) return;
  if (fold_case(lines[0]).starts_with("@relation"))
    in.fail("the file is ARFF, from Weka or OpenML; export it as CSV");
  if (starts_json(lines[0])) in.fail("the file is JSON; export it as CSV");
  if (lines[0].starts_with("<?xml") || fold_case(lines[0]).starts_with("<!doctype"))
    in.fail("the file is XML or a web page, not a table");
  if (is_wabbit(lines[0]) &&
      2 * static_cast<std::size_t>(std::ranges::count_if(lines, is_wabbit)) > lines.size())
    in.fail(
        diagnostic("the file is Vowpal Wabbit text; convert it to LIBSVM or CSV, or give {} if it is a table",
                   option{"separator", "'|'"}));
}

bool is_npy(const source& in) { return in.opening().starts_with("\x93NUMPY"); }

}  // namespace

table read_table(source& in, const reading& asked) {
  const auto& [options, schema, readers] = asked;
  refuse_packed_files(in);
  auto format = options.format;
  if (!format && is_npy(in)) format = file_format::npy;
  if (format != file_format::npy) {
    in.start_text(options.encoding);
    for (std::size_t skipped = 0; skipped < options.skip && in.line();) ++skipped;
    if (!options.separator) refuse_other_text(in);
    if (!format && !options.separator && ((schema && schema->sparse) || looks_like_libsvm(in)))
      format = file_format::libsvm;
  }
  if (schema && schema->sparse != (format == file_format::libsvm))
    in.fail(fmt::format("the model was trained on a {} file, and needs one",
                        schema->sparse ? "LIBSVM" : "dense"));
  if (format == file_format::npy) return read_npy(in, asked);
  return format == file_format::libsvm ? read_libsvm(in, asked) : read_delimited(in, asked);
}

/// A blank line among the labels is a missing one.
std::vector<std::string> read_column(const std::string& path, const std::string& encoding) {
  std::ifstream file = open_file(path);
  source in(file, path);
  refuse_packed_files(in);
  if (is_npy(in)) return read_npy_column(in);
  in.start_text(encoding);
  std::vector<std::string> cells;
  cell_splitter splitter({});
  while (const auto line = in.line()) {
    if (line->text.starts_with("# ")) continue;
    const auto row = splitter.split(line->text, 1);
    if (filled_cells(row) > 1) in.fail(line->number, "the labels must be one column");
    cells.push_back(parse_number(in_ascii(row[0])) ? in_ascii(row[0]) : std::string(row[0]));
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

}  // namespace symsplit
