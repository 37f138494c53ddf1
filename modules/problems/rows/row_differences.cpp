module;
#include <algorithm>
#include <array>
#include <cfloat>
#include <cmath>
#include <cstddef>
#include <functional>
#include <numbers>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "kernels/threads.hpp"
module symsplit;
import :matrices;

namespace symsplit {
namespace {

constexpr double step_factor = 16;  // Between trials.
// A trial with a greater misfit is noise, or its step spans a feature such as a narrow peak.
constexpr double greatest_fair_misfit = 1e-2;
/// The third point is this many steps from x. The ratio is irrational so that the point's rounding differs
/// from the others'.
constexpr double third_reach = std::numbers::phi;

}  // namespace

double valued_rows::epsilon() const { return is_float ? FLT_EPSILON : DBL_EPSILON; }

/// The best step is ∛ε times the coordinate's scale. There a central difference errs by about ε^(2/3).
double valued_rows::precision() const { return std::cbrt(epsilon() * epsilon()); }

struct row_differences::trial {
  double step = 0;
  std::vector<double> slopes, errors;
  double size = 0;           ///< The norm of the one-sided quotients; 0 if no value changed.
  double misfit = HUGE_VAL;  ///< The norm of the errors, over `size`.

  bool is_fair() const { return misfit < greatest_fair_misfit; }

