// The loop of `fit`, which takes a problem through the stages.
module;
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>
module symsplit;
import :preconditioner;
import :face;
import :fit_problem;
import :linear_fit;
import :fit_state;
import :local_check;
import :local_hessian;
import :preconditioner_plan;
import :minibatch_stage;
import :newton_stage;
import :proximal_round;
import :quasi_newton_stage;
import :sample_stage;

import :user_fit;

namespace symsplit {

vector<> minimizer_in_span(linear_fit& problem, double tolerance, std::uint64_t seed);

namespace {

class fit_driver {
 public:
  fit_driver(fit_problem& problem, const fit_options<>& options)
      : problem_(problem), options_(options), quasi_newton_(problem, options, done_.x, state_) {
    require_non_negative("tolerance", options.tolerance);
    if (options.batch_size == 0U) reject("batch_size", 0, "at least 1");
    if (options.ordering.period().epochs == 0) reject("the ordering's epochs in a period", 0, "at least 1");
    if (options.batch_size) require_whole_batches(options.ordering);
    if (options.batch_size && options.penalty)
      reject("batch_size", "given", "left out when fit has a penalty");
    static_cast<snapshot<>&>(done_) = first_snapshot(first_point(), options.resume);
    if (options.batch_size && problem.linear()) problem.linear()->rows().total(job::keep_slopes);
    if (!problem.measure_reference(first_point()) && !problem.linear()) reject_start();
    if (options.resume)
      take_up(*options.resume);
    else
      save();
    if (options.progress)
      problem.on_pass = [&](double passes, double gradient) { options.progress({passes, gradient}); };
  }

  const snapshot<>& run() const { return done_; }

  /// Runs one period, unless there is a reason not to; and then it leaves the snapshot as it is.
  std::optional<stop_reason> advance() {
    if (done_.epochs < options_.epochs) return run_period();
    if (!(problem_.relative_gradient(done_.x) <= options_.tolerance)) return stop_reason::completed;
    if (state_.stage < fit_stage::confirmed) state_.enter(fit_stage::newton);
    return run_last_stage(true);
  }

  fit_result<> finish(stop_reason stop) {
    const problem_shape& shape = problem_.shape();
    if (!shape.is_linear && !is_finite(problem_.gradient(done_.x))) reject_start();  // No step leads there.
    const bool is_careful = state_.stage >= fit_stage::newton;
    done_.stop = stop;
    done_.friction = state_.friction;
    done_.batch_size = std::min(options_.batch_size.value_or(shape.rows), shape.rows);
    done_.retries = static_cast<std::size_t>(state_.retries);
    const hessian_use use = options_.penalty                   ? hessian_use::proximal_steps
                            : is_careful && problem_.is_convex ? hessian_use::confirming
                                                               : problem_.step_use();
    const auto plan =
        preconditioner_planner(shape, {use, state_.widening, state_.stage == fit_stage::thorough}).plan();
    const std::size_t used = shape.used_columns + shape.layout.width() - shape.layout.columns;
    done_.metric = plan.kind == preconditioner_kind::block && plan.members.size() < used ? "block" : "full";
    if (plan.kind == preconditioner_kind::diagonal) done_.metric = "diagonal";
    if (plan.kind == preconditioner_kind::kronecker) done_.metric = "kronecker";
    done_.preconditioner = done_.metric == "full" ? "cholesky" : "conjugate-gradient";
    if (suits_row_span() && !options_.penalty && !options_.batch_size && !is_careful)
      done_.metric = "row-span";
    const double relative_gradient = problem_.relative_gradient(done_.x);
    done_.relative_gradient = std::isinf(relative_gradient) ? 0 : relative_gradient;  // If ∇F(0) = 0.
    if (problem_.linear()) done_.separating_columns = problem_.linear()->separating_columns();
    done_.passes = problem_.passes();
    problem_.on_pass = nullptr;
    return std::move(done_);
  }

 private:
  vector<> default_start() const {
    return problem_.linear() ? problem_.linear()->constant_model() : zeros(problem_.dimension());
  }

  bool suits_row_span() const {
    const problem_shape& shape = problem_.shape();
    return shape.is_linear && problem_.linear()->l2() > 0 && !shape.is_sparse && shape.rows <= 2000 &&
           shape.used_columns >= 2 * shape.rows && shape.used_columns >= 500;
  }

