/// Levenberg and Marquardt's method, for a problem with residuals: Gauss and Newton's steps in a trust region
/// (Nocedal and Wright, section 10.3).
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>
module symsplit:levenberg_marquardt;
import :convergence;
import :gauss_newton;
import :second_order_check;
import :stage;

namespace symsplit {

/// A step factors the Jacobian, which costs d² for each row. Where that is costly L-BFGS is quicker, unless
/// finite differences already evaluate each row 3d times. Bounds are the only penalty that the steps allow.
bool suits_levenberg_marquardt(const fit_context& fit) {
  constexpr double few_coordinates = 64, little_work = 1e8;
  const user_fit* const problem = fit.problem.user();
  if (!problem || !problem->has_residuals() || !problem->limits().is_whole_penalty || fit.is_convex ||
      fit.is_second_try)
    return false;
  const auto d = static_cast<double>(problem->dimension());
  return d <= few_coordinates || std::max(static_cast<double>(problem->size()), d) * d * d <= little_work ||
         (problem->is_differenced() && problem->dimension() <= most_differenced);
}

/// An empty `rows` means all of them.
class levenberg_marquardt_steps {
 public:
  levenberg_marquardt_steps(fit_context& fit, batch rows)
      : problem_(*fit.problem.user()),
        rows_(rows),
        model_(problem_, rows, fit.run.x),
        norms_(zeros(problem_.dimension())),
        sizes_(fit.first_point()),
        region_{norms_} {
    rescale();
    region_.radius = region_.length_of(model_.x());
    if (region_.radius == 0) region_.radius = std::sqrt(model_.squares());
  }

  const gauss_newton& model() const { return model_; }

  /// Returns false if it finds no better point.
  bool advance() {
    for (;;) {
      const planned_move move = plan();
      const gauss_newton_test test = tested();
      if (!test.is_worth_trying(move.fall, move.is_whole)) return false;
      gauss_newton trial(problem_, rows_, move.to);
      const double fall = trial.is_finite() ? model_.squares() - trial.squares() : -HUGE_VAL;
      const bool is_fine = move.is_whole && test.is_below_noise(move.fall);
      const bool is_better = is_fine ? test.is_below_noise(-fall) && trial.decrement() < model_.decrement()
                                     : fall > least_gain * move.fall;
      const bool was_slow = is_slow_;
      is_slow_ = move.is_whole && test.is_near() &&
                 (was_slow || !(trial.decrement() < slow_rate * model_.decrement()));
      if (!is_better && is_slow_ && !was_slow) continue;  // Newton's step may do better.
      if (!is_fine) resize(region_.length_of(plus(move.to, -1, model_.x())), fall / move.fall);
      if (is_better) {
        model_ = std::move(trial);
        rescale();
      }
      if (is_better || is_fine) return is_better;
    }
  }

  gauss_newton_test tested() const {
    return {problem_.epsilon(), model_.squares(), model_.decrement(), model_.rounding(),
            model_.difference_noise()};
  }

 private:
  /// Shares of the predicted fall: the least that is accepted, and those that shrink and widen the region.
  static constexpr double least_gain = 1e-4, poor_gain = 0.25, good_gain = 0.75;
  /// Large residuals make Gauss-Newton steps converge only linearly. Newton's steps cost several passes, and
  /// pay once a step leaves more than this share of the decrement.
  static constexpr double slow_rate = 0.05;

  planned_move plan() const {
    // Enough to give the Hessian's second-order term to a few per cent.
    constexpr std::size_t rows_per_coordinate = 1000;
    const std::size_t enough = rows_per_coordinate * problem_.dimension();
    if (is_slow_) {
      const auto sample = rows_.empty() ? sample_rows(problem_.size(), enough) : std::vector<std::size_t>();
      if (auto move = model_.newton_move(region_, rows_.empty() ? sample : rows_)) return *std::move(move);
    }
    return model_.move_within(region_);
  }

  void resize(double length, double gain) {
    if (gain < poor_gain) region_.radius = std::min(region_.radius, length) / 2;
    if (gain > good_gain) region_.radius = std::max(region_.radius, 2 * length);
  }

  /// A coordinate's scale is the greatest norm that its column of J has had (Moré). That alone lets a
  /// coordinate with little effect run off to where it has none. So a move by the coordinate's own size
  /// counts as at least `share` of ‖r‖. A coordinate that starts at 0 has no known size.
  void rescale() {
    constexpr double share = 0.3;
    // Old norms decay at each step, so that a huge norm at a poor start does not hold a coordinate for good.
    constexpr double memory = 0.98;
    for (std::size_t j = 0; j < norms_.size(); ++j) {
      norms_(j) = std::max(memory * norms_(j), model_.linear().norm(j));
      if (sizes_(j) != 0) sizes_(j) = std::max(std::abs(sizes_(j)), std::abs(model_.x()(j)));
      const double least = sizes_(j) == 0 ? 0 : share * std::sqrt(model_.squares()) / sizes_(j);
      region_.scales(j) = std::max(norms_(j), least) > 0 ? std::max(norms_(j), least) : 1;
    }
  }

