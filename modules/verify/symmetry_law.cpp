// A gradient's Jacobian J is a Hessian, so uᵀJw = wᵀJu. This law needs no objective. It cannot see a sign or
// factor that all entries share, an error in entry j that depends only on x(j), or the correct gradient of
// another function.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
module symsplit.verify;
import :checker;
import :comparison;
import :derivative;
import :entry_search;
import :problem_case;
import :region;

namespace symsplit {
namespace {

/// The size that the rounding of each entry of the mean gradient is relative to. It has three parts:
/// - The size of the entry's terms.
/// - Σₖ |Jⱼₖ xₖ|, since x is rounded too. Where the model fits exactly, only this part is left.
/// - A share of the whole gradient, in the entry's units. Terms may cancel within a row, as in 1 − tanh².
vector<> rounded_size(const problem_case& c, batch rows, const probe& point) {
  const vector<>& x = point.x;
  constexpr int nudges = 3;  // In a single nudge, the terms may cancel.
  const double nudge = 4 * c.problem.epsilon;
  const vector<> g = c.mean(rows, x);
  vector<> size = times(1 / static_cast<double>(rows.size()), c.magnitude(rows, x));
  random_stream random(c.one.pick_seed());
  for (int k = 0; k < nudges; ++k) {
    vector<> near = x;
    for (double& element : near.storage()) element *= 1 + nudge * random.normal();
    const vector<> moved = c.mean(rows, near);
    for (std::size_t j = 0; j < g.size(); ++j) size(j) += std::abs(moved(j) - g(j)) / nudge;
  }
  const double whole = absolute_dot(size, x);
  for (std::size_t j = 0; j < g.size(); ++j) size(j) += whole / std::max(point.lengths(j), std::abs(x(j)));
  return size;
}

struct jacobian {
  const problem_case& c;
  probe point;
  row_list rows = c.all_rows();
  vector<> size = rounded_size(c, rows, point);

  /// uᵀg on the line through x along w, whose slope is uᵀJw.
  section change(const vector<>& u, const vector<>& w, const vector<>& x) const {
    return c.along([this, u](const vector<>& at) { return dot(u, c.mean(rows, at)); }, x, w, 1,
                   absolute_dot(size, u));
  }

  /// Measures wᵀJu with steps of at most `longest`, and checks it as a claim about uᵀJw.
  comparison mirror(const vector<>& u, const vector<>& w, double longest = 1) const {
    const auto mirrored = [&](double t) {
      section f = change(w, u, plus(point.x, t, w));
      f.step = std::min(f.step, longest);
      return f.slope();
    };
    const auto claim = [&](double t) { return mirrored(t).value; };
    const derivative claimed = mirrored(0);
    if (!std::isfinite(claimed.error)) return {};
    const double rounding = claimed.tolerance(std::sqrt(c.problem.epsilon) * std::abs(claimed.value));
    return compare(change(u, w, point.x), claimed.value, claim, rounding, c.problem.epsilon);
  }

  /// Both products come from differences, and either may mislead. So they swap roles, and a disagreement
  /// stands only when each has refuted the other.
  comparison both_ways(vector<> u, vector<> w) const {
    constexpr int most_turns = 4;  // A turn that settles nothing shortens a step.
    comparison last = mirror(u, w);
    for (int turn = 0; last.is == verdict::wrong; ++turn) {
      if (turn == most_turns) return {};
      std::swap(u, w);
      const comparison next = mirror(u, w, last.step);
      if (next.is == verdict::wrong && next.found == last.claimed) break;
      last = next;
    }
    return last;
  }

  /// Compares row j of J with column j, along a random direction w in the other coordinates.
  bool check_entry(std::size_t j) const {
    const vector<> u = times(point.lengths(j), axis(size.size(), j));
    vector<> w = c.one.pick_vector(size.size());
    // No other entry may outweigh this one in wᵀg, whatever their units.
    const double effect = absolute_dot(size, u);
    for (std::size_t k = 0; k < w.size(); ++k) w(k) *= std::min(point.lengths(k), effect / size(k));
    w(j) = 0;
    const comparison mixed = both_ways(u, w);
    if (mixed.is == verdict::wrong)
      throw broken{fmt::format(
          "sum_gradients is not the gradient of any function: entry {0} is wrong, or another that depends on "
          "x({0}). Row {0} and column {0} of the mean gradient's Jacobian should have the same product with "
          "w = {1}, but the two products are {2:.8g} and {3:.8g}.",
          j, shown(w), mixed.claimed / point.lengths(j), mixed.found / point.lengths(j))};
    return mixed.is == verdict::sharp;
  }
};

void has_a_symmetric_jacobian(const problem_case& c) {
  if (c.problem.dimension < 2) throw inapplicable{"there is only one coordinate"};
  const jacobian at{c, even_probe(c.pick_point(), c.options.radius)};
  at.check_entry(c.one.pick(0, c.problem.dimension - 1));
}

entry_check jacobian_at(const problem_case& c, const probe& point) {
  return [at = jacobian{c, point}](std::size_t j) { return at.check_entry(j); };
}

}  // namespace

law symmetry_law(const problem_calls& problem, const verify_options& options) {
  return with_entry_search(
      {.name = "symmetry",
       .statement = "the gradient's Jacobian is symmetric, which an overall sign or factor would not change",
       .is_basic = true},
      problem, options, has_a_symmetric_jacobian, jacobian_at);
}

}  // namespace symsplit
