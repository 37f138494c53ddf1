module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <map>
#include <span>
#include <utility>
#include <vector>
module symsplit.verify;
import :checker;

namespace symsplit {
namespace {

/// Rows whose gradients at 0 are small whole numbers, so that their sums are exact in any order.
struct whole_gradients {
  whole_gradients(std::size_t rows, std::size_t dimension, std::uint64_t seed)
      : values(allocate_matrix(rows, dimension)) {
    random_stream random(seed, 1);
    for (double& value : values.storage()) value = std::round(10 * random.normal());
  }

  /// A problem whose sweep shows these gradients a few at a time.
  least_squares<> in_pieces() const {
    auto targets = zeros(values.shape(0));
    targets.fill(-1);
    return {values, targets, {.l2 = 0, .intercept = intercept_kind::none}};
  }

  /// A problem whose sweep shows them all at once.
  auto at_once() const {
    return row_problem(values.shape(0), values.shape(1), [this](std::size_t i, const vector<>&, vector<>& g) {
      std::copy_n(&values(i, 0), g.size(), g.data());
    });
  }

  matrix<> values;
};

struct ordering_case {
  const any_ordering& ordering;
  const verify_options& options;
  trial& one;

  batch_list pick_sizes() const {
    const std::size_t rows =
        one.note("rows", options.rows > 0 ? options.rows : one.pick(1, one.pick(1, 400)));
    const std::size_t n = std::array{std::size_t{1}, one.pick(1, rows), rows}.at(one.pick(0, 2));
    return {rows, one.note("batch size", n)};
  }

  period_key pick_key() const {
    return {one.note("seed", one.pick_seed()), one.note("stream", one.pick(0, 9)),
            one.note("period", one.pick(0, 9))};
  }

  whole_gradients gradients_for(const batch_list& batches, std::uint64_t seed) const {
    return {batches.rows(), options.dimension > 0 ? options.dimension : 3, seed};
  }

  /// An ordering that learns reaches period k of the key through k sweeps.
  void draw(any_ordering& drawer, batch_list& batches, period_key key) const {
    const std::size_t sweeps = drawer.learns() ? std::exchange(key.period, 0) : 0;
    draw_period(drawer, batches, key);
    for (std::size_t k = 0; k < sweeps; ++k) {
      const whole_gradients g = gradients_for(batches, key.seed + k);
      learn_order(drawer, batches, g.at_once(), zeros(g.values.shape(1)));
    }
  }

  batch_list drawn(batch_list batches, period_key key) const {
    any_ordering fresh = ordering;
    draw(fresh, batches, key);
    return batches;
  }

  batch_list pick_period() const {
    const batch_list sizes = pick_sizes();
    return drawn(sizes, pick_key());
  }

