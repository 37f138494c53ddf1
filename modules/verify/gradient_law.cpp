// The law that the gradient is the derivative of the objective.
module;
#include <fmt/format.h>

#include <cmath>
#include <cstddef>
#include <numeric>
#include <string>
module symsplit.verify;
import :checker;
import :comparison;
import :entry_search;
import :problem_case;
import :region;

namespace symsplit {
namespace {

struct objective_slopes {
  const problem_case& c;
  probe point;
  row_list rows = c.all_rows();
  vector<> g = c.mean(rows, point.x);
  vector<> size = times(1 / static_cast<double>(rows.size()), c.magnitude(rows, point.x));
  double value = c.problem.objective(point.x);

  comparison along(const vector<>& u, double length) const {
    const section f =
        c.along(c.problem.objective, point.x, u, length, std::abs(value) + absolute_dot(size, point.x));
    const auto claim = [&](double t) { return dot(c.mean(rows, plus(point.x, t, u)), u); };
    return compare(f, dot(g, u), claim, std::sqrt(c.problem.epsilon) * absolute_dot(size, u),
                   c.problem.epsilon);
  }

  bool check_entry(std::size_t j) const {
    const comparison slope = along(axis(g.size(), j), point.lengths(j));
    if (slope.is != verdict::wrong) return slope.is == verdict::sharp;
    const bool is_a_sum = std::abs(slope.found / (static_cast<double>(rows.size()) * g(j)) - 1) < 1e-2;
    throw broken{
        fmt::format("entry {} of the gradient, averaged over all rows, is {:.8g}, but the objective's slope "
                    "in x({}) is {:.8g}. {}",
                    j, g(j), j, slope.found,
                    is_a_sum ? "That is size() times as much: objective must be the mean over the rows, and "
                               "sum_gradients the plain sum."
                             : "Check that derivative. If it is right and the problem uses float inside, set "
                               "the option `epsilon` to 1e-7.")};
  }
};

/// A case checks a random direction, which shows an error in any large entry, or one coordinate, which shows
/// an error in a small entry. If a direction fails, bisecting its coordinates finds the wrong entry.
void is_the_objectives_gradient(const problem_case& c) {
  if (!c.problem.objective)
    throw inapplicable{
        "the gradient was not checked against values, as there is no `double objective(const vector<>& x) "
        "const`. It may have the wrong sign or factor, or be the gradient of another function"};
  const objective_slopes slopes{c, even_probe(c.pick_point("x", true), c.options.radius)};
  const std::size_t d = c.problem.dimension;
  const vector<> weights = c.one.pick_vector(d);
  const auto holds_between = [&](std::size_t first, std::size_t last) {
    auto u = zeros(d);
    for (std::size_t j = first; j < last; ++j) u(j) = weights(j);
    return slopes.along(u, c.options.radius).is != verdict::wrong;
  };
  if (c.one.pick(0, 1) == 1) {
    slopes.check_entry(c.one.pick(0, d - 1));
  } else if (!holds_between(0, d)) {
    std::size_t first = 0;
    for (std::size_t last = d; last - first > 1;) {
      const std::size_t middle = std::midpoint(first, last);
      (holds_between(first, middle) ? first : last) = middle;
    }
    slopes.check_entry(first);
    throw broken{"the gradient is not the objective's, along a random direction."};
  }
}

entry_check slopes_at(const problem_case& c, const probe& point) {
  return [slopes = objective_slopes{c, point}](std::size_t j) { return slopes.check_entry(j); };
}

}  // namespace

law gradient_law(const problem_calls& problem, const verify_options& options) {
  return with_entry_search(
      {.name = "gradient", .statement = "the gradient is the objective's", .is_basic = true}, problem,
      options, is_the_objectives_gradient, slopes_at);
}

}  // namespace symsplit
