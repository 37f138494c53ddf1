module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <span>
#include <tuple>
#include <vector>
module symsplit.verify;
import :checker;
import :derivative;

namespace symsplit {
namespace {

constexpr double epsilon = std::numeric_limits<double>::epsilon();
constexpr std::size_t line = margin_block<double>::capacity;

std::span<const double> span_of(const vector<>& m) { return {m.data(), m.size()}; }

/// The margins and the label of one row, and a direction in which to move the margins.
struct loss_case {
  const any_loss& loss;
  double radius;
  std::size_t classes;
  trial& one;
  std::size_t outputs = loss.outputs(classes > 0 ? classes : one.pick(2, 4));
  vector<> m = pick_margins();
  double z = one.note("z", pick_label());
  vector<> u = outputs == 1 ? vector<>{1} : one.pick_vector(outputs);

  vector<> pick_margins() const {
    vector<> margins = outputs == 1 && one.pick(0, 1) == 0 ? vector<>{one.pick_within(4 * radius)}
                                                           : one.pick_vector(outputs, 4 * radius);
    one.note("m", shown(margins));
    return margins;
  }

  double pick_label() const {
    if (loss.classifies()) return static_cast<double>(one.pick(0, std::max<std::size_t>(outputs, 2) - 1));
    const double least = loss.traits().least_label;
    const double label = one.pick_within(4 * radius);
    return std::min(label < least ? std::max(least, 0.0) + std::abs(label) : label,
                    loss.traits().greatest_label);
  }

  vector<> moved(double t) const {
    vector<> at = m;
    add_scaled(at, t, u);
    return at;
  }

  double value(const vector<>& at) const { return loss.value(span_of(at), z); }

  /// The row's slopes, computed in a block among other rows. The row is at `place`, in the last of `points`
  /// points.
  template <class T = double>
  vector<> slopes(const vector<>& at, std::size_t place = 0, std::size_t points = 1) const {
    std::vector<T> margins(points * outputs * line, static_cast<T>(at(0) / 2));
    std::array<T, line> labels{};
    labels.fill(static_cast<T>(place == 0 ? z : pick_label()));
    labels.at(place) = static_cast<T>(z);
    T* const own = &margins[(points - 1) * outputs * line + place];
    for (std::size_t k = 0; k < outputs; ++k) own[k * line] = static_cast<T>(at(k));
    loss.slopes(margin_block<T>{margins, labels.data(), place + 1, outputs});
    auto found = zeros(outputs);
    for (std::size_t k = 0; k < outputs; ++k) found(k) = own[k * line];
    return found;
  }

  /// uᵀ ∇²ℓ u
  double curvature() const {
    std::vector<double> c(outputs);
    loss.curvature(span_of(m), z, c);
    if (outputs == 1) return c[0];
    double squares = 0;
    double mixed = 0;
    for (std::size_t k = 0; k < outputs; ++k) {
      squares += c[k] * u(k) * u(k);
      mixed += c[k] * u(k);
    }
    return std::accumulate(c.begin(), c.end(), 0.0) * squares - mixed * mixed;
  }
};

void has_its_slope(const loss_case& c) {
  const vector<> slopes = c.slopes(c.m);
  const double size = std::abs(c.value(c.m)) + (norm(slopes) + std::abs(c.z) + 1) * (norm(c.m) + 1);
  const derivative found =
      differentiate([&](double t) { return c.value(c.moved(t)); }, 1e-3 * c.radius, 16 * epsilon * size);
  if (!found.allows(dot(slopes, c.u), 1e-8 * norm(slopes)))
    throw broken{fmt::format("the slope is {:.8g}, but differences of the value give {:.8g}.",
                             dot(slopes, c.u), found.value)};
}

void has_its_curvature(const loss_case& c) {
  const double claimed = c.curvature();
  const double size = norm(c.slopes(c.m)) + std::abs(c.z) + 1 + std::abs(claimed) * norm(c.m);
  const derivative found = differentiate([&](double t) { return dot(c.slopes(c.moved(t)), c.u); },
                                         1e-3 * c.radius, 16 * epsilon * size);
  if (!found.allows(claimed, 1e-8 * std::abs(claimed)))
    throw broken{fmt::format("the curvature is {:.8g}, but differences of the slope give {:.8g}.", claimed,
                             found.value)};
}

void is_convex(const loss_case& c) {
  const double curvature = c.curvature() / dot(c.u, c.u);
  if (!(curvature >= -1e-12))
    throw broken{
        fmt::format("the curvature is {:.6g}, so the loss is not convex. If such a label cannot occur, say "
                    "so in traits.least_label or greatest_label.",
                    curvature)};
  if (const double bound = c.loss.traits().greatest_curvature; curvature > bound * (1 + 1e-12))
    throw broken{
        fmt::format("the curvature is {:.6g}, above the greatest_curvature of {:.6g}.", curvature, bound)};
}

void treats_rows_alike(const loss_case& c) {
  const std::size_t place = c.one.note("place", c.one.pick(0, line - 1));
  const std::size_t points = c.one.note("points", c.one.pick(1, 3));
  const vector<> m = precision_cast<double>(precision_cast<float>(c.m));
  const vector<> alone = c.slopes(m);
  const double size = norm(alone) + std::abs(c.z) + 1;
  for (const auto& [found, type, tolerance] : {std::tuple(c.slopes(m, place, points), "double", 1e-12),
                                               std::tuple(c.slopes<float>(m, place, points), "float", 1e-4)})
    if (!(distance(found, alone) <= tolerance * size))
      throw broken{fmt::format("the row's slope is {} alone, but {} in a block of {}.", shown(alone),
                               shown(found), type)};
}

void sees_only_differences(const loss_case& c) {
  if (c.outputs == 1) throw inapplicable{"there is one margin"};
  vector<> shifted = c.m;
  for (double& margin : shifted.storage()) margin += c.radius;
  if (!(std::abs(c.value(shifted) - c.value(c.m)) <= 1e-10 * (std::abs(c.value(c.m)) + c.radius)))
    throw broken{fmt::format("adding {} to every margin takes the value from {:.8g} to {:.8g}.", c.radius,
                             c.value(c.m), c.value(shifted))};
}

void gives_probabilities(const loss_case& c) {
  if (!c.loss.has_probabilities()) throw inapplicable{"the loss gives none"};
  auto p = zeros(std::max<std::size_t>(c.outputs, 2));
  c.loss.probabilities(span_of(c.m), {p.data(), p.size()});
  if (std::ranges::min(span_of(p)) < 0 ||
      !(std::abs(std::accumulate(p.data(), p.data() + p.size(), 0.0) - 1) < 1e-12))
    throw broken{fmt::format("the probabilities are {}, but must sum to 1, with none negative.", shown(p))};
}

}  // namespace

verification verify_loss(const any_loss& loss, const verify_options& options) {
  const auto on = [&](void (*check)(const loss_case&)) {
    return [&, check](trial& one) { check({loss, options.radius, options.classes, one}); };
  };
  return check_laws(
      {{.name = "slope",
        .statement = "the slope is the value's derivative",
        .check = on(has_its_slope),
        .is_basic = true},
       {"shift", "only the margins' differences count", on(sees_only_differences)},
       {"curvature", "the curvature is the slope's derivative", on(has_its_curvature)},
       {"convexity", "the curvature is from 0 to greatest_curvature", on(is_convex)},
       {"blocks", "a row's slope is the same anywhere in a block, in float too", on(treats_rows_alike)},
       {"probabilities", "the probabilities sum to 1, with none negative", on(gives_probabilities)}},
      options);
}

}  // namespace symsplit
