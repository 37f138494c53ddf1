module;
#define XXH_INLINE_ALL
#include <fmt/format.h>
#include <xxhash.h>

#include <cstdint>
#include <span>
#include <string>
module symsplit;

namespace symsplit {

std::string setting(std::string_view name, double value) { return fmt::format("{} {}", name, value); }

std::string declaration(std::string_view name, std::initializer_list<std::string> settings) {
  std::string list;
  for (const std::string& each : settings) {
    if (each.empty()) return {};
    list.append(list.empty() ? "" : ", ").append(each);
  }
  return fmt::format("{}({})", name, list);
}

std::string data_setting(std::span<const std::span<const std::byte>> arrays) {
  std::uint64_t hash = 0;
  for (const auto bytes : arrays) hash = XXH3_64bits_withSeed(bytes.data(), bytes.size(), hash);
  return fmt::format("data #{:016x}", hash);
}

}  // namespace symsplit
