// Runs a property under GoogleTest, and draws its inputs. Every draw shrinks towards the simplest value.
#pragma once

#include <rapidcheck.h>

#include <cstdlib>
#include <iomanip>
#include <random>

#include "support.hpp"

inline bool is_soak() { return std::getenv("SYMSPLIT_SOAK") != nullptr; }

/// 1, or SYMSPLIT_SEED. SYMSPLIT_SOAK asks for a fresh seed unless one is given, and for more cases.
inline std::uint64_t next_seed() {
  if (const char* seed = std::getenv("SYMSPLIT_SEED")) return std::stoull(seed);
  return is_soak() ? std::random_device()() : 1;
}

inline int cases_for(int usual) {
  const int factor = usual > 5 ? 10 : 2;  // Few cases means long runs.
  return is_soak() ? factor * usual : usual;
}

/// Checks a property on this many cases.
inline void check(int cases, const std::function<void()>& property) {
  rc::detail::TestParams params;
  params.maxSuccess = cases_for(cases);
  params.seed = next_seed();
  const auto result = rc::detail::checkTestable([&] { property(); }, rc::detail::TestMetadata{}, params);
  if (result.is<rc::detail::SuccessResult>()) return;
  std::ostringstream report;
  rc::detail::printResultMessage(result, report);
  const auto* test = testing::UnitTest::GetInstance()->current_test_info();
  ADD_FAILURE() << report.str() << "\nTo replay: SYMSPLIT_SEED=" << params.seed << " ctest --preset "
                << (is_soak() ? "soak" : "property") << " -R " << test->test_suite_name() << '.'
                << test->name();
}

/// From `least` to `most`, both included. A failure prints it under its name.
template <class T = std::size_t>
T any(const char* name, std::type_identity_t<T> least, std::type_identity_t<T> most) {
  return *rc::gen::resize(rc::kNominalSize, rc::gen::inRange<T>(least, most + 1)).as(name);
}

inline std::string any_of(const char* name, const std::vector<std::string>& choices) {
  return *rc::gen::elementOf(choices).as(name);
}

/// Checks `property(name)` for each name.
inline void check_each(const std::vector<std::string>& names, int cases,
                       const std::function<void(const std::string&)>& property) {
  ASSERT_FALSE(names.empty());
  for (const std::string& name : names) {
    SCOPED_TRACE(name);
    check(cases, [&] { property(name); });
  }
}

inline std::uint64_t any_seed() { return any("seed", 0, 1'000'000); }
inline double any_friction() { return any<int>("4 × friction", 2, 12) / 4.0; }

#define ASSERT_CLOSE(value, expected, tolerance) RC_ASSERT(within(value, expected, tolerance) == true)

struct within {
  double value, expected, tolerance;
  within(double found, double wanted, double allowed) : value(found), expected(wanted), tolerance(allowed) {}
  bool operator==(bool wanted) const { return (std::abs(value - expected) <= tolerance) == wanted; }
  friend std::ostream& operator<<(std::ostream& out, const within& w) {
    return out << std::setprecision(12) << w.value << " is within " << w.tolerance << " of " << w.expected;
  }
};
