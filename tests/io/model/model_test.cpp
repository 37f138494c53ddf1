#include "support.hpp"
import symsplit.io;
#include "io/reading.hpp"
using namespace symsplit;

namespace {

/// A model on one unscaled column, with a class for each of these labels.
linear_model model_of(const std::string& labels, const vector<>& coefficients,
                      const read_options& options = {}) {
  std::string text = "a,y\n";
  for (const char label : labels) text += std::string("1,") + label + "\n";
  return {.schema = read(text, options).schema, .coefficients = coefficients};
}

predictions apply_to(const linear_model& model, const std::string& rows) {
  return predict(model, read("a,y\n" + rows, {}, &model.schema));
}

TEST(Training, TheProblemTakesTheWeightsAndClassesOfTheData) {
  const dataset data = read("w,a,y\n1,1,p\n2,2,q\n6,3,r\n", {.weights = "w"});
  EXPECT_NEAR(make_linear_problem(data).objective(zeros(6)), 3 * std::log(3),
              1e-14);  // The mean weight is 3.
  EXPECT_NEAR(make_linear_problem(data, {.weights = {1, 1, 1}}).objective(zeros(6)), std::log(3), 1e-14);
  const dataset shard = read("a,y\n1,p\n", {}, &data.schema);
  EXPECT_EQ(make_linear_problem(shard).outputs(), 3U);
}

TEST(Training, BalancedWeightsEvenOutTheClasses) {
  const std::string text = "w,a,y\n1,1,p\n1,2,q\n1,3,q\n2,4,q\n";
  const dataset data = read(text);
  EXPECT_EQ(balanced_class_weights(data), (std::vector{4.0 / 2, 4.0 / 6}));
  EXPECT_EQ(balanced_class_weights(read(text, {.weights = "w"})), (std::vector{5.0 / 2, 5.0 / 8}));
  EXPECT_EQ(balanced_class_weights(read("w,a,y\n1,1,q\n1,1,?\n", {}, &data.schema)), (std::vector{0.0, 0.5}));
  EXPECT_TRUE(
      throws([] { balanced_class_weights(read("1,0\n2,1\n", {.loss = loss_kind::squared})); }, "classes"));
  dataset broken = data;
  broken.labels(0) = 2;
  EXPECT_TRUE(throws([&] { balanced_class_weights(broken); }, "a class number, but is 2"));
}

TEST(Training, RidgeRegressionHasItsClosedForm) {
  // The column is ±1 once scaled, so its coefficient is mean(y z)/(1 + λ), and the intercept is mean(z).
  const matrix<> features{{10}, {30}};
  const dataset data = dataset_from_arrays(features, {1, 7}, {.loss = loss_kind::squared});
  const auto [model, run] = train_linear_model(data);
  EXPECT_EQ(run.stop, stop_reason::converged);
  EXPECT_EQ(model.l2, 0.5);
  EXPECT_LT(distance(model.coefficients, vector<>{2, 4}), 1e-6);

  const auto plain = train_linear_model(data, {.l2 = 2, .intercept = intercept_kind::none}).model;
  const scratch_file file;
  save_model(file.path(), plain);
  EXPECT_NEAR(predict(load_model(file.path()), read("50\n", {}, &plain.schema)).values(0), 3, 1e-6);
}

TEST(Training, TakesTheSolversOptionsAndObservers) {
  const auto [features, labels] = simulated_data();
  const dataset data = dataset_from_arrays(features, labels);
  EXPECT_EQ(train_linear_model(data, {}, {.epochs = 2}).run.stop, stop_reason::completed);
  EXPECT_EQ(train_linear_model(data, {}, {}, [](const snapshot<>&) { return true; }).run.stop,
            stop_reason::stopped);
}

TEST(OriginalCoefficients, UndoTheScaling) {
  // 2 (a − 10)/4 + 3 u + 5 v + 7 = a/2 + 3 u + 5 v + 2
  const std::string text = "c,a,y\nu,6,p\nv,14,q\n";
  const data_schema scaled = read(text, {.scale = scaling::standard}).schema;
  const auto original = [](const data_schema& schema, intercept_kind intercept, const vector<>& x) {
    return values_of(original_coefficients({.schema = schema, .intercept = intercept, .coefficients = x}));
  };
  using enum intercept_kind;
  EXPECT_EQ(original(scaled, penalized, {3, 5, 2, 7}), (std::vector<double>{3, 5, 0.5, 2}));
  EXPECT_EQ(original(scaled, none, {3, 5, 2}), (std::vector<double>{3, 5, 0.5, -5}));
  EXPECT_EQ(original(read(text).schema, none, {3, 5, 2}), (std::vector<double>{3, 5, 2}));
  EXPECT_TRUE(throws([&] { original(scaled, none, {3, 5}); }, "do not match"));

  const data_schema classes =
      read(text, {.drop = {"c"}, .loss = loss_kind::softmax, .scale = scaling::standard}).schema;
  EXPECT_EQ(original(classes, none, {2, -4}), (std::vector<double>{0.5, -5, -1, 10}));
  const data_schema sparse =
      read("0 1:6\n1 2:4\n", {.scale = scaling::standard}).schema;  // Deviations 3 and 2.
  EXPECT_EQ(original(sparse, penalized, {6, 1, 7}), (std::vector<double>{2, 0.5, 7}));
  EXPECT_EQ(original(sparse, none, {6, 1}), (std::vector<double>{2, 0.5}));
}

TEST(Predict, ProbabilitiesAreTheSoftmaxOfTheMargins) {
  const auto made = apply_to(model_of("pqr", {0, 0, std::log(5), 0, 0, std::log(2)}), "1,r\n");
  for (std::size_t k = 0; const double weight : {1, 5, 2})
    EXPECT_NEAR(made.probabilities(0, k++), weight / 8, 1e-15);
  EXPECT_EQ(made.values(0), 1);
  EXPECT_NEAR(made.loss.value_or(0), std::log(4), 1e-15);
}

TEST(Predict, HugeMarginsDoNotOverflow) {
  const auto two = apply_to(model_of("pq", {1000, 0}), "1,p\n-1,p\n");
  const auto three = apply_to(model_of("pqr", {1000, 0, 1000, 0, 2000, 0}), "1,r\n-1,p\n");
  const auto expect = [](const predictions& made, const std::vector<double>& probabilities) {
    for (std::size_t k = 0; k < probabilities.size(); ++k)
      EXPECT_NEAR(made.probabilities.flat(k), probabilities[k], 1e-15);
  };
  expect(two, {0, 1, 1, 0});
  expect(three, {0, 0, 1, 0.5, 0.5, 0});
  EXPECT_EQ(two.loss, 500);
}

TEST(Predict, ScoresAreMeansOverTheLabelledRows) {
  const auto classes = apply_to(model_of("pq", {std::log(3), 0}), "1,q\n5,?\n-1,q\n-5,?\n7,?\n");
  EXPECT_NEAR(classes.loss.value_or(0), -(std::log(0.75) + std::log(0.25)) / 2, 1e-15);
  EXPECT_EQ(classes.accuracy, 0.5);
  const linear_model line = model_of("01", {2, 0}, {.loss = loss_kind::squared});
  EXPECT_EQ(apply_to(line, "1,3\n9,?\n2,-3\n").rmse, 5);  // The errors are 1 and 7.
  EXPECT_FALSE(apply_to(line, "1,?\n").rmse);
}

TEST(Predict, RefusesDataThatWereScaledByTheirOwnRules) {
  const matrix<> seen{{0.001}, {0.002}};
  const matrix<> other{{5}, {1e308}};
  const vector<> labels{0, 1};
  const linear_model model = train_linear_model(dataset_from_arrays(seen, labels)).model;
  EXPECT_EQ(predict(model, dataset_from_arrays(seen, labels)).accuracy, 1);
  const matrix<> shifted{{1}, {2}};
  EXPECT_TRUE(throws([&] { predict(model, dataset_from_arrays(shifted, labels)); }, "with its schema"));
  EXPECT_TRUE(throws<file_error>([&] { predict(model, dataset_from_arrays(other, {}, {}, &model.schema)); },
                                 "data row 2, feature 1: the value is too large"));
}

TEST(Predict, RefusesAPredictionThatOverflows) {
  const auto refuses = [](const linear_model& model, const std::string& value) {
    return throws<file_error>([&] { apply_to(model, "0,?\n" + value + ",?\n"); },
                              "data row 2: the prediction is too large for a number");
  };
  EXPECT_TRUE(refuses(model_of("12", {1e300, 0}, {.loss = loss_kind::squared}), "1e10"));
  EXPECT_TRUE(refuses(model_of("12", {1, 0}, {.loss = loss_kind::poisson}), "710"));  // e⁷¹⁰ > 2¹⁰²⁴
  // A class's number is finite whatever the margins are.
  EXPECT_TRUE(refuses(model_of("pq", {1e300, 0}), "1e10"));
  EXPECT_TRUE(refuses(model_of("pq", {1e300, 0}), "-1e10"));
  EXPECT_TRUE(refuses(model_of("pqr", {0, 0, 0, 0, 1e300, 0}), "1e10"));
  EXPECT_EQ(values_of(apply_to(model_of("pq", {1e300, 0}), "1,?\n").probabilities), (std::vector{0.0, 1.0}));
}

TEST(Predict, RefusesDataOfAnotherShape) {
  EXPECT_TRUE(
      throws([] { predict(model_of("pq", {1, 0}), read("1,2,0\n3,4,1\n")); }, "read them with its schema"));
}

TEST(Predicting, AddsTheOffsetsOfArrays) {
  const matrix<> train{{5.0, 1.0}, {7.0, 2.0}};
  const read_options plain{.loss = loss_kind::squared, .scale = scaling::none};
  read_options shifted = plain;
  shifted.offset = "1";
  const linear_model model{.schema = dataset_from_arrays(train, {0, 1}, shifted).schema,
                           .coefficients = {10, 0.5}};
  dataset rows = dataset_from_arrays(train, {}, {}, &model.schema);
  EXPECT_EQ(values_of(predict(model, rows).values), (std::vector{15.5, 27.5}));
  rows.offsets = zeros(0);
  EXPECT_TRUE(throws([&] { predict(model, rows); }, "needs an offset for each row"));

  const matrix<> alone{{1.0}, {2.0}};
  const linear_model without{.schema = dataset_from_arrays(alone, {0, 1}, plain).schema,
                             .coefficients = {10, 0.5}};
  const predictions made =
      predict(without, dataset_from_arrays(train, {15.5, 27.5}, shifted, &without.schema));
  EXPECT_EQ(made.rmse, 0);
}

}  // namespace
