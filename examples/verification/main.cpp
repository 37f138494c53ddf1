// Checks a problem and a method of one's own, and shows how a usual mistake is reported.
#include <cmath>
#include <iostream>
#include <vector>
import symsplit.verify;

// fᵢ(x) = log cosh(x₀ + x₁ tᵢ − yᵢ): a straight line that outliers pull on only gently.
struct robust_line {
  std::vector<double> t{0, 1, 2, 3, 4}, y{0.1, 0.9, 2.1, 9.0, 3.9};

  std::size_t size() const { return t.size(); }
  std::size_t dimension() const { return 2; }

  double objective(const symsplit::vector<>& x) const {
    double sum = 0;
    for (std::size_t i = 0; i < size(); ++i) sum += std::log(std::cosh(x(0) + x(1) * t[i] - y[i]));
    return sum / static_cast<double>(size());
  }

  void sum_gradients(symsplit::batch rows, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    out.fill(0);
    for (const std::size_t i : rows) {
      const double slope = std::tanh(x(0) + x(1) * t[i] - y[i]);
      out(0) += slope;
      out(1) += slope * t[i];
    }
  }
};

// Most libraries want a batch's mean, so this is easy to write by habit.
struct mistaken_line : robust_line {
  // NOLINTNEXTLINE(bugprone-derived-method-shadowing-base-method)
  void sum_gradients(symsplit::batch rows, const symsplit::vector<>& x, symsplit::vector<>& out) const {
    robust_line::sum_gradients(rows, x, out);
    symsplit::scale(out, 1 / static_cast<double>(rows.size()));
  }
};

// O(h/2) A(h/2) K(h) A(h/2) O(h/2). The laws hold it to what its traits claim.
struct oakao {
  static constexpr symsplit::method_traits traits{.time_symmetric = true, .momentum = true};

  void step(auto& s, double h, auto& gradient) const {
    symsplit::scale(s.v, std::exp(-h / 2));
    symsplit::add_scaled(s.x, h / 2, s.v);
    symsplit::add_scaled(s.v, -h, gradient(s.x));
    symsplit::add_scaled(s.x, h / 2, s.v);
    symsplit::scale(s.v, std::exp(-h / 2));
  }
};

int main() {
  const auto problem = symsplit::verify_problem(robust_line{});
  const auto method = symsplit::verify_method(oakao{});
  const auto mistake = symsplit::verify_problem(mistaken_line{});
  std::cout << "The problem:\n" << problem << "\nThe method:\n" << method << "\nThe mistake:\n" << mistake;
  return problem.passed() && method.passed() && !mistake.passed() ? 0 : 1;
}
