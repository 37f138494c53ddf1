/// A problem as `fit` sees it: in double, whatever its own number type, so that the solver is compiled once.
module;
#include <algorithm>
#include <cstddef>
#include <functional>
#include <limits>
#include <vector>
export module symsplit:fit_problem;
import :batches;
import :coefficients;
import :concepts;
import :errors;
import :local_hessian;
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
  virtual ~fit_problem() = default;

  virtual std::size_t size() const = 0;
  virtual std::size_t dimension() const = 0;
  virtual double epsilon() const = 0;                     ///< Of the problem's number type.
  virtual vector<> rounded(const vector<>& x) const = 0;  ///< To that type.
  virtual vector<> normalized(const vector<>& x) const = 0;
  virtual double objective(const vector<>& x) const = 0;

  /// As in `svrg`.
  virtual vector<> anchor(const vector<>& x) = 0;
  virtual void sum_gradients(batch rows, const vector<>& x, vector<>& out) const = 0;

  /// Lets the next three leave out terms of F that add up to at most this much. Returns that, or 0 if it
  /// won't.
  virtual double neglect(double) { return 0; }
  /// If `precise`, its sums are taken to `precise_epsilon()`.
  virtual vector<> gradient(const vector<>& x, bool /*precise*/) { return anchor(x); }
  virtual linear_map hessian_product(const vector<>& x) const = 0;
  /// The result views the rows.
  virtual local_hessian hessian(batch rows, const vector<>& x) const = 0;

  // A linear model knows more.
  virtual double precise_epsilon() const { return epsilon(); }
  virtual vector<> default_start() const { return zeros(dimension()); }
  virtual vector<> usable_start(const vector<>& x) const { return x; }
  /// Removes from a direction the part that `normalized` would.
  virtual vector<> projected(const vector<>& s) const { return s; }
  /// The objective of the best constant model, which is 0 if unknown.
  virtual double baseline() const { return 0; }
  /// What the objective must be allowed to lose by rounding at x, however well the problem is conditioned.
  virtual double granularity(const local_hessian& h, const vector<>& x) const { return h.rounding_at(x); }
  virtual step_effect effect_of(const vector<>&, const vector<>&) const { return {}; }
  /// F is positive, and may have 0 as its infimum.
  virtual bool may_be_separable() const { return false; }
  virtual std::vector<std::size_t> separating_columns() const { return {}; }
};

template <HasCurvature P>
class held_problem : public fit_problem {
  using T = scalar_of<P>;

 public:
  explicit held_problem(const P& problem) : problem_(&problem), reduced_(problem) {}

  std::size_t size() const override { return problem_->size(); }
  std::size_t dimension() const override { return problem_->dimension(); }
  double epsilon() const override { return std::numeric_limits<T>::epsilon(); }
  vector<> rounded(const vector<>& x) const override { return precision_cast<double>(precision_cast<T>(x)); }

  vector<> normalized(const vector<>& x) const override {
    auto own = precision_cast<T>(x);
    problem_->normalize(own);
    return precision_cast<double>(own);
  }

  double objective(const vector<>& x) const override {
    auto own = precision_cast<T>(x);
    return problem_->objective(own);
  }

  vector<> anchor(const vector<>& x) override {
    return precision_cast<double>(reduced_.anchor(precision_cast<T>(x)));
  }

  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const override {
    auto sum = zeros<T>(x.size());
    reduced_.sum_gradients(rows, precision_cast<T>(x), sum);
    out = precision_cast<double>(sum);
  }

  linear_map hessian_product(const vector<>& x) const override { return product_of(*problem_, x); }

  local_hessian hessian(batch rows, const vector<>& x) const override {
    auto own = precision_cast<T>(x);
    const vector<> diagonal = problem_->hessian_diagonal(rows, own);
    require_size("hessian_diagonal", diagonal.size(), dimension());
    return {.layout = {.columns = dimension(), .intercept = intercept_kind::none},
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
  const P* problem_;
  svrg<P> reduced_;
  mutable vector<T> product_point_;
};

}  // namespace symsplit
