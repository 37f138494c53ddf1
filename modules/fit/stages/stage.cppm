/// What the driver and its stages share.
module;
#include <algorithm>
#include <array>
#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>
module symsplit:stage;
import :convergence;
import :fit;
import :fit_message;
import :linear_fit;
import :preconditioner;
import :preconditioner_plan;
import :user_fit;
import :working_set;

namespace symsplit {

/// What a stage asks for next. The driver chooses the stage that provides it.
enum class next {
  same_stage,
  descent,       ///< Cheap steps on all the rows.
  confirmation,  ///< x seems to be a minimiser, or cheap steps have ceased to pay.
  converged,
  stalled,
  completed,
};

struct outcome {
  next wanted;
  bool ends_period = false;  ///< Observers then see x, and a checkpoint may be saved.
};

enum class metric_name { none, full, block, kronecker, diagonal, row_span };
constexpr std::array<std::string_view, 6> metric_names{"none",      "full",     "block",
                                                       "kronecker", "diagonal", "row-span"};

inline void name_metric(fit_result<>& run, metric_name name) {
  run.metric = metric_names[static_cast<std::size_t>(name)];
  run.preconditioner = name == metric_name::full ? "cholesky" : "conjugate-gradient";
}

/// The problem, the iterate, and the little else that outlasts a stage.
struct fit_context {
  fit_problem& problem;
  const fit_options<>& options;
  bool is_second_try = false;
  /// `run.x` is the iterate. With braces here, GCC 15 wrongly warns of an uninitialised vector.
  fit_result<> run = fit_result<>();

  /// A linear problem is always convex. A problem with HasCurvature and no penalty is assumed convex until it
  /// shows negative curvature.
  bool is_convex = problem.linear() || (problem.shape().has_curvature && !problem.penalty());
  double widening = 0;  ///< Rises when a preconditioner's sample proves too small.
  stagnation checks{};  ///< The progress from one second-order check to the next.
  metric_name metric = metric_name::none;

  // A checkpoint needs none of these.
  bool is_last = false;     ///< The epochs have run out, so a confirming stage must give its verdict.
  bool is_watched = false;  ///< The caller will read x when the period ends.
  stall_cause cause = stall_cause::no_progress;
  std::vector<std::size_t> undetermined{};  ///< Coordinates along which the last check found F level.

  hessian_use step_use() const {
    return is_convex ? hessian_use::convex_steps : hessian_use::nonconvex_steps;
  }

  /// Whether to precondition by a rough diagonal. A finite-difference Hessian takes a pass for each
  /// coordinate, and many problems need fewer steps than that. So a costly Hessian waits until the steps have
  /// cost `patience` times as much.
  bool prefers_rough() const {
    constexpr double dear_passes = 8, patience = 4;
    if (is_convex || problem.penalty() || problem.user()->has_hessian() || problem.size() < rows_for_units)
      return false;
    const double cost = preconditioner_planner(problem.shape(), {step_use(), widening}).plan().passes;
    return problem.dimension() >= many_coordinates && cost > dear_passes &&
           static_cast<double>(run.epochs) < patience * cost;
  }

  preconditioner precondition(const preconditioner_request& request) {
    preconditioner made(problem, run.x, options.seed, request);
    record(made.plan().kind, made.plan().members.size());
    return made;
  }
  working_set choose_working_set(hessian_use use = hessian_use::proximal_steps) {
    working_set made(problem, run.x, options.seed, widening, use);
    record(preconditioner_kind::block, made.members());
    return made;
  }

  vector<> allowed(const vector<>& x) const { return problem.rounded(allowed_by(problem.penalty(), x)); }

  vector<> default_start() const {
    return problem.linear() ? problem.linear()->default_start() : allowed(zeros(problem.dimension()));
  }

  vector<> first_point() const {
    return options.start.size() > 0 ? allowed(starting_point(options.start, problem.dimension()))
                                    : default_start();
  }

  vector<> better_of(const vector<>& trial, const vector<>& known) {
    if (!is_finite(trial)) return known;
    const vector<> x = problem.normalized(trial);
    if (!problem.shape().has_objective) return is_finite(problem.gradient(x)) ? x : known;
    if (problem.linear() && is_same_point(known, default_start()))
      return is_far_out(problem, x, 0) ? known : x;
    const double value = problem.value(x);
    return value <= problem.value(known) ? x : known;
  }

 private:
  void record(preconditioner_kind kind, std::size_t members) {
    const problem_shape& shape = problem.shape();
    const std::size_t used =
        shape.layout.size() - shape.layout.outputs * (shape.layout.columns - shape.used_columns);
    if (metric == metric_name::row_span) return;  // Later stages only confirm that solution.
    metric = members == 0 ? metric_name::diagonal : metric_name::block;
    if (kind == preconditioner_kind::qr || members >= used) metric = metric_name::full;
    if (kind == preconditioner_kind::kronecker) metric = metric_name::kronecker;
  }
};

/// A stage sees the problem and the iterate, and owns the rest of its state.
class stage {
 public:
  explicit stage(fit_context& fit) : fit_(fit), problem_(fit.problem), x_(fit.run.x) {}
  virtual ~stage() = default;

  /// Works for at most a period.
  virtual outcome advance() = 0;

  /// Whether `numbers` holds all the state that the stage carries between periods. If not, a resumed fit
  /// repeats the periods since the last one that could be stored.
  virtual bool can_be_stored() const { return true; }
  std::vector<double*> numbers() { return progress_.numbers(own_numbers()); }

 protected:
  virtual std::vector<double*> own_numbers() { return {}; }

  fit_context& fit_;
  fit_problem& problem_;
  vector<>& x_;
  stagnation progress_;
};

}  // namespace symsplit
