#include "support.hpp"
import symsplit.io;
#include "io/reading.hpp"
using namespace symsplit;
using namespace std::string_literals;

namespace {

std::string npy(const std::string& header, const std::vector<double>& values) {
  return "\x93NUMPY\1\0"s + static_cast<char>(header.size()) + '\0' + header +
         std::string(reinterpret_cast<const char*>(values.data()), 8 * values.size());
}

TEST(Readers, OrdinaryFilesMatchTheirCleanTwin) {
  for (const std::string& text : std::vector<std::string>{
           "a,b,y\n1,0.5,0\n-2,0.001,1\n3,4,1\n", "1,0.5,0\n-2,0.001,1\n3,4,1",
           "a\tb\ty\r\n1\t0.5\t-1\r\n-2\t0.001\t+1\r\n3\t4\t1.0\r\n", "a;b;y\r1;0,5;1\r-2;0,001;2\r3;4;2\r",
           "  1   .5  no\n -2  1E-3  YES\n +3 \t 4.  Yes\n",
           "\"a\",\"b, \"\"c\"\"\nd\",\"y\"\n\"1\", \"0.5\" ,false\n-2 , 0.001,TRUE\n3,4,true\n",
           "a,b,y,\n1,0.5,0,\n-2,0.001,1,\n3,4,1,\n",
           "\xef\xbb\xbf# \"odd\na,b,y\n\n1,0.5,0 # a, b\n,,\n#9,9,0\n-2,0.001,1\n3,4,1\n,,\n",
           "Results, 2024\n\na,b,y\n1,0.5,0\n-2,0.001,1\n3,4,1\n",
           "Results,,\na,b,y\n1,0.5,0\n-2,0.001,1\n3,4,1\n",
           "sep=;\na, m;b, s;y\n1;0.5;0\n-2;0.001;1\n3;4;1\n", ",a,b,y\n0,1,0.5,0\n1,-2,0.001,1\n2,3,4,1\n",
           ",0,1,2\n0,1,0.5,0\n1,-2,0.001,1\n2,3,4,1\n",
           "\"a\" \"b\" \"y\"\n\"1\" 1 0.5 0\n\"2\" -2 0.001 1\n\"3\" 3 4 1\n",
           "a,\xb5m,y\n1,0.5,caf\xe9\n-2,0.001,th\xe9\n3,4,TH\xc9\n",
           npy("{'descr': '<f8', 'fortran_order': False, 'shape': (3, 3), }",
               {1, 0.5, 0, -2, 0.001, 1, 3, 4, 1}),
           npy("{'descr': '<f8', 'fortran_order': False, 'shape': (3L, 3L), }",
               {1, 0.5, 0, -2, 0.001, 1, 3, 4, 1}),
           npy("{'descr': '<f8', 'fortran_order': True, 'shape': (3, 3), }",
               {1, -2, 3, 0.5, 0.001, 4, 0, 1, 1})}) {
    SCOPED_TRACE(text);
    const dataset data = read(text);
    EXPECT_EQ(values_of(data.dense), (std::vector{1.0, 0.5, -2.0, 0.001, 3.0, 4.0}));
    EXPECT_EQ(values_of(data.labels), (std::vector{0.0, 1.0, 1.0}));
  }
}

TEST(Readers, BrokenFilesGetTheirCauseAndCure) {
  const std::string top = "a,b,y\n1,2,0\n3,4,1\n";
  std::string ids = "id,y\n";
  std::string continuous = "a,y\n";
  for (int i = 0; i < 200; ++i) {
    ids += "u" + std::to_string(i) + "," + std::to_string(i % 2) + "\n";
    continuous += "1," + std::to_string(i) + "\n";
  }
  for (const auto& [text, message] : std::vector<std::pair<std::string, std::string>>{
           {top + "5,,1\n",
            "in, line 4, column 2 ('b'): the value is missing (empty); give read_options::missing = drop"},
           {top + "NA,6,1\n", "line 4, column 1 ('a'): the value is missing ('NA')"},
           {top + "#N/A,6,1\n", "missing"},
           {top + "5,nan,1\n", "missing"},
           {top + "5,6,?\n", "column 3 ('y'): the value is missing"},
           {top + "5,-inf,1\n", "line 4, column 2 ('b'): '-inf' is infinite"},
           {top + "5,1e999,1\n", "too large"},
           {top + "5,1\n", "line 4: the row has 2 cells where the others have 3"},
           {top + "5,6,7,1\n", "line 4: the row has 4 cells"},
           {"5,1\n1,2,0\n3,4,1\n", "line 1: the row has 2 cells"},
           {top + "5,six,1\n",
            "line 4, column 2 ('b'): 'six' is a word among numbers; correct it, or give "
            "read_options::categorical = 2"},
           {top + "b,a,y\n", "line 4: the header comes again with its columns in another order"},
           {top + "5,\"1,234\",1\n", "thousands separators"},
           {top + "5,\"6,1\n", "line 4: a quote opens here"},
           {"a;y\n1,200;0\n950;1\n", "could separate thousands or decimals"},
           {"a;y\n1.25;0\n9,5;1\n", "where the decimal mark is '.'"},
           {"a,y\n$5,0\n$5,1\n", "not a plain number"},
           {"a,y\nred,0\n#fff,1\nred,1\n", "could start a comment or a row"},
           {"1,two,0\n3,4,1\n5,6,0\n",
            "line 1: this row could be a header or data; give read_options::header = true or"},
           {"400,410,kind\n" + repeated("1,2,p\n3,4,q\n", 6), "could be a header"},
           {"a,a,y\n1,2,0\n3,4,1\n", "two columns are named 'a'"},
           {"a,y\n1,0\n2,0\n", "a single class"},
           {ids, "like an id or a date; give read_options::drop = 1"},
           {continuous, "looks continuous; give read_options::loss = squared"},
           {"", "empty"},
           {"\n# nothing\n", "no data"},
           {"a,b,y\n", "no rows"},
           {"PK\3\4rest", "spreadsheet"},
           {"\x1f\x8b\x08rest", "compressed"},
           {top + "5,\1\2,1\n", "binary"},
           {std::string(17 << 20, '1'), "line 1: the line is longer than the limit"},
           {"1 1:1 2:1\n0 3:1 1:2 3:2\n", "line 2: index 3 appears twice"},
           {"1 1:1\n0 99999999999999999999:1\n", "past the limit"},
           {"1 1:1 2:2 3:3\n0 2:x\n", "line 2: the value of index 2, 'x', is not a number"},
           {npy("{'descr': '<f8', 'fortran_order': False, 'shape': (99999999999, 9), }", {1}),
            "more than the file holds"},
           {npy("{'descr': '<c8', 'fortran_order': False, 'shape': (1, 1), }", {1}), "float32 or float64"},
           {npy("{'descr': '<f8', 'fortran_order': False, 'shape': (1,), }", {1}), "two dimensions"},
           {npy("{'descr': '<f8', 'fortran_order': False, 'shape': (2, 2), }", {NAN, 1, 2, 0}),
            "row 1, column 1: the value is missing"}})
    EXPECT_TRUE(refused(text, message)) << text.substr(0, 80);
}

TEST(Readers, OptionsSettleWhatIsAmbiguous) {
  EXPECT_EQ(read("a;y\n1,200;0\n950;1\n", {.decimal = ','}).dense(0, 0), 1.2);
  EXPECT_EQ(read("1,two,0\n3,4,1\n5,6,0\n", {.header = true}).labels.size(), 2U);
  EXPECT_EQ(read("m,s\nkg,none\n1,0\n2,1\n", {.skip = 1}).labels.size(), 2U);
  EXPECT_EQ(read("a,y\n1,0\n3+,1\n1.0,1\n", {.categorical = {"A"}}).schema.columns[0].categories,
            (std::vector{"1"s, "3+"s}));
  const dataset chosen = read("Kind,a,w,junk\nb,1,2,\nc,2,3,x\nA,3,4,5\n",
                              {.label = "kind", .weights = "3", .drop = {"JUNK"}, .positive = {"a", "c"}});
  EXPECT_EQ(values_of(chosen.labels), (std::vector{0.0, 1.0, 1.0}));
  EXPECT_EQ(values_of(chosen.weights), (std::vector{2.0, 3.0, 4.0}));
  EXPECT_TRUE(refused("a,y\n1,0\n2,1\n",
                      "read_options::label names the column 'z', but the columns are 'a' 'y'",
                      {.label = "z"}));
  EXPECT_TRUE(refused("a,y\n1,0\n2,1\n", "read_options::positive names '7'", {.positive = {"7"}}));
}

TEST(Readers, LongFilesKeepEveryRowAndLineNumber) {
  std::string text = "a,c,y\n";
  constexpr std::size_t rows = 90'000;  // Several buffers, with plain and quoted rows mixed.
  for (std::size_t i = 0; i < rows; ++i)
    text += std::to_string(i) + (i % 1000 == 7 ? ".25,\"u\nv\",1\r\n" : ".25,w,0\r\n");
  const dataset data = read(text, {.categories = category_coding::ordinal});
  ASSERT_EQ(data.labels.size(), rows);
  for (std::size_t i = 0; i < rows; ++i) {
    ASSERT_EQ(data.dense(i, 0), static_cast<double>(i) + 0.25);
    ASSERT_EQ(data.dense(i, 1), i % 1000 == 7 ? 0 : 1);
  }
  EXPECT_TRUE(refused(text + "x,w,0", "line 90092, column 1"));
}

TEST(Readers, LibsvmStaysSparseAndRemembersItsBase) {
  const dataset data = read("# top\n+1 qid:99999999999999999999999 3:2 0:1.5 # note\n-1\n-1 2:4\r\n");
  EXPECT_EQ(data.sparse.row_starts, (std::vector<std::size_t>{0, 2, 2, 3}));
  EXPECT_EQ(data.sparse.column_indices, (std::vector<std::uint32_t>{0, 3, 2}));
  EXPECT_EQ(data.sparse.values, (std::vector{1.5, 2.0, 4.0}));
  const dataset test = read("1 1:7 9:1\n", {}, &data.schema);
  EXPECT_EQ(test.sparse.column_indices, (std::vector<std::uint32_t>{1}));
  EXPECT_EQ(test.sparse.columns, 4U);
  const dataset from_one = read("1 1:1\n0 2:1\n");
  EXPECT_TRUE(refused("1 0:1\n", "read_options::index_base = 0", {}, &from_one.schema));
}

TEST(Readers, ASchemaMatchesColumnsByName) {
  const data_schema schema = read("a,c,y\n1,u,no\n3,v,yes\n", {.scale = scaling::standard}).schema;
  const dataset test = read("extra,C,A\nq,v,5\n", {}, &schema);
  EXPECT_EQ(values_of(test.dense), (std::vector{3.0, 0.0, 1.0}));
  EXPECT_TRUE(std::isnan(test.labels(0)));
  EXPECT_EQ(read("5,v,YES\n", {}, &schema).labels(0), 1);
  EXPECT_TRUE(refused("a,y\n1,no\n",
                      "the column 'c', which the model needs, is missing; the columns are 'a' 'y'", {},
                      &schema));
}

TEST(Readers, WhatAModelHasNotSeenGetsNoWeightAndNoScore) {
  const data_schema schema = read("a,c,y\n1,u,no\n3,v,yes\n").schema;
  const dataset test = read("a,c,y\n1,w,yes\n2,v,maybe\n3,x,-1\n4,w,?\n", {}, &schema);
  EXPECT_EQ(values_of(test.dense), (std::vector<double>{1, 0, 0, 2, 0, 1, 3, 0, 0, 4, 0, 0}));
  EXPECT_EQ(std::ranges::count_if(values_of(test.labels), [](double z) { return std::isnan(z); }), 3);
  EXPECT_TRUE(test.notices.at(0).starts_with("left 2 rows out of the scores")) << test.notices[0];
  EXPECT_TRUE(test.notices.at(1).starts_with("column 2: gave no weight to 3 cells")) << test.notices[1];

  const data_schema counts = read("a,y\n1,0\n3,4\n", {.loss = loss_kind::poisson}).schema;
  const dataset unknown = read("a,y\n1,TBD\n2,-1\n3,7\n", {}, &counts);
  EXPECT_TRUE(std::isnan(unknown.labels(0)) && std::isnan(unknown.labels(1)) && unknown.labels(2) == 7);
  EXPECT_EQ(unknown.notices.size(), 2U);
}

TEST(Readers, EachLayoutRuleHasItsCase) {
  const auto names = [](const std::string& text) { return read(text).schema.feature_names(); };
  EXPECT_EQ(names("a|b|y\n1|2|0\n3|4|1\n"), (list{"a", "b"}));
  EXPECT_EQ(names("a;b\tc,d\ty\n1\t2\t0\n3\t4\t1\n"), (list{"a;b", "c,d"}));  // A tab comes first.
  EXPECT_EQ(names("\"sep=:\"\na:y\n1:0\n2:1\n"), (list{"a"}));
  EXPECT_EQ(names("c,y\nu,no\nv,yes\n"), (list{"c=u", "c=v"}));  // Words that never come again.
  EXPECT_EQ(names("u,no\nu,no\nv,yes\n"), (list{"1=u", "1=v"}));
  EXPECT_EQ(names("0,1,y\n0.5,2,0\n1.5,3,1\n"), (list{"0", "1"}));  // From pandas.
  EXPECT_EQ(names("Unnamed: 0,a,y\n0,5,0\n1,6,1\n"), (list{"a"}));
  EXPECT_EQ(names(",a,y\n0.5,5,0\n1.5,6,1\n"), (list{"1", "a"}));  // Fractions do not number rows.
  EXPECT_EQ(read("0,1,2\n3,4,1\n").labels.size(), 2U);
  EXPECT_TRUE(refused("0,1,2\n0.5,4,1\n1.5,4,0\n", "could be a header or data"));
  EXPECT_EQ(read("Sales\n1,0\n2,1\n3,1\n").notices, (list{"skipped the title above line 2"}));
  EXPECT_EQ(read("a;y\n1,5;0\n2;1\n").layout, "text separated by semicolons, decimal commas, with a header");
}

TEST(Readers, TheFormatAndSeparatorCanBeNamed) {
  EXPECT_EQ(read("u;v,0\nw;x,1\nu;v,1\n", {.separator = ','}).schema.columns[0].categories,
            (std::vector{"u;v"s, "w;x"s}));
  EXPECT_EQ(read("0 1:2\n1 1:3\n0 1:2\n", {.format = file_format::delimited, .header = false, .label = "1"})
                .dense.shape(1),
            2U);
  EXPECT_EQ(read("0 1:2\n1 1:3\n", {.index_base = 0}).sparse.columns, 2U);
  EXPECT_TRUE(refused("1,0\n2,1\n", "not an .npy file", {.format = file_format::npy}));
  EXPECT_TRUE(refused("0 1:2\n1 1:3\n", "do not apply", {.drop = {"1"}}));
  EXPECT_TRUE(throws([] { read("1,0\n", {.index_base = 2}); }, "index_base must be 0 or 1, but is 2"));
  EXPECT_TRUE(throws([] { read("1,0\n", {.decimal = ';'}); }, "decimal must be"));
}

TEST(Readers, AModelNeedsItsOwnKindOfFile) {
  const data_schema dense = read("1,0\n2,1\n").schema;
  const data_schema sparse = read("0 1:2\n1 1:3\n").schema;
  EXPECT_TRUE(refused("0 1:2\n", "trained on a dense file", {}, &dense));
  EXPECT_TRUE(refused("0 1:nan\n", "keeps no means", {.missing = missing_policy::mean}, &sparse));
  EXPECT_TRUE(refused("1,2,0\n", "the model needs 2, or one fewer", {}, &dense));
  EXPECT_EQ(read("0 1:2 5:1 6:1\n", {}, &sparse).notices.at(0),
            "ignored 2 values whose indices are past those of the training data");
}

TEST(Readers, TheLimitsHold) {
  std::string categories = "c,y\n";
  for (int i = 0; i <= 10'000; ++i) categories += "w" + std::to_string(i) + ",0\n";
  EXPECT_TRUE(refused(categories, "line 10002, column 1 ('c'): the column has more than the limit of 10000"));
  EXPECT_EQ(read("0 16777216:1\n1 1:1\n").sparse.columns, 16'777'216U);
  EXPECT_TRUE(refused("0 16777217:1\n1 1:1\n", "past the limit of 16777216"));
  EXPECT_TRUE(refused(npy("{'descr': '<f8', 'fortran_order': False, 'shape': (1, 1048577), }", {1}),
                      "limit of 1048576 columns"));
  EXPECT_TRUE(refused(npy("{'descr': '<f8', 'fortran_order': False, 'shape': (1, 2), }", {1, 0, 1}),
                      "more in the file"));
  EXPECT_TRUE(refused("\x93NUMPY\2\0\1\0\1\0"s, "limit of 64 KiB"));
}

}  // namespace