  vector<> better_of(const vector<>& trial, const vector<>& known) {
    if (trial.size() == 0 || !is_finite(trial)) return known;
    const vector<> x = problem_.normalized(trial);
    if (!problem_.shape().has_objective) return is_finite(problem_.gradient(x)) ? x : known;
    const double value = problem_.objective(x);
    const double baseline = problem_.linear() ? problem_.linear()->baseline() : 0;
    const bool beats_constants = baseline != 0 && value < baseline && distance(known, default_start()) == 0;
    return beats_constants || value <= problem_.objective(known) ? x : known;
  }

  [[noreturn]] static void reject_start() {
    reject("the gradient at the start", "NaN or infinite", "finite (give another start)");
  }

  vector<> first_point() const {
    const bool is_given = options_.start.size() > 0;
    return problem_.rounded(allowed_by(
        options_.penalty, is_given ? starting_point(options_.start, problem_.dimension()) : default_start()));
  }

  std::optional<stop_reason> run_period() {
    if (options_.penalty || !run_quick_stages())
      if (const auto stop = run_last_stage(false)) return stop;
    if (state_.stage != fit_stage::minibatches) done_.v.fill(0);
    done_.epochs += options_.ordering.period().epochs;
    if (!quasi_newton_.is_mid_round()) save();
    return std::nullopt;
  }

  /// Passes through the stages before Newton's until one runs a period. Returns whether any did.
  bool run_quick_stages() {
    if (state_.stage == fit_stage::fresh && begin()) return true;
    if (state_.stage == fit_stage::samples) {
      if (state_.samples_left >= 1) {
        fit_sample(problem_, done_.x, options_.seed, state_);
        return true;
      }
      done_.x = better_of(done_.x, first_point());  // The samples may have missed an outlier.
      state_.enter(fit_stage::quasi_newton);
    }
    if (state_.stage == fit_stage::minibatches) {
      if (minibatch_stage(problem_, options_).run_period(done_, state_)) return true;
      state_.enter(fit_stage::quasi_newton);
    }
    if (state_.stage != fit_stage::quasi_newton || !quasi_newton_.run_period()) return false;
    if (!options_.batch_size) done_.step = 1;
    return true;
  }

  std::optional<stop_reason> run_last_stage(bool is_over) {
    if (options_.penalty) {
      if (state_.stage < fit_stage::newton) state_.stage = fit_stage::quasi_newton;
      return proximal_round(problem_, options_, done_, state_).run(is_over);
    }
    if (state_.stage == fit_stage::confirmed) {
      done_.objective_gap = state_.gap;
      return stop_reason::converged;
    }
    if (!problem_.is_convex)
      return check_locally([&](local_check& check) { return check.run_period(is_over); });

    const auto stop = newton_stage(problem_, options_, done_).run_period(state_, is_over);
    if (!stop || stop == stop_reason::completed || problem_.shape().is_linear) return stop;
    problem_.is_convex = false;
    problem_.is_convex = !check_locally([](const local_check& check) { return check.finds_concavity(); });
    if (problem_.is_convex) return stop;
    done_.objective_gap.reset();
    done_.dependent_columns.clear();
    state_.is_concave = 1;
    state_.enter(fit_stage::newton);
    return run_last_stage(is_over);
  }

  template <class Use>
  std::invoke_result_t<Use, local_check&> check_locally(const Use& use) {
    const preconditioner metric(problem_, done_.x, options_.seed,
                                {hessian_use::other_steps, state_.widening});
    const auto inverse = [&](const face&) -> linear_map {
      return [&](const vector<>& g) { return metric.solve(g); };
    };
    local_check check(problem_, options_, done_, state_, metric.hessian(), inverse);
    return use(check);
  }

