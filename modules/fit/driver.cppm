/// The loop of `fit`. It alone chooses and changes the stage:
///
///   first, at most one of   minibatches, column subsets, a continuation, the rows' span, a sampled start
///   descent                 Levenberg-Marquardt for residuals; or L-BFGS; or with a penalty, proximal Newton
///   confirmation            Newton; or where F may not be convex, the second-order check
///   after a stall           a second try
///
/// A duality gap or Levenberg-Marquardt can confirm x during descent, and the second-order check can ask for
/// more descent.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>
module symsplit:fit_driver;
import :fit_message;
import :lbfgs;
import :levenberg_marquardt;
import :linear_fit;
import :minibatches;
import :newton;
import :proximal_newton;
import :sampled_start;
import :second_order_check;
import :separation;
import :shard;
import :stage;

namespace symsplit {

/// Checkpoints store these numbers, so add a new one at the end.
enum class stage_name {
  none,
  minibatches,
  row_span,
  sampled_start,
  lbfgs,
  proximal_newton,
  newton,
  second_order_check,
  continuation,
  second_try,
  column_subset,
  levenberg_marquardt,
  last = levenberg_marquardt
};

// These stages run drivers of their own, so they cannot be imported here. Each function is defined in
// stages/, and returns null if its stage does not suit the problem.
std::unique_ptr<stage> make_row_span_stage(fit_context& fit);
std::unique_ptr<stage> make_continuation_stage(fit_context& fit);
std::unique_ptr<stage> make_column_subset_stage(fit_context& fit);
std::unique_ptr<stage> make_second_try_stage(fit_context& fit);

class fit_driver {
 public:
  fit_driver(fit_problem& problem, const fit_options<>& options, bool is_second_try = false)
      : fit_{problem, options, is_second_try}, run_(fit_.run) {
    require_non_negative("tolerance", options.tolerance);
    if (options.batch_size == 0U) reject("batch_size", 0, "at least 1");
    if (period() == 0) reject("the ordering's epochs in a period", 0, "at least 1");
    if (options.batch_size) require_whole_batches(options.ordering);
    if (options.batch_size && options.ordering.learns())
      reject("the ordering", options.ordering.name(),
             "one that does not learn, such as sms, unless a step is given (fit already removes the batches' "
             "noise by svrg)");
    if (options.batch_size && options.penalty)
      reject("batch_size", "given", "left out when fit has a penalty");
    static_cast<snapshot<>&>(run_) = first_snapshot(fit_.first_point(), options.resume);
    run_.x = fit_.allowed(run_.x);
    run_.friction = critical_friction;
    run_.batch_size = std::min(options.batch_size.value_or(problem.size()), problem.size());
    if (options.batch_size && problem.linear()) problem.linear()->rows().total(job::keep_slopes);
    if (problem.linear() && !problem.penalty() && options.start.size() == 0 && !options.batch_size &&
        sampled_start_stage::count_samples(fit_) > 0)
      problem.postpone_reference(fit_.first_point());
    else if (!problem.measure_reference(fit_.first_point()) && problem.user())
      reject_start();
    if (!options.resume || !resume(run_)) save();
    if (options.progress)
      problem.on_pass = [&](double passes, double gradient) { options.progress({passes, gradient}); };
  }

  const snapshot<>& run() const { return run_; }
  const std::vector<std::size_t>& undetermined() const { return fit_.undetermined; }
  bool has_stalled() const { return name_ == stage_name::second_try; }  ///< Even while a second try runs.

  /// Runs one period, or returns the reason to stop. `is_watched` means that the caller will then read x.
  std::optional<stop_reason> advance(bool is_watched) {
    fit_.is_watched = is_watched || run_.epochs + period() >= fit_.options.epochs;
    if (!stop_ && run_.epochs >= fit_.options.epochs) {
      if (has_stalled()) return stop_reason::stalled;
      if (!(fit_.problem.relative_gradient(run_.x) <= fit_.options.tolerance)) return stop_reason::completed;
      fit_.is_last = true;
      if (name_ != confirming_stage()) enter(confirming_stage());
    }
    return run_period();
  }

  /// If the problem has only some of the user's columns, `column_numbers` gives their original numbers.
  fit_result<> finish(stop_reason stop, std::span<const std::size_t> column_numbers = {}) {
    fit_problem& problem = fit_.problem;
    require_finite_gradient();
    run_.stop = stop;
    if (stop != stop_reason::converged) run_.objective_gap.reset();
    if (stop != stop_reason::stalled) run_.dependent_columns.clear();
    name_metric(run_, fit_.metric);
    problem.survey(run_.x);
    const double relative_gradient = problem.relative_gradient(run_.x);
    run_.relative_gradient = std::isinf(relative_gradient) ? 0 : relative_gradient;  // If ∇F(0) = 0.
    if (problem.linear()) run_.separating_columns = separating_columns(*problem.linear(), run_.x);
    for (auto* const named : {&run_.dependent_columns, &run_.separating_columns})
      for (std::size_t& j : *named) j = column_numbers.empty() ? j : column_numbers[j];
    run_.penalty_is_active = is_active(problem.penalty(), run_.x, problem.gradient(run_.x));
    if (problem.shape().has_objective) run_.objective = problem.value(run_.x);
    run_.passes = problem.passes();
    run_.message = message_of(run_, fit_.cause, fit_.undetermined, problem.linear());
    if (stop == stop_reason::stalled && !stop_)
      run_.message += "; or allow more epochs, which ran out in a second try";
    return std::move(run_);
  }

