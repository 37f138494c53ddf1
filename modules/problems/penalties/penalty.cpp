module;
#include <cmath>
#include <cstddef>
#include <functional>
#include <string>
module symsplit;

namespace symsplit {

bool any_penalty::covers(std::size_t j) const {
  return prox_ && (j < covered_ || width_ == 0 || j % width_ < covered_);
}

double any_penalty::value(std::size_t j, double x) const { return covers(j) ? value_(j, x) : 0; }

double any_penalty::prox(std::size_t j, double u, double step) const {
  return covers(j) ? prox_(j, u, step) : u;
}

any_penalty any_penalty::on(coefficient_layout layout) const {
  any_penalty limited = *this;
  limited.width_ = layout.width();
  limited.covered_ = layout.penalized();
  return limited;
}

void require_dimension(const any_penalty& penalty, std::size_t dimension) {
  if (penalty.dimension() > 0 && penalty.dimension() != dimension)
    reject("the number of parameters in the bounds or penalty", static_cast<double>(penalty.dimension()),
           "the problem's " + std::to_string(dimension));
}

double total_of(const any_penalty& penalty, const vector<>& x) {
  double sum = 0;
  for (std::size_t j = 0; j < x.size() && penalty; ++j) {
    // In float, x can be a rounding error past a bound.
    const double allowed = penalty.prox(j, x(j), 0);
    sum += penalty.value(j, static_cast<float>(allowed) == x(j) ? allowed : x(j));
  }
  return sum;
}

vector<> allowed_by(const any_penalty& penalty, vector<> x) {
  for (std::size_t j = 0; j < x.size() && penalty; ++j) x(j) = penalty.prox(j, x(j), 0);
  return x;
}

vector<> with_subgradient(const any_penalty& penalty, const vector<>& x, vector<> g) {
  // Each entry is read off a short proximal gradient step. The step moves xⱼ by about a thousandth of itself,
  // and is shortened if it would end at a kink.
  for (std::size_t j = 0; j < x.size() && penalty; ++j) {
    const double from = penalty.prox(j, x(j), 0);
    const double reach = std::abs(from) / 1024 + 1e-100;
    const auto moved = [&](double step) { return penalty.prox(j, from - step * g(j), step); };
    double step = reach / (std::abs(g(j)) + 1e-100);
    const auto is_held = [&] { return moved(step) == moved(2 * step); };
    if (static_cast<float>(moved(step)) == from && moved(step) != from &&
        is_held()) {  // In float, x can be a rounding error off.
      g(j) = 0;
      continue;
    }
    while (moved(step) != from && (std::abs(moved(step) - from) > 2 * reach || is_held()) && step > 0)
      step /= 64;
    if (moved(step) != from - step * g(j)) g(j) = (from - moved(step)) / step;
  }
  return g;
}

bool is_active(const any_penalty& penalty, const vector<>& x, const vector<>& g) {
  if (!penalty) return false;
  const vector<> shortest = with_subgradient(penalty, x, g);
  for (std::size_t j = 0; j < x.size(); ++j) {
    const double reach = std::abs(x(j)) + 1;
    const bool is_fixed = penalty.prox(j, x(j) - reach, 0) == penalty.prox(j, x(j) + reach, 0);
    if (is_fixed || shortest(j) != g(j)) return true;
  }
  return false;
}

}  // namespace symsplit
