/// A start for tall data: a few steps on ever larger samples, which take a fraction of a pass.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>
module symsplit:sampled_start;
import :convergence;
import :lbfgs;
import :levenberg_marquardt;
import :preconditioner;
import :stage;

namespace symsplit {

class sampled_start_stage final : public stage {
  static constexpr double growth = 16;  // From one sample to the next, and from the last to all the rows.

 public:
  using stage::stage;

  static double count_samples(const fit_context& fit) {
    constexpr double rows_per_coordinate = 40;  // Fewer would put a sample's minimiser far from the true one.
    // A convex F needs few steps, so the smallest samples would save it nothing.
    constexpr double least_rows = 320, least_convex_rows = 2000;
    const double least = std::max(fit.is_convex ? least_convex_rows : least_rows,
                                  rows_per_coordinate * static_cast<double>(fit.problem.dimension()));
    return std::max(0.0,
                    std::floor(std::log(static_cast<double>(fit.problem.size()) / least) / std::log(growth)));
  }

  bool can_be_stored() const override { return false; }

  outcome advance() override {
    constexpr int most_repeats = 60;  // The repeats cost a few dozen passes at most.
    const double samples_left = count_samples(fit_) - samples_done_;
    const bool has_residuals = suits_levenberg_marquardt(fit_);
    if (samples_left < 1) {
      if (has_residuals) return {next::descent};
      problem_.survey(problem_.normalized(x_));
      x_ = fit_.better_of(x_, fit_.first_point());  // The samples may have missed an outlier.
      return {next::descent};
    }
    const double size = std::ceil(static_cast<double>(problem_.size()) / std::pow(growth, samples_left));
    const auto rows = sample_rows(problem_.size(), static_cast<std::size_t>(size), fit_.options.seed,
                                  sample_for::start, static_cast<std::uint64_t>(samples_left) - 1);
    if (has_residuals) fit_residuals(rows);
    const bool stays = !has_residuals && fit_sample(rows) && repeats_ < most_repeats;
    repeats_ = stays ? repeats_ + 1 : 0;
    samples_done_ += stays ? 0 : 1;
    return {next::same_stage, true};
  }

 private:
  /// Moves x most of the way to the sample's minimiser. Returns whether to fit the same sample again.
  bool fit_sample(batch rows) {
    constexpr int most_steps = 12;  // Then a new preconditioner is worth its cost.
    const auto size = static_cast<double>(rows.size());
    vector<> g;
    vector<> point;
    const auto gradient = [&](const vector<>& at) -> const vector<>& {
      if (is_same_point(at, point)) return g;
      g = problem_.sum_gradients(rows, point = at);
      scale(g, 1 / size);
      return g;
    };
    if (!std::isfinite(norm(gradient(x_)))) return false;  // The last sample missed an outlier.

    const preconditioner m = fit_.precondition({.use = fit_.step_use(), .among = rows});
    lbfgs_steps steps(fit_, m, gradient);
    const sample_test test{m.hessian().dispersion * static_cast<double>(problem_.dimension()) / size,
                           steps.decrement()};
    if (repeats_ == 0 && test.starts_within_noise()) return false;
    for (int taken = 0; taken < most_steps && !test.is_met(steps.decrement()); ++taken)
      if (!steps.advance([](const vector<>&, move_slopes) { return true; })) break;
    return !fit_.is_convex && test.is_still_travelling(steps.decrement());
  }

  /// Levenberg-Marquardt's steps can be long, so x changes only if the sample is representative both before
  /// and after them.
  void fit_residuals(batch rows) {
    constexpr int most_steps = 200;  // They cost a dozen passes at most.
    if (!is_representative(rows, x_)) return;
    levenberg_marquardt_steps steps(fit_, rows);
    const gauss_newton& model = steps.model();
    const auto test = [&, first = model.decrement()] {
      return sample_test{model.squares() * static_cast<double>(x_.size()) / model.rows(), first};
    };
    if (test().starts_within_noise()) return;
    for (int taken = 0; taken < most_steps && !test().is_within_noise(model.decrement()); ++taken)
      if (!steps.advance()) break;
    if (is_representative(rows, model.x())) x_ = model.x();
  }

  /// Whether two parts of the sample agree on the norm of each column of J. They disagree if a few rows
  /// dominate a column, as with a narrow peak.
  bool is_representative(batch rows, const vector<>& x) const {
    constexpr std::size_t stride = 4;  // Half of the sample is enough to tell.
    constexpr double greatest_ratio = 2;
    const auto part = [&](std::size_t first) {
      std::vector<std::size_t> some;
      for (std::size_t k = first; k < rows.size(); k += stride) some.push_back(rows[k]);
      return problem_.user()->linearize(some, x);
    };
    const linearization a = part(0);
    const linearization b = part(1);
    for (std::size_t j = 0; j < x.size(); ++j)
      if (!(a.norm(j) <= greatest_ratio * b.norm(j) && b.norm(j) <= greatest_ratio * a.norm(j))) return false;
    return true;
  }

  int samples_done_ = 0, repeats_ = 0;
};

}  // namespace symsplit
