// Reads a two-dimensional NumPy array of floats, in versions 1 to 3 of the .npy format.
module;
#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>
module symsplit.io;
import :cells;
import :complaint;
import :records;
import :source;
import :table;

namespace symsplit {
namespace {

std::uint64_t to_integer(std::string_view bytes, bool big_endian) {
  std::uint64_t value = 0;
  for (std::size_t k = 0; k < bytes.size(); ++k)
    value = value << 8 | static_cast<unsigned char>(bytes[big_endian ? k : bytes.size() - 1 - k]);
  return value;
}

struct npy_header {
  std::size_t rows, columns, item_size;
  bool big_endian, fortran_order;

  double at(std::string_view data, std::size_t index) const {
    const std::uint64_t bits = to_integer(data.substr(index * item_size, item_size), big_endian);
    return item_size == 8 ? std::bit_cast<double>(bits)
                          : std::bit_cast<float>(static_cast<std::uint32_t>(bits));
  }
};

/// The header is a Python dictionary: {'descr': '<f8', 'fortran_order': False, 'shape': (3, 4), }
npy_header read_header(source& in) {
  const std::string magic(in.bytes(8));
  if (magic.size() < 8 || !magic.starts_with("\x93NUMPY")) in.fail("this is not an .npy file");
  if (magic[6] < 1 || magic[6] > 3)
    in.fail(fmt::format("version {} of the .npy format is unknown", static_cast<int>(magic[6])));
  const std::size_t length = to_integer(in.bytes(magic[6] == 1 ? 2 : 4), false);
  if (length > 1 << 16) in.fail("the .npy header is longer than the limit of 64 KiB");
  std::string text(in.bytes(length));
  if (text.size() < length) in.fail("the .npy header is cut short");
  std::erase(text, ' ');
  std::ranges::replace(text, '"', '\'');
  const auto field = [&](std::string_view key, std::string_view ends) {
    const std::size_t at = text.find(key);
    if (at == std::string::npos) in.fail(fmt::format("the .npy header lacks {}", key));
    const auto rest = std::string_view(text).substr(at + key.size());
    return rest.substr(0, rest.find_first_of(ends));
  };

  const auto type = field("'descr':", ",}");
  if (type != "'<f8'" && type != "'<f4'" && type != "'>f8'" && type != "'>f4'")
    in.fail(fmt::format("the array's type is {}; save it as float32 or float64", in_quotes(type)));
  const auto order = field("'fortran_order':", ",}");
  if (order != "True" && order != "False")
    in.fail("the .npy header's fortran_order is neither True nor False");
  auto shape = field("'shape':(", ")");
  if (shape.ends_with(',')) shape.remove_suffix(1);
  const auto rows = parse_count(shape.substr(0, shape.find(',')));
  const auto columns = parse_count(shape.substr(shape.find(',') + 1));
  if (!rows || !columns || shape.find(',') == std::string_view::npos)
    in.fail(fmt::format("the array's shape is {}; it must have two dimensions, rows and columns",
                        in_quotes(shape)));
  return {*rows, *columns, type[3] == '8' ? 8U : 4U, type[1] == '>', order == "True"};
}

}  // namespace

table read_npy(source& in, const read_options& options, const data_schema* schema) {
  const npy_header header = read_header(in);
  if (header.rows == 0 || header.columns == 0) in.fail("the array is empty");
  if (header.columns > most_columns)
    in.fail(fmt::format("there are more than the limit of {} columns", most_columns));
  const auto fail_short = [&] {
    in.fail(fmt::format("the header claims {} x {} values, which is more than the file holds", header.rows,
                        header.columns));
  };
  const std::size_t row_size = header.columns * header.item_size;
  if (header.rows > in.bytes_left().value_or(SIZE_MAX) / row_size) fail_short();
  const auto take = [&](std::size_t size) {
    const std::string_view data = in.bytes(size);
    if (data.size() < size) fail_short();
    return data;
  };

  // In Fortran order even the first row needs nearly all of the array.
  std::string_view data = take(header.fortran_order ? header.rows * row_size : row_size);
  table cells(in.name(), options, schema, header.columns, {}, false);
  cells.line_word = "row";
  for (std::size_t i = 0; i < header.rows; ++i) {
    if (i > 0 && !header.fortran_order) data = take(row_size);
    cells.start_row(i + 1);
    for (table_column& column : cells.columns)
      if (column.role != column_role::unused)
        cells.add_number(
            column, header.at(data, header.fortran_order ? column.place * header.rows + i : column.place),
            "");
    cells.end_row();
  }
  if (!in.bytes(1).empty()) in.fail("there is more in the file than the array that its header describes");
  cells.finish();
  cells.layout = fmt::format("NumPy array of float{} in {} order", 8 * header.item_size,
                             header.fortran_order ? "Fortran" : "C");
  return cells;
}

}  // namespace symsplit
