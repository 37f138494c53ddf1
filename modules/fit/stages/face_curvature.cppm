/// What the true Hessian says about x: how far it is from a minimiser, or that it is a saddle. Only the face
/// counts: the coordinates that the penalty leaves free.
module;
#include <algorithm>
#include <cstddef>
module symsplit:face_curvature;
import :curvature_by_matrix;
import :curvature_by_products;

namespace symsplit {

/// Forming a user's Hessian takes a pass for each coordinate. If that is costly, Hessian-vector products are
/// tried first. Beyond `most_differenced` coordinates they are the only test, so level directions are not
/// probed, and faint negative curvature beside them may be missed.
curvature_report face_curvature(fit_problem& problem, const vector<>& x, const face& on,
                                const working_set& set, const second_order_test& test, double length) {
  constexpr std::size_t many_rows = 10'000;      // With fewer, the matrix is quickly made.
  constexpr int short_try = 16, full_try = 100;  // Steps, of a pass each.
  const face_hessian h(problem, x, on, set, test, length);
  const std::size_t d = on.free.size();
  if (d > most_differenced) return *curvature_by_products(h).report(full_try, true);
  const bool is_rough = set.members() == 0;
  // With a rough preconditioner, products need dozens of steps. The matrix of sparse rows costs no more.
  if (d >= many_coordinates && (is_rough ? !problem.shape().is_sparse : problem.size() >= many_rows)) {
    const int steps = is_rough ? std::min(full_try, static_cast<int>(d / 2)) : short_try;
    if (const auto found = curvature_by_products(h).report(steps, false)) return *found;
  }
  return curvature_by_matrix(h).report();
}

}  // namespace symsplit
