#pragma once

#include <string>
#include <string_view>

inline const std::string samples = SYMSPLIT_TESTS "/io/samples/";

inline std::string replaced(std::string text, std::string_view old, std::string_view with) {
  return text.replace(text.find(old), old.size(), with);
}
