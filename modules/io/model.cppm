/// Trained linear models: their files, and their predictions.
module;
#include <cstddef>
#include <iosfwd>
#include <optional>
#include <string>
export module symsplit.io:model;
import symsplit;
import :dataset;

export namespace symsplit {

struct linear_model {
  data_schema schema{};
  intercept_kind intercept = intercept_kind::free;
  double l2 = 0;
  vector<> coefficients{};  ///< As optimised, on the scaled features, in the layout of linear_problem.
};

/// The model as versioned JSON.
std::string to_string(const linear_model& model);

/// Writes that, atomically.
void save_model(const std::string& path, const linear_model& model);

linear_model load_model(const std::string& path);
linear_model load_model(std::istream& stream, const std::string& name);

struct predictions {
  vector<> values{};         ///< The likeliest class's number, or the target, for each row.
  matrix<> probabilities{};  ///< A row for each row, and a column for each class.
  /// Over the rows that have labels: accuracy and mean log loss for classes, RMSE for targets.
  std::optional<double> accuracy{}, loss{}, rmse{};
};

/// For data read with the model's schema.
predictions predict(const linear_model& model, const dataset& data);

}  // namespace symsplit

namespace symsplit {

/// Throws std::invalid_argument unless the model's parts agree with each other.
void check_model(const linear_model& model);

}  // namespace symsplit
