/// Which rows involve which coordinates. Where each involves a few, beside a part that all have in common
/// such as a prior, a difference needs only its own rows and one of the others.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <functional>
#include <span>
#include <utility>
#include <vector>
module symsplit:supports;
import :batches;
import :erased_problem;
import :errors;
import :random;
import :row_sample;
import :threaded_sum;
import :vector;

namespace symsplit {

/// A point near x at which no entry of a row's gradient is zero by chance.
vector<> jostled(vector<> x) {
  random_stream random(0);
  for (double& entry : x.storage()) entry += 1e-3 * (1 + random.uniform()) * (entry == 0 ? 1e-3 : entry);
  return x;
}

struct common_part {
  vector<> gradient;
  double share = 0;  ///< Of the rows' entries that equal it.
};

/// Each entry is the median of some rows', which is the one that most have if there is such a one.
common_part common_part_at(const threaded_sum& problem, const vector<>& x) {
  std::vector<vector<>> gradients;
  for (const std::size_t& i : sample_rows(problem.size(), 31, 0, 0))
    gradients.push_back(problem.sum({&i, 1}, x));
  common_part common{zeros(x.size())};
  std::vector<double> entries(gradients.size());
  for (std::size_t j = 0; j < x.size(); ++j) {
    std::ranges::transform(gradients, entries.begin(),
                           [&](const vector<>& g) { return std::isnan(g(j)) ? HUGE_VAL : g(j); });
    std::ranges::sort(entries);
    common.gradient(j) = entries[entries.size() / 2];
    common.share += static_cast<double>(std::ranges::count(entries, common.gradient(j)));
  }
  common.share /= static_cast<double>(x.size() * entries.size());
  return common;
}

bool has_sparse_rows(const threaded_sum& problem, const vector<>& x) {
  return problem.dimension() >= 48 && problem.size() >= 100 &&
         common_part_at(problem, jostled(x)).share >= 0.875;
}

/// For each coordinate, those of these rows that involve it, in their order.
std::vector<std::vector<std::size_t>> rows_by_coordinate(const threaded_sum& problem, batch rows,
                                                         const vector<>& x) {
  constexpr std::size_t piece = 4096;
  constexpr std::size_t stretch = 32;
  const vector<> point = jostled(x);
  const vector<> common = common_part_at(problem, point).gradient;
  std::vector<std::vector<std::pair<std::size_t, std::size_t>>> found(divide_up(rows.size(), piece));
  problem.for_each(found.size(), [&](std::size_t p) {
    vector<> g = common;
    for (std::size_t r = p * piece; r < std::min(rows.size(), (p + 1) * piece); ++r) {
      problem.own.sum_gradients(rows.subspan(r, 1), point, g);
      require_size("the gradient", g.size(), x.size());
      for (std::size_t start = 0; start < x.size(); start += stretch) {
        const std::size_t end = std::min(start + stretch, x.size());
        if (std::memcmp(&g(start), &common(start), (end - start) * sizeof(double)) == 0)
          continue;  // NOLINT(bugprone-suspicious-memory-comparison)
        for (std::size_t j = start; j < end; ++j)
          if (g.flat(j) != common.flat(j)) found[p].emplace_back(j, rows[r]);
      }
    }
  });
  std::vector<std::vector<std::size_t>> lists(x.size());
  for (const auto& pairs : found)
    for (const auto& [j, i] : pairs) lists[j].push_back(i);
  return lists;
}

}  // namespace symsplit
