/// The user's problem behind functions of doubles, so that the solver is compiled once.
module;
#include <cstddef>
#include <functional>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <type_traits>
#include <utility>
export module symsplit:erased_problem;
import :batches;
import :concepts;
import :errors;
import :refinements;
import :row_differences;
import :row_model;
import :vector;

namespace symsplit {

using linear_map = std::function<vector<>(const vector<>&)>;

/// The calls of symsplit.mpi's `communicator`, which this module cannot import. They are null for one
/// process.
struct collectives {
  int rank = 0, size = 1;
  std::function<void(std::span<double>)> sum{};
  std::function<std::string(std::string, int)> broadcast{};
  std::function<void(const std::function<void()>&)> together{};
};

collectives collectives_of(const auto& ranks) {
  return {ranks.rank(), ranks.size(), [ranks](std::span<double> values) { ranks.sum(values); },
          [ranks](std::string text, int from) { return ranks.broadcast(std::move(text), from); },
          [ranks](const std::function<void()>& work) { ranks.together(work); }};
}

/// A function that the problem lacks is null.
struct erased_problem {
  std::size_t size = 0, dimension = 0;
  bool is_float = false, is_likelihood = false;
  std::function<void(batch, const vector<>&, vector<>&)> sum_gradients{};
  std::function<double(const vector<>&)> objective{};
  std::function<matrix<>(batch, const vector<>&)> hessian{};
  std::function<vector<>(batch, const vector<>&)> hessian_diagonal{};
  std::function<linear_map(const vector<>&)> hessian_product{};
  std::function<vector<>(const vector<>&)> normalized{};
  std::function<vector<>(const vector<>&)> mean_gradient{};
  std::function<void(batch, const vector<>&, std::span<double>, std::span<double>)> linearize{};
  std::optional<valued_rows> differenced{};  ///< Set if the gradient comes from differences of these values.
};

/// The result refers to the problem, which must outlive it.
template <FiniteSumProblem P>
erased_problem erased(const P& problem) {
  using T = scalar_of<P>;
  erased_problem made{problem.size(), problem.dimension(), sizeof(T) == sizeof(float), IsLikelihood<P>};
  made.sum_gradients = [&problem](batch rows, const vector<>& x, vector<>& out) {
    if constexpr (std::is_same_v<T, double>) {
      problem.sum_gradients(rows, x, out);
    } else {
      auto sum = zeros<T>(x.size());
      problem.sum_gradients(rows, precision_cast<T>(x), sum);
      out = precision_cast<double>(sum);
    }
    if (out.size() != x.size()) require_size("the gradient", out.size(), x.size());
  };
  if constexpr (SpreadsRows<P>)
    made.mean_gradient = [&problem](const vector<>& x) {
      return precision_cast<double, T>(problem.mean_gradient(precision_cast<T>(x)));
    };
  if constexpr (HasObjective<P>)
    made.objective = [&problem](const vector<>& x) -> double {
      auto own = precision_cast<T>(x);
      return problem.objective(own);
    };
  if constexpr (HasResiduals<P>)
    made.linearize = [&problem](batch rows, const vector<>& x, std::span<double> r,
                                std::span<double> jacobian) {
      problem.linearize(rows, in_precision<T>(x), r, jacobian);
    };
  if constexpr (Differenced<P>) made.differenced = problem.row_values();
  if constexpr (HasHessian<P> || HasCurvature<P>)
    made.hessian = [&problem](batch rows, const vector<>& x) -> matrix<> {
      auto own = precision_cast<T>(x);
      return problem.hessian(rows, own);
    };
  if constexpr (HasCurvature<P>) {
    made.hessian_diagonal = [&problem](batch rows, const vector<>& x) -> vector<> {
      auto own = precision_cast<T>(x);
      return problem.hessian_diagonal(rows, own);
    };
    made.hessian_product = [&problem](const vector<>& x) -> linear_map {
      const auto own = std::make_shared<vector<T>>(precision_cast<T>(x));  // The problem's map may view it.
      return [own, product = problem.hessian_product(*own)](const vector<>& u) mutable {
        const vector<T> image = product(precision_cast<T>(u));
        return precision_cast<double>(image);
      };
    };
    made.normalized = [&problem](const vector<>& x) {
      auto own = precision_cast<T>(x);
      problem.normalize(own);
      return precision_cast<double>(own);
    };
  }
  return made;
}

}  // namespace symsplit
