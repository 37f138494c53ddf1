// Reads a NumPy array of floats, integers or Booleans, in versions 1 to 3 of the .npy format.
module;
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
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
  char kind;  ///< f, i, u or b.
  bool big_endian, fortran_order, is_flat;

  std::uint64_t bits_at(std::string_view data, std::size_t index) const {
    return to_integer(data.substr(index * item_size, item_size), big_endian);
  }
  std::int64_t with_sign(std::uint64_t bits) const {
    return static_cast<std::int64_t>(bits << (64 - 8 * item_size)) >> (64 - 8 * item_size);
  }

  double at(std::string_view data, std::size_t index) const {
    const std::uint64_t bits = bits_at(data, index);
    if (kind != 'f') return kind == 'i' ? static_cast<double>(with_sign(bits)) : static_cast<double>(bits);
    return item_size == 8 ? std::bit_cast<double>(bits)
                          : std::bit_cast<float>(static_cast<std::uint32_t>(bits));
  }

  /// The item as text. A large integer keeps the digits that a double would lose.
  std::string text_at(std::string_view data, std::size_t index) const {
    if (kind == 'f') return number_name(at(data, index));
    return kind == 'i' ? std::to_string(with_sign(bits_at(data, index)))
                       : std::to_string(bits_at(data, index));
  }

  std::string type_name() const {
    return kind == 'b'
               ? "bool"
               : fmt::format("{}{}{}", kind == 'u' ? "u" : "", kind == 'f' ? "float" : "int", 8 * item_size);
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
  if (type.size() != 5 || std::string_view("<>|").find(type[1]) == nowhere ||
      std::string_view(" f4 f8 i1 i2 i4 i8 u1 u2 u4 u8 b1 ").find(fmt::format(" {} ", type.substr(2, 2))) ==
          nowhere)
    in.fail(fmt::format("the array's type is {}; save it as float32 or float64, integers or Booleans",
                        in_quotes(replaced(type, {"'"}, ""))));
  const auto order = field("'fortran_order':", ",}");
  if (order != "True" && order != "False")
    in.fail("the .npy header's fortran_order is neither True nor False");
  std::string shape = replaced(field("'shape':(", ")"), {"L"}, "");  // Python 2 wrote 200L.
  if (shape.ends_with(',')) shape.pop_back();
  const auto rows = parse_count(shape.substr(0, shape.find(',')));
  const bool is_flat = shape.find(',') == nowhere;
  const auto columns = is_flat ? 1 : parse_count(shape.substr(shape.find(',') + 1));
  if (!rows || !columns)
    in.fail(fmt::format("the array's shape is {}; it must have two dimensions, rows and columns",
                        in_quotes(shape)));
  if (*rows == 0 || *columns == 0) in.fail("the array is empty");
  if (*columns > most_columns)
    in.fail(fmt::format("there are more than the limit of {} columns", most_columns));
  return {*rows,           *columns, static_cast<std::size_t>(type[3] - '0'), type[2], type[1] == '>',
          order == "True", is_flat};
}

/// Calls visit(i, data, first, stride) for each row i. Item j of the row is item first + j × stride of the
/// data.
void for_each_row(source& in, const npy_header& header, const auto& visit) {
  const auto fail_short = [&] {
    in.fail(fmt::format("the header claims {} x {} values, which is more than the file holds", header.rows,
                        header.columns));
  };
  const std::size_t row_size = header.columns * header.item_size;
  if (header.rows > in.bytes_left().value_or(SIZE_MAX) / row_size) fail_short();
  // In Fortran order even the first row needs nearly all of the array.
  const std::size_t size = header.fortran_order ? header.rows * row_size : row_size;
  std::string_view data;
  for (std::size_t i = 0; i < header.rows; ++i) {
    if (i == 0 || !header.fortran_order) data = in.bytes(size);
    if (data.size() < size) fail_short();
    visit(i, data, header.fortran_order ? i : 0, header.fortran_order ? header.rows : 1);
  }
  if (!in.bytes(1).empty()) in.fail("there is more in the file than the array that its header describes");
}

}  // namespace

table read_npy(source& in, const reading& asked) {
  const npy_header header = read_header(in);
  if (header.is_flat && asked.options.labels.empty())
    in.fail(diagnostic("the array must have two dimensions, rows and columns; for labels alone, see {}",
                       option{"labels"}));
  table cells = start_table(in.name(), asked, {.width = header.columns, .line_word = "row"});
  // Equal values that were rounded to float32 may differ by float's ε.
  if (header.kind == 'f' && header.item_size == 4) cells.rounding = std::numeric_limits<float>::epsilon();
  for_each_row(in, header, [&](std::size_t i, std::string_view data, std::size_t first, std::size_t stride) {
    if (!cells.start_row(i + 1)) return;
    for (table_column& column : cells.file_cells()) {
      const std::size_t index = first + column.place * stride;
      if (column.role != column_role::unused)
        cells.add_number(column, header.at(data, index),
                         column.categorical && header.kind != 'f' ? header.text_at(data, index) : "");
    }
    cells.end_row();
  });
  finish_table(cells);
  cells.layout = fmt::format("NumPy array of {} in {} order", header.type_name(),
                             header.fortran_order ? "Fortran" : "C");
  return cells;
}

std::vector<std::string> read_npy_column(source& in) {
  const npy_header header = read_header(in);
  if (header.columns != 1) in.fail(fmt::format("the labels must be one column, but are {}", header.columns));
  std::vector<std::string> cells;
  for_each_row(in, header, [&](std::size_t, std::string_view data, std::size_t first, std::size_t) {
    cells.push_back(std::isnan(header.at(data, first)) ? "" : header.text_at(data, first));
  });
  return cells;
}

}  // namespace symsplit