 private:
  std::optional<stop_reason> run_period() {
    if (!stage_) begin();
    while (!stop_) {
      const outcome made = stage_->advance();
      follow(made.wanted);
      if (!made.ends_period) continue;
      run_.epochs += period();
      if (name_ != stage_name::minibatches) run_.v.fill(0);
      save();
      return std::nullopt;
    }
    return stop_;
  }

  void follow(next wanted) {
    if (wanted == next::confirmation) {
      require_finite_gradient();
      enter(confirming_stage());
    }
    if (wanted == next::descent) enter(descending_stage());
    if (wanted == next::converged) stop_ = stop_reason::converged;
    if (wanted == next::stalled && (has_stalled() || !enter(stage_name::second_try)))
      stop_ = stop_reason::stalled;
    if (wanted == next::completed) stop_ = stop_reason::completed;
  }

  /// A linear problem drops a start that is worse than the default. F is convex, so that start has nothing to
  /// offer, and its rows may have no curvature left.
  void begin() {
    if (!is_same_point(run_.x, fit_.default_start()) && is_far_out(fit_.problem, run_.x, 0))
      run_.x = fit_.default_start();
    if (!enter_first_stage()) enter(descending_stage());
  }

  /// Returns false if none suits.
  bool enter_first_stage() {
    const bool is_cold = fit_.options.start.size() == 0 && run_.epochs == 0;
    const auto is_far = [&] {
      return is_cold || fit_.problem.relative_gradient(run_.x) > fit_.options.tolerance;
    };
    if (fit_.options.batch_size) return enter(stage_name::minibatches);
    if (enter(stage_name::column_subset) || (enter(stage_name::continuation) && is_far())) return true;
    if (fit_.problem.penalty() && !suits_levenberg_marquardt(fit_)) return false;
    if (enter(stage_name::row_span) && is_far()) return true;
    return (is_cold || !fit_.is_convex) && sampled_start_stage::count_samples(fit_) > 0 &&
           enter(stage_name::sampled_start);
  }

  /// Levenberg-Marquardt goes as far as it can, so it runs again only after a check has found a new way down.
  stage_name descending_stage() const {
    if (suits_levenberg_marquardt(fit_) && !fit_.checks.has_begun()) return stage_name::levenberg_marquardt;
    return fit_.problem.penalty() ? stage_name::proximal_newton : stage_name::lbfgs;
  }

  stage_name confirming_stage() const {
    return fit_.is_convex ? stage_name::newton : stage_name::second_order_check;
  }

  /// Returns whether that stage suits.
  bool enter(stage_name name) {
    stage_.reset();
    if (name == stage_name::minibatches) stage_ = std::make_unique<minibatch_stage>(fit_);
    if (name == stage_name::row_span) stage_ = make_row_span_stage(fit_);
    if (name == stage_name::column_subset) stage_ = make_column_subset_stage(fit_);
    if (name == stage_name::continuation) stage_ = make_continuation_stage(fit_);
    if (name == stage_name::sampled_start) stage_ = std::make_unique<sampled_start_stage>(fit_);
    if (name == stage_name::second_try) stage_ = make_second_try_stage(fit_);
    if (name == stage_name::lbfgs) stage_ = std::make_unique<lbfgs_stage>(fit_);
    if (name == stage_name::levenberg_marquardt) stage_ = std::make_unique<levenberg_marquardt_stage>(fit_);
    if (name == stage_name::proximal_newton) stage_ = std::make_unique<proximal_newton_stage>(fit_);
    if (name == stage_name::newton) stage_ = std::make_unique<newton_stage>(fit_);
    if (name == stage_name::second_order_check) stage_ = std::make_unique<second_order_stage>(fit_);
    name_ = stage_ ? name : stage_name::none;
    return stage_ != nullptr;
  }

  std::size_t period() const { return fit_.options.ordering.period().epochs; }

  /// The steps may have seen only samples. If the full gradient is not finite at x, go back to the start.
  void require_finite_gradient() {
    const auto is_undefined = [&] {
      return fit_.problem.user() && !is_finite(fit_.problem.gradient(run_.x));
    };
    if (is_undefined()) run_.x = fit_.first_point();
    if (is_undefined()) reject_start();
  }

  [[noreturn]] void reject_start() {
    const auto row = fit_.problem.user()->first_undefined_row(fit_.first_point());
    reject("the gradient at the start", "NaN or infinite" + (row ? " in row " + std::to_string(*row) : ""),
           "finite (give another start, or check the data)");
  }

