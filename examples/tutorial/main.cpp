#include <cmath>
#include <cstdio>
#include <vector>
import symsplit;

struct reading {
  double seconds, counts;
};

// fᵢ = (a exp(−tᵢ/τ) + b − yᵢ)² / 2, for x = (a, τ, b).
struct decay {
  std::vector<reading> readings;

  std::size_t size() const { return readings.size(); }
  std::size_t dimension() const { return 3; }

  void sum_gradients(symsplit::batch rows, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    out.fill(0);
    for (const std::size_t i : rows) {
      const auto [t, y] = readings[i];
      const double left = std::exp(-t / x(1));
      const double residual = x(0) * left + x(2) - y;
      out(0) += residual * left;
      out(1) += residual * x(0) * left * t / (x(1) * x(1));
      out(2) += residual;
    }
  }
};

void show(const symsplit::fit_result<>& run) {
  const bool ok = run.stop == symsplit::stop_reason::converged;
  std::printf("%s: a = %.0f, tau = %.2e, b = %.0f\n", ok ? "converged" : "failed", run.x(0), run.x(1),
              run.x(2));
}

int main() {
  decay problem;
  symsplit::random_stream random(1);
  for (int i = 0; i < 100'000; ++i) {
    const double t = 1e-5 * random.uniform();
    problem.readings.push_back({t, 5000 * std::exp(-t / 2e-6) - 30 + 10 * random.normal()});
  }

  const auto best = symsplit::fit(problem, {.start = {1000, 1e-5, 0}});
  show(best);

  const auto limits = symsplit::bounds::each({0, 1e-9, 0}, {INFINITY, INFINITY, INFINITY});
  show(symsplit::fit(problem, {.start = best.x, .penalty = limits}));
}