  user_fit& problem_;
  batch rows_;
  gauss_newton model_;
  vector<> norms_, sizes_;
  trust_region region_;
  bool is_slow_ = false;
};

/// A step is an epoch. The stage confirms an exact fit, or a minimum at which J has full rank, and leaves any
/// other end to the second-order check.
class levenberg_marquardt_stage final : public stage {
 public:
  using stage::stage;

  bool can_be_stored() const override { return false; }

  outcome advance() override {
    if (!steps_) start();
    const double before = taken_;
    std::optional<next> wish = taken_ == 0 ? judge(false) : std::nullopt;
    for (std::size_t k = 0; !wish && k < fit_.options.ordering.period().epochs; ++k) wish = take_step();
    // A resumed fit would compute F and ∇F with other rounding, so the stage's own are dropped.
    if (wish && wish != next::converged) problem_.forget();
    return {wish.value_or(next::same_stage), taken_ > before};
  }

 private:
  const gauss_newton& model() const { return steps_->model(); }

  void start() {
    fit_.metric = metric_name::full;
    fit_.undetermined.clear();
    steps_.emplace(fit_, batch{});
    if (!model().is_finite() && fit_.run.epochs > 0) {  // The samples have missed a row.
      x_ = fit_.first_point();
      steps_.emplace(fit_, batch{});
    }
    first_squares_ = model().squares();
    report();
  }

  void report() {
    vector<> gradient = model().linear().gradient();
    scale(gradient, 1 / model().rows());
    x_ = model().x();
    if (model().is_finite())
      problem_.remember(x_, model().squares() / 2 / model().rows(), std::move(gradient));
  }

  /// This and `judge` return nothing while the steps should go on.
  std::optional<next> take_step() {
    constexpr double steps_in_round = 10;  // Along a curved valley, a few steps in a row may gain little.
    const double before = model().squares();
    if (!steps_->advance()) return go_on_afresh() ? std::nullopt : judge(true);
    report();
    fit_.run.step = 1;
    progress_.fall += before - model().squares();
    if (std::fmod(++taken_, steps_in_round) == 0)
      progress_.note(model().decrement(), stagnation::of_many_steps,
                     stagnation::checked_fall * model().squares());
    return judge(progress_.has_set_in() && !go_on_afresh());
  }

  /// After a great fall in ‖r‖², the trust region's old scales may hold the steps back. Returns whether it
  /// restarted with new ones.
  bool go_on_afresh() {
    constexpr double great_fall = 100;
    if (steps_->tested().is_below_noise(model().decrement()) ||
        !(great_fall * model().squares() < first_squares_))
      return false;
    first_squares_ = model().squares();
    steps_.emplace(fit_, batch{});
    progress_ = {};
    return true;
  }

  /// Under a loose tolerance, x is also tested once on the way.
  std::optional<next> judge(bool is_stagnant) {
    if (!model().is_finite()) return next::confirmation;
    const gauss_newton_test test = steps_->tested();
    const bool is_end = is_stagnant || test.meets_aim(steering_tolerance(fit_));
    if (!is_end && (has_tested_early_ || !test.meets_aim(fit_.options.tolerance))) return std::nullopt;
    has_tested_early_ = true;
    if (confirms(test)) return next::converged;
    if (!is_end) return std::nullopt;
    if (!model().has_rough_column(steering_tolerance(fit_))) return next::confirmation;
    fit_.cause = stall_cause::differences;
    return next::stalled;
  }

  bool confirms(const gauss_newton_test& test) {
    const goal wanted = goal::of_size(problem_, fit_.options.tolerance, test.squares / 2);
    if (test.is_exact()) {
      fit_.undetermined = model().dependent_columns();
    } else {
      if (!model().is_complete() || !test.is_close(wanted, 1)) return false;
      const std::optional<double> understatement = model().understatement();
      if (!understatement || !test.is_close(wanted, *understatement)) return false;
    }
    fit_.run.objective_gap = test.decrement / 2 / model().rows();
    return true;
  }

  std::optional<levenberg_marquardt_steps> steps_;
  double taken_ = 0, first_squares_ = 0;
  bool has_tested_early_ = false;
};

}  // namespace symsplit
