/// Regularised linear models: fᵢ(x) = wᵢ ℓ(xᵀyᵢ + oᵢ, zᵢ) + (λ/2) ‖x‖², for features yᵢ, offsets oᵢ, labels
/// zᵢ and weights wᵢ. The loss's first argument, xᵀyᵢ + oᵢ, is the row's margin.
module;
#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>
export module symsplit:linear;
import :any_loss;
import :batches;
import :coefficients;
import :concepts;
import :data;
import :errors;
import :foreign;
import :vector;

extern "C++" {
namespace symsplit::kernels {
template <class T>
struct linear_task;
}
}

namespace symsplit {
template <class T>
class linear_sweep;
}

export namespace symsplit {

template <class T = double>
struct linear_options {
  std::optional<double> l2{};  ///< λ. 1/N by default, which is scikit-learn's C = 1.
  intercept_kind intercept = intercept_kind::free;
  vector<T> weights{};                  ///< One for each row; all 1 if empty.
  std::vector<double> class_weights{};  ///< One for each class, multiplying the weights of its rows.
  std::size_t classes = 0;              ///< K for softmax; the greatest label plus one if 0.
  /// If the columns were centred: the value subtracted from each, in the column's present units. `fit` uses
  /// it to judge the column's rounding, and so which columns are dependent. F does not change.
  std::vector<double> centers{};
  std::optional<borrowed<T>> borrowed_weights{};  ///< In place of `weights`.
  /// One for each row, added to its margin; all 0 if empty. For Poisson rates, the logarithm of the exposure.
  vector<T> offsets{};
};

/// A linear model with any `Loss`, or with the built-in loss that a `loss_kind` names. The features must
/// outlive the problem. It owns the labels and weights, unless they are `borrowed`.
template <class T = double>
class linear_problem {
 public:
  using scalar = T;

  linear_problem(any_loss loss, std::type_identity_t<matrix_view<T>> features, vector<T> labels,
                 std::type_identity_t<linear_options<T>> options = {});
  linear_problem(any_loss loss, std::type_identity_t<matrix_view<T>> features, borrowed<T> labels,
                 std::type_identity_t<linear_options<T>> options = {});

  inline std::size_t size() const { return features_.rows(); }
  std::size_t dimension() const { return layout_.size(); }
  inline std::size_t outputs() const { return layout_.outputs; }
  double l2() const { return l2_; }
  inline const any_loss& loss() const { return loss_; }
  coefficient_layout layout() const { return layout_; }
  const matrix_view<T>& features() const { return features_; }
  inline std::span<const T> labels() const { return labels_; }
  inline std::span<const T> offsets() const { return offsets_; }  ///< Empty if there are none.
  const std::vector<double>& centers() const { return centers_; }
  /// (1/N) Σ ‖yᵢ‖², without the intercept's 1.
  double mean_squared_row_norm() const { return mean_square_; }

  /// A row's weight, times its class's weight.
  inline double weight(std::size_t row) const {
    if (row >= size()) reject("row", static_cast<double>(row), "less than size()");
    return weights_.empty() ? 1 : weights_[row];
  }

  /// The same problem with another loss, which must take as many margins.
  linear_problem with_loss(any_loss loss) const;

  /// The outputs() margins of each row in turn, with its offset.
  std::vector<T> margins(batch rows, const vector<T>& x) const;

  void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const;

  /// The same at several points laid end to end, reading each row once for all of them.
  void sum_gradients_at_points(batch rows, const vector<T>& points, vector<T>& out) const;

  /// For `svrg`. See `StoresResiduals`. The residuals are ∂ℓ/∂m, outputs() entries a row.
  void sum_and_store(batch rows, const vector<T>& x, std::span<T> residuals, vector<T>& out) const;
  void sum_changes(batch rows, const vector<T>& x, const vector<T>& anchor, std::span<const T> residuals,
                   vector<T>& out) const;

  double objective(const vector<T>& x) const;

  /// L + λ, a Lipschitz constant of ∇F: L = c λ_max(YᵀWY)/N, with c the loss's greatest curvature.
  double smoothness() const;

  /// The mean of ∇²fᵢ(x) over these rows, and its diagonal alone.
  matrix<> hessian(batch rows, const vector<T>& x) const;
  vector<> hessian_diagonal(batch rows, const vector<T>& x) const;

