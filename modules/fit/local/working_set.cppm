/// Which coordinates a round of proximal steps may move, and its first model of F among them.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>
module symsplit:working_set;
import :batches;
import :block_preconditioner;
import :preconditioner;
import :erased_problem;
import :face;
import :fit_problem;
import :linear_fit;
import :local_hessian;
import :preconditioner_plan;
import :penalty;
import :vector;
import :working_model;

namespace symsplit {

class working_set {
  static constexpr std::size_t most_members = 1500;

 public:
  working_set(fit_problem& problem, const vector<>& x, std::uint64_t seed, double widening)
      : problem_(problem),
        plan_(preconditioner_planner(problem.shape(), {hessian_use::proximal_steps, widening}).plan()),
        model_(build(x, seed, widening)) {}

  const local_hessian& hessian() const { return h_; }
  working_model& model() { return model_; }
  double cost_in_passes() const { return plan_.passes; }
  bool is_sampled() const { return plan_.rows < problem_.size(); }

  vector<> centred(vector<> g) const {
    g = h_.centred_gradient(std::move(g));
    return g;
  }

  /// Twice what the coordinates outside could gain, each on its own. g is centred.
  double outside_decrement(const vector<>& x, const vector<>& g) const {
    double sum = 0;
    for (std::size_t j = 0; j < x.size(); ++j) sum += is_inside_[j] ? 0 : urge(j, x, g(j));
    return sum;
  }

  /// The inverse of the first model on a face.
  linear_map metric_on(const face& on) const {
    std::vector<double> diagonal(h_.diagonal.size(), HUGE_VAL);
    for (const std::size_t j : on.free) diagonal[j] = h_.entry(j).damped() + on.curvature(j);
    std::vector<std::size_t> places;
    std::vector<std::size_t> members;
    for (std::size_t k = 0; k < model_.members(); ++k) {
      if (diagonal[model_.coordinates()[k]] == HUGE_VAL) continue;
      places.push_back(k);
      members.push_back(model_.coordinates()[k]);
    }
    return [metric = block_preconditioner(diagonal, members, part_of(model_.block(), places),
                                          h_.cholesky_shift())](vector<> g) {
      metric.solve({g.data(), g.size()});
      return g;
    };
  }

 private:
  static matrix<> part_of(const matrix<>& whole, std::span<const std::size_t> places) {
    matrix<> part(matrix<>::shape_type{places.size(), places.size()}, 0.0);
    for (std::size_t i = 0; i < places.size(); ++i)
      for (std::size_t j = 0; j < i; ++j) part(i, j) = whole(places[i], places[j]);
    return part;
  }

  /// Hⱼⱼ times the square of the move that coordinate j would make on its own.
  double urge(std::size_t j, const vector<>& x, double slope) const {
    const double curvature = h_.entry(j).unit();
    return curvature *
           std::pow(problem_.penalty().prox(j, x(j) - slope / curvature, 1 / curvature) - x(j), 2);
  }

  /// Those that would move if their slopes were a little steeper. If there are too many: those that are not
  /// zero, and the most urgent of the rest.
  std::vector<std::size_t> candidates(const vector<>& x, const vector<>& g, std::size_t most) const {
    std::vector<std::pair<double, std::size_t>> ranked;
    for (std::size_t j = 0; j < x.size(); ++j) {
      const bool is_intercept = j % h_.layout.width() == h_.layout.columns;
      const double own = urge(j, x, 1.25 * g(j));
      if (is_intercept || own > 0 || (x(j) != 0 && g(j) == 0))
        ranked.emplace_back(is_intercept || x(j) != 0 ? -HUGE_VAL : -own, j);
    }
    if (ranked.size() > most) std::ranges::sort(ranked);
    std::vector<std::size_t> chosen(std::min(most, ranked.size()));
    for (std::size_t k = 0; k < chosen.size(); ++k) chosen[k] = ranked[k].second;
    std::ranges::sort(chosen);
    return chosen;
  }

  /// Dense rows with one margin give a block on any columns, so the set is kept small enough to be that
  /// block.
  working_model build(const vector<>& x, std::uint64_t seed, double widening) {
    const problem_shape& shape = problem_.shape();
    const bool has_columns = shape.is_linear && shape.layout.outputs == 1;
    const auto used = x.size() - static_cast<std::size_t>(std::ranges::count(x.storage(), 0.0));
    std::size_t most = std::min(x.size(), std::max<std::size_t>(2 * used, 256));
    if (has_columns && !shape.is_sparse && most <= most_members) {
      plan_ = preconditioner_planner(shape, {hessian_use::proximal_steps, widening}).column_block_plan(most);
    } else {
      most = x.size();
    }
    if (plan_.kind == preconditioner_kind::kronecker) plan_.members.clear();

    const auto rows = sample_rows(shape.rows, plan_.rows, seed, sample_for::preconditioner);
    h_ = problem_.hessian(rows, x, hessian_use::proximal_steps);
    std::vector<std::size_t> coordinates = candidates(x, centred(problem_.gradient(x)), most);
    const auto others = std::ranges::partition(
        coordinates, [&](std::size_t j) { return std::ranges::binary_search(plan_.members, j); });
    const auto members = std::span(coordinates).first(coordinates.size() - others.size());
    std::ranges::sort(members);
    std::ranges::sort(others);
    matrix<> block = has_columns ? h_.form.columns(members)
                                 : part_of(members.empty() ? matrix<>() : h_.form.whole(), members);
    h_.finish_forming();

    is_inside_.resize(x.size());
    auto diagonal = zeros(coordinates.size());
    for (std::size_t k = 0; const std::size_t j : coordinates) {
      is_inside_[j] = true;
      diagonal(k++) = h_.entry(j).damped() * (1 + 1e-9);
    }
    return {std::move(coordinates), std::move(diagonal), std::move(block)};
  }

  fit_problem& problem_;
  preconditioner_plan plan_;
  local_hessian h_;
  std::vector<bool> is_inside_;
  working_model model_;
};

}  // namespace symsplit
