// A user's own problem through minimize, beside the same heavy-ball loop written by hand.
#include <cmath>
#include <vector>

#include "timing.hpp"
import symsplit;

namespace {

constexpr std::size_t rows = 2048;
constexpr double step = 0.01;

/// Least squares, as a user would write it.
struct own_problem {
  std::size_t d;
  std::vector<double> y = std::vector<double>(rows * d), z = std::vector<double>(rows);

  std::size_t size() const { return rows; }
  std::size_t dimension() const { return d; }

  void sum(symsplit::batch chosen, const double* x, double* out) const {
    std::fill_n(out, d, 0.0);
    for (const std::size_t i : chosen) {
      double residual = -z[i];
      for (std::size_t j = 0; j < d; ++j) residual += x[j] * y[i * d + j];
      for (std::size_t j = 0; j < d; ++j) out[j] += residual * y[i * d + j];
    }
  }
  void sum_gradients(symsplit::batch chosen, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    sum(chosen, x.data(), out.data());
  }
};

double by_hand(const own_problem& problem, std::size_t batch_size, std::size_t epochs) {
  std::vector<double> x(problem.d);
  std::vector<double> v(problem.d);
  std::vector<double> g(problem.d);
  std::vector<std::size_t> order(rows);
  const double eta = std::exp(-step);
  const double kick = step / static_cast<double>(batch_size);
  for (std::size_t epoch = 0; epoch < epochs; ++epoch) {
    for (std::size_t i = 0; i < rows; ++i) order[i] = i;
    symsplit::random_stream(0, 0, epoch).shuffle(order);
    for (std::size_t first = 0; first < rows; first += batch_size) {
      problem.sum({&order[first], batch_size}, x.data(), g.data());
      for (std::size_t j = 0; j < problem.d; ++j) {
        v[j] = eta * v[j] - kick * g[j];
        x[j] += step * v[j];
      }
    }
  }
  return x[0];
}

}  // namespace

/// Returns seconds, and writes the first coordinate of the result to `check`.
extern "C" double time_own_problem(std::size_t d, std::size_t batch_size, std::size_t epochs, bool library,
                                   double* check) {
  own_problem problem{d};
  symsplit::random_stream random(1);
  for (double& value : problem.y) value = (random.uniform() - 0.5) / std::sqrt(d);
  for (double& value : problem.z) value = random.uniform();
  return seconds_for([&] {
    *check = library ? minimize(problem, symsplit::heavy_ball{}, symsplit::rr{},
                                {.step = step, .batch_size = batch_size, .epochs = epochs})
                           .x(0)
                     : by_hand(problem, batch_size, epochs);
  });
}
