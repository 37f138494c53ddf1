/// A start for tall data: a few L-BFGS steps on ever larger samples, which take a fraction of a pass.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
module symsplit:sampled_start;
import :convergence;
import :lbfgs;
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
    constexpr int most_repeats = 60;  // They cost a few dozen passes at most.
    const double samples_left = count_samples(fit_) - samples_done_;
    if (samples_left < 1) {
      problem_.survey(problem_.normalized(x_));
      x_ = fit_.better_of(x_, fit_.first_point());  // The samples may have missed an outlier.
      return {next::descent};
    }
    const bool stays = fit_sample(samples_left) && repeats_ < most_repeats;
    repeats_ = stays ? repeats_ + 1 : 0;
    samples_done_ += stays ? 0 : 1;
    return {next::same_stage, true};
  }

 private:
  /// Moves x most of the way to the sample's minimiser. Returns whether the sample has more to give.
  bool fit_sample(double samples_left) {
    constexpr int most_steps = 12;  // Then a new preconditioner is worth its cost.
    const double size = std::ceil(static_cast<double>(problem_.size()) / std::pow(growth, samples_left));
    const auto rows = sample_rows(problem_.size(), static_cast<std::size_t>(size), fit_.options.seed,
                                  sample_for::start, static_cast<std::uint64_t>(samples_left) - 1);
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

  int samples_done_ = 0, repeats_ = 0;
};

}  // namespace symsplit
