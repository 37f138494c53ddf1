#pragma once

#include "support.hpp"

/// Whether this law of a verification failed, and said these words.
testing::AssertionResult breaks(const auto& report, std::string_view law, std::string_view words) {
  const auto& found = report.law(law);
  return testing::AssertionResult(!report.passed() && found.status == decltype(found.status)::failed &&
                                  found.message.find(words) != std::string::npos)
         << report;
}