  /// Whether a longer step gives the same slopes, within this one's error.
  bool agrees_with(const trial& longer) const {
    constexpr double leeway = 10;  // The error is only an estimate.
    double square = 0;
    for (std::size_t k = 0; k < slopes.size(); ++k) square += std::pow(longer.slopes[k] - slopes[k], 2);
    return std::sqrt(square) <= leeway * misfit * size;
  }
};

row_differences::row_differences(const valued_rows& source, const vector<>& x)
    : source_(source), epsilon_(source.epsilon()), precision_(source.precision()), x_(x), steps_(x.size()) {
  for (std::size_t j = 0; j < x.size(); ++j)
    steps_[j] = std::cbrt(epsilon_) * (x(j) == 0 ? 1 : std::abs(x(j)));
}

void row_differences::find(batch rows, std::span<double> values, std::span<double> slopes,
                           std::span<double> errors) {
  source_.values(rows, x_, values);
  rows_ = rows;
  values_ = values;
  if (!std::ranges::all_of(values, [](double value) { return std::isfinite(value); })) {
    for (const std::span<double> out : {slopes, errors}) std::ranges::fill(out, NAN);
    return;
  }
  for (std::size_t j = 0; j < x_.size(); ++j) {
    const trial best = best_trial(j);
    if (best.is_fair()) steps_[j] = best.step;
    std::ranges::copy(best.slopes, &slopes[j * rows.size()]);
    if (!errors.empty()) std::ranges::copy(best.errors, &errors[j * rows.size()]);
  }
}

row_differences::trial row_differences::best_trial(std::size_t j) {
  const auto refined = [&](trial best) {
    if (best.size != 0 && best.misfit > good_misfit() && !shorten(j, best)) lengthen(j, best);
    return best;
  };
  trial first = refined(try_step(j, steps_[j]));
  if (first.size != 0) return first;
  // No value changed. These rows may ignore xⱼ, or xⱼ may be far below its natural scale, so try a long step.
  constexpr double long_step = 0.1;
  trial second = refined(try_step(j, long_step * std::max(std::abs(x_(j)), 1.0)));
  return second.is_fair() ? second : first;
}

/// Returns whether a shorter step was better.
bool row_differences::shorten(std::size_t j, trial& best) {
  constexpr double least_ulps = 4, least_step = 1e-30;  // The second allows for units down to 1e-25.
  const double first = best.step;
  const double shortest = std::max(least_ulps * epsilon_ * std::abs(x_(j)), least_step);
  double step = first;
  while (best.misfit > good_misfit() && step / step_factor >= shortest) {
    trial made = try_step(j, step /= step_factor);
    if (!std::isfinite(best.size)) best = made;
    if (made.is_fair() && made.misfit <= best.misfit)
      best = std::move(made);
    else if (made.size == 0 || best.is_fair())
      break;
  }
  return best.step != first;
}

void row_differences::lengthen(std::size_t j, trial& best) {
  constexpr int most_tries = 8;  // Enough to grow a change from the values' last digit to their first.
  double step = best.step;
  for (int k = 0; k < most_tries && best.misfit > good_misfit(); ++k) {
    trial made = try_step(j, step *= step_factor);
    if (!best.agrees_with(made)) return;
    if (made.is_fair() && made.misfit < best.misfit)
      best = std::move(made);
    else if (best.is_fair())
      return;
  }
}

/// Tries a central difference. Beside a bound, or the edge of the rows' domain, it puts all three points on
/// one side instead.
row_differences::trial row_differences::try_step(std::size_t j, double step) {
  const double above = source_.upper.size() == 0 ? HUGE_VAL : source_.upper(j) - x_(j);
  const double below = source_.lower.size() == 0 ? HUGE_VAL : x_(j) - source_.lower(j);
  if (std::min(above, below) >= third_reach * step)
    if (trial made = try_moves(j, step, -1, third_reach); std::isfinite(made.size)) return made;
  const auto one_sided = [&](double sign, double room) {
    constexpr double reach = third_reach * third_reach;
    return try_moves(j, sign * std::min(step, room / reach), third_reach, reach);
  };
  const double sign = above >= below ? 1 : -1;
  trial made = one_sided(sign, std::max(above, below));
  if (std::isfinite(made.size) || !(std::min(above, below) > 0)) return made;
  return one_sided(-sign, std::min(above, below));
}

/// Evaluates the rows with xⱼ moved by a, b and c, which are the step times 1, `second` and `third`. The
/// slope is that of the parabola through the values at 0, a and b. Its error estimate is the change in slope
/// when the cubic through c is used instead.
row_differences::trial row_differences::try_moves(std::size_t j, double step, double second, double third) {
  const auto moved = [&](double steps) {
    const double to = x_(j) + steps * step;
    return rounded(source_.lower.size() == 0 ? to : std::clamp(to, source_.lower(j), source_.upper(j)));
  };
  const auto [a, b, c] = std::array{moved(1) - x_(j), moved(second) - x_(j), moved(third) - x_(j)};
  const std::size_t n = rows_.size();
  if (a == 0 || a == b || b == c || a == c)  // There is no room to move.
    return {std::abs(step), std::vector<double>(n), std::vector<double>(n)};

  const std::vector<double> qa = quotients(j, moved(1), 1);
  trial made{std::abs(step), quotients(j, moved(second), 1), std::vector<double>(n)};
  const double square = (squared_norm(qa) + squared_norm(made.slopes)) / 2;
  std::vector<double> bends(n);
  for (std::size_t k = 0; k < n; ++k) {
    bends[k] = a / (b - a) * (made.slopes[k] - qa[k]);
    made.slopes[k] = qa[k] - bends[k];
  }

  // If there are many rows and they are nearly linear, every eighth row is enough to estimate the error.
  constexpr std::size_t many_rows = 128, sparse_stride = 8;
  const std::size_t stride =
      n >= many_rows && squared_norm(bends) <= good_misfit() * square ? sparse_stride : 1;
  const std::vector<double> qc = quotients(j, moved(third), stride);
  const double weight = std::sqrt(stride) * b / (c - b);
  for (std::size_t k = 0; k < n; k += stride)
    made.errors[k] = weight * (a / (c - a) * (qc[k / stride] - qa[k]) - bends[k]);
  made.size = std::isfinite(squared_norm(qc)) ? std::sqrt(square) : HUGE_VAL;
  if (made.size > 0 && std::isfinite(made.size))
    made.misfit = std::sqrt(squared_norm(made.errors)) / made.size;
  return made;
}

std::vector<double> row_differences::quotients(std::size_t j, double to, std::size_t stride) {
  std::vector<std::size_t> some;
  for (std::size_t k = 0; k < rows_.size() && stride > 1; k += stride) some.push_back(rows_[k]);
  std::vector<double> q(divide_up(rows_.size(), stride));
  const double from = std::exchange(x_(j), to);
  source_.values(stride > 1 ? some : rows_, x_, q);
  x_(j) = from;
  const double reciprocal = 1 / (to - from);
  for (std::size_t k = 0; k < q.size(); ++k) q[k] = (q[k] - values_[k * stride]) * reciprocal;
  return q;
}

double row_differences::good_misfit() const {
  constexpr double leeway = 30;  // A search for the last digit would cost more than the difference itself.
  return leeway * precision_;
}

double row_differences::rounded(double value) const {
  return source_.is_float ? static_cast<float>(value) : value;
}

valued_rows::sums valued_rows::sum_gradients(batch rows, const vector<>& x) const {
  sums made{zeros(x.size()), zeros(x.size())};
  row_differences differences(*this, x);
  std::vector<double> factors, slopes, errors;
  for (std::size_t first = 0; first < rows.size(); first += rows_in_block) {
    const std::size_t n = std::min(rows_in_block, rows.size() - first);
    factors.resize(n);
    slopes.resize(n * x.size());
    errors.resize(n * x.size());
    differences.find(rows.subspan(first, n), factors, slopes, errors);
    if (!are_residuals) std::ranges::fill(factors, 1);
    for (std::size_t j = 0; j < x.size(); ++j) {
      made.gradient(j) += dot_of(factors, std::span(slopes).subspan(j * n));
      made.error(j) += dot_of(factors, std::span(errors).subspan(j * n));
    }
  }
  return made;
}

double mean_of_terms(std::size_t size, const std::function<double(std::size_t, std::size_t)>& sum) {
  constexpr std::size_t piece = 2048;  // Enough to outweigh handing it to a thread.
  std::vector<double> sums(divide_up(size, piece));
  kernels::for_each_piece(
      size, piece, [&](std::size_t first, std::size_t last) { sums[first / piece] = sum(first, last); });
  return std::accumulate(sums.begin(), sums.end(), 0.0) / static_cast<double>(size);
}

}  // namespace symsplit