  /// Chooses the first stage. Returns whether it solved the problem in the rows' span, which is a period.
  bool begin() {
    if (problem_.linear() && distance(done_.x, default_start()) != 0)
      done_.x = better_of(done_.x, default_start());
    if (options_.batch_size) {
      state_.enter(fit_stage::minibatches);
      return false;
    }
    const bool is_cold = options_.start.size() == 0 && done_.epochs == 0;
    state_.samples_left = is_cold || !problem_.is_convex ? count_samples(problem_) : 0;
    state_.enter(state_.samples_left > 0 ? fit_stage::samples : fit_stage::quasi_newton);
    if (!suits_row_span()) return false;
    if (!is_cold && (problem_.relative_gradient(done_.x) <= options_.tolerance)) return false;
    done_.x = better_of(minimizer_in_span(*problem_.linear(), options_.tolerance, options_.seed), done_.x);
    return true;
  }

  /// Goes on with the state as it is stored, so that a resumed fit does the same.
  void save() {
    state_.epochs = static_cast<double>(done_.epochs);
    state_.passes = problem_.passes();
    state_.has_gradient = problem_.remembers_gradient(done_.x) ? 1 : 0;
    state_.pack(done_.x, problem_.epsilon() > std::numeric_limits<double>::epsilon(), done_.memory);
    state_ = fit_state::unpacked(done_.memory, problem_.dimension());
    problem_.restore(done_.x, state_.has_gradient != 0, state_.passes);
    note_convexity();
  }

  /// A penalised fit takes only a linear problem to be convex.
  void note_convexity() {
    const problem_shape& shape = problem_.shape();
    problem_.is_convex =
        shape.is_linear || (shape.has_curvature && state_.is_concave == 0 && !options_.penalty);
  }

  /// First finds again what the stopped fit knew, which is not counted. A round's metric and secants are too
  /// large to store, so its steps are taken again.
  void take_up(const snapshot<>& stopped) {
    state_ = fit_state::unpacked(stopped.memory, problem_.dimension());
    note_convexity();
    const bool is_mid_round = state_.epochs >= 0 && state_.epochs < static_cast<double>(stopped.epochs);
    if (is_mid_round) {
      std::copy_n(stopped.memory.data(), done_.x.size(), done_.x.data());
      done_.epochs = static_cast<std::size_t>(state_.epochs);
    } else if (state_.stage == fit_stage::confirmed && !quasi_newton_.confirms_again()) {
      state_.enter(fit_stage::quasi_newton);
    }
    problem_.restore(done_.x, state_.has_gradient != 0, state_.passes);
    save();
    if (!is_mid_round) return;

    bool goes_on = true;
    while (goes_on && done_.epochs < stopped.epochs) goes_on = !run_period() && quasi_newton_.is_mid_round();
    if (goes_on && distance(done_.x, stopped.x) == 0) return;
    // Another tolerance or instruction set led elsewhere.
    quasi_newton_.end_round();
    done_ = {{stopped}};
    state_.objective = {};
    state_.enter(fit_stage::quasi_newton);
    save();
  }

  fit_problem& problem_;
  const fit_options<>& options_;
  fit_result<> done_;
  fit_state state_;
  quasi_newton_stage quasi_newton_;
};

}  // namespace

fit_result<> run_fit(fit_problem& problem, const fit_options<>& options, const fit_observer& observer) {
  fit_driver loop(problem, options);
  for (;;) {
    if (const auto stop = loop.advance()) return loop.finish(*stop);
    if (observer(loop.run())) return loop.finish(stop_reason::stopped);
  }
}

template <class T>
fit_result<> run_linear_fit(const linear_problem<T>& problem, const fit_options<>& options,
                            const fit_observer& observer) {
  linear_shard rows(problem);
  linear_fit seen(rows, problem, options.penalty);
  return run_fit(seen, options, observer);
}

fit_result<> run_fit(const linear_problem<float>& problem, const fit_options<>& options,
                     const fit_observer& observer) {
  return run_linear_fit(problem, options, observer);
}

fit_result<> run_fit(const linear_problem<double>& problem, const fit_options<>& options,
                     const fit_observer& observer) {
  return run_linear_fit(problem, options, observer);
}

fit_result<> run_fit(const erased_problem& problem, const fit_options<>& options,
                     const fit_observer& observer) {
  user_shard rows(problem);
  user_fit seen(rows, problem, allowed_by(options.penalty, starting_point(options.start, problem.dimension)),
                options.penalty);
  return run_fit(seen, options, observer);
}

}  // namespace symsplit