  // The snapshot's memory holds the last point from which the fit can go on: its x, the fields below, and the
  // stage's own numbers.

  struct restart_point {
    stage_name name;
    std::size_t epochs;
    double passes;
    bool has_gradient, has_objective;  ///< Whether those passes include the ones for ∇F(x) and F(x).
  };

  /// Calls `visit(field, least, most)` for each stored field, with its valid range.
  void for_each_field(restart_point& point, const auto& visit) {
    constexpr double most = 1e15;  // A double counts exactly up to here.
    visit(point.name, 0, static_cast<double>(stage_name::last));
    visit(point.epochs, 0, most);
    visit(point.passes, 0, most);
    for (bool* const flag : {&point.has_gradient, &point.has_objective}) visit(*flag, 0, 1);
    visit(fit_.is_convex, fit_.problem.linear() ? 1 : 0, 1);
    visit(fit_.metric, 0, metric_names.size() - 1);
    visit(run_.retries, 0, most);
    for (double* const count : {&run_.friction, &fit_.widening}) visit(*count, 0, most);
    for (double* const number : fit_.checks.numbers({})) visit(*number, -HUGE_VAL, HUGE_VAL);
  }

  std::vector<double*> stage_numbers() { return stage_ ? stage_->numbers() : std::vector<double*>(); }

  /// Stores a restart point. The fit goes on with the numbers as stored, so that a resumed fit does the same.
  void save() {
    if (stop_ || (stage_ && !stage_->can_be_stored())) return;
    fit_problem& problem = fit_.problem;
    std::vector<double> fields;
    const auto store = [&]<class T>(T& field, auto...) {
      field = static_cast<T>(fields.emplace_back(problem.rounded_finite(static_cast<double>(field))));
    };
    restart_point point{name_, run_.epochs, problem.passes(), problem.remembers_gradient(run_.x),
                        problem.remembers_objective(run_.x)};
    for_each_field(point, store);
    for (double* const number : stage_numbers()) store(*number);
    if (fields.size() > stored_fields) throw std::logic_error("a stage has too many numbers to store");
    run_.memory = zeros(run_.x.size() + stored_fields);
    std::ranges::copy(fields, std::ranges::copy(span_of(run_.x), run_.memory.data()).out);
    problem.restore(run_.x, point.has_gradient, point.has_objective, point.passes);
  }

  /// Goes back to the restart point, and repeats the periods since then. Returns whether that reproduced
  /// `stopped.x`. If not, as with other options or another instruction set, the fit begins afresh from
  /// `stopped.x`.
  bool resume(const snapshot<> stopped) {
    const std::size_t d = run_.x.size();
    // Earlier versions stored this many fields. Their fits begin afresh from x.
    for (const std::size_t earlier_layout : {8, 14, 22, 24})
      if (stopped.memory.size() == d + earlier_layout) return false;
    require_size("the resumed memory", stopped.memory.size(), d + stored_fields);
    const double* place = stopped.memory.data() + d;
    const auto load = [&]<class T>(T& field, double least, double most) {
      if (!is_finite(stopped.memory) || *place < least || *place > most)
        reject("the resumed memory", "not", "that of a fit");
      field = static_cast<T>(*place++);
    };
    const bool may_be_convex = fit_.is_convex;
    restart_point point{};
    for_each_field(point, load);
    fit_.is_convex &= may_be_convex;

    if (can_go_on_in(point.name)) {
      enter(point.name);
      for (double* const number : stage_numbers()) load(*number, -HUGE_VAL, HUGE_VAL);
      std::copy_n(stopped.memory.data(), d, run_.x.data());
      run_.x = fit_.allowed(run_.x);
      run_.epochs = point.epochs;
      fit_.problem.restore(run_.x, point.has_gradient, point.has_objective, point.passes);
      fit_.is_watched = true;
      while (run_.epochs < stopped.epochs && !stop_) run_period();
      if (run_.epochs == stopped.epochs && is_same_point(run_.x, stopped.x)) return true;
    }
    static_cast<snapshot<>&>(run_) = stopped;
    run_.objective_gap.reset();
    run_.dependent_columns.clear();
    stop_.reset();
    fit_.checks = {};
    enter(stage_name::none);
    return false;
  }

  bool can_go_on_in(stage_name name) const {
    if (name == stage_name::minibatches) return fit_.options.batch_size.has_value();
    return name == stage_name::none || name == descending_stage() || name == confirming_stage();
  }

  fit_context fit_;
  fit_result<>& run_;
  stage_name name_ = stage_name::none;
  std::unique_ptr<stage> stage_;
  std::optional<stop_reason> stop_;
};

fit_result<> drive(fit_problem& problem, const fit_options<>& options, const fit_observer& observer,
                   std::span<const std::size_t> column_numbers = {}) {
  fit_driver driver(problem, options);
  for (;;) {
    if (const auto stop = driver.advance(static_cast<bool>(observer)))
      return driver.finish(*stop, column_numbers);
    if (observer && observer(driver.run())) return driver.finish(stop_reason::stopped, column_numbers);
  }
}

}  // namespace symsplit
