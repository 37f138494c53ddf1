/// A problem as `fit` sees it: in double, whatever its own number type, so that the solver is compiled once.
module;
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit:fit_problem;
import :batches;
import :coefficients;
import :erased_problem;
import :fit;
import :local_hessian;
import :penalty;
import :problem_shape;
import :vector;

namespace symsplit {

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

  any_penalty penalty{};
  bool is_convex = true;  ///< As far as is known.

  hessian_use step_use() const { return is_convex ? hessian_use::convex_steps : hessian_use::other_steps; }

  /// ∇F(x) and F(x), without the penalty. It remembers them for the last x.
  const vector<>& gradient(const vector<>& x);
  double objective(const vector<>& x);
  void recall(const vector<>& x, const vector<>& g);  ///< Makes it remember ∇F(x) = g again.
  bool has_gradient(const vector<>& x) const;
  void forget() { gradient_norm_.reset(); }

  /// The one with the lower F. A trial that is empty or not finite loses.
  vector<> better_of(const vector<>& trial, const vector<>& known);

  /// The gradient, with the subgradient of the penalty that makes it shortest.
  vector<> residual(const vector<>& x) { return with_subgradient(penalty, x, gradient(x)); }

  /// Returns whether the gradient at this origin is finite. `relative_gradient` is the residual's norm over
  /// its.
  /// It is estimated from the sample, if there is one.
  bool measure_origin(const vector<>& origin, batch sample = {});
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
  virtual linear_map hessian_product(const vector<>& x) const = 0;  ///< Null if it has none.
  /// The result views the rows.
  virtual local_hessian hessian(batch rows, const vector<>& x, hessian_use use) const = 0;

  /// Only for a problem of one's own: the mean Hessian of these rows among these coordinates, and the
  /// relative error of its entries.
  virtual std::pair<matrix<>, double> hessian_among(batch, std::span<const std::size_t>, const vector<>&,
                                                    bool /*precise*/) const {
    return {};
  }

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
  void note_gradient(vector<> g);

  problem_shape shape_;
  vector<> point_, gradient_;
  std::optional<double> gradient_norm_, objective_;  // Set if known at the point.
  double origin_norm_ = 0, last_relative_gradient_ = 1;
  mutable double passes_ = 0;
};

inline bool is_lost_in_rounding(const local_hessian& h, const vector<>& from, const vector<>& to,
                                double fall) {
  return !(h.rounding_at(to) <= fall + 4 * h.rounding_at(from));
}

fit_result<> run_fit(fit_problem& problem, const fit_options<>& options, const fit_observer& observer);

}  // namespace symsplit
