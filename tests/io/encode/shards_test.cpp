// Several files, read as one. tests/cli/test_mpi.py has several processes.
#include "support.hpp"
import symsplit.io;
#include "io/reading.hpp"
using namespace symsplit;

namespace {

dataset read_files(const std::vector<std::string>& texts, const read_options& options = {}) {
  const scratch_file file;
  std::vector<std::string> paths;
  for (const std::string& text : texts)
    write_file(paths.emplace_back(file.path() + std::to_string(paths.size())), text);
  return read_shard(paths, options);
}

TEST(Shards, GiveTheDatasetOfTheJoinedFile) {
  // Each file lacks a category and a class, one has no value in a column, and one has no rows.
  const std::string header = "a,b,c,w,y\n";
  const std::string first = "1,,u,1,no\n2,,u,2,no\n";
  const std::string second = "4,5,v,1,yes\n9,7,w,0,maybe\n8,6,v,1,Yes\n";
  const read_options options{.missing = missing_policy::mean, .weights = "w", .scale = scaling::standard};
  const dataset whole = read(header + first + second, options);
  const dataset parts = read_files({header + first, header, "", header + second}, options);
  EXPECT_EQ(parts.schema.feature_names(), whole.schema.feature_names());
  EXPECT_EQ(parts.schema.classes, whole.schema.classes);
  EXPECT_EQ(values_of(parts.labels), values_of(whole.labels));
  EXPECT_EQ(values_of(parts.weights), values_of(whole.weights));
  ASSERT_EQ(parts.dense.size(), whole.dense.size());
  for (std::size_t k = 0; k < whole.dense.size(); ++k)
    EXPECT_NEAR(parts.dense.flat(k), whole.dense.flat(k), 1e-14);
}

TEST(Shards, AgreeOnSparseColumns) {
  const dataset data = read_files({"0 1:2 90000:3\n", "1:2 0:4\n"}, {.compact = true});
  EXPECT_EQ(data.schema.feature_names(), (std::vector<std::string>{"0", "1", "90000"}));
  EXPECT_EQ(data.sparse.column_indices, (std::vector<std::uint32_t>{1, 2, 0}));
  EXPECT_EQ(data.sparse.row_starts, (std::vector<std::size_t>{0, 2, 3}));
  EXPECT_EQ(values_of(data.weights), (std::vector{1.0, 2.0}));
  EXPECT_TRUE(data.layout.ends_with("3 stored values")) << data.layout;
}

TEST(Shards, AFaultInOneEndsAll) {
  const std::string good = "a,y\n1,0\n2,1\n";
  for (const auto& [text, message] :
       {std::pair("b,y\n1,0\n", "the same columns, but this lacks 'a'; here the columns are 'b' 'y'"),
        {"# a target\n1 0\n", "this lacks 'y'; here the columns are 'a' 'target'"},
        {"a,y\nu,0\n", "file1, line 2, column 1 ('a'): 'u' is a word among numbers"},
        {"a,y\n1,u\n", "file1, line 2, column 2 ('y'): 'u' is a word among numbers"},
        {"a,y\nu,0\nu,0\nv,0\n", "file0, line 2, column 1 ('a'): '1' is a number among words"},
        {"a,y\n1,0\n,1\n",
         "file1, line 3, column 1 ('a'): the value is missing (empty); give read_options::missing = drop"},
        {"\x1f\x8b", "file1: the compressed data"},
        {"0 1:1\n", "the same columns"}})
    EXPECT_TRUE(throws<file_error>([&] { read_files({good, text}); }, message)) << text;
  EXPECT_TRUE(
      throws<file_error>([] { read_files({"a;y\n1,5;0\n", "a;y\n1.200;1\n"}); }, "could separate thousands"));
  EXPECT_TRUE(throws([] { read_shard({}); }, "at least one file"));
}

TEST(Shards, MatchByPositionIfTheirCommentsDisagree) {
  const std::string first = "# a b y\n1 2 0\n";
  for (const char* second : {"# b a y\n4 3 1\n", "# the second part\n3 4 1\n", "3 4 1\n"}) {
    const dataset data = read_files({first, second}, {.scale = scaling::none});
    EXPECT_EQ(values_of(data.dense), (std::vector{1.0, 2.0, 3.0, 4.0})) << second;
    const auto tells = [](const std::string& notice) {
      return notice.find("by position") != std::string::npos;
    };
    EXPECT_EQ(std::ranges::any_of(data.notices, tells), second[2] != 'b') << second;
  }
}

TEST(Shards, MatchColumnsByName) {
  const std::string first = "a,b,c,y\n1,2,u,0\n3,4,v,1\n";
  const read_options options{.drop = {"2"}, .scale = scaling::none};
  for (const char* second : {"y,c,b,a\n1,u,6,5\n0,v,8,7\n", "C;Y;a;B\nu;1;5;6\n\"v\" ;0;7;8 # note\n"}) {
    const dataset data = read_files({first, second}, options);
    EXPECT_EQ(data.schema.feature_names(), (list{"a", "c=u", "c=v"}));
    EXPECT_EQ(values_of(data.dense), (std::vector<double>{1, 1, 0, 3, 0, 1, 5, 1, 0, 7, 0, 1}));
    EXPECT_EQ(values_of(data.labels), (std::vector<double>{0, 1, 1, 0}));
  }
  const std::string numbered = ",y,c,b,a\n0,1,u,6,5\n";
  EXPECT_EQ(read_files({first, numbered}, {.drop = {"b"}, .scale = scaling::none}).dense(2, 0), 5);
  for (const auto& [second, message] : {std::pair(numbered, "read_options::drop must name its column"),
                                        {"a,b,y\n1,2,0\n", "this lacks 'c'"},
                                        {"a,b,c,d,y\n1,2,u,3,0\n", "the first lacks 'd'"},
                                        {"1,2,u,0\n", "4 columns and no header where the first has a header"},
                                        {"y,c,b,a\n1,u,6,5\n1,u,6,x\n", "column 4 ('a')"},
                                        {"y,c,b,a\n1,u,6,x\n1,u,6,x\n", "read_options::categorical = a"}})
    EXPECT_TRUE(throws<file_error>([&] { read_files({first, second}, options); }, message)) << second;
}

}  // namespace
