// A small neural network under rr and sms. The theory assumes convexity, so this only reports what happens.
#include <array>
#include <cmath>
#include <cstdio>
import symsplit;
using namespace symsplit;

// One layer of tanh units fits noisy samples of sin 3t. Unit k has x(3k) · tanh(x(3k + 1) t + x(3k + 2)).
constexpr std::size_t units = 8;
constexpr std::size_t rows = 128;
constexpr double l2 = 1e-3;

double time_of(std::size_t i) { return 2 * static_cast<double>(i) / rows - 1; }

// Returns the row's loss, and writes its gradient.
double backpropagate(double t, double target, const vector<>& x, vector<>& g) {
  std::array<double, units> hidden{};
  double error = -target;
  for (std::size_t k = 0; k < units; ++k) {
    hidden[k] = std::tanh(x(3 * k + 1) * t + x(3 * k + 2));
    error += x(3 * k) * hidden[k];
  }
  for (std::size_t k = 0; k < units; ++k) {
    g(3 * k) = error * hidden[k];
    g(3 * k + 2) = error * x(3 * k) * (1 - hidden[k] * hidden[k]);
    g(3 * k + 1) = g(3 * k + 2) * t;
  }
  add_scaled(g, l2, x);
  return (error * error + l2 * dot(x, x)) / 2;
}

int main() {
  random_stream random(1);
  auto targets = zeros(rows);
  for (std::size_t i = 0; i < rows; ++i) targets(i) = std::sin(3 * time_of(i)) + 0.2 * random.normal();
  auto start = zeros(3 * units);
  for (std::size_t j = 0; j < start.size(); ++j) start(j) = random.normal();
  const auto network = row_problem(rows, 3 * units, [&](std::size_t i, const vector<>& x, vector<>& g) {
    backpropagate(time_of(i), targets(i), x, g);
  });

  std::printf("Means of 5 runs of 2000 epochs\n%-8s%-10s%-12s%s\n", "step", "ordering", "loss",
              "gradient norm");
  for (const double h : {0.3, 0.1, 0.03})
    for (const char* ordering : {"rr", "sms"}) {
      double loss = 0;
      double gradient = 0;
      for (std::size_t seed = 0; seed < 5; ++seed) {
        const auto run = minimize(network, heavy_ball{.friction = 0.3}, ordering_named(ordering),
                                  {.step = h, .batches = 8, .epochs = 2000, .seed = seed, .start = start});
        auto unused = start;
        for (std::size_t i = 0; i < rows; ++i)
          loss += backpropagate(time_of(i), targets(i), run.x, unused) / (5 * rows);
        gradient += norm(full_gradient(network, run.x)) / 5;
      }
      std::printf("%-8g%-10s%-12.6f%.1e\n", h, ordering, loss, gradient);
    }
}
