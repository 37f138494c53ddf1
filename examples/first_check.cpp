// Measures the paper's claim, and checks a method against its laws.
#include <iostream>
import symsplit.analysis;
import symsplit.verify;
using namespace symsplit;

int main() {
  const auto method = strang(phi_A{}, phi_B{1.0});
  const auto mse = [&](double h) { return exact_bias(model_problem::unequal(), method, sms{}, h).mse; };
  std::cout << "halving h divides the mean squared error by " << mse(2e-6) / mse(1e-6) << '\n';
  std::cout << verify_method(method);
}
