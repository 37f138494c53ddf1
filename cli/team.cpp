module;
#include <algorithm>
#include <cstring>
#include <exception>
#include <functional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
module cli;

namespace cli {

void team::sum(std::span<double> values) const {
  if (!gather || values.empty()) return;
  const auto all = gather({reinterpret_cast<const char*>(values.data()), values.size_bytes()});
  std::ranges::fill(values, 0);
  std::vector<double> share(values.size());
  for (const std::string& bytes : all) {
    std::memcpy(share.data(), bytes.data(), values.size_bytes());
    std::ranges::transform(values, share, values.begin(), std::plus{});
  }
}

std::string team::together(const std::function<std::string()>& work) const {
  if (!gather) return work();
  std::exception_ptr failure;
  std::string own = "+";
  try {
    own += work();
  } catch (const std::exception& error) {
    failure = std::current_exception();
    own = std::string("-") + error.what();
  }
  const auto all = gather(own);
  if (failure) std::rethrow_exception(failure);
  for (std::size_t r = 0; r < all.size(); ++r)
    if (all[r][0] == '-') throw std::runtime_error("rank " + std::to_string(r) + ": " + all[r].substr(1));
  return all[0].substr(1);
}

}  // namespace cli
