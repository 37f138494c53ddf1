/// A problem as `fit` sees it: in double, whatever its own number type, so that the solver is compiled once.
module;
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>
export module symsplit:fit_problem;
import :batches;
import :coefficients;
import :concepts;
import :errors;
import :gradient;
import :local_hessian;
import :problem_shape;
import :refinements;
import :svrg;
import :vector;

namespace symsplit {

using linear_map = std::function<vector<>(const vector<>&)>;

/// What a step does to the rows, where that can be told.
struct step_effect {
  bool keeps_curvature = true;  ///< No row loses half of its own, so the quadratic model can be trusted.
  double neglected = 0;         ///< The part of F that `neglect` hides.
};

class fit_problem {
 public:
  explicit fit_problem(problem_shape shape) : shape_(std::move(shape)) {}
  virtual ~fit_problem() = default;

  const problem_shape& shape() const { return shape_; }
  std::size_t size() const { return shape_.rows; }
  std::size_t dimension() const { return shape_.layout.size(); }

  /// ∇F(x) and F(x). It remembers them for the last x.
  const vector<>& gradient(const vector<>& x);
  double objective(const vector<>& x);
  bool has_gradient(const vector<>& x) const;

  /// The one with the lower F. A trial that is empty or not finite loses.
  vector<> better_of(const vector<>& trial, const vector<>& known);

  /// ‖∇F(x)‖ / ‖∇F(0)‖, once `measure_origin` has been called.
  void measure_origin();
  double relative_gradient(const vector<>& x);
  bool gradient_is_small(const vector<>& x, double tolerance) { return relative_gradient(x) <= tolerance; }

  /// Notes that this many rows were read. After each whole pass it gives `on_pass` their number and the last
  /// relative gradient.
  void count(std::size_t rows) const;
  double passes() const { return passes_; }
  void count_from(double passes);
  std::function<void(double, double)> on_pass{};

  virtual double epsilon() const = 0;                     ///< Of the problem's number type.
  virtual vector<> rounded(const vector<>& x) const = 0;  ///< To that type.
  virtual vector<> normalized(vector<> x) const = 0;

  /// From now on `sum_gradients` is that of `svrg`, anchored at the last gradient.
  virtual void reduce_variance() = 0;
  virtual void sum_gradients(batch rows, const vector<>& x, vector<>& out) const = 0;

  /// Lets the next three leave out terms of F that add up to at most this much. Returns that, or 0 if it
  /// won't.
  virtual double neglect(double) { return 0; }
  /// If `precise`, its sums are taken to `precise_epsilon()`.
  virtual vector<> trimmed_gradient(const vector<>& x, bool /*precise*/) { return gradient(x); }
  virtual linear_map hessian_product(const vector<>& x) const = 0;
  /// The result views the rows.
  virtual local_hessian hessian(batch rows, const vector<>& x) const = 0;

  // A linear model knows more.
  virtual double precise_epsilon() const { return epsilon(); }
  virtual vector<> default_start() const { return zeros(dimension()); }
  virtual vector<> usable_start(const vector<>& x) { return x; }
  /// For a shape that suits it. Empty if rounding prevents it.
  virtual vector<> minimizer_in_span(double /*tolerance*/, std::uint64_t /*seed*/) const { return zeros(0); }
  /// A bound on F(x) − F*, from g = ∇F(x) and a bound on |F(x)|.
  virtual double gap_bound(const vector<>& /*x*/, const vector<>& /*g*/, double /*objective*/,
                           std::uint64_t /*seed*/) const {
    return std::numeric_limits<double>::infinity();
  }
  /// Removes from a direction the part that `normalized` would.
  virtual vector<> projected(vector<> s) const { return s; }
  /// The objective of the best constant model, which is 0 if unknown.
  virtual double baseline() const { return 0; }
  /// What the objective must be allowed to lose by rounding at x, however well the problem is conditioned.
  virtual double granularity(const local_hessian& h, const vector<>& x) const { return h.rounding_at(x); }
  virtual step_effect effect_of(const vector<>&, const vector<>&) const { return {}; }
  /// F is positive, and may have 0 as its infimum.
  virtual bool may_be_separable() const { return false; }
  virtual std::vector<std::size_t> separating_columns() const { return {}; }

