// The solver sees a distributed linear problem only through its Hessian, in which a direction that has under
// about 10⁻¹⁶ of the columns' own curvature looks level. This finds the columns that come anywhere near that.
module;
#include <cmath>
#include <cstddef>
#include <numeric>
#include <span>
#include <vector>
module symsplit.mpi;

namespace symsplit {
namespace {

constexpr std::size_t most_factored = 2048;

/// By Gaussian elimination, from the last column back, so that an intercept comes first.
std::vector<std::size_t> nearly_dependent(matrix<> gram, const vector<>& least, std::size_t pivots) {
  const std::size_t d = least.size();
  std::vector<std::size_t> found;
  for (std::size_t j = d; j-- > 0;) {
    const double* const pivot = &gram(j, 0);
    if (pivot[j] < least(j)) found.insert(found.begin(), j);
    for (std::size_t i = 0; i < j && j + pivots >= d && pivot[j] > least(j); ++i)
      for (std::size_t k = 0; k <= i; ++k) gram.data()[i * d + k] -= pivot[i] / pivot[j] * pivot[k];
  }
  return found;
}

template <class T>
std::vector<std::size_t> unresolved(const linear_problem<T>& shard, const communicator& ranks,
                                    bool has_penalty) {
  const coefficient_layout layout = shard.layout();
  const least_squares<T> own(shard.features(), zeros<T>(shard.size()),
                             {.l2 = shard.l2(), .intercept = layout.intercept});
  const auto x = zeros<T>(layout.width());
  std::vector<std::size_t> rows(shard.size());
  std::iota(rows.begin(), rows.end(), std::size_t{0});
  auto count = static_cast<double>(rows.size());
  ranks.sum({&count, 1});
  const auto pool = [&](auto& mean) {
    for (double& entry : mean.storage()) entry *= static_cast<double>(rows.size()) / count;
    ranks.sum({mean.data(), mean.size()});
  };

  vector<> least = rows.empty() ? zeros(x.size()) : own.hessian_diagonal(rows, x);
  pool(least);
  scale(least, sizeof(T) == sizeof(float) ? 1e-7 : 1e-12);
  std::vector<std::size_t> doubtful;  // λ alone vouches for the others.
  for (std::size_t j = 0; j < layout.columns; ++j)
    if (least(j) > shard.l2()) doubtful.push_back(j);
  if (doubtful.empty()) return doubtful;
  if (x.size() > most_factored) return has_penalty ? std::vector<std::size_t>{} : doubtful;

  matrix<> gram =
      rows.empty() ? matrix<>(matrix<>::shape_type{x.size(), x.size()}, 0.0) : own.hessian(rows, x);
  pool(gram);
  // A penalty settles dependent columns, but not one that is nearly the intercept's.
  return nearly_dependent(gram, least, has_penalty ? layout.width() - layout.columns : x.size());
}

}  // namespace

std::vector<std::size_t> unresolved_columns(const linear_problem<float>& shard, const communicator& ranks,
                                            bool has_penalty) {
  return unresolved(shard, ranks, has_penalty);
}

std::vector<std::size_t> unresolved_columns(const linear_problem<double>& shard, const communicator& ranks,
                                            bool has_penalty) {
  return unresolved(shard, ranks, has_penalty);
}

}  // namespace symsplit
