module;
#include <nlohmann/json.hpp>
#include <string>
module cli;

namespace cli {

int fit(const arguments& asked) {
  arguments given = asked;
  const auto ordering = symsplit::ordering_named(given.ordering.value_or("sms"));
  const symsplit::dataset data = prepare_fit(given);
  const auto problem = make_problem(given, data);
  fit_and_report(given, data, problem, problem, ordering);
  return 0;
}

}  // namespace cli
