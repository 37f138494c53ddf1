// The first stage for a robust loss whose curved part is narrow beside the residuals, as Huber's is with
// large labels. F is then nearly a sum of absolute values, and too few rows have any curvature to guide a
// step. So the loss is widened by σ, and each period fits it with a smaller σ (Madsen and Nielsen). The
// minimiser is piecewise linear in σ, so the last two predict the next.
module;
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
module symsplit;
import :fit_driver;
import :linear_fit;
import :stage;

namespace symsplit {
namespace {

class continuation_stage final : public stage {
  static constexpr double narrowing = 4;  // Of σ in a period. With more, too many rows change sides at once.

 public:
  using stage::stage;

  bool can_be_stored() const override { return false; }

  outcome advance() override {
    const vector<> found = fit_widened();
    start_ = last_ ? fit_.allowed(plus(found, 1 / narrowing, plus(found, -1, *last_))) : found;
    last_ = found;
    sigma_ /= narrowing;
    x_ = fit_.better_of(start_, x_);
    fit_.run.step = 1;
    return {sigma_ > 1 ? next::same_stage : next::descent, true};
  }

 private:
  /// The power of `narrowing` at which a fair share of the rows have curvature.
  double first_sigma() {
    return std::pow(narrowing, std::ceil(-std::log(linear_.guide_share(x_)) / std::log(narrowing)));
  }

  vector<> fit_widened() {
    constexpr std::size_t most_epochs = 400;  // One that takes longer has lost the path.
    constexpr double tolerance = 1e-8;  // Whatever was asked, x must lie within the next, narrower loss.
    const fit_options<> options{
        .tolerance = tolerance, .epochs = most_epochs, .seed = fit_.options.seed, .start = start_};
    linear_.widen_loss(sigma_);
    fit_driver driver(linear_, options);
    while (!driver.advance(false) && !driver.has_stalled()) {
    }
    linear_.widen_loss(1);
    linear_.measure_reference(x_);
    return driver.run().x;
  }

  linear_fit& linear_ = *problem_.linear();
  double sigma_ = first_sigma();
  vector<> start_ = x_;
  std::optional<vector<>> last_;
};

}  // namespace

/// A λ that outweighs the rows' curvature guides the steps by itself.
bool suits_continuation(fit_problem& problem, const vector<>& x) {
  constexpr double narrow_share = 1e-3;  // Above it, plain steps are quicker.
  linear_fit* const linear = problem.linear();
  if (!linear || !linear->has_robust_loss()) return false;
  const double share = linear->guide_share(x);
  return share > 0 && share < narrow_share &&
         linear->l2() < linear->steepest(share * linear->loss().traits().greatest_curvature);
}

std::unique_ptr<stage> make_continuation_stage(fit_context& fit) {
  return std::make_unique<continuation_stage>(fit);
}

}  // namespace symsplit
