// The linear models' second derivatives: ∇²fᵢ = wᵢ C ⊗ yᵢyᵢᵀ + λI, with C the Hessian of ℓ in the margins.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
#include "kernels/linear_gradient.hpp"
module symsplit;
import :row_curvatures;

namespace symsplit {

template <class T>
double linear_problem<T>::smoothness() const {
  require_usable(*this);
  const double greatest_curvature =
      require_non_negative("the loss's greatest_curvature", loss_.traits().greatest_curvature);
  auto x = zeros<T>(layout_.width());
  const auto apply_gram = [&](std::span<const double> in, std::span<double> out) {
    std::ranges::copy(in, x.data());
    const auto product = mean_over_rows<T>(size(), layout_.width(), [&](batch rows, vector<T>& piece) {
      auto work = task(rows, x);
      work.slopes = nullptr;
      work.labels = work.offsets = nullptr;
      kernels::sum_gradients(work, rows, piece.data());
    });
    std::ranges::copy(product.storage(), out.begin());
  };
  std::vector<double> start(layout_.width());
  std::ranges::generate(start, [random = random_stream(0)]() mutable { return random.normal(); });
  const double largest =
      kernels::largest_eigenvalue(apply_gram, start, 8 * std::numeric_limits<T>::epsilon());
  return greatest_curvature * largest + l2_;
}

template <class T>
vector<> linear_problem<T>::hessian_diagonal(batch rows, const vector<T>& x) const {
  auto diagonal = row_curvatures(*this, rows, x).diagonal(std::vector<double>(layout_.columns));
  for (std::size_t j = 0; j < dimension(); ++j)
    diagonal(j) += j % layout_.width() < layout_.penalized() ? l2_ : 0;
  return diagonal;
}

template <class T>
matrix<> linear_problem<T>::hessian(batch rows, const vector<T>& x) const {
  auto h = row_curvatures(*this, rows, x).hessian(std::vector<double>(layout_.columns));
  for (std::size_t j = 0; j < dimension(); ++j)
    h(j, j) += j % layout_.width() < layout_.penalized() ? l2_ : 0;
  return h;
}

template <class T>
std::function<vector<T>(const vector<T>&)> linear_problem<T>::hessian_product(const vector<T>& x) const {
  std::vector<std::size_t> all = first_rows(size());
  const row_curvatures curvatures(*this, all, x);
  std::vector<T> copy(curvatures.factors().begin(), curvatures.factors().end());
  return [this, rows = std::move(all), factors = std::move(copy)](const vector<T>& u) {
    require_size("u", u.size(), dimension());
    auto work = task(rows, u);
    work.slopes = nullptr;
    work.labels = work.offsets = nullptr;
    work.weights = outputs() == 1 ? factors.data() : nullptr;
    work.mixing = outputs() == 1 ? nullptr : factors.data();
    auto product = u;
    sum(work, rows, nullptr, product);
    scale(product, 1 / static_cast<double>(size()));
    return product;
  };
}

double paper_l2(matrix_view<double> features, intercept_kind intercept) {
  const logistic unpenalized(features, zeros(features.rows()), {.l2 = 0, .intercept = intercept});
  return unpenalized.smoothness() / std::sqrt(static_cast<double>(features.rows()));
}

}  // namespace symsplit