 private:
  virtual vector<> compute_gradient(const vector<>& x) = 0;
  virtual double compute_objective(const vector<>& x) const = 0;
  void move_to(const vector<>& x);

  problem_shape shape_;
  vector<> point_, gradient_;
  std::optional<double> gradient_norm_, objective_;  // Set if known at the point.
  double origin_norm_ = 0, last_relative_gradient_ = 1;
  mutable double passes_ = 0;
};

/// x itself if it has this type already.
template <class To, class From>
decltype(auto) in_precision(const vector<From>& x) {
  if constexpr (std::is_same_v<To, From>)
    return x;
  else
    return precision_cast<To>(x);
}

template <class To, class From>
vector<To> in_precision(vector<From>&& x) {
  if constexpr (std::is_same_v<To, From>)
    return std::move(x);
  else
    return precision_cast<To>(x);
}

template <HasCurvature P>
class held_problem : public fit_problem {
  using T = scalar_of<P>;

 public:
  held_problem(const P& problem, problem_shape shape)
      : fit_problem(std::move(shape)), problem_(&problem), reduced_(problem) {}

  explicit held_problem(const P& problem)
      : held_problem(problem, {.rows = problem.size(),
                               .layout = {.columns = problem.dimension(), .intercept = intercept_kind::none},
                               .entries = static_cast<double>(problem.size() * problem.dimension()),
                               .used_columns = problem.dimension()}) {}

  double epsilon() const override { return std::numeric_limits<T>::epsilon(); }
  vector<> rounded(const vector<>& x) const override { return precision_cast<double>(precision_cast<T>(x)); }

  vector<> normalized(vector<> x) const override {
    vector<T> own = in_precision<T>(std::move(x));
    problem_->normalize(own);
    return in_precision<double>(std::move(own));
  }

  void reduce_variance() override { is_reduced_ = true; }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const override {
    auto sum = zeros<T>(x.size());
    reduced_.sum_gradients(rows, in_precision<T>(x), sum);
    out = in_precision<double>(std::move(sum));
    count(rows.size());
  }

  linear_map hessian_product(const vector<>& x) const override { return product_of(*problem_, x); }

  local_hessian hessian(batch rows, const vector<>& x) const override {
    auto own = precision_cast<T>(x);
    const vector<> diagonal = problem_->hessian_diagonal(rows, own);
    require_size("hessian_diagonal", diagonal.size(), dimension());
    return {.layout = shape().layout,
            .epsilon = epsilon(),
            .diagonal = diagonal,
            .magnitudes = diagonal,
            .blur = zeros(dimension()),
            .form = [this, rows, own]() mutable -> matrix<> { return problem_->hessian(rows, own); }};
  }

 protected:
  linear_map product_of(const P& problem, const vector<>& x) const {
    product_point_ = precision_cast<T>(x);  // The problem's map may view it.
    return [product = problem.hessian_product(product_point_)](const vector<>& u) mutable {
      const vector<T> image = product(precision_cast<T>(u));
      return precision_cast<double>(image);
    };
  }

 private:
  vector<> compute_gradient(const vector<>& x) override {
    if (is_reduced_) return precision_cast<double>(reduced_.anchor(in_precision<T>(x)));
    return in_precision<double>(full_gradient(*problem_, in_precision<T>(x)));
  }

  double compute_objective(const vector<>& x) const override {
    auto own = precision_cast<T>(x);
    return problem_->objective(own);
  }

  const P* problem_;
  bool is_reduced_ = false;
  svrg<P> reduced_;
  mutable vector<T> product_point_;
};

}  // namespace symsplit
