module;
#include <fmt/format.h>

#include <cmath>
#include <stdexcept>
#include <string_view>
module symsplit;

namespace symsplit {

void reject(std::string_view name, std::string_view value, std::string_view requirement) {
  throw std::invalid_argument(fmt::format("{} must be {}, but is {}", name, requirement, value));
}

void reject(std::string_view name, double value, std::string_view requirement) {
  reject(name, fmt::format("{}", value), requirement);
}

double require_positive(std::string_view name, double value) {
  if (!std::isfinite(value) || value <= 0) reject(name, value, "positive and finite");
  return value;
}

double require_non_negative(std::string_view name, double value) {
  if (!std::isfinite(value) || value < 0) reject(name, value, "non-negative and finite");
  return value;
}

void require_size(std::string_view name, std::size_t size, std::size_t expected) {
  if (size != expected)
    reject(fmt::format("the size of {}", name), fmt::format("{}", size), fmt::format("{}", expected));
}

}  // namespace symsplit
