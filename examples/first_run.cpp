#include <cstdio>
#include <vector>
import symsplit;

// Fits the line y = x t to five points. Row i costs fᵢ(x) = (x tᵢ − yᵢ)²/2, and the best x is 2.
struct line {
  std::vector<double> t{0.2, 0.4, 0.6, 0.8, 1.0}, y{0.9, 0.3, 1.7, 1.1, 2.2};

  std::size_t size() const { return t.size(); }
  std::size_t dimension() const { return 1; }
  void sum_gradients(symsplit::batch rows, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    out(0) = 0;
    for (const std::size_t i : rows) out(0) += (x(0) * t[i] - y[i]) * t[i];
  }
};

int main() {
  using namespace symsplit;
  const double gamma = 1;  // The friction.
  const auto method = strang(phi_A{}, phi_B{gamma});
  const run_options<> options{.step = 0.002, .batch_size = 1, .epochs = 10'000};
  std::printf("error with rr:  %.1e\n", distance(minimize(line{}, method, rr{}, options).x, vector<>{2}));
  std::printf("error with sms: %.1e\n", distance(minimize(line{}, method, sms{}, options).x, vector<>{2}));
}