  bool draws_every_step() const { return ordering.period().draws == renewal::every_step; }
};

std::size_t count_distinct(const batch_list& batches, std::size_t first, std::size_t last, const char* span) {
  std::vector<bool> seen(batches.rows());
  for (std::size_t k = first; k < last; ++k)
    for (const std::size_t i : batches[k]) {
      if (i >= seen.size())
        throw broken{fmt::format("batch {} has row {}, but the rows are 0 to {}.", k, i, seen.size() - 1)};
      if (seen[i]) throw broken{fmt::format("batch {} has row {}, which {} has had already.", k, i, span)};
      seen[i] = true;
    }
  return static_cast<std::size_t>(std::ranges::count(seen, true));
}

/// `symmetric<rm>` fails this law: it has periods, but draws with replacement.
void covers(const ordering_case& c) {
  const batch_list batches = c.pick_period();
  const std::size_t per_epoch = batches.batches_per_epoch();
  if (batches.size() == 0 || batches.size() != per_epoch * c.ordering.period().epochs)
    throw broken{fmt::format("draw gives {} batches, but period() says {} epochs, of {} batches each.",
                             batches.size(), c.ordering.period().epochs, per_epoch)};
  const bool each_step = c.draws_every_step();
  const std::size_t length = each_step ? 1 : per_epoch;
  const std::size_t wanted = each_step ? batches.batch_size() : batches.rows();
  const char* const span = each_step ? "that batch" : "that epoch";
  for (std::size_t first = 0; first < batches.size(); first += length)
    if (const std::size_t count = count_distinct(batches, first, first + length, span); count != wanted)
      throw broken{fmt::format("from batch {}, {} has {} rows, not {}.", first, span, count, wanted)};
}

bool are_same(const batch_list& a, const batch_list& b) {
  for (std::size_t k = 0; k < std::min(a.size(), b.size()); ++k)
    if (!std::ranges::equal(a[k], b[k]) || a.step_factor(k) != b.step_factor(k)) return false;
  return a.size() == b.size();
}

void is_pure(const ordering_case& c) {
  batch_list reused = c.pick_sizes();
  const period_key key = c.pick_key();
  const batch_list fresh = c.drawn(reused, key);
  any_ordering used = c.ordering;
  for (std::size_t k = c.one.note("draws before", c.one.pick(0, 3)); k > 0; --k)
    c.draw(used, reused, {.seed = key.seed + k, .period = key.period});
  c.draw(used, reused, key);
  if (!are_same(fresh, reused))
    throw broken{
        "the same seed gave other batches the second time, so a run could not be repeated or resumed. Take "
        "all chance from the random_source, and keep nothing from one draw or sweep to the next."};
}

void learns_in_pieces(const ordering_case& c) {
  if (!c.ordering.learns()) throw inapplicable{"it is not a LearningOrdering"};
  batch_list whole = c.pick_period();
  batch_list pieced = whole;
  const whole_gradients g = c.gradients_for(whole, c.one.note("gradients' seed", c.one.pick_seed()));
  learn_order(any_ordering(c.ordering), whole, g.at_once(), zeros(g.values.shape(1)));
  learn_order(any_ordering(c.ordering), pieced, g.in_pieces(), zeros(g.values.shape(1)));
  if (!are_same(whole, pieced))
    throw broken{
        "the same gradients gave another order when they came a piece at a time, as a linear problem's do. "
        "Each call of learn has only the places from first() up to last()."};
}

/// A χ² test on the first epoch. A uniform ordering fails it at most once in 10⁹ runs.
void is_uniform(const ordering_case& c) {
  if (c.options.rows > 0) throw inapplicable{"the ordering is made for one number of rows"};
  const std::size_t rows = c.one.note("rows", std::size_t{c.draws_every_step() ? 3U : 4U});
  const double outcomes = c.draws_every_step() ? 27 : 24;  // 3³ or 4!
  constexpr double each = 200;
  const auto seed = c.one.note("first seed", c.one.pick_seed());
  std::map<std::size_t, double> counts;
  for (std::size_t k = 0; static_cast<double>(k) < outcomes * each; ++k) {
    const batch_list batches = c.drawn({rows, 1}, {.seed = seed + k});
    std::size_t outcome = 0;
    for (std::size_t place = 0; place < rows; ++place) outcome = rows * outcome + batches[place][0];
    ++counts[outcome];
  }
  if (counts.size() == 1 && c.ordering.period().draws == renewal::never)
    throw inapplicable{"the order is fixed"};
  double chi_square = (outcomes - static_cast<double>(counts.size())) * each;
  for (const auto& [outcome, count] : counts) chi_square += (count - each) * (count - each) / each;
  if (chi_square > outcomes + 2 * std::sqrt(outcomes * 21) + 2 * 21)  // Laurent and Massart's bound, at e⁻²¹.
    throw broken{fmt::format(
        "the orders are not equally likely: {} of the {} came up, with χ² = {:.0f} where about {} "
        "is expected. random_source::shuffle is uniform.",
        counts.size(), outcomes, chi_square, outcomes - 1)};
}

void is_a_palindrome(const ordering_case& c) {
  if (!c.ordering.traits().time_symmetric) throw inapplicable{"traits.time_symmetric is not claimed"};
  const batch_list batches = c.pick_period();
  for (std::size_t k = 0, back = batches.size() - 1; k < back; ++k, --back)
    if (!std::ranges::is_permutation(batches[k], batches[back]) ||
        batches.step_factor(k) != batches.step_factor(back))
      throw broken{fmt::format(
          "batch {} is {} with the step factor {:.6g}, but its mirror image, batch {}, is {} with "
          "{:.6g}. Reverse the batches, not the rows, as batch_list::mirror does.",
          k, shown(batches[k]), batches.step_factor(k), back, shown(batches[back]),
          batches.step_factor(back))};
}

void cancels_its_cubes(const ordering_case& c) {
  if (!c.ordering.traits().cubes_cancel) throw inapplicable{"traits.cubes_cancel is not claimed"};
  const batch_list batches = c.pick_period();
  double sum = 0;
  double size = 0;
  for (std::size_t s = 0; s < batches.stages(); ++s) {
    sum += std::pow(batches.stage(s).step_factor, 3);
    size += std::pow(std::abs(batches.stage(s).step_factor), 3);
  }
  if (std::abs(sum) > 1e-12 * size)
    throw broken{fmt::format("the cubes of the step factors sum to {:.6g}, not 0.", sum)};
}

}  // namespace

verification verify_any_ordering(const any_ordering& ordering, const verify_options& options) {
  const auto on = [&](void (*check)(const ordering_case&)) {
    return [&, check](trial& one) { check({ordering, options, one}); };
  };
  const bool each_step = ordering.period().draws == renewal::every_step;
  return check_laws(
      {{.name = "coverage",
        .statement = each_step ? "each batch is full, with distinct rows" : "each epoch has each row once",
        .check = on(covers),
        .is_basic = true},
       {"purity", "the batches depend only on the seed, the stream and the period, and any gradients shown",
        on(is_pure)},
       {.name = "uniformity",
        .statement = "in batches of one, all orders are equally likely",
        .check = on(is_uniform),
        .is_costly = true},
       {"symmetry", "a period reads the same backwards", on(is_a_palindrome)},
       {"cubes", "the cubes of the step factors sum to zero", on(cancels_its_cubes)},
       {"learning", "the learnt order does not depend on how a sweep is cut into pieces",
        on(learns_in_pieces)}},
      options);
}

}  // namespace symsplit
