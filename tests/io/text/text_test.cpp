#include "support.hpp"
import symsplit.io;
#include "io/reading.hpp"
using namespace symsplit;
using namespace std::string_literals;

namespace {

/// ASCII text in code units of this size.
std::string widened(const std::string& text, std::size_t size, bool big_endian) {
  std::string wide(text.size() * size, '\0');
  for (std::size_t k = 0; k < text.size(); ++k) wide[k * size + (big_endian ? size - 1 : 0)] = text[k];
  return wide;
}

TEST(Text, WideEncodingsAreDecoded) {
  const std::string text = "a,y\r\n1.5,0\r\n2,1\r\n";
  for (const std::string& file :
       {"\xff\xfe" + widened(text, 2, false), "\xfe\xff" + widened(text, 2, true), widened(text, 2, false),
        widened(text, 2, true), "\xff\xfe\0\0"s + widened(text, 4, false),
        "\0\0\xfe\xff"s + widened(text, 4, true)})
    EXPECT_EQ(values_of(read(file).dense), (std::vector{1.5, 2.0}));
  EXPECT_TRUE(refused(widened(text, 2, false) + "3", "in the middle of a character"));
  EXPECT_EQ(read("\x80,y\n1,0\n2,1\n").schema.columns[0].name, "€");  // Windows-1252
}

TEST(Text, EverySpellingOfAMissingValueIsKnown) {
  for (const std::string cell : {"", "NA", "n/a", "NaN", "NULL", "?", "#N/A", "<NA>"})
    EXPECT_EQ(read("a,y\n1,0\n" + cell + ",0\n2,1\n", {.missing = missing_policy::drop}).dropped_rows,
              std::vector<std::size_t>{1})
        << cell;
}

TEST(FileError, CarriesItsOptionsAsData) {
  std::optional<file_error> caught;
  try {
    std::istringstream stream("{},y\n1,0\n,1\n");
    read_dataset(stream, "{}.csv");
  } catch (const file_error& error) {
    caught = error;
  }
  ASSERT_TRUE(caught);
  const std::string fault = "{}.csv, line 3, column 1 ('{}'): the value is missing (empty); give ";
  EXPECT_EQ(caught->what(), fault + "read_options::missing = drop or read_options::missing = mean");
  EXPECT_EQ(caught->message([](const file_error::option& named) { return named.value; }),
            fault + "drop or mean");
  ASSERT_EQ(caught->options().size(), 2U);
  EXPECT_EQ(caught->options()[1].field, "missing");
}

TEST(FileError, CanBePlainText) {
  const file_error error("lost");
  EXPECT_TRUE(error.options().empty());
  EXPECT_EQ(error.message([](const file_error::option&) { return "unused"; }), "lost");
  EXPECT_TRUE(throws([] { throw file_error({"one text"}, {{.field = "skip"}}); }, "texts must be 2"));
  const scratch_file file;
  EXPECT_TRUE(throws<file_error>([&] { read_dataset(file.folder()); }, "cannot read " + file.folder()));
}

}  // namespace
