// The stage after a stall. The tolerance sets when stages hand over and what is trimmed, so a tighter
// tolerance takes another path, which may converge. So the fit starts again at each tighter tolerance of a
// fixed list. A fit that converges at one of those therefore converges at any looser tolerance, given the
// epochs. No tolerance changes Levenberg-Marquardt's path, so after it the other kinds of step are tried
// first.
module;
#include <memory>
#include <optional>
#include <vector>
module symsplit;
import :fit_driver;
import :levenberg_marquardt;
import :second_order_check;
import :stage;

namespace symsplit {
namespace {

/// The last of each list is near the finest useful tolerance.
std::optional<double> tighter_tolerance(const fit_context& fit) {
  const std::vector tolerances = fit.problem.is_float()
                                     ? std::vector{1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6}
                                     : std::vector{1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-12};
  // A problem with curvature takes its first steps as a convex one, at the tolerance that was asked.
  const double tried = fit.problem.shape().has_curvature ? fit.options.tolerance : steering_tolerance(fit);
  for (const double tolerance : tolerances)
    if (tolerance < tried) return tolerance;
  return std::nullopt;
}

class second_try_stage final : public stage {
 public:
  second_try_stage(fit_context& fit, double tolerance) : stage(fit), options_(options_at(fit, tolerance)) {}

  bool can_be_stored() const override { return false; }

  outcome advance() override {
    const std::optional<stop_reason> stop = driver_.advance(false);
    if (!stop) return {next::same_stage, true};
    if (stop != stop_reason::converged) return {next::stalled};
    const fit_result<> done = driver_.finish(*stop);
    if (suits_levenberg_marquardt(fit_) && is_clearly_higher(done)) return {next::stalled};
    x_ = done.x;
    fit_.undetermined = driver_.undetermined();
    fit_.run.objective_gap = done.objective_gap;
    return {next::converged};
  }

 private:
  /// A minimum that is higher than the stalled point is not accepted in its place.
  bool is_clearly_higher(const fit_result<>& done) const {
    return done.objective > (1 + stagnation::checked_fall) * problem_.value(x_);
  }

  static fit_options<> options_at(const fit_context& fit, double tolerance) {
    fit_options<> options = fit.options;
    options.tolerance = tolerance;
    options.resume.reset();
    options.progress = {};  // The problem reports it already.
    return options;
  }

  fit_options<> options_;
  fit_driver driver_{problem_, options_, true};
};

}  // namespace

std::unique_ptr<stage> make_second_try_stage(fit_context& fit) {
  // Another path would have the same inexact differences.
  if (fit.cause == stall_cause::differences) return nullptr;
  const std::optional<double> tolerance =
      suits_levenberg_marquardt(fit) ? steering_tolerance(fit) : tighter_tolerance(fit);
  return tolerance ? std::make_unique<second_try_stage>(fit, *tolerance) : nullptr;
}

}  // namespace symsplit
