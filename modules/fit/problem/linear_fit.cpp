module;
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <numeric>
#include <optional>
#include <span>
#include <utility>
#include <vector>
module symsplit;
import :fit_problem;
import :held_problem;
import :linear_fit;
import :local_hessian;
import :problem_shape;
import :row_curvatures;
import :trimmed_loss;

namespace symsplit {
namespace {

/// ∇F(x), with its sums in long double. Newton's method on it is iterative refinement.
template <class T>
vector<> precise_gradient(const linear_problem<T>& problem, const vector<>& x) {
  const coefficient_layout layout = problem.layout();
  constexpr std::size_t line = margin_block<double>::capacity;
  std::vector<long double> sums(x.size());
  std::vector<double> r(layout.outputs * line);
  std::array<double, line> label{};
  for (std::size_t i = 0; i < problem.size(); ++i) {
    if (problem.weight(i) == 0) continue;
    const auto for_each_entry = [&](std::size_t k, const auto& visit) {
      problem.features().for_each_in_row(
          i, [&](std::size_t j, long double y) { visit(k * layout.width() + j, y); });
      if (layout.has_intercept()) visit(k * layout.width() + layout.columns, 1.0L);
    };
    std::ranges::fill(r, 0);
    for (std::size_t k = 0; k < layout.outputs; ++k) {
      long double m = 0;
      for_each_entry(k, [&](std::size_t j, long double y) { m += x.flat(j) * y; });
      r[k * line] = static_cast<double>(m);
    }
    label[0] = problem.labels()[i];
    problem.loss().slopes(margin_block<double>{r, label.data(), 1, layout.outputs});
    for (std::size_t k = 0; k < layout.outputs; ++k)
      for_each_entry(k, [&, slope = problem.weight(i) * r[k * line]](std::size_t j, long double y) {
        sums[j] += slope * y;
      });
  }
  auto g = x;
  for (std::size_t j = 0; j < x.size(); ++j)
    g(j) = static_cast<double>(sums[j] / problem.size() +
                               (j % layout.width() < layout.penalized() ? problem.l2() * x(j) : 0));
  return g;
}

/// A loss with its guide for a curvature.
struct guiding_loss {
  any_loss whole;

  double value(double m, double z) const { return whole.value({&m, 1}, z); }
  void slopes(const auto& block) const { whole.slopes(block); }
  double curvature(double m, double z) const { return whole.guide_curvature(m, z); }
};

template <class T>
class linear_fit_problem final : public held_problem<linear_problem<T>> {
 public:
  explicit linear_fit_problem(const linear_problem<T>& problem)
      : held_problem<linear_problem<T>>(problem, shape_of(problem)),
        whole_(problem),
        constant_(best_constant(problem)) {
    // F holds their squares, and the tests of convergence ε² times that.
    double greatest = 0;
    for (const double z : problem.labels()) greatest = std::max(greatest, std::abs(z));
    if (greatest > 1e120 || (greatest > 0 && greatest < 1e-120))
      reject("the greatest label", greatest, "from 1e-120 to 1e120 in size (rescale the labels)");
    if (!std::isnan(problem.loss().guide_curvature(0, 0)))
      guiding_ = problem.with_loss(guiding_loss{problem.loss()});
  }

  double epsilon() const override { return std::numeric_limits<T>::epsilon(); }
  vector<> rounded(const vector<>& x) const override { return precision_cast<double>(precision_cast<T>(x)); }

  /// A penalty can see a shift of the classes' coefficients, but not that of a free intercept.
  vector<> normalized(vector<> x) const override {
    vector<T> own = in_precision<T>(std::move(x));
    const coefficient_layout layout = whole_.layout();
    if (!this->penalty) {
      whole_.normalize(own);
    } else if (layout.intercept == intercept_kind::free) {
      vector<T> shifted = own;
      whole_.normalize(shifted);
      for (std::size_t b = layout.columns; b < own.size(); b += layout.width()) own(b) = shifted(b);
    }
    return in_precision<double>(std::move(own));
  }

  double neglect(double total) override {
    const bool trims = whole_.loss().classifies() && constant_.weight > 0;
    threshold_ = trims ? total / (constant_.weight * static_cast<double>(whole_.outputs())) : 0;
    if (trims && !trimmed_) trimmed_ = whole_.with_loss(loss_without_tails());
    return trims ? total : 0;
  }

  double precise_epsilon() const override {
    return static_cast<double>(std::numeric_limits<long double>::epsilon());
  }

  vector<> trimmed_gradient(const vector<>& x, bool precise) override {
    if (!precise && threshold_ == 0) return this->gradient(x);
    this->count(whole_.size());
    if (precise) return precise_gradient(trimmed(), this->rounded(x));
    return precision_cast<double>(full_gradient(trimmed(), precision_cast<T>(x)));
  }

