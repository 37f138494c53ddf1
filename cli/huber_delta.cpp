// Huber's δ is in the label's units, so it must suit the size of the residuals.
module;
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cfloat>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>
#include <numeric>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

/// The absolute residuals of the rows of all the processes. Every process must make the same calls.
class residual_sizes {
 public:
  residual_sizes(const command_group& ranks, const linear_problem<>& shard, const vector<>& x)
      : ranks_(ranks), weights_(shard.size()) {
    std::vector<std::size_t> rows(shard.size());
    std::iota(rows.begin(), rows.end(), 0);
    sizes_ = shard.margins(rows, x);
    for (const std::size_t i : rows) {
      sizes_[i] = std::abs(sizes_[i] - shard.labels()[i]);
      weights_[i] = shard.weight(i);
    }
    total_ = weight_within(HUGE_VAL);
  }

  double share_within(double size) const { return weight_within(size) / total_; }

  /// Huber's 1.345 σ, which keeps 95 % of the efficiency of least squares on normal noise. σ is estimated
  /// from the median size, which outliers do not move.
  double suitable_delta() const {
    constexpr double tuning = 1.345, normal_median = 0.6744897501960817;
    const double lower = least_size([](double share) { return share >= 0.5; });
    const double upper = least_size([](double share) { return share > 0.5; });
    return tuning * std::midpoint(lower, upper) / normal_median;
  }

  double greatest() const {
    return least_size([](double share) { return share >= 1; });
  }

 private:
  double weight_within(double size) const {
    double weight = 0;
    for (std::size_t i = 0; i < sizes_.size(); ++i) weight += sizes_[i] <= size ? weights_[i] : 0;
    ranks_.sum({&weight, 1});
    return weight;
  }

  /// The least size for which `is_enough` accepts the share of residuals within it. Positive doubles sort
  /// like their bit patterns, so this bisects on the top 32 bits. That gives six digits.
  double least_size(const auto& is_enough) const {
    const auto size_of = [](std::uint64_t bits) { return std::bit_cast<double>(bits << 32); };
    std::uint64_t low = 0;
    for (std::uint64_t high = std::bit_cast<std::uint64_t>(HUGE_VAL) >> 32; low < high;) {
      if (const std::uint64_t middle = std::midpoint(low, high); is_enough(share_within(size_of(middle))))
        high = middle;
      else
        low = middle + 1;
    }
    return size_of(low);
  }

  const command_group& ranks_;
  std::vector<double> sizes_, weights_;
  double total_ = 0;
};

/// δ is rounded so that the user can type it, and so that a checkpoint resumes on any number of ranks.
double to_four_digits(double value) { return to_number(fmt::format("{:.3e}", value), "--huber-delta"); }

/// One fit. `at` is log δ. `gap` is log(δ′/δ), where δ′ is the value that suits the fit's residuals.
struct trial {
  double at, gap;
};

/// The log δ at which the gap is zero, by the Illinois form of false position. The gaps of a and b must have
/// opposite signs.
double root_between(trial a, trial b, const auto& attempt) {
  constexpr int most_trials = 50;  // It usually takes four.
  constexpr double settled = 1e-5;
  for (int k = 0; k < most_trials && std::min(std::abs(b.gap), std::abs(b.at - a.at)) > settled; ++k) {
    const trial next = attempt(b.at - b.gap * (b.at - a.at) / (b.gap - a.gap));
    a = next.gap * b.gap < 0 ? b : trial{a.at, a.gap / 2};
    b = next;
  }
  return b.at;
}

}  // namespace

/// Finds a δ that suits the residuals of its own fit. Simply refitting with each suggested δ can cycle,
/// because at a small δ the regularisation dominates the loss. So the search starts at the labels' own scale,
/// steps until it has bracketed the answer, and then narrows the bracket.
double automatic_huber_delta(const arguments& given, const dataset& data) {
  const linear_problem<> shard = make_problem(given, data);
  fit_options<> options{.seed = given.seed, .start = zeros(shard.dimension()), .penalty = penalty_of(given)};
  const auto suitable = [&] { return residual_sizes(given.ranks, shard, options.start).suitable_delta(); };
  const auto attempt = [&](double at) {
    options.start = given.ranks.fit(shard.with_loss(huber_loss(std::exp(at))), options).x;
    return trial{at, std::log(std::max(suitable(), DBL_MIN)) - at};
  };
  const residual_sizes labels(given.ranks, shard, options.start);
  const double median = labels.suitable_delta();
  const double first = std::isnormal(median) ? median : labels.greatest();  // Most labels may be zero.
  if (!std::isnormal(first)) return 1;                                      // All are zero, so any δ will do.

  trial last = attempt(std::log(first));
  // δ stops falling at these fractions of the labels' scale and of the first fit's residuals. Below either,
  // the rows count as fitted exactly.
  constexpr double of_labels = 1e-11, of_residuals = 1e-6;
  const double least = last.at + std::max(std::log(of_labels), last.gap + std::log(of_residuals));
  while (last.at > least || last.gap > 0) {
    const double move = std::copysign(std::max(std::abs(last.gap), std::numbers::ln2), last.gap);
    const trial next = attempt(std::max(last.at + move, least));
    if (next.gap * last.gap <= 0) return to_four_digits(std::exp(root_between(last, next, attempt)));
    last = next;
  }
  notice(
      "warning: half of the rows can be fitted exactly, so --huber-delta auto is tiny and the fit ignores "
      "how far off the others are");
  return to_four_digits(std::exp(least));
}

std::string huber_warning(const arguments& given, const linear_problem<>& shard, double delta,
                          const vector<>& x) {
  constexpr double few = 0.25;  // Of the rows. A suitable δ has about 0.8 of them within it.
  constexpr double far = 40;    // As a ratio of δ and a residual. A suitable δ is twice their median.
  const residual_sizes residuals(given.ranks, shard, x);
  const double share = residuals.share_within(delta);
  if (share < few)
    return fmt::format(
        "--huber-delta {} is too small for these labels: only {:.0f} % of the residuals are within it{}; "
        "give --huber-delta auto",
        delta, 100 * share,
        shard.l2() > 0 || given.l1 > 0 ? ", so the regularisation may have flattened the model" : "");
  if (residuals.share_within(delta / far) > 0.5)
    return fmt::format(
        "--huber-delta {} is far above most residuals, so only the grossest outliers are resisted; give "
        "--huber-delta auto",
        delta);
  // If most labels are zero, a flat model fits those exactly, and treats all the others as outliers.
  if (const double outlying = 1 - residuals.share_within(far * delta); outlying > few)
    return fmt::format(
        "{:.0f} % of the residuals are over {} times --huber-delta {}, so those rows count as outliers; if "
        "they are not, give --huber-delta auto",
        100 * outlying, far, delta);
  return "";
}

}  // namespace cli
