// Finds points at which a problem is finite, and passes over the others.
module;
#include <fmt/format.h>

#include <cmath>
#include <cstddef>
#include <string>
#include <string_view>
module symsplit.verify;
import :checker;
import :overflow;
import :problem_case;
import :region;

namespace symsplit {
namespace {

/// A case draws this many points before it gives up. A problem that is finite in a tenth of the region then
/// loses few cases.
constexpr int most_draws = 32;

constexpr std::string_view domain_advice =
    "If x is outside the problem's domain, set the options `around` and `radius`.";

/// Whether a gradient that is not finite at x is passed over, and not reported as a fault. It is passed over
/// after an overflow or underflow, or if the objective is not finite either. Without an objective, it is
/// passed over if the gradient is finite at `around`, which shows that the region suits the problem.
bool is_excused(const problem_case& c, const vector<>& x) {
  if (leaves_the_range([&] { return norm(c.sum(c.all_rows(), x)); })) return true;
  if (c.problem.objective) return !std::isfinite(c.problem.objective(x));
  return c.has_finite_gradient(c.centre());
}

}  // namespace

bool problem_case::has_finite_gradient(const vector<>& x) const {
  const vector<> g = sum(all_rows(), x);
  if (g.size() != x.size())
    throw broken{
        fmt::format("sum_gradients resized `out` to {}, but dimension() is {}.", g.size(), x.size())};
  return std::isfinite(norm(g));
}

probe problem_case::pick_probe() const {
  if (one.pick(0, 1) == 0)
    return even_probe(plus(one.pick_vector(problem.dimension, options.radius), 1, centre()), options.radius);
  random_stream random(one.pick_seed());
  return scaled_probe(centre(), options.radius, random);
}

probe problem_case::pick_wide_probe() const {
  random_stream random(one.pick_seed());
  return wide_probe(centre(), options.radius, random);
}

vector<> problem_case::pick_point(std::string_view name, bool needs_value) const {
  const double reach = options.radius * static_cast<double>(one.pick(1, 8)) / 8;
  vector<> x = plus(one.pick_vector(problem.dimension, reach), 1, centre());
  for (int draws = 1;; ++draws) {
    one.note(name, shown(x));
    const bool has_gradient = has_finite_gradient(x);
    if (has_gradient && (!needs_value || std::isfinite(problem.objective(x)))) return x;
    const std::string fault =
        has_gradient ? fmt::format("objective(x) is {}, where the gradient is finite.", problem.objective(x))
                     : fmt::format("sum_gradients gives {}, which is too large or not finite.",
                                   shown(sum(all_rows(), x)));
    if (!has_gradient && !is_excused(*this, x)) throw broken{fmt::format("{} {}", fault, domain_advice)};
    if (draws == most_draws) throw unusable{fmt::format("{} {}", fault, domain_advice)};
    one.pass_over();
    x = pick_probe().x;
  }
}

}  // namespace symsplit
