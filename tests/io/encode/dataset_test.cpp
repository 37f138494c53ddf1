#include <barrier>
#include <thread>

#include "support.hpp"
import symsplit.io;
#include "io/reading.hpp"
using namespace symsplit;

namespace {

std::string many_categories(int rows, int levels) {
  std::string text = "a,c,y\n";
  for (int i = 0; i < rows; ++i)
    text += std::to_string(i % 7) + ",w" + std::to_string(i % levels) + (i % 3 == 0 ? ",0\n" : ",1\n");
  return text;
}

TEST(Features, ManyCategoriesAreStoredSparselyWithTheSameValues) {
  dataset dense = read(many_categories(900, 300));
  dataset sparse = read(many_categories(900, 300), {.compact = true});
  for (dataset* data : {&dense, &sparse}) standardize_columns(*data);
  ASSERT_EQ(sparse.features().entries(), 1800U);
  matrix<> filled = dense.dense;
  filled.fill(0);
  for (std::size_t i = 0; i < 900; ++i)
    sparse.features().for_each_in_row(i, [&](std::size_t j, double value) { filled(i, j) = value; });
  EXPECT_EQ(values_of(filled), values_of(dense.dense));
  EXPECT_EQ(read(many_categories(30'000, 10'000)).sparse.values.size(), 60'000U);  // Dense would be 2.4 GB.
}

TEST(Features, ColumnsThatNeverOccurCanBeLeftOut) {
  const dataset data = read("0 2:1 16000000:3\n1 7:2\n", {.compact = true});
  EXPECT_EQ(data.schema.feature_names(), (list{"2", "7", "16000000"}));
  EXPECT_EQ(data.sparse.column_indices, (std::vector<std::uint32_t>{0, 2, 1}));
  const dataset test = read("0 1:9 7:5\n1 8:9 16000000:6 16000001:9\n", {}, &data.schema);
  EXPECT_EQ(test.sparse.column_indices, (std::vector<std::uint32_t>{1, 2}));
  EXPECT_EQ(test.sparse.values, (std::vector{5.0, 6.0}));
  EXPECT_EQ(test.sparse.row_starts, (std::vector<std::size_t>{0, 1, 2}));
}

TEST(Features, CodesKeepTheirSpelling) {
  const dataset data =
      read("c,y\n3.1,0\n3.10,1\n007,0\n7,1\n7.0,1\n9007199254740993,0\n", {.categorical = {"c"}});
  EXPECT_EQ(data.schema.columns[0].categories, (list{"007", "3.1", "3.10", "7", "9007199254740993"}));
  EXPECT_EQ(values_of(read("c;y\n3,10;0\n", {}, &data.schema).dense), (std::vector<double>{0, 0, 1, 0, 0}));
  data_schema merged = data.schema;
  merged.literal_codes = false;  // As in a model of version 1.
  EXPECT_EQ(values_of(read("c,y\n3.10,0\n", {}, &merged).dense), (std::vector<double>{0, 1, 0, 0, 0}));
  EXPECT_EQ(values_of(read("a,y\n1,3.10\n2,3.1\n3,3.2\n", {.categorical = {"y"}}).labels),
            (std::vector<double>{1, 0, 2}));
}

TEST(Features, RowsOfWeightZeroTeachNothing) {
  const read_options options{.missing = missing_policy::mean,
                             .weights = "w",
                             .scale = scaling::standard,
                             .categories = category_coding::ordinal};
  const dataset data = read("a,c,w,y\n1,u,1,no\n900,a,0,odd\n5,v,2,yes\n", options);
  EXPECT_EQ(values_of(data.dense), (std::vector<double>{-1, 0, 448.5, 0, 1, 1}));
  EXPECT_EQ(data.schema.columns[0].fill, 3);
  EXPECT_EQ(data.schema.classes.size(), 2U);
  EXPECT_EQ(read("0:1 1:6\n1:1\n1:0 1:900\n", {.scale = scaling::standard}).schema.sparse_scales,
            std::vector{3.0});
  dataset later = read("a,w,y\n1,1,0\n900,0,0\n5,2,1\n", {.weights = "w"});
  standardize_columns(later);
  EXPECT_EQ(later.schema.columns[0].scale, 2);
}

TEST(Features, RoundingIsNotVariation) {
  const std::string text = "0.3,3e9,0\n0.30000000000000004,3000000000.0000005,1\n";
  EXPECT_EQ(values_of(read(text, {.scale = scaling::standard}).dense), std::vector<double>(4));
  dataset later = read(text);
  standardize_columns(later);
  EXPECT_EQ(values_of(later.dense), std::vector<double>(4));
  EXPECT_EQ(read("0 1:0.3\n1 1:0.30000000000000004\n", {.scale = scaling::standard}).schema.sparse_scales,
            std::vector{1.0});
}

TEST(Features, DoubtfulCategoriesGetANotice) {
  const std::string rows = repeated("red,0\nblue,1\n", 10);
  EXPECT_TRUE(read(rows).notices.empty());
  EXPECT_EQ(read(rows + "red.,1\n").notices.at(0),
            "column 1: 'red.' is a category of its own, though it is in one row only");
  EXPECT_TRUE(read(rows + "RED,1\nRED,0\n").notices.at(0).ends_with("only in case"));
}

TEST(Features, MissingValuesAreDroppedOrFilled) {
  const std::string text = "a,c,y\n1,u,0\nNA,v,1\n5,?,1\n3,u,1\n9,u,\n";
  const dataset dropped = read(text, {.missing = missing_policy::drop});
  EXPECT_EQ(values_of(dropped.dense), (std::vector{1.0, 1.0, 3.0, 1.0}));
  EXPECT_EQ(dropped.dropped_rows, (std::vector<std::size_t>{1, 2, 4}));
  EXPECT_EQ(
      values_of(read(text, {.missing = missing_policy::mean, .categories = category_coding::ordinal}).dense),
      (std::vector<double>{1, 0, 3, 1, 5, 0, 3, 0}));
  EXPECT_EQ(read("0 1:nan\n1 1:3\n1\n", {.missing = missing_policy::mean}).sparse.values[0], 1.5);
}

TEST(Features, StandardisingZeroesAConstantAndKeepsTinyVariation) {
  const dataset data =
      read(repeated("0.1,1e-12,1.000000000001,1e200,0\n0.1,3e-12,1.000000000003,3e200,1\n", 3),
           {.scale = scaling::standard});
  EXPECT_EQ(data.dense(0, 0), 0);
  for (const std::size_t j : {1, 2, 3}) EXPECT_NEAR(data.dense(0, j), -1, 1e-3);
}

TEST(Features, HaveNames) {
  const std::string text = "size,colour,age,y\n1,red,5,0\n2,blue,6,1\n";
  EXPECT_EQ(read(text).schema.feature_names(), (list{"size", "colour=blue", "colour=red", "age"}));
  EXPECT_EQ(read(text).schema.feature_names(2), (list{"size", "colour=blue"}));
  EXPECT_EQ(read(text, {.categories = category_coding::ordinal}).schema.feature_names(),
            (list{"size", "colour", "age"}));
  EXPECT_EQ(read("0 0:1\n1 2:1\n").schema.feature_names(), (list{"0", "1", "2"}));
  EXPECT_EQ(read("0 1:1\n1 9999999:1\n").schema.feature_names(2), (list{"1", "2"}));
}

TEST(Features, SparseScalingDividesWithoutCentring) {
  const dataset data = read("0 1:6 2:1\n1 2:1\n", {.scale = scaling::standard});
  EXPECT_EQ(data.schema.sparse_scales, (std::vector{3.0, 1.0}));
  EXPECT_EQ(data.sparse.values, (std::vector{2.0, 1.0, 1.0}));
}

TEST(Labels, ChooseTheClassesAndTheLoss) {
  const dataset three = read("a,y\n1,10\n2,9\n3,-1\n4,9.0\n");
  EXPECT_EQ(three.schema.loss, loss_kind::softmax);
  EXPECT_EQ(values_of(three.labels), (std::vector<double>{2, 1, 0, 1}));  // By value, not by spelling.
  const std::string fractions = "a,y\n1,0.5\n2,1.5\n3,2.5\n";
  EXPECT_TRUE(refused(fractions, "looks continuous"));
  EXPECT_TRUE(refused(fractions, "looks continuous", {.loss = loss_kind::logistic}));
  EXPECT_EQ(read(fractions, {.loss = loss_kind::softmax}).schema.classes.size(), 3U);
  EXPECT_EQ(values_of(read(fractions, {.loss = loss_kind::squared}).labels), (std::vector{0.5, 1.5, 2.5}));
}

TEST(Labels, ThatCannotBeFittedAreRefused) {
  const std::string text = "w,a,y\n-1,1,p\n2,2,q\n3,3,r\n";
  EXPECT_TRUE(refused(text, "has 3 classes", {.loss = loss_kind::logistic}));
  EXPECT_TRUE(refused(text, "'p' is not a number", {.loss = loss_kind::squared}));
  EXPECT_TRUE(refused(text, "names every label", {.positive = {"p", "q", "r"}}));
  EXPECT_TRUE(refused(text, "must not be negative or all zero, but one is -1", {.weights = "w"}));
  EXPECT_TRUE(refused(text, "cannot be the label", {.drop = {"y"}}));
  EXPECT_TRUE(refused("1,0\n2,1\n", "makes classes", {.positive = {"1"}, .loss = loss_kind::squared}));
  std::string many;
  for (int i = 0; i <= 1000; ++i) many += "5," + std::to_string(i) + "\n";
  EXPECT_TRUE(refused(many, "limit of 1000 classes", {.loss = loss_kind::softmax}));
}

TEST(Arrays, MeetTheRulesOfFiles) {
  const matrix<> features{{1, 7, 2}, {5, 9, 3}, {NAN, 7, 4}};
  const vector<> labels{-1, 1, 1};
  EXPECT_TRUE(throws<file_error>([&] { dataset_from_arrays(features, labels); },
                                 "the arrays, row 3, column 1: the value is missing"));
  const dataset data = dataset_from_arrays(
      features, labels, {.missing = missing_policy::drop, .weights = "3", .categorical = {"2"}});
  EXPECT_EQ(values_of(data.dense), (std::vector<double>{-1, 1, 0, 1, 0, 1}));
  EXPECT_EQ(values_of(data.labels), (std::vector{0.0, 1.0}));
  EXPECT_EQ(values_of(data.weights), (std::vector{2.0, 3.0}));
  EXPECT_EQ(data.schema.class_name(0), "-1");
}

TEST(Arrays, FollowTheSchemaOfAFile) {
  const data_schema schema =
      read("a,y,b\n1,4,10\n5,8,30\n", {.label = "y", .scale = scaling::standard}).schema;
  const matrix<> row{{7, 50}};
  const dataset labelled = dataset_from_arrays(row, {8.0}, {}, &schema);
  const dataset unlabelled = dataset_from_arrays(row, {}, {}, &schema);
  EXPECT_EQ(values_of(labelled.dense), (std::vector{2.0, 3.0}));
  EXPECT_EQ(values_of(unlabelled.dense), (std::vector{2.0, 3.0}));
  EXPECT_EQ(labelled.labels(0), 1);
  EXPECT_TRUE(std::isnan(unlabelled.labels(0)));
}

TEST(Arrays, StaySparse) {
  sparse_matrix<> features{
      .columns = 3, .row_starts = {0, 1, 2, 3}, .column_indices = {0, 1, 2}, .values = {6, NAN, 4}};
  const vector<> labels{0, 0, 1};
  const dataset data =
      dataset_from_arrays(features, labels, {.missing = missing_policy::drop, .scale = scaling::standard});
  EXPECT_EQ(data.sparse.column_indices, (std::vector<std::uint32_t>{0, 2}));
  EXPECT_EQ(data.schema.sparse_scales, (std::vector{3.0, 1.0, 2.0}));
  EXPECT_EQ(read("1 3:8\n", {}, &data.schema).sparse.values, std::vector{4.0});
  features.values[1] = 5;
  EXPECT_EQ(dataset_from_arrays(features, {}, {}, &data.schema).sparse.values, (std::vector{2.0, 5.0, 2.0}));
  features.values[1] = INFINITY;
  EXPECT_TRUE(
      throws<file_error>([&] { dataset_from_arrays(features, labels); }, "row 2, column 2 is infinite"));
}

TEST(Arrays, OfTheWrongShapeAreRefused) {
  const matrix<> features{{1, 2}, {3, 4}};
  const data_schema wider = read("1,2,3,0\n4,5,6,1\n").schema;
  const data_schema sparse = read("0 1:1\n1 2:1\n").schema;
  EXPECT_TRUE(throws([&] { dataset_from_arrays(features, {0, 1, 1}); }, "labels must be 2, but is 3"));
  EXPECT_TRUE(throws([&] { dataset_from_arrays(features, {}); }, "labels must be 2, but is 0"));
  EXPECT_TRUE(
      throws([&] { dataset_from_arrays(features, {0, 1}, {.label = "1"}); }, "label must be left out"));
  EXPECT_TRUE(throws([&] { dataset_from_arrays(features, {}, {}, &wider); }, "columns must be 3, but is 2"));
  EXPECT_TRUE(throws([&] { dataset_from_arrays(features, {}, {}, &sparse); }, "must be sparse"));
}

TEST(Standardize, LeavesCategoriesAloneAndComposes) {
  dataset data = read("c,a,y\nu,1,0\nv,5,1\n");
  for (int times = 0; times < 2; ++times) {
    standardize_columns(data);
    EXPECT_EQ(values_of(data.dense), (std::vector<double>{1, 0, -1, 0, 1, 1}));
    EXPECT_EQ(read("c,a\nu,9\n", {}, &data.schema).dense(0, 2), 3);
  }
  data.schema.columns.pop_back();
  EXPECT_TRUE(throws([&] { standardize_columns(data); }, "the schema's 2, but is 3"));
}

/// Standardises each shard on a thread of its own, with a sum like that of MPI.
void standardize_together(std::vector<dataset>& shards) {
  std::vector<std::vector<double>> shares(shards.size());
  std::barrier meeting(static_cast<std::ptrdiff_t>(shards.size()));
  std::vector<std::jthread> ranks;
  ranks.reserve(shards.size());
  for (std::size_t r = 0; r < shards.size(); ++r)
    ranks.emplace_back([&, r] {
      standardize_columns(shards[r], [&](std::span<double> values) {
        shares[r].assign(values.begin(), values.end());
        meeting.arrive_and_wait();
        std::ranges::fill(values, 0);
        for (const auto& share : shares)
          for (std::size_t j = 0; j < values.size(); ++j) values[j] += share[j];
        meeting.arrive_and_wait();
      });
    });
}

TEST(Standardize, AddsUpOverUnequalShards) {
  // 2, 4, 4, 4, 5, 5, 7, 9 have mean 5 and deviation 2. Three times 0.1, divided by three, is not 0.1.
  std::vector<dataset> shards{read("2,0.1,2e200,0\n4,0.1,4e200,1\n")};
  const data_schema schema = shards[0].schema;
  shards.push_back(read("4,0.1,4e200\n", {}, &schema));
  shards.push_back({.schema = schema, .dense = allocate_matrix(0, 3)});
  shards.push_back(read("4,0.1,4e200\n5,0.1,5e200\n5,0.1,5e200\n7,0.1,7e200\n9,0.1,9e200\n", {}, &schema));
  standardize_together(shards);
  for (const dataset& shard : shards) {
    EXPECT_NEAR(shard.schema.columns[0].center, 5, 1e-14);
    EXPECT_NEAR(shard.schema.columns[0].scale, 2, 1e-14);
    EXPECT_EQ(shard.schema.columns[1].scale, 1);
    EXPECT_NEAR(shard.schema.columns[2].scale, 2e200, 1e186);
  }
  EXPECT_NEAR(shards[3].dense(4, 0), 2, 1e-14);
  EXPECT_EQ(shards[3].dense(4, 1), 0);
}

TEST(Standardize, AddsUpOverSparseShards) {
  std::vector<dataset> shards{read("0 1:6\n1\n")};
  const data_schema schema = shards[0].schema;
  shards.push_back(read("0\n1 1:-2\n", {}, &schema));  // 6, 0, 0, −2 have deviation 3.
  standardize_together(shards);
  for (const dataset& shard : shards) EXPECT_NEAR(shard.schema.sparse_scales.at(0), 3, 1e-14);
  EXPECT_NEAR(shards[0].sparse.values[0], 2, 1e-14);
}

}  // namespace
