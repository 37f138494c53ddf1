#include <cmath>
#include <cstdio>
#include <iostream>
#include <vector>
import symsplit;
import symsplit.verify;
using namespace symsplit;

struct line {
  std::vector<double> t{0.2, 0.4, 0.6, 0.8, 1.0}, y{0.9, 0.3, 1.7, 1.1, 2.2};

  std::size_t size() const { return t.size(); }
  std::size_t dimension() const { return 1; }
  void sum_gradients(batch rows, const vector<>& x, vector<>& out) const {
    out(0) = 0;
    for (const std::size_t i : rows) out(0) += (x(0) * t[i] - y[i]) * t[i];
  }
};
static_assert(FiniteSumProblem<line>);

constexpr double best = 2;  // Σ tᵢyᵢ / Σ tᵢ²

const auto first_order = lie_trotter(phi_B{1.0}, phi_A{});
const auto second_order = strang(phi_A{}, phi_B{1.0});

void go_and_return(const char* name, auto method, auto ordering) {
  const line problem;
  batch_list batches(problem.size(), 1);
  draw_period(ordering, batches, {.seed = 1});
  epoch_map run(problem, method);

  state<> s{.x = {1}, .v = {0}};
  run(s, 0.1, batches);
  const double there = s.x(0);
  run(s, -0.1, batches);
  std::printf("%-18s x goes from 1 to %.6f, and back to %.6f\n", name, there, s.x(0));
}

double rmse(auto method, auto ordering, double h) {
  const line problem;
  batch_list batches(problem.size(), 1);
  epoch_map run(problem, method);
  state<> s{.x = {best}, .v = {0}};
  constexpr std::size_t periods = 100'000;
  double squares = 0;
  for (std::size_t k = 0; k < periods; ++k) {
    draw_period(ordering, batches, {.seed = 1, .period = k});
    run(s, h, batches);
    squares += std::pow(s.x(0) - best, 2);
  }
  return std::sqrt(squares / periods);
}

void show_order(const char* name, auto method, auto ordering) {
  const double coarse = rmse(method, ordering, 0.004);
  const double fine = rmse(method, ordering, 0.002);
  std::printf("%-18s error %.1e, then %.1e: order %.1f\n", name, coarse, fine, std::log2(coarse / fine));
}

struct leapfrog {
  double gamma = 1;
  static constexpr method_traits traits{.time_symmetric = true, .momentum = true};

  void step(auto& s, double h, auto& gradient) const {
    add_scaled(s.x, h / 2, s.v);  // x ← x + (h/2) v
    scale(s.v, 1 - gamma * h / 2);
    add_scaled(s.v, -h, gradient(s.x));
    scale(s.v, 1 / (1 + gamma * h / 2));
    add_scaled(s.x, h / 2, s.v);
  }
};
static_assert(Integrator<leapfrog>);

int main() {
  go_and_return("lie_trotter, sms", first_order, sms{});
  go_and_return("strang, rr", second_order, rr{});
  go_and_return("strang, sms", second_order, sms{});

  std::puts("");
  show_order("sgd, sms", sgd{}, sms{});
  show_order("strang, rm", second_order, rm{});
  show_order("strang, rr", second_order, rr{});
  show_order("strang, sms", second_order, sms{});

  std::puts("");
  show_order("leapfrog, sms", leapfrog{}, sms{});

  const verification report = verify_method(leapfrog{});
  std::cout << '\n' << report;
  return report.passed() ? 0 : 1;
}