  /// The map u ↦ ∇²F(x) u. Each call costs a pass over the data. The problem must outlive the map.
  std::function<vector<T>(const vector<T>&)> hessian_product(const vector<T>& x) const;

  /// With several classes, shifts x so that each column's coefficients sum to zero over the classes. The loss
  /// does not change.
  void normalize(vector<T>& x) const;

  /// The loss, λ, the intercept and a hash of the data. Hashing costs a pass over the data.
  std::string declared_settings() const;

 private:
  friend class linear_sweep<T>;

  /// Checks everything, once the loss, the features and the labels are set.
  void take(linear_options<T> options);
  void own_weights(vector<T> weights);
  void own_offsets(vector<T> offsets);
  kernels::linear_task<T> task(batch rows, const vector<T>& points) const;
  /// Runs the kernel, and adds λ (x − centre) for each row. A null `centre` means 0.
  void sum(const kernels::linear_task<T>& work, batch rows, const T* centre, vector<T>& out) const;

  any_loss loss_;
  matrix_view<T> features_;
  std::shared_ptr<const vector<T>> own_labels_, own_weights_, own_offsets_;
  std::span<const T> labels_, weights_, offsets_;
  std::vector<double> centers_;
  double l2_ = 0, mean_square_ = 0;
  coefficient_layout layout_;
};

/// Logistic regression, for labels from 0 to 1.
template <class T = double>
struct logistic : linear_problem<T> {
  logistic(std::type_identity_t<matrix_view<T>> features, vector<T> labels,
           std::type_identity_t<linear_options<T>> options = {})
      : linear_problem<T>(loss_kind::logistic, features, std::move(labels), std::move(options)) {}
  logistic(std::type_identity_t<matrix_view<T>> features, borrowed<T> labels,
           std::type_identity_t<linear_options<T>> options = {})
      : linear_problem<T>(loss_kind::logistic, features, std::move(labels), std::move(options)) {}
};

/// Multinomial logistic regression, for labels 0 … K − 1.
template <class T = double>
struct softmax : linear_problem<T> {
  softmax(std::type_identity_t<matrix_view<T>> features, vector<T> labels,
          std::type_identity_t<linear_options<T>> options = {})
      : linear_problem<T>(loss_kind::softmax, features, std::move(labels), std::move(options)) {}
  softmax(std::type_identity_t<matrix_view<T>> features, borrowed<T> labels,
          std::type_identity_t<linear_options<T>> options = {})
      : linear_problem<T>(loss_kind::softmax, features, std::move(labels), std::move(options)) {}
};

/// Linear regression with the squared loss: ridge regression if λ > 0.
template <class T = double>
struct least_squares : linear_problem<T> {
  least_squares(std::type_identity_t<matrix_view<T>> features, vector<T> targets,
                std::type_identity_t<linear_options<T>> options = {})
      : linear_problem<T>(loss_kind::squared, features, std::move(targets), std::move(options)) {}
  least_squares(std::type_identity_t<matrix_view<T>> features, borrowed<T> targets,
                std::type_identity_t<linear_options<T>> options = {})
      : linear_problem<T>(loss_kind::squared, features, std::move(targets), std::move(options)) {}
};

/// The paper's λ = L/√N, where L = λ_max(YᵀY)/(4N) and Y has a column of ones unless there is no intercept.
double paper_l2(matrix_view<double> features, intercept_kind intercept = intercept_kind::penalized);

}  // namespace symsplit

namespace symsplit {

/// A linear_problem, or a class derived from it that replaces none of the members that the solvers use.
template <class P, class Linear = linear_problem<scalar_of<P>>>
concept LinearProblem =
    std::derived_from<P, Linear> && std::same_as<decltype(&P::size), decltype(&Linear::size)> &&
    std::same_as<decltype(&P::sum_gradients), decltype(&Linear::sum_gradients)> &&
    std::same_as<decltype(&P::sum_and_store), decltype(&Linear::sum_and_store)> &&
    std::same_as<decltype(&P::objective), decltype(&Linear::objective)> &&
    std::same_as<decltype(&P::hessian), decltype(&Linear::hessian)> &&
    std::same_as<decltype(&P::hessian_diagonal), decltype(&Linear::hessian_diagonal)> &&
    std::same_as<decltype(&P::hessian_product), decltype(&Linear::hessian_product)> &&
    std::same_as<decltype(&P::normalize), decltype(&Linear::normalize)>;

}  // namespace symsplit