  linear_map hessian_product(const vector<>& x) const override {
    this->count(whole_.size());  // For the curvatures.
    return [product = trimmed().hessian_product(in_precision<T>(x))](const vector<>& u) {
      return in_precision<double>(product(in_precision<T>(u)));
    };
  }

  local_hessian hessian(batch rows, const vector<>& x, hessian_use use) const override {
    this->count(rows.size());
    return centred_hessian(guiding_ && use != hessian_use::confirming ? *guiding_ : trimmed(), rows,
                           in_precision<T>(x), use);
  }

  vector<> default_start() const override {
    const coefficient_layout layout = whole_.layout();
    auto x = zeros(layout.size());
    for (std::size_t k = 0; k < layout.outputs && layout.intercept == intercept_kind::free; ++k)
      x(k * layout.width() + layout.columns) = constant_.margins[k];
    return this->normalized(x);
  }

  /// F is convex, so a start that is worse than the default has nothing to offer; and its rows may be so far
  /// out that they have no curvature left.
  vector<> usable_start(const vector<>& x) override {
    const vector<> fallback = default_start();
    if (distance(x, fallback) == 0) return x;
    return this->better_of(x, fallback);
  }

  vector<> minimizer_in_span(double tolerance, std::uint64_t seed) const override {
    this->count(2 * whole_.size());
    return symsplit::minimizer_in_span(whole_, tolerance, seed);
  }

  double gap_bound(const vector<>& x, const vector<>& g, double objective,
                   std::uint64_t seed) const override {
    return convexity_bound(whole_, constant_, x, g, objective, seed);
  }

  vector<> projected(vector<> s) const override {
    if (whole_.outputs() > 1) return this->normalized(std::move(s));
    return s;
  }

  double baseline() const override { return constant_.objective; }

  /// That of the constant margins. Any more comes from terms of the margins that cancel.
  double granularity(const local_hessian& h, const vector<>&) const override {
    return constant_.weight * h.loss_curvature * std::pow(h.epsilon * constant_.margins[0], 2);
  }

  step_effect effect_of(const vector<>& x, const vector<>& s) const override {
    if (!std::isfinite(norm(s))) return {.keeps_curvature = false};
    auto moved = x;
    add_scaled(moved, 1, s);
    step_effect effect;
    this->count(2 * whole_.size());
    constexpr std::size_t piece = 1 << 16;
    for (std::size_t first = 0; first < whole_.size(); first += piece) {
      auto rows = first_rows(std::min(piece, whole_.size() - first));
      for (std::size_t& i : rows) i += first;
      compare(rows, row_curvatures(whole_, rows, precision_cast<T>(x)).factors(),
              row_curvatures(whole_, rows, precision_cast<T>(moved)).factors(), effect);
    }
    return effect;
  }

  bool may_be_separable() const override {
    return whole_.l2() == 0 && whole_.loss().classifies() && !this->penalty;
  }

  std::vector<std::size_t> separating_columns() const override {
    if (!may_be_separable()) return {};
    return symsplit::separating_columns(whole_);
  }

 private:
  double compute_objective(const vector<>& x) const override { return whole_.objective(in_precision<T>(x)); }

  const linear_problem<T>& trimmed() const { return trimmed_ ? *trimmed_ : whole_; }

  any_loss loss_without_tails() const {
    if (whole_.outputs() > 1) return trimmed_class_loss{whole_.loss(), &threshold_};
    return trimmed_loss{whole_.loss(), &threshold_};
  }

  /// In its tail, a term of the loss is as large as its curvature.
  void compare(batch rows, std::span<const double> before, std::span<const double> after,
               step_effect& effect) const {
    for (std::size_t j = 0; j < before.size(); ++j) {
      const double weight = whole_.weight(rows[j / whole_.outputs()]);
      const double unit = whole_.outputs() == 1 ? weight : std::sqrt(weight);
      if (before[j] < unit * threshold_)
        effect.neglected += before[j] / unit * weight / static_cast<double>(whole_.size());
      else if (after[j] < before[j] / 2)
        effect.keeps_curvature = false;
    }
  }

  const linear_problem<T>& whole_;
  double threshold_ = 0;
  std::optional<linear_problem<T>> trimmed_, guiding_;
  constant_model constant_;
};

}  // namespace

fit_result<> run_fit(const linear_problem<float>& problem, const fit_options<>& options,
                     const fit_observer& observer) {
  linear_fit_problem held(problem);
  return run_fit(held, options, observer);
}

fit_result<> run_fit(const linear_problem<double>& problem, const fit_options<>& options,
                     const fit_observer& observer) {
  linear_fit_problem held(problem);
  return run_fit(held, options, observer);
}

}  // namespace symsplit
