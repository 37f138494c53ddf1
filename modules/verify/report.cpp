module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <ostream>
#include <stdexcept>
#include <string>
#include <string_view>
module symsplit.verify;

namespace symsplit {

bool verification::passed() const {
  return std::ranges::count(laws, law_status::failed, &law_result::status) == 0;
}

const law_result& verification::law(std::string_view name) const {
  std::string known;
  for (const law_result& each : laws) {
    if (each.name == name) return each;
    known += (known.empty() ? "" : ", ") + each.name;
  }
  throw std::invalid_argument(fmt::format("the law must be one of {}, but is '{}'", known, name));
}

std::string verification::text() const {
  constexpr std::array marks{"ok", "FAILED", "skipped"};
  std::string text;
  for (const law_result& each : laws) {
    text +=
        fmt::format("{:8}{}: {}\n", marks.at(static_cast<std::size_t>(each.status)), each.name, each.message);
    for (const auto& [name, least, greatest] : each.orders)
      text += fmt::format("{:10}{}: {:.2f} to {:.2f}\n", "", name, least, greatest);
    if (each.status == law_status::failed)
      text += fmt::format("{0:10}simplest case: {1}\n{0:10}to repeat it: .seed = {2}\n", "",
                          each.counterexample, seed);
  }
  return text;
}

std::ostream& operator<<(std::ostream& out, const verification& report) { return out << report.text(); }

}  // namespace symsplit
