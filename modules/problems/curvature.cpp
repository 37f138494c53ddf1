// The linear models' second derivatives: ∇²fᵢ = wᵢ C ⊗ yᵢyᵢᵀ + λI, with C the Hessian of ℓ in the margins.
module;
#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>
#include <span>
#include <vector>

#include "kernels/linear_algebra.hpp"
#include "kernels/linear_gradient.hpp"
#include "kernels/threads.hpp"
module symsplit;

namespace symsplit {
namespace {

/// C's diagonal and, for softmax, the probabilities p that give the rest of C = diag(p) − ppᵀ.
struct loss_curvature {
  std::vector<double> diagonal, p;

  template <class T>
  void at(loss_kind loss, std::span<const T> m) {
    if (loss != loss_kind::softmax) {
      const double e = std::exp(-std::abs(static_cast<double>(m[0])));
      diagonal.assign(1, loss == loss_kind::squared ? 1 : e / ((1 + e) * (1 + e)));
      return;
    }
    p.assign(m.begin(), m.end());
    const double top = std::ranges::max(p);
    double total = 0;
    for (double& weight : p) total += weight = std::exp(weight - top);
    diagonal.clear();
    for (double& weight : p) {
      weight /= total;
      diagonal.push_back(weight * (1 - weight));
    }
  }

  double operator()(std::size_t k, std::size_t l) const { return k == l ? diagonal[k] : -p[k] * p[l]; }
};

}  // namespace

template <class T>
double linear_problem<T>::smoothness() const {
  require_non_empty(*this);
  auto x = zeros<T>(width());
  const auto apply_gram = [&](std::span<const double> in, std::span<double> out) {
    std::ranges::copy(in, x.data());
    const auto product = mean_over_rows<T>(size(), width(), [&](batch rows, vector<T>& piece) {
      auto work = task(rows, x);
      work.residual = kernels::link::identity;
      work.labels = nullptr;
      kernels::sum_gradients(work, rows, piece.data());
    });
    std::ranges::copy(product.storage(), out.begin());
  };
  std::vector<double> start(width());
  std::ranges::generate(start, [random = random_stream(0)]() mutable { return random.normal(); });
  constexpr std::array greatest_curvature{0.25, 0.5, 1.0};  // In the order of loss_kind.
  const double largest =
      kernels::largest_eigenvalue(apply_gram, start, 8 * std::numeric_limits<T>::epsilon());
  return greatest_curvature[static_cast<std::size_t>(loss_)] * largest + l2_;
}

template <class T>
vector<> linear_problem<T>::hessian_diagonal(batch rows, const vector<T>& x) const {
  auto diagonal = zeros(dimension());
  loss_curvature c;
  for_each_margin(rows, x, [&](std::size_t i, std::span<const T> m) {
    c.at(loss_, m);
    for (std::size_t k = 0; k < outputs_; ++k) {
      const double factor = weight(i) * c(k, k) / static_cast<double>(rows.size());
      for_each_entry(i, [&](std::size_t j, double y) { diagonal.flat(k * width() + j) += factor * y * y; });
    }
  });
  for (std::size_t j = 0; j < dimension(); ++j) diagonal(j) += j % width() < penalized() ? l2_ : 0;
  return diagonal;
}

template <class T>
matrix<> linear_problem<T>::hessian(batch rows, const vector<T>& x) const {
  std::vector<loss_curvature> curvatures;
  for_each_margin(rows, x,
                  [&](std::size_t, std::span<const T> m) { curvatures.emplace_back().at(loss_, m); });

  // The block of classes k and l is ±AᵀA, where A's rows are √|w Cₖₗ| y: C is negative off its diagonal.
  const std::size_t w = width();
  matrix<> h(matrix<>::shape_type{dimension(), dimension()}, 0.0);
  kernels::parallel_for(outputs_ * outputs_, [&](std::size_t pair) {
    const std::size_t k = pair / outputs_;
    const std::size_t l = pair % outputs_;
    if (l > k) return;
    constexpr std::size_t piece = 256;
    std::vector<double> gram(w * w);
    std::vector<double> a;
    for (std::size_t first = 0; first < rows.size(); first += piece) {
      a.assign(std::min(piece, rows.size() - first) * w, 0);
      for (std::size_t r = 0; r < a.size() / w; ++r) {
        const double root = std::sqrt(weight(rows[first + r]) * std::abs(curvatures[first + r](k, l)));
        for_each_entry(rows[first + r], [&](std::size_t j, double y) { a[r * w + j] = root * y; });
      }
      kernels::add_gram(gram, a, w);
    }
    const double factor = (k == l ? 1 : -1) / static_cast<double>(std::max<std::size_t>(rows.size(), 1));
    for (std::size_t i = 0; i < w; ++i)
      for (std::size_t j = 0; j < w; ++j)
        h(k * w + i, l * w + j) = h(l * w + j, k * w + i) =
            factor * gram[std::max(i, j) * w + std::min(i, j)];
  });
  for (std::size_t j = 0; j < dimension(); ++j) h(j, j) += j % w < penalized() ? l2_ : 0;
  return h;
}

template <class T>
std::function<vector<T>(const vector<T>&)> linear_problem<T>::hessian_product(const vector<T>& x) const {
  std::vector<std::size_t> rows(size());
  std::iota(rows.begin(), rows.end(), std::size_t{0});
  std::vector<T> weights;
  std::vector<T> probabilities;
  loss_curvature c;
  for_each_margin(rows, x, [&](std::size_t i, std::span<const T> m) {
    c.at(loss_, m);
    weights.push_back(static_cast<T>(weight(i) * (c.p.empty() ? c(0, 0) : 1)));
    probabilities.insert(probabilities.end(), c.p.begin(), c.p.end());
  });
  return [=, this](const vector<T>& u) {
    require_size("u", u.size(), dimension());
    auto work = task(rows, u);
    work.residual = kernels::link::identity;
    work.labels = nullptr;
    work.weights = weights.data();
    work.probabilities = probabilities.empty() ? nullptr : probabilities.data();
    auto product = u;
    sum(work, rows, nullptr, product);
    scale(product, 1 / static_cast<double>(size()));
    return product;
  };
}

template std::function<vector<float>(const vector<float>&)> linear_problem<float>::hessian_product(
    const vector<float>&) const;
template std::function<vector<>(const vector<>&)> linear_problem<double>::hessian_product(
    const vector<>&) const;
template double linear_problem<float>::smoothness() const;
template double linear_problem<double>::smoothness() const;
template vector<> linear_problem<float>::hessian_diagonal(batch, const vector<float>&) const;
template vector<> linear_problem<double>::hessian_diagonal(batch, const vector<double>&) const;
template matrix<> linear_problem<float>::hessian(batch, const vector<float>&) const;
template matrix<> linear_problem<double>::hessian(batch, const vector<double>&) const;

double paper_l2(matrix_view<double> features, intercept_kind intercept) {
  const logistic unpenalized(features, zeros(features.rows()), {.l2 = 0, .intercept = intercept});
  return unpenalized.smoothness() / std::sqrt(static_cast<double>(features.rows()));
}

}  // namespace symsplit
