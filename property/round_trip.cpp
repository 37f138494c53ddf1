// Whatever way a table is written, the readers give back its numbers exactly.
#include <bit>
#include <charconv>
#include <iomanip>

#include "check.hpp"
import symsplit.io;
using namespace symsplit;

namespace {

/// Features of any magnitude, some zero, and alternating labels.
struct table {
  std::size_t rows = any("rows", 2, 30), columns = any("columns", 1, 6);
  random_stream random{any_seed()};
  std::vector<double> values;

  explicit table(int figures = 17) {
    for (std::size_t k = 0; k < rows * columns; ++k)
      values.push_back(k >= columns && random.uniform() < 0.3
                           ? 0
                           : random.normal() * std::pow(10, std::round(4 * random.normal())));
    for (double& value : values)
      value = std::stod((std::ostringstream() << std::setprecision(figures) << value).str());
  }

  double at(std::size_t i, std::size_t j) const {
    return j < columns ? values[i * columns + j] : static_cast<double>(i % 2);
  }

  dataset assert_read(const std::string& bytes) const {
    RC_LOG() << bytes;
    std::istringstream stream(bytes);
    dataset data = read_dataset(stream, "in", {.scale = scaling::none});
    RC_ASSERT(data.labels.size() == rows);
    RC_ASSERT(data.features().columns() == columns);
    std::vector<double> found(rows * columns);
    for (std::size_t i = 0; i < rows; ++i) {
      RC_ASSERT(data.labels(i) == at(i, columns));
      data.features().for_each_in_row(i,
                                      [&](std::size_t j, double value) { found[i * columns + j] = value; });
    }
    RC_ASSERT(found == values);
    return data;
  }
};

bool maybe(const char* name) { return any(name, 0, 1) == 1; }

/// The shortest text that reads back as this value.
std::string digits(double value) {
  std::array<char, 32> text{};
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

std::string encoded(const std::string& ascii) {
  const auto encoding = any_of("encoding", {"plain", "utf-8 mark", "utf-16le", "utf-16be"});
  if (!encoding.starts_with("utf-16")) return (encoding == "plain" ? "" : "\xef\xbb\xbf") + ascii;
  const bool little = encoding == "utf-16le";
  std::string bytes = little ? "\xff\xfe" : "\xfe\xff";
  for (const char c : ascii) bytes += little ? std::string{c, 0} : std::string{0, c};
  return bytes;
}

struct dialect {
  std::string separator = any_of("separator", {",", "\t", ";", " ", "   ", " , "});
  std::string ending = any_of("ending", {"\n", "\r\n", "\r"});
  std::string quote = maybe("quoted") ? "\"" : "";
  bool commas = separator == ";" && maybe("decimal commas");
  bool trailing = maybe("trailing separator");
  bool gaps = maybe("blank lines and comments");

  std::string line(const std::vector<std::string>& cells) const {
    std::string text;
    for (std::string cell : cells) {
      if (commas) std::ranges::replace(cell, '.', ',');
      text.append(quote).append(cell).append(quote).append(separator);
    }
    if (!trailing) text.resize(text.size() - separator.size());
    return text + ending + (gaps ? ending + "# a note, of sorts" + ending : "");
  }
};

TEST(RoundTrip, DelimitedText) {
  check(1000, [] {
    const table data(any<int>("figures", 7, 17));
    const dialect style;
    const std::array<std::array<const char*, 2>, 5> spellings{
        {{"0", "1"}, {"-1", "+1"}, {"1.0", "2"}, {"False", "TRUE"}, {"ham", "Spam"}}};
    const auto labels = spellings[any("labels", 0, 4)];
    const bool header = maybe("header");
    const bool numbered = header && maybe("row numbers");
    std::string text = header && maybe("title") ? "Measurements" + style.ending : "";
    const auto add_line = [&](const std::string& number, const auto& cell, const std::string& label) {
      std::vector<std::string> cells(numbered ? 1 : 0, number);
      for (std::size_t j = 0; j < data.columns; ++j) cells.push_back(cell(j));
      cells.push_back(label);
      text += style.line(cells);
    };
    if (header) add_line("", [](std::size_t j) { return "x" + std::to_string(j); }, "label");
    for (std::size_t i = 0; i < data.rows; ++i)
      add_line(std::to_string(i + 1), [&](std::size_t j) { return digits(data.at(i, j)); }, labels[i % 2]);
    if (maybe("no final newline")) text.resize(text.size() - style.ending.size());
    RC_ASSERT(data.assert_read(encoded(text)).schema.named == header);
  });
}

TEST(RoundTrip, Libsvm) {
  check(300, [] {
    const table data;
    const std::size_t base = any("base", 0, 1);
    const bool reversed = maybe("unsorted");
    const auto query = any_of("query", {"", " qid:7", " qid:123456789012345678901234567890"});
    const auto ending = any_of("ending", {"\n", " \r\n", " # 1:2\n"});
    std::string text;
    for (std::size_t i = 0; i < data.rows; ++i) {
      text += (i % 2 == 0 ? "-1" : "+1") + query;
      for (std::size_t k = 0; k < data.columns; ++k)
        if (const std::size_t j = reversed ? data.columns - 1 - k : k; data.at(i, j) != 0)
          text += " " + std::to_string(j + base) + ":" + digits(data.at(i, j));
      text += ending;
    }
    RC_ASSERT(data.assert_read(encoded(text)).schema.index_base == base);
  });
}

TEST(RoundTrip, Npy) {
  check(200, [] {
    table data;
    const bool narrow = maybe("float32");
    const bool fortran = maybe("Fortran order");
    for (double& value : data.values) value = narrow ? static_cast<float>(value) : value;
    const std::size_t width = data.columns + 1;
    std::ostringstream header;
    header << "{'descr': '<f" << (narrow ? 4 : 8) << "', 'fortran_order': " << (fortran ? "True" : "False")
           << ", 'shape': (" << data.rows << ", " << width << "), }\n";
    std::string bytes =
        std::string("\x93NUMPY\1\0", 8) + static_cast<char>(header.str().size()) + '\0' + header.str();
    for (std::size_t k = 0; k < data.rows * width; ++k) {
      const double value = fortran ? data.at(k % data.rows, k / data.rows) : data.at(k / width, k % width);
      const std::uint64_t bits = narrow ? std::bit_cast<std::uint32_t>(static_cast<float>(value))
                                        : std::bit_cast<std::uint64_t>(value);
      for (int byte = 0; byte < (narrow ? 4 : 8); ++byte) bytes += static_cast<char>(bits >> (8 * byte));
    }
    data.assert_read(bytes);
  });
}

}  // namespace
