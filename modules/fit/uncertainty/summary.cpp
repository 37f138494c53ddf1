module;
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <functional>
#include <string>
#include <string_view>
#include <vector>
module symsplit;
import :fit_message;

namespace symsplit {
namespace {

std::string with_names(std::string_view message, const std::vector<std::string>& names) {
  std::string text;
  while (!message.empty()) {
    std::size_t j = message.starts_with("x(") ? 0 : names.size();
    while (j < names.size() && !message.starts_with(coordinate_name(j))) ++j;
    text += j < names.size() ? std::string_view(names[j]) : message.substr(0, 1);
    message.remove_prefix(j < names.size() ? coordinate_name(j).size() : 1);
  }
  return text;
}

std::string why_no_errors(const fit_result<>& done) {
  if (done.stop != stop_reason::converged) return "the fit did not converge";
  if (done.penalty_is_active) return "a penalty or a bound acts on the estimates";
  return done.x.size() > most_covaried ? "the parameters are too many" : "";
}

/// x to six digits, or to more if needed to reach the second digit of its error.
std::string estimate_text(double x, double error) {
  constexpr double least_digits = 6, most_digits = 15;
  const double needed = error > 0 && x != 0 ? std::ceil(std::log10(std::abs(x) / error)) + 2 : 0;
  return fmt::format("{: .{}g}", x, static_cast<int>(std::clamp(needed, least_digits, most_digits)));
}

using summary_row = std::array<std::string, 3>;

std::string aligned(const std::vector<summary_row>& rows) {
  std::array<std::size_t, 2> widths{};
  for (const summary_row& row : rows)
    for (std::size_t k = 0; k < widths.size(); ++k) widths[k] = std::max(widths[k], row[k].size());
  std::string text;
  for (const auto& [name, estimate, error] : rows)
    text += error.empty() ? fmt::format("{:{}}  {}\n", name, widths[0], estimate)
                          : fmt::format("{:{}}  {:{}}  {}\n", name, widths[0], estimate, widths[1], error);
  return text;
}

}  // namespace

std::string summary_table(const fit_result<>& done, const std::vector<std::string>& names, double l2,
                          const std::function<vector<>()>& errors) {
  if (!names.empty()) require_size("names", names.size(), done.x.size());
  const std::string obstacle = why_no_errors(done);
  const vector<> found = obstacle.empty() ? errors() : zeros(done.x.size());
  std::vector<summary_row> rows{{"parameter", " estimate", "standard error"}};
  for (std::size_t j = 0; j < done.x.size(); ++j)
    rows.push_back({names.empty() ? coordinate_name(j) : names[j], estimate_text(done.x(j), found(j)),
                    std::isfinite(found(j)) ? fmt::format("{:.4g}", found(j)) : "undetermined"});
  if (!obstacle.empty())
    for (summary_row& row : rows) row[2].clear();

  std::string text = aligned(rows);
  if (!obstacle.empty()) text += fmt::format("There are no standard errors, since {}.\n", obstacle);
  if (obstacle.empty() && l2 > 0)
    text += "The errors are those of estimates that the L2 penalty has shrunk.\n";
  if (done.objective) text += fmt::format("objective: {:.6g}\n", *done.objective);
  return text + fmt::format("{}: {}\n", to_string(done.stop), with_names(done.message, names));
}

}  // namespace symsplit
