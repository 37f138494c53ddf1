module;
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
module symsplit.verify;
import :checker;

namespace symsplit {
namespace {

/// One coordinate of a penalty. If neither `dimension()` nor `around` gives a size, it is coordinate 0.
struct penalty_case {
  const any_penalty& penalty;
  const verify_options& options;
  trial& one;
  std::size_t j =
      one.note("j", one.pick(0, std::max({penalty.dimension(), options.around.size(), std::size_t{1}}) - 1));

  double pick_point(const char* name) const {
    const double limit = 4 * options.radius;
    const double offset = one.pick(0, 1) == 0 ? one.pick_within(limit) : one.pick_vector(1, limit)(0);
    return one.note(name, offset + (options.around.size() > 0 ? options.around(j) : 0));
  }

  double value(double x) const { return penalty.value(j, x); }
};

void is_convex(const penalty_case& c) {
  const double a = c.pick_point("a");
  const double b = c.pick_point("b");
  if (std::isnan(c.value(a)) || std::isnan(c.value(b)))
    throw broken{"the value at a or b is NaN. Where x is not allowed, return infinity."};
  const double chord = (c.value(a) + c.value(b)) / 2;
  if (const double middle = c.value((a + b) / 2);
      !(middle <= chord + 1e-12 * (std::abs(c.value(a)) + std::abs(c.value(b)))))
    throw broken{fmt::format(
        "halfway from a to b the value is {:.8g}, above the chord's {:.8g}, so the penalty is not convex.",
        middle, chord)};
}

/// The function that prox minimises is convex, so it is enough to check that no nearby point is lower.
void minimizes(const penalty_case& c) {
  const double u = c.pick_point("u");
  const double step = c.one.note("step", std::ldexp(4.0, -static_cast<int>(c.one.pick(0, 8))));
  const auto total = [&](double x) { return c.value(x) + (x - u) * (x - u) / (2 * step); };
  const double found = c.penalty.prox(c.j, u, step);
  if (!std::isfinite(total(found)))
    throw broken{fmt::format("prox gives {:.8g}, where the value is {}.", found, c.value(found))};
  const double rounding = 1e-13 * (std::abs(c.value(found)) + (found * found + u * u) / step);
  for (int k = -2; k < 30; ++k)
    for (const double side : {-1.0, 1.0})
      if (const double other = found + side * std::ldexp(c.options.radius, -k);
          total(other) < total(found) - rounding)
        throw broken{fmt::format(
            "prox gives x = {:.8g}, where value(j, x) + (x − u)²/(2 step) is {:.8g}, but at {:.8g} "
            "that is only {:.8g}.",
            found, total(found), other, total(other))};
}

void projects(const penalty_case& c) {
  const double u = c.pick_point("u");
  const double found = c.penalty.prox(c.j, u, 0);
  const double nearer = std::isfinite(c.value(u)) ? u : found + (u - found) / 1024;
  if (!std::isfinite(c.value(found)) ||
      (std::abs(found - u) > 1e-12 * (std::abs(u) + c.options.radius) && std::isfinite(c.value(nearer))))
    throw broken{fmt::format(
        "at a step of 0, prox gives {:.8g}, which is not the allowed value nearest to u.", found)};
}

}  // namespace

verification verify_penalty(const any_penalty& penalty, const verify_options& options) {
  if (penalty.dimension() > 0 && options.around.size() > 0 && options.around.size() != penalty.dimension())
    throw std::invalid_argument(
        fmt::format("the size of around must be {}, but is {}", penalty.dimension(), options.around.size()));
  const auto on = [&](void (*check)(const penalty_case&)) {
    return [&, check](trial& one) { check({penalty, options, one}); };
  };
  return check_laws(
      {{.name = "convexity", .statement = "the value is convex", .check = on(is_convex), .is_basic = true},
       {"proximal map", "prox minimises value(j, x) + (x − u)²/(2 step)", on(minimizes)},
       {"projection", "at a step of 0 it gives the nearest allowed value", on(projects)}},
      options);
}

}  // namespace symsplit
