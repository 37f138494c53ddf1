// The first stage where, near the minimum, too few rows have any curvature to guide a step. The stage fits an
// easier problem, which becomes the real one as a parameter σ falls to 1. Each period uses a smaller σ. The
// minimiser is often piecewise linear in σ, so the last two minimisers predict the next. There are two paths:
//
//   Huber's loss on residuals far above δ         δ is multiplied by σ (Madsen and Nielsen)
//   a faint L1 penalty, where every row can fit   the penalty is multiplied by σ, as along a lasso's path
module;
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
module symsplit;
import :active_set;
import :fit_driver;
import :linear_fit;
import :penalty_gap;
import :stage;

namespace symsplit {
namespace {

struct continuation_path {
  void (linear_fit::*relax)(double sigma);
  double first_sigma;
  double tolerance;  ///< Replaces the user's, since each x must be accurate enough to predict from.
};

/// The path starts where a fair share of the rows have curvature. No path is needed if λ supplies enough.
std::optional<continuation_path> loss_path(linear_fit& problem, const vector<>& x) {
  constexpr double narrow_share = 1e-3;  // With more curvature, plain steps are quicker.
  constexpr double faint_share = 0.01;   // λ is faint below this share of a column's curvature.
  if (!problem.has_robust_loss()) return std::nullopt;
  const double share = problem.guide_share(x);
  const auto width = static_cast<double>(problem.dimension());
  const double curvature = problem.steepest(share * problem.loss().traits().greatest_curvature);
  if (!(share > 0 && share < narrow_share && problem.l2() < faint_share * curvature / width))
    return std::nullopt;
  return continuation_path{&linear_fit::widen_loss, 1 / share, 1e-8};
}

/// The path starts where the penalty can balance a fair share of the gradient.
std::optional<continuation_path> penalty_path(linear_fit& problem, const vector<>& x) {
  constexpr double faint_share = 2e-3, fair_share = 0.02;
  constexpr std::size_t rows_per_column = 10;  // With more, classes are seldom separable.
  const problem_shape& shape = problem.shape();
  const std::size_t fitted_rows = (problem.loss().classifies() ? rows_per_column : 1) * shape.used_columns;
  if (!problem.penalty() || shape.rows > fitted_rows) return std::nullopt;
  const double share = uncertain_gradient(problem, problem.gradient(x), 0).greatest_share();
  if (!(share > 0 && share < faint_share)) return std::nullopt;
  return continuation_path{&linear_fit::strengthen_penalty, fair_share / share, 1e-3};
}

std::optional<continuation_path> path_from(fit_problem& problem, const vector<>& x) {
  linear_fit* const linear = problem.linear();
  if (!linear || linear->is_relaxed()) return std::nullopt;
  const std::optional<continuation_path> path = loss_path(*linear, x);
  return path ? path : penalty_path(*linear, x);
}

class continuation_stage final : public stage {
  // Divides σ in each period. With more, too many rows change sides at once.
  static constexpr double narrowing = 4;

 public:
  continuation_stage(fit_context& fit, continuation_path path)
      : stage(fit),
        path_(path),
        sigma_(std::pow(narrowing, std::ceil(std::log(path.first_sigma) / std::log(narrowing)))) {}

  bool can_be_stored() const override { return false; }

  outcome advance() override {
    const vector<> found = fit_relaxed();
    start_ = last_ ? predicted(found, *last_) : found;
    last_ = found;
    sigma_ /= narrowing;
    x_ = fit_.better_of(start_, x_);
    fit_.run.step = 1;
    return {sigma_ > 1 ? next::same_stage : next::descent, true};
  }

 private:
  /// A whole inner fit runs within one period, so observers and signals wait for its end.
  vector<> fit_relaxed() {
    constexpr std::size_t most_epochs = 400;  // A fit that takes longer has lost the path.
    const fit_options<> options{
        .tolerance = path_.tolerance, .epochs = most_epochs, .seed = fit_.options.seed, .start = start_};
    (linear_.*path_.relax)(sigma_);
    fit_driver driver(linear_, options);
    while (!driver.advance(false) && !driver.has_stalled()) {
    }
    (linear_.*path_.relax)(1);
    linear_.measure_reference(x_);
    return driver.run().x;
  }

  /// Extrapolates to the next minimiser. No coordinate leaves or passes a kink of the penalty.
  vector<> predicted(const vector<>& now, const vector<>& before) {
    const active_set active = active_set::at(problem_, now);
    return fit_.allowed(active.projected_move(now, 1 / narrowing, active.restricted(plus(now, -1, before))));
  }

  linear_fit& linear_ = *problem_.linear();
  continuation_path path_;
  double sigma_;
  vector<> start_ = x_;
  std::optional<vector<>> last_;
};

}  // namespace

std::unique_ptr<stage> make_continuation_stage(fit_context& fit) {
  const std::optional<continuation_path> path = path_from(fit.problem, fit.run.x);
  return path ? std::make_unique<continuation_stage>(fit, *path) : nullptr;
}

}  // namespace symsplit
