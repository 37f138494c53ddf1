// Files as people and other programs write them.
#include "support.hpp"
import symsplit.io;
#include "io/reading.hpp"
using namespace symsplit;

namespace {

using list = std::vector<std::string>;
using numbers = std::vector<double>;

list names(const std::string& text, const read_options& options = {}) {
  return read(text, options).schema.feature_names();
}

TEST(Dialects, TheBestTypedWins) {
  EXPECT_EQ(names("1,red;big,0\n2,red;big,1\n"), (list{"1", "2=red;big"}));
  EXPECT_EQ(names("Smith, J;2;0\nSmith, J;3;1\n"), (list{"1=Smith, J", "2"}));
  EXPECT_EQ(names("New York\t1\t0\nNew York\t2\t1\n"), (list{"1=New York", "2"}));
  EXPECT_EQ(names("c,y\nNew York,0\nNew\u00a0York,1\n"), list{"c=New York"});
  EXPECT_EQ(values_of(read("1,5;0\n2,5;1\n").dense), (numbers{1.5, 2.5}));
  EXPECT_EQ(values_of(read("1,5 2,5 0\n3,5 4,5 1\n").dense), (numbers{1.5, 2.5, 3.5, 4.5}));
  EXPECT_EQ(names("c,y\n'a, b',0\n'it''s',1\n"), (list{"c=a, b", "c=it's"}));
  EXPECT_EQ(names("c,y\n'90s,0\n'80s,1\n"), (list{"c='80s", "c='90s"}));
  EXPECT_EQ(names("c,y\n12 \",0\n14\",1\n"), (list{"c=12 \"", "c=14\""}));
  EXPECT_EQ(names("1;0;1/1/2020 12:30\n2;1;1/2/2020 12:30\n", {.label = "2", .drop = {"3"}}), list{"1"});
}

TEST(Dialects, AreAskedAboutWhenTwoFit) {
  EXPECT_TRUE(refused("red;big,yes\nred;small,no\n",
                      "give read_options::separator = ';' or read_options::separator = ','"));
  EXPECT_TRUE(refused("tags,y\n1;2,0\n3;4,1\n", "two separators fit"));
  EXPECT_TRUE(refused("0|1,0\n1|1,1\n", "two separators fit"));
  EXPECT_TRUE(refused("c,y\n\"12,0\n\"14,1\nu,0\nv,1\nu,1\n", "closes in the middle of a cell on line 3"));
}

TEST(Dialects, AModelThatKeptItsApostrophesStillDoes) {
  data_schema schema = read("c,y\nu,0\nv,1\n").schema;
  schema.columns[0].categories = {"'u'", "'v'"};
  EXPECT_EQ(values_of(read("c,y\n'v',0\n", {}, &schema).dense), (numbers{0, 1}));
}

TEST(Comments, CanHoldTheHeader) {
  EXPECT_EQ(names("# made today\n# a b y\n1 2 0\n3 4 1\n"), (list{"a", "b"}));
  EXPECT_EQ(names("#,c,y\nk,u,no\nk,v,yes\n"), (list{"#=k", "c=u", "c=v"}));
  EXPECT_EQ(names("# of items,b,y\n1,2,0\n3,4,1\n", {.drop = {"# of items"}}), list{"b"});
  EXPECT_EQ(names("# one, two\na,y\n1,0\n3,1\n"), list{"a"});
  EXPECT_EQ(names("# a,y\n1,0\n3,1\n", {.header = false}), list{"1"});
}

TEST(Comments, CanSeparateTheirNamesUnlikeTheRows) {
  for (const char* comment : {"# a,b,y\n", "# a, b, y\n"})
    EXPECT_EQ(names(comment + std::string("1 2 0\n3 4 1\n")), (list{"a", "b"})) << comment;
  EXPECT_EQ(names("# f(u,v) b y\n1 2 0\n3 4 1\n"), (list{"f(u,v)", "b"}));

  EXPECT_EQ(names("# seed=1,n=2,k=3\n1 2 0\n3 4 1\n"), (list{"1", "2"}));
  const dataset data = read("# a b y\n1,2,0\n3,4,1\n");
  EXPECT_EQ(values_of(data.dense), (numbers{1, 2, 3, 4}));
  for (const char* text : {"# b a y\n6,5,0\n", "u,v\n5,6\n"})
    EXPECT_EQ(values_of(read(text, {}, &data.schema).dense), (numbers{5, 6})) << text;
  EXPECT_EQ(names("# Sales by year\n2019,2020,2021\n" + repeated("1,2,0\n3,4,1\n", 2), {.header = true}),
            (list{"2019", "2020"}));

  const data_schema schema = read("a,b,y\n1,2,0\n3,4,1\n").schema;
  for (const char* text : {"# b a\n6,5\n", "# b,a\n6\t5\n", "# b a\n6\t5\n", "# a test\n5,6\n",
                           "# b,a\n# kg,m\n6,5\n", "# b a\n# ----\n6 5\n"})
    EXPECT_EQ(values_of(read(text, {}, &schema).dense), (numbers{5, 6})) << text;
}

TEST(Comments, ThatCouldBeProseGetANoticeWithTheWayOut) {
  const std::string years = "# Sales by year\n2019 2020 2021\n" + repeated("1 2 0\n3 4 1\n", 2);
  for (const auto header : {std::optional<bool>(), std::optional(true)})
    EXPECT_EQ(read(years, {.header = header, .loss = loss_kind::squared}).notices.at(1),
              "took line 2 for data; give read_options::skip = 1 and read_options::header = true if it is "
              "the header");
  EXPECT_EQ(names(years, {.header = true, .skip = 1}), (list{"2019", "2020"}));
  EXPECT_EQ(names("# x y\n0 1\n1 0\n2 1\n", {.header = true}), list{"x"});

  const dataset doses = read("# dose response data\n1,5,10\n1,2,0\n3,4,1\n", {.header = true});
  EXPECT_EQ(doses.schema.feature_names(), (list{"1", "5"}));
  EXPECT_TRUE(doses.notices.at(0).starts_with("took line 2 for the header, and not the comment"));
  EXPECT_EQ(names("# counts from the lab\n,0,1,2\n0,1,2,0\n1,3,4,1\n", {.header = true}), (list{"0", "1"}));
}

TEST(Comments, AboveTheRowsHoldNoEmptyRowBetweenThem) {
  const data_schema schema = read("x,y\n1,0\n2,1\n").schema;
  EXPECT_EQ(values_of(read("# x\n\n# from May\n5\n6\n", {.missing = missing_policy::mean}, &schema).dense),
            (numbers{5, 6}));
}

TEST(Comments, LetTheLabelAndTheOffsetBeFoundByName) {
  const data_schema schema =
      read("# x off y\n1 0 2\n2 10 14\n", {.loss = loss_kind::squared, .offset = "off"}).schema;
  const dataset moved = read("x,y,off\n5,110,100\n", {}, &schema);
  EXPECT_EQ(values_of(moved.offsets), numbers{100});
  EXPECT_EQ(values_of(moved.labels), numbers{110});
  EXPECT_TRUE(throws<file_error>([&] { read("x,y\n5,110\n", {}, &schema); }, "needs as its offset"));

  const data_schema weighted = read("# a w y\n1 1 0\n2 3 1\n", {.weights = "w"}).schema;
  EXPECT_EQ(values_of(read("# a y w\n1 0 1\n", {}, &weighted).labels), numbers{0});
}

TEST(Comments, ThatCouldBeDataGetANotice) {
  for (const char* text : {"a,y\n1,0\n#9,0\n2,1\n", "# 9,0\n1,0\n2,1\n", "0 1:1\n#1 1:9\n1 1:2\n"})
    EXPECT_TRUE(read(text).notices.at(0).starts_with("skipped 1 commented line that could be data")) << text;
  EXPECT_TRUE(read("a,y\n1,no # sure\n2,yes\n").notices.at(0).starts_with("cut 1 comment"));
  EXPECT_EQ(read("a,y\n1,team #a\n2,team #b\n").schema.class_name(1), "team #b");
  EXPECT_TRUE(read("### Results\n####\na y\n1 0\n2 1\n", {.skip = 1}).notices.empty());
}

TEST(MissingValues, IncludeEverySpreadsheetError) {
  for (const std::string error : {"#DIV/0!", "#NAME?", "#REF!", "#VALUE!", "#NUM!", "#SPILL!", "#WERT!",
                                  "#¡DIV/0!", "#NV", "Err:502", "#####"}) {
    EXPECT_TRUE(refused("a,y\n1,0\n" + error + ",0\n2,1\n",
                        "line 3, column 1 ('a'): the value is missing ('" + error + "')"));
    EXPECT_EQ(read(error + ",0\n1,0\n2,1\n", {.missing = missing_policy::drop}).dropped_rows,
              std::vector<std::size_t>{0})
        << error;
  }
  EXPECT_TRUE(refused("0 1:1\n#REF! 1:2\n1 1:3\n", "missing ('#REF!')"));
  EXPECT_EQ(read("0 1:#REF! 2:5\n1 1:3 2:1\n1 1:1\n", {.missing = missing_policy::mean}).sparse.values,
            (numbers{2, 5, 3, 1, 1}));
}

TEST(MissingValues, CanBeSpeltOut) {
  const std::string text = "a,c,y\n1,NA,0\n-999.0,Nan,1\n3,DE,1\n";
  EXPECT_TRUE(refused(text, "read_options::missing_values without it"));
  const dataset data = read(text, {.missing = missing_policy::mean, .missing_values = list{"-999"}});
  EXPECT_EQ(data.schema.columns[1].categories, (list{"DE", "NA", "Nan"}));
  EXPECT_EQ(data.dense(1, 0), 2);
  EXPECT_EQ(values_of(read("a,c\n5,NA\n", {}, &data.schema).dense), (numbers{5, 0, 1, 0}));
}

TEST(MissingValues, AnEmptyColumnIsDroppedUnlessItIsTheLabel) {
  for (const auto policy : {missing_policy::error, missing_policy::drop, missing_policy::mean}) {
    const dataset data = read("a,b,y\n1,,0\n2,NA,1\n", {.missing = policy});
    EXPECT_EQ(values_of(data.dense), (numbers{1, 2}));
    EXPECT_EQ(data.notices, list{"dropped column 2 ('b'), which has no values"});
    EXPECT_TRUE(refused("a,b,y\n1,0,\n2,1,\n", "has no values; choose another with read_options::label",
                        {.missing = policy}));
  }
}

TEST(Numbers, AreReadAsSpreadsheetsSaveThem) {
  for (const char* text : {"a,y\n\"2,778.91\",0\n\"-1,200\",1\n5,1\n", "a;y\n2.778,91;0\n-1.200;1\n5;1\n",
                           "a,y\n\"2.778,91\",0\n-1.200,1\n5,1\n", "a;y\n2 778,91;0\n−1\u202f200;1\n5;1\n",
                           "a\ty\n2\240778,91\t0\n-1200\t1\n5\t1\n", "a;y\n2’778.91;0\n-1'200;1\n5;1\n"})
    EXPECT_EQ(values_of(read(text).dense), (numbers{2778.91, -1200, 5})) << text;
  EXPECT_EQ(values_of(read("a,y\n\"1,200\",0\n\"1,23,456\",1\n").dense), (numbers{1200, 123456}));
  EXPECT_EQ(values_of(read("a,y\n\"1,200\",0\n950,1\n", {.decimal = '.'}).dense), (numbers{1200, 950}));
  EXPECT_EQ(names("c,y\nГруппа 1,0\n第2组,1\n"), (list{"c=Группа 1", "c=第2组"}));
}

TEST(Numbers, AreNeverGuessed) {
  EXPECT_TRUE(refused("a,b,y\n\"1,200\",0.5,0\n950,1,1\n", "could separate thousands or decimals"));
  EXPECT_TRUE(refused("a;b;y\n1.200;0,5;0\n950;1;1\n", "could separate thousands or decimals"));
  EXPECT_TRUE(refused("a,y\n" + repeated("1.200,0\n", 300) + "\"2.778,91\",1\n", "line 302, column 1"));
  EXPECT_TRUE(refused("a;y\n" + repeated("1.200;0\n", 300) + "2.778,91;1\n", "line 2, column 1"));
  for (const std::string cell : {"5 €", "12 34", "1,2,3", "–5"})
    EXPECT_TRUE(refused("a;y\n" + cell + ";0\n1;1\n", "not a plain number")) << cell;
}

TEST(Numbers, AModelRemembersThatPointsSeparatedThousands) {
  const data_schema schema = read("c;y\n1.950,50;0\n1.300;1\n").schema;
  EXPECT_TRUE(refused("c;y\n1.200;1\n1.300;1\n", "could separate thousands or decimals", {}, &schema));
  EXPECT_EQ(values_of(read("c,y\n1.25,1\n1.300,1\n", {}, &schema).dense), (numbers{1.25, 1.3}));
}

TEST(Predicting, UsesWhatTheModelKnows) {
  const data_schema words = read("a,u,no\na,v,yes\nb,u,no\n").schema;
  EXPECT_EQ(read("a,u,yes\nb,v,no\n", {}, &words).labels.size(), 2U);
  const data_schema mixed = read("1.5,a,0\n2.5,b,1\n").schema;
  EXPECT_TRUE(refused("1,0\n2,1\n", "is a column missing?", {}, &mixed));
  const data_schema codes = read("c,y\n007,0\n3.1,1\n1.000,1\n", {.categorical = {"c"}}).schema;
  EXPECT_EQ(values_of(read("c\n7\n3.10\n1\n", {}, &codes).dense), (numbers{1, 0, 0, 0, 0, 0, 0, 1, 0}));
}

TEST(Predicting, UsesNamesThatCouldBeProseOnlyIfAllMatch) {
  const data_schema names = read("# a b y\n1 2 0\n3 4 1\n").schema;
  for (const char* text : {"b,a\n6,5\n", "# b a\n6 5\n", "# y b a\n0 6 5\n", "b,c\n5,6\n", "5 6\n"})
    EXPECT_EQ(values_of(read(text, {}, &names).dense), (numbers{5, 6})) << text;
  EXPECT_EQ(values_of(read("# a b target\n5 6 1\n", {}, &names).labels), numbers{1});
  const data_schema cased = read("# t T y\n1 2 0\n3 4 1\n").schema;
  for (const char* text : {"# t Temp y\n5 6 0\n", "# T t\n6 5\n"})
    EXPECT_EQ(values_of(read(text, {}, &cased).dense), (numbers{5, 6})) << text;
  const data_schema prose = read("# training set one\n1 2 0\n3 4 1\n").schema;
  EXPECT_EQ(values_of(read("# set for testing\n5 6 0\n", {}, &prose).dense), (numbers{5, 6}));
}

TEST(Faults, AreReportedTogetherWithACure) {
  std::string text = "id,age,ticket,y\n";
  for (int i = 0; i < 30; ++i)
    text += "p" + std::to_string(i) + (i % 5 == 0 ? ",," : ",31,") + (i % 2 == 0 ? "A/" : "") +
            std::to_string(113 + i) + "," + std::to_string(i) + ".5\n";
  try {
    read(text);
    FAIL();
  } catch (const file_error& error) {
    EXPECT_EQ(std::ranges::count(std::string_view(error.what()), '\n'), 3) << error.what();
    list cure;
    for (const auto& [field, value] : error.remedy()) cure.emplace_back(field).append(" ").append(value);
    EXPECT_EQ(cure, (list{"drop 1", "missing mean", "drop 3", "loss squared"}));
  }
}

TEST(OtherFormats, AreNamed) {
  for (const auto& [text, name] : {std::pair("{\"a\": 1, \"y\": 0}\n", "JSON"),
                                   {"[\n {\"a\": 1}]", "JSON"},
                                   {"[1, 2, 0]\n[3, 4, 1]\n", "JSON"},
                                   {"% c\n@RELATION t\n", "ARFF"},
                                   {"PAR1\x15rest", "Parquet"},
                                   {"1 |f a b\n-1 |f a c\n", "Wabbit"},
                                   {"1 2 'tag| a:1\n0 1 'tag| a:2\n", "Wabbit"},
                                   {"1 | 1:2 2:1\n0 | 1:3 2:1\n", "Wabbit"},
                                   {"1 1:1\n1,3 1:2\n", "multi-label"}})
    EXPECT_TRUE(refused(text, name)) << text;
  for (const char* table : {"0\tAction|Drama\t5.12\t0\n1\tAction|Drama\t1\t1\n",
                            "0   |dark red|0\n1   |dark red|1\n", "0 | dark red\n1 | pale red\n"})
    EXPECT_EQ(read(table).labels.size(), 2U) << table;
  EXPECT_EQ(names("y\tt\n0\t12:30\n1\t12:30\n1\t12:30\n", {.label = "1"}), list{"t=12:30"});
  EXPECT_EQ(names("[m],[s],y\n1,2,0\n3,4,1\n"), (list{"[m]", "[s]"}));
  EXPECT_EQ(names("1 | New York | 0\n2 | New York | 1\n"), (list{"1", "2=New York"}));
}

TEST(Libsvm, TakesWeightsButNeverMistakesAnEntryForOne) {
  const dataset data = read("1:2 1:5\n0 2:6\n0:0.5 1:7\n");
  EXPECT_EQ(values_of(data.weights), (numbers{2, 1, 0.5}));
  EXPECT_EQ(values_of(read("1:3 1:5\n", {}, &data.schema).labels), numbers{1});
  EXPECT_EQ(read("2:6\n", {}, &data.schema).sparse.values, numbers{6});
  EXPECT_TRUE(refused("1:3 2:5\n", "could start with label:weight or with index:value", {}, &data.schema));
  EXPECT_EQ(values_of(read("1:1 3:5\n2:2 3:6\n").weights), (numbers{1, 2}));
  EXPECT_TRUE(refused("2:1 5:1\n3:1 4:1\n", "no line starts with a label"));
}

TEST(Predicting, KnowsAHeaderOfNumbers) {
  const data_schema bands = read("410,520.5,630,y\n1,2,3,0\n4,5,6,1\n", {.header = true}).schema;
  for (const char* text :
       {"630,410,520.5\n3,1,2\n", "630.0,410.0,520.50\n3,1,2\n", "630;410;520,5\n3;1;2\n",
        "# 630,410,520.5\n3,1,2\n", ",630,410,520.5\n0,3,1,2\n", "y,630,410,520.5\n0,3,1,2\n",
        "630,700,410,520.5\n3,9,1,2\n", "Spectra,,\n630,410,520.5\n3,1,2\n", "1,2,3\n"})
    EXPECT_EQ(values_of(read(text, {}, &bands).dense), (numbers{1, 2, 3})) << text;
  EXPECT_EQ(read("630,410,520.5\n3,1,2\n", {}, &bands).notices,
            list{"took the numbers on line 1 for the columns' names; give read_options::header = false if "
                 "they are data"});
  EXPECT_TRUE(refused("630,410,999\n3,1,2\n", "could be a header or data", {}, &bands));

  const data_schema bits = read("0,1,y\n5,6,0\n7,8,1\n", {.header = true}).schema;
  EXPECT_TRUE(refused("1,0\n1,1\n0,0\n", "could be a header or data", {}, &bits));
  for (const char* text : {"1,0\n3,4\n5,5\n", "1,0\n-3,4\n5,5\n", "1,0\nNA,4\n5,5\n"})
    EXPECT_TRUE(refused(text, "could be a header or data", {}, &bits)) << text;
  EXPECT_EQ(values_of(read("1,0\n0.5,4\n", {}, &bits).dense), (numbers{4, 0.5}));
  EXPECT_EQ(values_of(read("1,0,y\n1,1,0\n0,1,1\n", {}, &bits).dense), (numbers{1, 1, 1, 0}));
  for (const char* text : {"1,0,10.2\n0,1,1.1\n", "0,1,10.2\n0.5,1.5,1.1\n", "0.0,1.0,10.2\n0.5,1.5,1.1\n"})
    EXPECT_EQ(read(text, {}, &bits).labels.size(), 2U) << text;
  EXPECT_TRUE(std::ranges::any_of(
      read("1,0,10.2\n0,1,1.1\n", {}, &bits).notices,
      [](const std::string& notice) { return notice.starts_with("took line 1 for data"); }));
  const data_schema lone = read("0,1\n1.5,0\n2.5,1\n", {.header = true}).schema;
  EXPECT_EQ(values_of(read("1.5,0\n2.5,1\n", {}, &lone).dense), (numbers{1.5, 2.5}));
  EXPECT_TRUE(refused("0.0\n0.1\n", "could be a header or data", {}, &lone));
  const data_schema coded = read("1,2\na,1\nb,0\n", {.header = true}).schema;
  EXPECT_EQ(read("a,1\nb,0\n", {}, &coded).labels.size(), 2U);
  EXPECT_EQ(read("1,1\n1,0\n", {}, &bits).labels.size(), 2U);
}

TEST(Predicting, KeepsThePlaceOfAnEmptyRow) {
  const data_schema two = read("a,b,y\n1,10,0\n3,30,1\n").schema;
  const data_schema one = read("a,y\n1,0\n3,1\n").schema;
  const read_options mean{.missing = missing_policy::mean};
  for (const char* text :
       {"a,b\n,\n5,6\n,\n7,8\n", ",\n5,6\n\"\",\"\"\n7,8\n\n", "a\tb\n\t\n5\t6\n\t\n7\t8\n"}) {
    SCOPED_TRACE(text);
    EXPECT_EQ(values_of(read(text, mean, &two).dense), (numbers{2, 20, 5, 6, 2, 20, 7, 8}));
    EXPECT_EQ(read(text, {.missing = missing_policy::drop}, &two).dropped_rows,
              (std::vector<std::size_t>{0, 2}));
    EXPECT_TRUE(read(text, {}, &two)
                    .notices.back()
                    .starts_with("skipped 2 empty rows, so any later predictions move up"));
  }
  EXPECT_EQ(values_of(read("a\n5\n\n\"\"\n\n7\n\n", mean, &one).dense), (numbers{5, 2, 2, 2, 7}));
  EXPECT_EQ(read("a\n" + repeated("5\n\n", 100'000) + "7\n", mean, &one).dense(199'999, 0), 2);
}

TEST(Predicting, SaysThatABlankLineGetsNoPrediction) {
  const list notice{"made no prediction for 1 blank line (the first at line 2: empty)"};
  const data_schema dense = read("1,10,0\n3,30,1\n").schema;
  EXPECT_EQ(read("5,6\n\n7,8\n\n", {.missing = missing_policy::mean}, &dense).notices, notice);
  const data_schema one = read("1,0\n3,1\n").schema;
  EXPECT_EQ(read("5\n\n", {.missing = missing_policy::mean}, &one).notices, notice);
  EXPECT_EQ(read("5\r\r\n6\r\r\n7\r\r\n", {.missing = missing_policy::mean}, &one).labels.size(), 3U);
  const data_schema sparse = read("0 1:1\n1 1:2\n").schema;
  EXPECT_EQ(read("1:5\n\n1:7\n\n", {}, &sparse).notices, notice);
}

TEST(Headers, OfNumbersGetANoticeIfTheyAreUnlikeTheData) {
  const std::string rows = "1.5,0.5,2.5\n0.5,1.5,3.5\n2.5,1.5,5.5\n3.5,0.5,4.5\n";
  const read_options squared{.loss = loss_kind::squared};
  for (const int parts : {1, 2})
    EXPECT_EQ(read(repeated("2019,2020,2021\n" + rows, parts), squared).notices,
              list{"took line 1 for data, though its numbers are far from those below; give "
                   "read_options::header = true if it is the header"});
  for (const char* first : {"0,0,0\n", "2019,1,3\n"})
    EXPECT_TRUE(read(first + rows, squared).notices.empty()) << first;
  EXPECT_TRUE(read("2019,2020,2021\n" + rows, {.header = false, .loss = loss_kind::squared}).notices.empty());
}

TEST(Headers, OfRMayBeNumbers) {
  EXPECT_TRUE(refused("\"410\" \"520\"\n\"1\" 5 0\n\"2\" 7 1\n", "could be a header or data"));
  const dataset data = read("\"410\" \"520\" \"y\"\n\"1\" 5 6 0\n\"2\" 7 8 1\n", {.header = true});
  EXPECT_EQ(data.schema.feature_names(), (list{"410", "520"}));
  EXPECT_EQ(values_of(read("\"520\" \"410\"\n\"1\" 6 5\n\"2\" 8 7\n", {}, &data.schema).dense),
            (numbers{5, 6, 7, 8}));
}

TEST(JoinedFiles, LoseTheirRepeatedHeaders) {
  const std::string words = "red,no\nblue,no\nred,yes\n";
  for (const auto& [header, again, rows] :
       std::vector<std::array<std::string, 3>>{{"c,y\n", "c,y\n", words},
                                               {"c,y\n", "c,y\n", repeated(words, 100)},
                                               {"c,y\n", "\xef\xbb\xbf\"C\", y\n", words},
                                               {"c,y\n", "c,y\n", "1,no\n2,yes\n"},
                                               {",c,y\n", ",c,y\n", "0,1,no\n1,2,yes\n"},
                                               {"\"c, d\" y\n", "\"c, d\" y\n", "1 no\n2 yes\n"}})
    for (const read_options& options : {read_options{}, {.header = true}, {.categorical = {"1"}}}) {
      const dataset data = read(std::string(header).append(rows).append(again).append(rows), options);
      EXPECT_EQ(data.schema.classes, (std::vector{list{"no"}, list{"yes"}})) << header << rows;
      EXPECT_EQ(data.labels.size(), 2U * std::ranges::count(rows, '\n'));
      EXPECT_TRUE(data.notices.back().starts_with("skipped 1 repeat of the header"));
    }
  EXPECT_EQ(values_of(read("1,no\n\xef\xbb\xbf"
                           "2,yes\n")
                          .dense),
            (numbers{1, 2}));
}

TEST(JoinedFiles, LoseRowNumbersThatStartAgain) {
  for (const char* part : {",a,b,y\n0,5,6,no\n1,7,8,yes\n",  // From pandas, and from R's write.table.
                           "\"a\" \"b\" \"y\"\n\"1\" 5 6 \"no\"\n\"2\" 7 8 \"yes\"\n"})
    EXPECT_EQ(values_of(read(repeated(part, 2)).dense), (numbers{5, 6, 7, 8, 5, 6, 7, 8})) << part;
}

TEST(JoinedFiles, AreNotMistakenForDataThatRepeat) {
  EXPECT_EQ(read(repeated("red,no\nblue,yes\ngreen,maybe\n", 3)).labels.size(), 9U);
  EXPECT_TRUE(refused(repeated("c,y\n" + repeated("red,no\nblue,yes\n", 5), 2), "could be a header or data"));
  EXPECT_TRUE(refused(repeated("400,410,kind\n" + repeated("1,2,p\n3,4,q\n", 6), 2), "could be a header"));
  const dataset bits = read("0,1\n1,0\n0,1\n", {.header = true});
  EXPECT_EQ(bits.labels.size(), 2U);
  EXPECT_TRUE(bits.notices.at(0).starts_with("kept 2 rows like the header as data"));
  EXPECT_EQ(read("x,p,a\nx,p,a\ny,q,b\nz,q,b\ny,r,c\n").labels.size(), 5U);

  const std::string flags = "smoker,sick\nnon,well\nsmoker,sick\nnon,sick\nsmoker,well\n";
  const dataset trained = read(flags, {.header = true});
  EXPECT_EQ(trained.labels.size(), 4U);
  EXPECT_EQ(read("smoker\nsmoker\n", {}, &trained.schema).labels.size(), 1U);
  EXPECT_EQ(read("A,B\na,a\nb,a\nb,b\n", {.header = true}).labels.size(), 3U);
}

TEST(JoinedFiles, GetANoticeIfTheirHeaderWasTakenForData) {
  const std::string text = repeated("smoker,y\n" + repeated("non,no\nsmoker,yes\nnon,yes\n", 4), 2);
  EXPECT_EQ(read(text).notices,
            list{"'y' appears only in 2 copies of line 1; give read_options::header = true if that is the "
                 "header of joined files"});
}

TEST(JoinedFiles, AreRefusedIfTheirColumnsDifferInOrder) {
  EXPECT_TRUE(refused("# a b y\n1 2 0\n# b a y\n3 4 1\n", "line 3: the header comes again"));
  EXPECT_TRUE(refused("# a,b,y\n1,2,0\n# b,a,y\n3,4,1\n", "line 3: the header comes again"));
  EXPECT_TRUE(refused("a,b,y\n1,2,0\n# b a y\n3,4,1\n", "line 3: the header comes again"));
  EXPECT_TRUE(refused("# a b y\n1,2,0\nb,a,y\n3,4,1\n", "line 3: the header comes again"));
  EXPECT_EQ(names("a,b,y\n# y, a, b\n1,2,0\n3,4,1\n"), (list{"a", "b"}));
  EXPECT_EQ(read("# a b y\n1 2 0\n# a b y\n3 4 1\n").notices,
            list{"took the columns' names from the comment on line 1"});
  EXPECT_TRUE(refused("c,s,y\nred,big,no\nred,small,yes\ns,c,y\nbig,red,no\n", "in another order"));
  EXPECT_TRUE(
      refused("400,410,420\n0.1,0.2,0\n410,400,420\n0.3,0.4,1\n", "in another order", {.header = true}));
}

TEST(JoinedFiles, LoseARepeatedHeaderOfNumbersUnlessItCouldBeData) {
  const dataset spectra = read(repeated("400,410,420\n0.1,0.2,0\n0.3,0.4,1\n", 2), {.header = true});
  EXPECT_EQ(values_of(spectra.dense), (numbers{0.1, 0.2, 0.3, 0.4, 0.1, 0.2, 0.3, 0.4}));
  EXPECT_TRUE(spectra.notices.at(0).starts_with("skipped 1 repeat of the header"));
  EXPECT_EQ(read("0.5,1\n0.1,0\n0.5,1\n0.9,0\n", {.header = true}).labels.size(), 3U);
  for (const char* text : {"0,1\n0.5,1\n1,0\n", "0,1\n0.5,0\n0,1\n", "400,1\n400,0\n400,1\n"}) {
    const dataset data = read(text, {.header = true});
    EXPECT_EQ(data.labels.size(), 2U) << text;
    EXPECT_TRUE(data.notices.at(0).starts_with("kept 1 row like the header as data")) << text;
  }
}

TEST(RowCounters, GetANoticeIfTheyCouldShiftTheColumnsToPredict) {
  const data_schema schema = read("0.5,1.5\n0.7,2.5\n", {.loss = loss_kind::squared}).schema;
  const auto rows = [](int first, const char* rest) {
    std::string text;
    for (int i = first; i < first + 12; ++i) text += std::to_string(i) + rest;
    return text;
  };
  for (const char* header : {"", "id,p\n"})
    EXPECT_TRUE(
        read(header + rows(0, ",0.5\n"), {}, &schema).notices.back().starts_with("column 1 seems to number"));
  EXPECT_TRUE(read(rows(0, ",0.5\n"), {.label = "2"}, &schema).notices.empty());
  for (const scaling scale : {scaling::none, scaling::standard}) {
    const read_options options{.loss = loss_kind::squared, .scale = scale};
    const data_schema years = read(rows(1968, ",0.5\n"), options).schema;
    EXPECT_TRUE(read(rows(1980, ",0.5\n"), {}, &years).notices.empty());
    const data_schema sizes = read("0.5,1.5\n0.7,2.5\n", options).schema;
    EXPECT_EQ(read(rows(25, ",0.5\n"), {}, &sizes).notices.size(), 1U);
  }
  EXPECT_TRUE(read(rows(0, "\n"), {}, &schema).notices.empty());
}

TEST(RowCounters, AreDroppedBesideASingleFeatureFromR) {
  const data_schema schema = read("x,y\n1,0\n2,1\n").schema;
  for (const char* text : {"\"x\"\n\"7\" 0.5\n\"9\" 1.5\n", "Results\n0.5 0\n1.5 1\n"})
    EXPECT_EQ(values_of(read(text, {}, &schema).dense), (numbers{0.5, 1.5})) << text;
  EXPECT_EQ(values_of(read("X\n7 0\n9 1\n", {}, &schema).dense), (numbers{7, 9}));
}

TEST(RowCounters, ShowThatARowOfNumbersMayBeTheHeader) {
  std::string rows;
  for (int i = 0; i < 12; ++i)
    rows += std::to_string(5 * i % 12) + (i % 2 == 0 ? ",1000,900\n" : ",5000,3000\n");
  for (const std::string header : {",2019,2020\n", "\"\",\"2019\",\"2020\"\n"}) {
    EXPECT_TRUE(refused(header + rows, "could be a header or data"));
    const dataset filled = read(header + rows, {.missing = missing_policy::mean, .loss = loss_kind::squared});
    EXPECT_EQ(filled.labels.size(), 13U);
    EXPECT_TRUE(filled.notices.at(0).starts_with("took line 1 for data, though its empty first cell"));
    EXPECT_EQ(names(header + rows, {.header = true}), list{"2019"});
  }
}

TEST(RowCounters, AreKeptWithANotice) {
  const auto notices = [](const std::string& name, int rows, const auto& value) {
    std::string text = "a," + name + ",y\n";
    for (int i = 0; i < rows; ++i)
      text += "0.5," + std::to_string(value(i)) + (2 * i < rows ? ",no\n" : ",yes\n");
    const dataset data = read(text);
    EXPECT_EQ(data.schema.features(), 2U);
    EXPECT_TRUE(read(text, {}, &data.schema).notices.empty());
    EXPECT_TRUE(read(text, {.drop = {name}}).notices.empty());
    return data.notices;
  };
  EXPECT_EQ(notices("n", 12, [](int i) { return i + 1; }),
            list{"column 2 ('n') seems to number the rows, which in a sorted file gives the label away; give "
                 "read_options::drop = 2 unless it is meant as a feature"});
  EXPECT_EQ(notices("n", 40, [](int i) { return 1000 - i % 20; }).size(), 1U);
  for (const char* name : {"Row.Names", "PassengerId", "customer_id"})
    EXPECT_EQ(notices(name, 6, [](int i) { return 5 * i % 7; }).size(), 1U);
  EXPECT_TRUE(notices("paid", 12, [](int i) { return 5 * i % 13; }).empty());
  EXPECT_TRUE(notices("index", 12, [](int i) { return i % 3; }).empty());
  EXPECT_TRUE(notices("index", 12, [](int i) { return i + 0.5; }).empty());
  EXPECT_TRUE(
      read(",a,y\n7,0.5,no\n2,0.6,yes\n7,0.7,no\n").notices.at(0).starts_with("column 1 ('1') seems to"));
}

}  // namespace
