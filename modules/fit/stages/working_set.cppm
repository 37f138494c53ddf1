/// Which coordinates a penalty R holds, and which may move. Both classes work in the centred coordinates of a
/// Hessian, where a proximal step of 1/Hⱼⱼ shows what R does to xⱼ.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <span>
#include <utility>
#include <vector>
module symsplit:working_set;
import :block_preconditioner;
import :preconditioner_plan;

namespace symsplit {

/// The coordinates that R leaves free at x, among which F + R is smooth.
class face {
 public:
  face(fit_problem& problem, const local_hessian& h, const vector<>& x)
      : residual(h.centred_gradient(problem.gradient(x))),
        curvature(zeros(x.size())),
        penalty_(problem.penalty()),
        h_(h),
        x_(x),
        preimage_(x) {
    // The proximal map's derivative is 0 where R holds xⱼ, and 1 where R is straight. A difference gives it
    // to about eight digits.
    constexpr double relative_nudge = 1e-6, least_nudge = 1e-200;
    constexpr double held = 1e-9, straight = 1 - 1e-8, one_sided = 0.25;
    for (std::size_t j = 0; j < x.size(); ++j) {
      const double tau = step(j);
      const double u = x(j) - tau * residual(j);
      const double nudge = relative_nudge * (std::abs(u) + std::abs(x(j))) + least_nudge;
      const double below = penalty_.prox(j, u - nudge, tau);
      const double to = penalty_.prox(j, u, tau);
      const double above = penalty_.prox(j, u + nudge, tau);
      const double derivative = (above - below) / (2 * nudge);
      if (to == u && derivative > one_sided) {  // R is flat here, as at a bound that does not press.
        free.push_back(j);
      } else if (derivative > held && below != to && above != to) {
        // R is smooth. The map's derivative is 1/(1 + τR″), and it takes x + τR′(x) to x.
        free.push_back(j);
        curvature(j) = derivative > straight ? 0 : (1 / derivative - 1) / tau;
        preimage_(j) = x(j) + (u - to) + tau * curvature(j) * (x(j) - to);
        residual(j) += (preimage_(j) - x(j)) / tau;
      } else {  // R holds it at `to`. On the way there F + R gains at most |g move| + move²/2τ.
        preimage_(j) = u;
        const double move = problem.rounded(to) == x(j) ? 0 : x(j) - to;
        held_decrement += move == 0 ? 0 : 2 * std::abs(residual(j) * move) + move * move / tau;
        residual(j) = 0;
      }
    }
  }

  /// x + t s, for a step s among the free coordinates, unless that meets a kink; with the rest where R holds
  /// them.
  vector<> moved(const vector<>& s, double t) const {
    vector<> to = s;
    for (std::size_t j = 0; j < s.size(); ++j)
      to(j) = penalty_.prox(j, preimage_(j) + t * s(j) * (1 + step(j) * curvature(j)), step(j));
    return h_.uncentred_end(x_, std::move(to));
  }

  std::vector<std::size_t> free;
  vector<> residual;          ///< ∇(F + R) among the free coordinates, and 0 elsewhere.
  vector<> curvature;         ///< R's own.
  double held_decrement = 0;  ///< Bounds twice the fall in F + R as the held coordinates move to their kinks.

 private:
  double step(std::size_t j) const { return 1 / h_.entry(j).unit(); }

