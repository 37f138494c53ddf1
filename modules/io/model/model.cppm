/// From a dataset to a problem, a trained model and its predictions.
module;
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <vector>
export module symsplit.io:model;
import symsplit;
import :dataset;
import :schema;

export namespace symsplit {

struct linear_model {
  data_schema schema{};
  intercept_kind intercept = intercept_kind::free;
  double l2 = 0;
  vector<> coefficients{};  ///< As optimised, on the scaled features, in the layout of linear_problem.
};

/// The coefficients for the file's unscaled values, in the same layout. They give the same margins. Undoing
/// the centring needs an intercept, so one is added if the model has none and any column is centred.
vector<> original_coefficients(const linear_model& model);

/// The dataset's problem, which views its features. The weights, offsets, centers and number of classes are
/// the dataset's, unless the options give them.
linear_problem<> make_linear_problem(const dataset& data, linear_options<> options = {});
linear_problem<> make_linear_problem(const dataset&& temporary, linear_options<> options = {}) = delete;

/// Class weights that give every class the same total weight. The total over all rows is unchanged.
std::vector<double> balanced_class_weights(const dataset& data);
/// Balanced class weights for one process's shard. `sum` replaces numbers with their totals over the
/// processes.
std::vector<double> balanced_class_weights(const dataset& data,
                                           const std::function<void(std::span<double>)>& sum);

struct trained_linear_model {
  linear_model model{};
  fit_result<> run{};  ///< The model is the minimiser only if `run.stop` is `converged`.
};

template <Observer<double>... Observers>
trained_linear_model train_linear_model(const dataset& data, const linear_options<>& options = {},
                                        const fit_options<>& solver = {}, Observers&&... observers) {
  const linear_problem<> problem = make_linear_problem(data, options);
  const fit_result<> run = symsplit::fit(problem, solver, observers...);
  return {{data.schema, options.intercept, problem.l2(), run.x}, run};
}

struct predictions {
  vector<> values{};  ///< The likeliest class's number, or the target, for each row.
  /// One row for each data row. One column for each class, if the loss gives probabilities.
  matrix<> probabilities{};
  /// Over the rows that have labels: accuracy and mean loss for classes, RMSE for targets.
  std::optional<double> accuracy{}, loss{}, rmse{};
};

/// The data must have been read with the model's schema.
predictions predict(const linear_model& model, const dataset& data);

}  // namespace symsplit

namespace symsplit {

void check_model(const linear_model& model);

}  // namespace symsplit
