// Uses Eigen itself, with another alignment than the library's, as -mavx2 gives it. If the linker merged the
// two copies, memory from one allocator would be freed by the other.
#define EIGEN_MAX_ALIGN_BYTES 64
#include <Eigen/Dense>
#include <algorithm>
import symsplit;

int main() {
  constexpr int rows = 200, columns = 60;
  const Eigen::MatrixXd y = Eigen::MatrixXd::Random(rows, columns);
  const Eigen::VectorXd z = Eigen::VectorXd::Random(rows);
  const Eigen::MatrixXd gram = y.transpose() * y;
  const Eigen::VectorXd expected = gram.llt().solve(y.transpose() * z);

  auto features = symsplit::allocate_matrix(rows, columns);
  auto targets = symsplit::zeros(rows);
  std::copy_n(Eigen::MatrixXd(y.transpose()).data(), rows * columns, features.data());
  std::copy_n(z.data(), rows, targets.data());
  const symsplit::least_squares problem(features, targets,
                                        {.l2 = 0, .intercept = symsplit::intercept_kind::none});
  const auto best = symsplit::fit(problem);
  const Eigen::Map<const Eigen::VectorXd> found(best.x.data(), columns);
  return found.isApprox(expected, 1e-6) && problem.smoothness() > 0 ? 0 : 1;
}