  const any_penalty& penalty_;
  const local_hessian& h_;
  const vector<>& x_;
  vector<> preimage_;  // The points whose proximal maps are x, where it is free.
};

using scored_places = std::vector<std::pair<double, std::size_t>>;

/// The `most` places with the lowest scores, sorted by place.
inline std::vector<std::size_t> best_places(scored_places scored, std::size_t most) {
  if (scored.size() > most)
    std::ranges::nth_element(scored, scored.begin() + static_cast<std::ptrdiff_t>(most));
  std::vector<std::size_t> places(std::min(most, scored.size()));
  for (std::size_t k = 0; k < places.size(); ++k) places[k] = scored[k].second;
  std::ranges::sort(places);
  return places;
}

/// The coordinates that a round of proximal steps may move, and F's Hessian among them. The first few, called
/// members, have a dense block; the rest have only the diagonal. Without a penalty the set has every
/// coordinate.
class working_set {
 public:
  working_set(fit_problem& problem, const vector<>& x, std::uint64_t seed, double widening, hessian_use use) {
    // With one margin a row, a block can be formed on any columns, so the set is kept small enough to be one
    // block. Sparse columns are often nearly independent, and get no block until the steps prove slow.

    // The block takes 18 MB. That covers about 750 nonzero coefficients, or 1250 with wide data. With more,
    // nearly dependent columns are slow and may stall.
    constexpr std::size_t most_members = 1500;
    const problem_shape& shape = problem.shape();
    // A smaller set saves nothing, except that a block with nearly as many columns as rows is slow to solve.
    const std::size_t least_size = std::clamp<std::size_t>(shape.rows / 3, 64, 256);
    const bool has_columns = shape.is_linear && shape.layout.outputs == 1;
    const auto nonzeros = x.size() - static_cast<std::size_t>(std::ranges::count(x.storage(), 0.0));
    // Wide data need the block most, so their set stays within it while `least_size` more coordinates fit.
    const std::size_t room =
        shape.is_wide() && nonzeros + least_size <= most_members ? most_members : x.size();
    const std::size_t size = std::min({x.size(), room, std::max(2 * nonzeros, least_size)});
    const bool tries_diagonal =
        has_columns && shape.is_sparse && widening == 0 && x.size() > least_size && shape.rows > most_members;
    const bool is_one_block = has_columns && !tries_diagonal && size <= most_members;
    const preconditioner_planner planner(shape, {use, widening});
    preconditioner_plan plan = is_one_block     ? planner.column_block_plan(size)
                               : tries_diagonal ? planner.rowwise_plan(preconditioner_kind::diagonal)
                                                : planner.plan();
    if (plan.kind == preconditioner_kind::kronecker) plan.members.clear();
    passes_ = plan.passes;

    const auto rows = sample_rows(shape.rows, plan.rows, seed, sample_for::preconditioner);
    h_ = problem.hessian(rows, x, use);
    const std::vector<std::size_t> chosen = candidates(
        problem.penalty(), x, h_.centred_gradient(problem.gradient(x)), is_one_block ? size : x.size());
    std::vector<std::size_t> members;
    std::ranges::set_intersection(chosen, plan.members, std::back_inserter(members));
    coordinates_ = members;
    std::ranges::set_difference(chosen, plan.members, std::back_inserter(coordinates_));
    std::ranges::set_difference(first_rows(x.size()), chosen, std::back_inserter(outside_));
    is_exact_ = problem.linear() && rows.size() == shape.rows && members.size() == chosen.size();
    block_ = zero_matrix(0);
    if (!members.empty())
      block_ = has_columns ? h_.form.columns(members) : submatrix(h_.form.whole(), members);
    h_.finish_forming();
    for (std::size_t i = 0; i < members.size(); ++i)
      for (std::size_t j = 0; j <= i; ++j) block_(j, i) = i == j ? 0 : block_(i, j);
  }

  const local_hessian& hessian() const { return h_; }
  const std::vector<std::size_t>& coordinates() const { return coordinates_; }
  std::size_t members() const { return block_.shape(0); }
  const matrix<>& block() const { return block_; }  ///< With zeros on its diagonal.
  double passes() const { return passes_; }         ///< What building it costs.

  bool is_exact() const { return is_exact_; }  ///< The block has the whole set, and all the rows.

  vector<> part_of(const vector<>& whole) const { return vector_of(gathered(span_of(whole), coordinates_)); }

  /// About twice what the coordinates outside the set would gain, given the centred gradient.
  double violation_outside(const any_penalty& penalty, const vector<>& x, const vector<>& g) const {
    double sum = 0;
    for (const std::size_t j : outside_) sum += kkt_violation(penalty, j, x(j), g(j));
    return sum;
  }

  /// The inverse of the set's Hessian on a face.
  linear_map inverse_on(const face& on) const {
    std::vector<double> diagonal(h_.diagonal.size(), HUGE_VAL);
    for (const std::size_t j : on.free) diagonal[j] = h_.entry(j).damped() + on.curvature(j);
    std::vector<std::size_t> places;
    std::vector<std::size_t> free_members;
    for (std::size_t k = 0; k < members(); ++k) {
      if (diagonal[coordinates_[k]] == HUGE_VAL) continue;
      places.push_back(k);
      free_members.push_back(coordinates_[k]);
    }
    return [m = block_preconditioner(diagonal, free_members, submatrix(block_, places), h_.cholesky_shift())](
               vector<> g) {
      m.solve(span_of(g));
      return g;
    };
  }

 private:
  /// Hⱼⱼ times the square of the move that coordinate j would make on its own.
  double kkt_violation(const any_penalty& penalty, std::size_t j, double x, double slope) const {
    const double curvature = h_.entry(j).unit();
    return curvature * std::pow(penalty.prox(j, x - slope / curvature, 1 / curvature) - x, 2);
  }

  /// The coordinates that would move if their slopes were a little steeper.
  std::vector<std::size_t> candidates(const any_penalty& penalty, const vector<>& x, const vector<>& g,
                                      std::size_t most) const {
    constexpr double steeper = 1.25;  // Slopes may grow by this factor as other coordinates move.
    scored_places ranked;
    for (std::size_t j = 0; j < x.size(); ++j) {
      const bool is_intercept = j % h_.layout.width() == h_.layout.columns;
      const double violation = kkt_violation(penalty, j, x(j), steeper * g(j));
      if (!penalty || is_intercept || violation > 0 || (x(j) != 0 && g(j) == 0))
        ranked.emplace_back(is_intercept || x(j) != 0 ? -HUGE_VAL : -violation, j);
    }
    return best_places(std::move(ranked), most);
  }

  local_hessian h_;
  std::vector<std::size_t> coordinates_, outside_;
  matrix<> block_;
  double passes_;
  bool is_exact_;
};

}  // namespace symsplit
