// A problem's optional members must agree with its sum_gradients. These laws pick their points within
// `radius`, so a very small radius weakens them.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>
module symsplit.verify;
import :checker;
import :comparison;
import :overflow;
import :problem_case;

namespace symsplit {
namespace {

constexpr std::size_t most_dense = 1000;

/// `product_at(x)` claims to be Hu, for the rows' mean Hessian H at x. This checks wᵀHu, for a random w,
/// against differences of the gradient.
void require_product(const problem_case& c, batch rows, const vector<>& x, const vector<>& u,
                     const std::function<vector<>(const vector<>&)>& product_at, std::string_view member) {
  const vector<> w = c.one.pick_vector(x.size());
  const vector<> product = product_at(x);
  if (!std::isfinite(norm(product))) {
    const std::string fault =
        fmt::format("{} gives Hu = {}, which is too large or not finite.", member, shown(product));
    if (leaves_the_range([&] { return norm(product_at(x)); })) throw unusable{fault};
    throw broken{fault};
  }
  const double curved = absolute_dot(product, w);
  const double size =
      absolute_dot(c.magnitude(rows, x), w) / static_cast<double>(rows.size()) + curved * norm(x);
  const comparison slope = compare(
      c.along([&](const vector<>& at) { return dot(w, c.mean(rows, at)); }, x, u, c.options.radius, size),
      dot(w, product), [&](double t) { return dot(w, product_at(plus(x, t, u))); },
      std::sqrt(c.problem.epsilon) * curved, c.problem.epsilon);
  if (slope.is == verdict::wrong)
    throw broken{fmt::format(
        "for random u and w, {} gives wᵀHu = {:.8g}, but differences of the gradient give {:.8g}. "
        "H must be the mean, not the sum, of the rows' Hessians.",
        member, slope.claimed, slope.found)};
}

void has_its_hessian(const problem_case& c) {
  const std::size_t d = c.problem.dimension;
  if (d > most_dense) throw inapplicable{fmt::format("the dimension is over {}", most_dense)};
  const row_list rows = c.pick_rows();
  const vector<> x = c.pick_point();
  const matrix<> h = c.problem.hessian(rows, x);
  if (h.shape(0) != d || h.shape(1) != d)
    throw broken{fmt::format("hessian is {} × {}, but dimension() is {}.", h.shape(0), h.shape(1), d)};
  const vector<> u = c.one.pick_vector(d);
  const auto product_at = [&](const vector<>& at) {
    const matrix<> there = c.problem.hessian(rows, at);
    auto product = zeros(d);
    for (std::size_t i = 0; i < d; ++i)
      for (std::size_t j = 0; j < d; ++j) product(i) += there(i, j) * u(j);
    return product;
  };
  require_product(c, rows, x, u, product_at, "hessian");
  if (!c.problem.hessian_diagonal) return;
  auto diagonal = zeros(d);
  for (std::size_t i = 0; i < d; ++i) diagonal(i) = h(i, i);
  auto size = diagonal;
  for (double& entry : size.storage()) entry = std::abs(entry);
  c.require_same(c.problem.hessian_diagonal(rows, x), diagonal, size, "hessian_diagonal", "hessian");
}

void has_its_product(const problem_case& c) {
  const vector<> x = c.pick_point();
  const vector<> u = c.one.pick_vector(x.size());
  require_product(
      c, c.all_rows(), x, u, [&](const vector<>& at) { return c.problem.hessian_product(at, u); },
      "hessian_product");
}

void normalizes_harmlessly(const problem_case& c) {
  const vector<> x = c.pick_point("x", true);
  const double before = c.problem.objective(x);
  const double after = c.problem.objective(c.problem.normalized(x));
  if (!(after <= before + std::sqrt(c.problem.epsilon) * std::abs(before)))
    throw broken{fmt::format("normalize(x) raised the objective from {:.8g} to {:.8g}.", before, after)};
}

/// A few steps of the power method turn the chord towards the steepest direction.
void is_as_smooth_as_it_says(const problem_case& c) {
  double bound = 0;
  try {
    bound = c.problem.smoothness();
  } catch (const std::invalid_argument& refusal) {
    throw inapplicable{fmt::format("smoothness() refuses: {}", refusal.what())};
  }
  const vector<> x = c.pick_point();
  const row_list rows = c.all_rows();
  const vector<> g = c.mean(rows, x);
  const double length = c.options.radius / 16;
  const double rounding = std::sqrt(c.problem.epsilon) * norm(g);
  vector<> change = c.one.pick_vector(x.size());
  for (int k = 0; k < 8 && norm(change) > 0; ++k) {
    change = plus(c.mean(rows, plus(x, length / norm(change), change)), -1, g);
    if (!std::isfinite(norm(change))) return;  // The chord left the domain.
    if (!(norm(change) <= 1.01 * bound * length + rounding))
      throw broken{fmt::format("smoothness() is {:.6g}, but near x the gradient changes at the rate {:.6g}.",
                               bound, norm(change) / length)};
  }
}

void recalls_its_gradients(const problem_case& c) {
  const row_list rows = c.pick_rows();
  const vector<> x = c.pick_point();
  const vector<> anchor = c.pick_point("anchor");
  const auto [stored, change] = c.problem.stored_sums(rows, x, anchor);
  const vector<> size = plus(c.magnitude(rows, x), 1, c.magnitude(rows, anchor));
  c.require_same(stored, c.sum(rows, anchor), size, "sum_and_store", "sum_gradients");
  c.require_same(change, plus(c.sum(rows, x), -1, c.sum(rows, anchor)), size, "sum_changes",
                 "sum_gradients at x less that at the anchor");
}

void takes_points_one_by_one(const problem_case& c) {
  const row_list rows = c.pick_rows();
  const std::size_t d = c.problem.dimension;
  std::vector<vector<>> points(c.one.pick(1, 7));
  auto all = zeros(points.size() * d);
  for (std::size_t k = 0; k < points.size(); ++k) {
    points[k] = c.pick_point(fmt::format("point {}", k));
    std::copy_n(points[k].data(), d, all.data() + k * d);
  }
  const vector<> sums = c.problem.sum_at_points(rows, all);
  if (sums.size() != all.size()) throw broken{"sum_gradients_at_points resized `out`."};
  for (std::size_t k = 0; k < points.size(); ++k) {
    auto part = zeros(d);
    std::copy_n(sums.data() + k * d, d, part.data());
    c.require_same(part, c.sum(rows, points[k]), c.magnitude(rows, points[k]),
                   fmt::format("at point {}, sum_gradients_at_points", k), "sum_gradients");
  }
}

void keeps_its_gradient_when_anchored(const problem_case& c) {
  const row_list rows = c.all_rows();
  const vector<> x = c.pick_point();
  const vector<> anchor = c.pick_point("anchor");
  const auto [there, here] = c.problem.anchored_gradients(x, anchor);
  const vector<> size =
      times(1 / static_cast<double>(rows.size()), plus(c.magnitude(rows, x), 1, c.magnitude(rows, anchor)));
  c.require_same(there, c.mean(rows, anchor), size, "anchor()", "the mean gradient there");
  c.require_same(here, c.mean(rows, x), size, "once anchored, the mean gradient", "the problem before");
}

}  // namespace

std::vector<law> refinement_laws(const problem_calls& problem, const verify_options& options) {
  std::vector<law> laws;
  const auto add = [&](const auto& member, std::string_view name, std::string_view statement,
                       void (*check)(const problem_case&), bool is_costly = false) {
    if (member)
      laws.push_back(
          {name, statement, [&, check](trial& one) { check({problem, options, one}); }, is_costly});
  };
  add(problem.hessian, "hessian", "the Hessian is the gradient's derivative", has_its_hessian);
  add(problem.hessian_product, "hessian product", "hessian_product is the gradient's derivative",
      has_its_product, true);
  add(problem.normalized, "normalize", "normalize does not raise the objective", normalizes_harmlessly);
  add(problem.smoothness, "smoothness", "smoothness() bounds the gradient's rate of change",
      is_as_smooth_as_it_says, true);
  add(problem.stored_sums, "residuals", "stored residuals give the same gradients", recalls_its_gradients);
  add(problem.sum_at_points, "many points", "each point gets its own gradient", takes_points_one_by_one);
  add(problem.anchored_gradients, "anchor", "anchoring keeps the mean gradient",
      keeps_its_gradient_when_anchored);
  return laws;
}

}  // namespace symsplit
