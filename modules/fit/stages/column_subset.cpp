// The first stage for wide data under a penalty that keeps most coefficients at zero. The stage copies the
// columns that are in use or nearly so, and fits those alone. One pass over all the data then shows whether
// other columns are needed. A period here runs a few periods of the small fit.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>
module symsplit;
import :convergence;
import :linear_fit;
import :partial_penalty;
import :small_fit;
import :stage;
import :working_set;

namespace symsplit {
namespace {

constexpr std::size_t least_subset = 512;  // Fewer columns save little, and are more often the wrong ones.
constexpr std::size_t least_saving = 4;    // The least ratio of all columns to copied columns.

class column_subset_stage final : public stage {
 public:
  using stage::stage;

  bool can_be_stored() const override { return false; }

  outcome advance() override {
    constexpr int rounds = 3;  // After this many, better columns gain more than better coefficients.
    if (const std::optional<next> end = small_ ? std::nullopt : choose_subset()) return {*end};
    bool goes_on = true;
    for (int k = 0; k < rounds && goes_on; ++k) goes_on = small_->advance();
    for (std::size_t k = 0; k < coordinates_.size(); ++k) x_(coordinates_[k]) = small_->x()(k);
    x_ = problem_.normalized(x_);
    fit_.metric = metric_name::block;
    fit_.run.step = 1;
    if (!goes_on && !small_->has_converged()) return {next::descent, true};
    if (!goes_on || !is_final_) small_.reset();
    return {next::same_stage, true};
  }

 private:
  /// Starts the fit of the next subset, or says what should follow this stage.
  std::optional<next> choose_subset() {
    constexpr double rough_tolerance = 0.3;  // While the subset is still changing much.
    // The subset is final once the columns in use are this many times those that the last subset lacked.
    constexpr std::size_t settled_ratio = 10;
    constexpr int most_subsets = 30;  // The subset usually settles after six.
    column_ranking ranking = rank_columns();
    if (is_final_ && ranking.lacking == 0) return is_confirmed() ? next::converged : next::descent;
    const std::size_t size = std::max(least_subset, 3 * ranking.in_use);
    if (size * least_saving > layout_.columns || ++subsets_ > most_subsets) return next::descent;

    const std::vector<std::size_t> last =
        std::exchange(columns_, best_places(std::move(ranking.scores), size));
    is_final_ = settled_ratio * ranking.lacking <= ranking.in_use || columns_ == last;
    start_fit(is_final_ ? std::min(fit_.options.tolerance, rough_tolerance) : rough_tolerance);
    return std::nullopt;
  }

  struct column_ranking {
    scored_places scores;
    std::size_t in_use = 0, lacking = 0;
  };

  column_ranking rank_columns() {
    constexpr double steeper = 4;  // Slopes may grow by this factor as other coefficients move.
    const vector<>& g = problem_.gradient(x_);
    const auto move = [&](std::size_t i, double slope) {
      return std::abs(problem_.penalty().prox(i, -slope, 1));
    };
    column_ranking ranking;
    ranking.scores.reserve(layout_.columns);
    for (std::size_t j = 0; j < layout_.columns; ++j) {
      double score = 0;
      bool would_move = false;
      for (std::size_t i = j; i < x_.size(); i += layout_.width()) {
        score = std::max(score, x_(i) != 0 ? HUGE_VAL : move(i, steeper * g(i)));
        would_move |= score > 0 && move(i, g(i)) > 0;
      }
      ranking.scores.emplace_back(-score, j);
      ranking.in_use += score == HUGE_VAL ? 1 : 0;
      ranking.lacking += would_move && !std::ranges::binary_search(columns_, j) ? 1 : 0;
    }
    return ranking;
  }

  void start_fit(double tolerance) {
    coordinates_ = coordinates_of(layout_, columns_);
    small_ = std::make_unique<small_fit>(
        fit_, wide_.column_block(columns_),
        fit_options<>{.tolerance = tolerance,
                      .start = vector_of(gathered(span_of(x_), coordinates_)),
                      .penalty = partial_penalty{&problem_.penalty(), &coordinates_}});
  }

  bool is_confirmed() {
    const goal wanted = goal::of_size(problem_, fit_.options.tolerance, problem_.value(x_));
    const double bound = wide_.dual_bound(x_, problem_.objective(x_), fit_.options.seed);
    if (bound_holds(wanted, bound) && wanted.has_small_gradient(x_)) fit_.run.objective_gap = bound;
    return fit_.run.objective_gap.has_value();
  }

  linear_fit& wide_ = *problem_.linear();
  coefficient_layout layout_ = problem_.shape().layout;
  std::vector<std::size_t> columns_, coordinates_;  // Of the last subset, in rising order.
  bool is_final_ = false;                           // The subset is fitted to the full tolerance.
  std::unique_ptr<small_fit> small_;                // The subset's fit, while it runs.
  int subsets_ = 0;
};

/// The rows are limited because one process must hold the copy.
bool suits_column_subset(fit_problem& problem) {
  constexpr std::size_t most_rows = 2000;
  const problem_shape& shape = problem.shape();
  return problem.linear() && problem.penalty() && !shape.is_sparse && shape.rows <= most_rows &&
         shape.layout.columns >= least_saving * std::max(least_subset, shape.rows);
}

}  // namespace

std::unique_ptr<stage> make_column_subset_stage(fit_context& fit) {
  return suits_column_subset(fit.problem) ? std::make_unique<column_subset_stage>(fit) : nullptr;
}

}  // namespace symsplit
