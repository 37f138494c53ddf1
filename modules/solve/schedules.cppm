/// The step as a function of the epoch. It changes only between periods, which keeps each period symmetric.
module;
#include <algorithm>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <functional>
#include <string>
#include <utility>
export module symsplit:schedules;
import :concepts;
import :declarations;
import :errors;

export namespace symsplit {

/// h = h₀
struct constant_step {
  double operator()(double step, std::size_t) const { return step; }
  std::string declared_settings() const { return "constant"; }
};

/// h = h₀ ratioᵉᵖᵒᶜʰ
struct geometric_step {
  double ratio = 0.99;

  double operator()(double step, std::size_t epoch) const {
    if (require_positive("ratio", ratio) > 1) reject("ratio", ratio, "at most 1");
    return step * std::pow(ratio, static_cast<double>(epoch));
  }
  std::string declared_settings() const { return declaration("geometric", {setting("ratio", ratio)}); }
};

/// The paper's h = h₀ / (1 + δ max(0, epoch − hold)), updated every second epoch. The paper takes h₀ = 1/(L +
/// λ).
struct decreasing_step {
  double delta = 0.25;
  std::size_t hold = 20;

  double operator()(double step, std::size_t epoch) const {
    const std::size_t elapsed = std::max(epoch - epoch % 2, hold) - hold;
    return step / (1 + require_non_negative("delta", delta) * static_cast<double>(elapsed));
  }
  std::string declared_settings() const {
    return declaration("decreasing", {setting("delta", delta), setting("hold", static_cast<double>(hold))});
  }
};

/// Holds any schedule.
class any_schedule {
 public:
  template <class S>
    requires(!std::same_as<S, any_schedule>)
  any_schedule(S schedule) : settings_(settings_of(schedule)) {
    // Asserted, not required, so that the error for a wrong type says what it lacks.
    static_assert(Schedule<S>, "a schedule is called as schedule(step, epoch) and returns h");
    if constexpr (Schedule<S>) schedule_ = std::move(schedule);
  }

  double operator()(double step, std::size_t epoch) const { return schedule_(step, epoch); }
  const std::string& declared_settings() const { return settings_; }

 private:
  std::string settings_;
  std::function<double(double, std::size_t)> schedule_;
};

}  // namespace symsplit
