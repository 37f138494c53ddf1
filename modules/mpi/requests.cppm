/// What rank 0 tells the others during a fit.
module;
#include <cstddef>
#include <string>
#include <vector>
export module symsplit.mpi:requests;
import symsplit;
import :communicator;

namespace symsplit {

enum class job {
  sum,
  mean_gradient,
  objective,
  hessian,
  hessian_diagonal,
  hessian_product,
  observe,
  finish,
  fail
};

struct request {
  job kind = job::finish;
  std::vector<std::size_t> rows{};
  vector<> x{}, u{};
};

/// Each of these replaces its argument with rank 0's.
void share(const communicator& ranks, request& asked);
void share(const communicator& ranks, snapshot<>& run);
void share(const communicator& ranks, fit_result<>& done);

}  // namespace symsplit
