module;
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>
module symsplit:row_sample;
import :batches;
import :random;

namespace symsplit {

/// One row from each of `wanted` equal stretches, so that sorted data are covered evenly; or all the rows.
std::vector<std::size_t> sample_rows(std::size_t rows, std::size_t wanted, std::uint64_t seed,
                                     std::uint64_t stream) {
  if (wanted >= rows) return first_rows(rows);
  random_stream random(seed, stream);
  const double stretch = static_cast<double>(rows) / static_cast<double>(wanted);
  const auto start = [&](std::size_t k) {
    return k == wanted ? rows : static_cast<std::size_t>(stretch * static_cast<double>(k));
  };
  std::vector<std::size_t> sample(wanted);
  for (std::size_t k = 0; k < wanted; ++k) {
    random.choose({&sample[k], 1}, std::max<std::size_t>(start(k + 1) - start(k), 1));
    sample[k] += start(k);
  }
  return sample;
}

}  // namespace symsplit
