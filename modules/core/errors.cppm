/// Argument checks. Each throws std::invalid_argument with the argument's name and value.
module;
#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>
export module symsplit:errors;

namespace symsplit {

[[noreturn]] void reject(std::string_view name, double value, std::string_view requirement);
[[noreturn]] void reject(std::string_view name, std::string_view value, std::string_view requirement);

double require_positive(std::string_view name, double value);
double require_non_negative(std::string_view name, double value);

void require_size(std::string_view name, std::size_t size, std::size_t expected);

template <class Named>
Named find_named(std::string_view kind, std::string_view name, const std::vector<Named>& choices) {
  std::string known;
  for (const Named& choice : std::span(choices)) {
    const std::string_view candidate = choice.name();
    if (candidate == name) return choice;
    known.append(known.empty() ? "one of " : ", ").append(choice.name());
  }
  reject(kind, std::string("'").append(name).append("'"), known);
}

}  // namespace symsplit
