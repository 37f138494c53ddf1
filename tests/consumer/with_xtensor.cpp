// Includes xtensor first, builds arrays with its expressions, and trains a model on them.
#if __has_include(<xtensor/containers/xtensor.hpp>)
#include <xtensor/containers/xtensor.hpp>
#include <xtensor/core/xmath.hpp>
#include <xtensor/generators/xbuilder.hpp>
#include <xtensor/views/xview.hpp>
#else
#include <xtensor/xbuilder.hpp>
#include <xtensor/xmath.hpp>
#include <xtensor/xtensor.hpp>
#include <xtensor/xview.hpp>
#endif
import symsplit;

int main() {
  const xt::xtensor<double, 2> features{{0, 1}, {1, 0}, {2, 5}, {3, 2}};
  const xt::xtensor<double, 1> targets = 2 * xt::col(features, 0) - xt::col(features, 1) + 3;
  const auto model = symsplit::fit(symsplit::least_squares(features, targets, {.l2 = 0}));
  const xt::xtensor<double, 1> error = xt::abs(model.x - xt::xtensor<double, 1>{2, -1, 3});
  return error(0) + error(1) + error(2) < 1e-6 ? 0 : 1;
}
