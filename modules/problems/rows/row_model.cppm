/// Problems from a function of one row: its residual, or its negative log-likelihood.
module;
#include <algorithm>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <span>
#include <type_traits>
#include <utility>
export module symsplit:row_model;
import :batches;
import :by_value;
import :errors;
import :row_differences;
import :thread_local_scratch;
import :vector;

namespace symsplit {

template <class F, class T>
concept WritesSlopes = std::invocable<const F&, const std::size_t&, const vector<T>&, vector<T>&>;

template <class F, class T>
concept RowFunction = WritesSlopes<F, T> || std::invocable<const F&, const std::size_t&, const vector<T>&>;

/// A problem whose gradient comes from finite differences of its rows' values.
template <class P>
concept Differenced = requires(const P& problem) {
  { problem.row_values() } -> std::same_as<valued_rows>;
};

enum class row_value { residual, negative_log_likelihood };

template <class T, class F, row_value Value>
class row_model {
 public:
  using scalar = T;
  static constexpr bool is_likelihood = Value == row_value::negative_log_likelihood;

  row_model(std::size_t size, std::size_t dimension, F f)
      : size_(size), dimension_(dimension), f_(std::move(f)) {
    if constexpr (WritesSlopes<F, T>)
      static_assert(
          !RowOutputIsCopy<F, T>,
          "the callback takes its slopes by value, so what it writes is lost; write `auto& slopes`");
  }

  std::size_t size() const { return size_; }
  std::size_t dimension() const { return dimension_; }

  double objective(const vector<T>& x) const {
    require_size("x", x.size(), dimension_);
    return mean_of_terms(size_, [&](std::size_t first, std::size_t last) {
      vector<T> slopes = zeros<T>(dimension_);
      double sum = 0;
      for (std::size_t i = first; i < last; ++i) {
        const double value = evaluate(i, x, slopes);
        sum += is_likelihood ? value : value * value / 2;
      }
      return sum;
    });
  }

  inline void sum_gradients(batch rows, const vector<T>& x, vector<T>& out) const {
    require_size("x", x.size(), dimension_);
    require_size("out", out.size(), dimension_);
    if constexpr (WritesSlopes<F, T>) {
      thread_local_scratch<vector<T>> scratch;
      vector<T>& slopes = *scratch;
      if (slopes.size() != dimension_) slopes = zeros<T>(dimension_);
      out.fill(0);
      for (const std::size_t i : rows) {
        const double value = evaluate(i, x, slopes);
        // If a row's likelihood is not finite, its gradient must not be either, even if its slopes are.
        add_scaled(out, is_likelihood && std::isfinite(value) ? 1 : value, slopes);
      }
    } else {
      const vector<> sum = row_values().sum_gradients(rows, precision_cast<double>(x)).gradient;
      std::copy_n(sum.data(), dimension_, out.data());
    }
  }

  void linearize(batch rows, const vector<T>& x, std::span<double> residuals,
                 std::span<double> jacobian) const
    requires(!is_likelihood)
  {
    require_size("x", x.size(), dimension_);
    require_size("residuals", residuals.size(), rows.size());
    require_size("jacobian", jacobian.size(), rows.size() * dimension_);
    if constexpr (WritesSlopes<F, T>) {
      vector<T> slopes = zeros<T>(dimension_);
      for (std::size_t k = 0; k < rows.size(); ++k) {
        residuals[k] = evaluate(rows[k], x, slopes);
        for (std::size_t j = 0; j < dimension_; ++j) jacobian[j * rows.size() + k] = slopes.flat(j);
      }
    } else if (!rows.empty()) {
      row_differences(row_values(), precision_cast<double>(x)).find(rows, residuals, jacobian);
    }
  }

  /// The problem must outlive the result.
  valued_rows row_values() const
    requires(!WritesSlopes<F, T>)
  {
    const auto values = [this](batch rows, const vector<>& x, std::span<double> out) {
      const vector<T>& own = in_precision<T>(x);
      for (std::size_t k = 0; k < rows.size(); ++k) out[k] = as_number([&] { return f_(rows[k], own); });
    };
    return {values, !is_likelihood, std::is_same_v<T, float>};
  }

 private:
  template <class Call>
  static inline double as_number(const Call& call) {
    static_assert(std::is_convertible_v<std::invoke_result_t<Call>, double>,
                  "the callback must return the row's value");
    return static_cast<double>(call());
  }

  inline double evaluate(const std::size_t& i, const vector<T>& x, [[maybe_unused]] vector<T>& slopes) const {
    if constexpr (WritesSlopes<F, T>) {
      std::fill_n(slopes.data(), dimension_, T{0});
      const double value = as_number([&] { return f_(i, x, slopes); });
      if (slopes.storage().size() != dimension_) require_size("the row's slopes", slopes.size(), dimension_);
      return value;
    } else {
      return as_number([&] { return f_(i, x); });
    }
  }

  std::size_t size_, dimension_;
  F f_;
};

/// A least-squares problem: fᵢ = rᵢ²/2, where `f(i, x)` returns the residual rᵢ. Several threads may call f
/// at once. The form `f(i, x, slopes)` also writes ∂rᵢ/∂x into `slopes`, which arrives zeroed.
/// Without slopes, finite differences call f at points other than x. f may return NaN where it is undefined.
/// `fit` keeps those points inside its bounds, but `minimize` and `covariance` do not.
export template <class T = double, RowFunction<T> F>
auto residual_problem(std::size_t rows, std::size_t dimension, F f) {
  return row_model<T, F, row_value::residual>(rows, dimension, std::move(f));
}

/// A maximum-likelihood problem: f returns fᵢ, a row's negative log-likelihood. f has the same two forms as
/// for `residual_problem`.
export template <class T = double, RowFunction<T> F>
auto likelihood_problem(std::size_t rows, std::size_t dimension, F f) {
  return row_model<T, F, row_value::negative_log_likelihood>(rows, dimension, std::move(f));
}

}  // namespace symsplit
