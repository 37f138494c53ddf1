module;
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>
#include <exception>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.verify;
import :checker;

namespace symsplit {
namespace {

constexpr std::size_t most_shown = 6;

constexpr double least_usable_share = 0.25;

/// Simplifies each pick in turn for as long as the law still fails. The picks after it are drawn again.
void shrink(picked_values picks, const auto& holds) {
  for (std::size_t k = 0; k < picks.size(); ++k)
    for (auto simpler = picks[k].shrinks(); const auto candidate = simpler.next();) {
      picked_values tried(picks.begin(), picks.begin() + static_cast<std::ptrdiff_t>(k));
      tried.push_back(*candidate);
      if (holds(tried)) continue;
      picks = std::move(tried);
      simpler = picks[k].shrinks();
    }
}

struct omissions {
  std::size_t points = 0, cases = 0;
  std::string why{}, example{};

  void add_to(law_result& result, std::size_t count) const {
    if (static_cast<double>(count - cases) < least_usable_share * static_cast<double>(count))
      result = {result.name, law_status::failed,
                fmt::format("only {} of {} cases found a point to check. {}", count - cases, count, why),
                example};
    else if (points > 0)
      result.message += fmt::format(" (passing over {} point{} at which the problem is not finite)", points,
                                    points > 1 ? "s" : "");
  }
};

/// Runs a law's cases, and shrinks the first that fails. Each failure overwrites the result, so the simplest
/// is reported. Only rapidcheck's generators are used: its runner keeps the current case in a global, which
/// other threads would share.
law_result check_law(const law& each, const verify_options& options) {
  law_result result{.name = std::string(each.name), .message = std::string(each.statement)};
  rc::Random cases(options.seed), this_case;
  std::size_t number = 0;
  omissions omitted;
  const auto holds = [&](picked_values& picks) {
    trial one(number, this_case, picks, result.orders);
    try {
      each.check(one);
      omitted.points += one.passed_over();
      return true;
    } catch (const unusable& reason) {
      omitted = {omitted.points + one.passed_over() + 1, omitted.cases + 1, reason.why, one.description()};
      return true;
    } catch (const inapplicable& reason) {
      if (result.status == law_status::passed) result = {result.name, law_status::skipped, reason.why};
      return true;
    } catch (const broken& fault) {
      result.message = fault.why;
    } catch (const std::exception& error) {
      result.message = fmt::format("an exception was thrown: {}", error.what());
    } catch (...) {
      result.message = "an exception was thrown";
    }
    result.status = law_status::failed;
    result.counterexample = one.description();
    return false;
  };
  const std::size_t count = each.is_costly ? (options.cases + 9) / 10 : options.cases;
  for (; number < each.rounds * count && result.status == law_status::passed; ++number) {
    this_case = cases.split();
    if (picked_values picks; !holds(picks)) shrink(std::move(picks), holds);
  }
  if (result.status == law_status::passed) omitted.add_to(result, count);
  if (result.status == law_status::passed && each.conclude) each.conclude(result);
  if (result.status == law_status::failed) result.orders.clear();
  return result;
}

void check_options(const std::vector<law>& laws, const verify_options& options) {
  if (options.cases == 0 || options.cases > 1'000'000'000)
    throw std::invalid_argument(fmt::format("cases must be from 1 to 10⁹, but is {}", options.cases));
  if (!(options.radius > 0) || !std::isfinite(options.radius + norm(options.around)))
    throw std::invalid_argument(
        fmt::format("radius must be positive and finite, and around finite, but they are {} and {}",
                    options.radius, shown(options.around)));
  if (!(options.epsilon >= 0 && options.epsilon < 1e-2))
    throw std::invalid_argument(fmt::format("epsilon must be from 0 to 0.01, but is {}", options.epsilon));
  verification known;
  for (const law& each : laws) known.laws.push_back({std::string(each.name)});
  for (const std::string& name : options.skip) known.law(name);
}

}  // namespace

std::size_t trial::pick(std::size_t least, std::size_t most) {
  const rc::Random random = random_.split();
  if (next_pick_ == picks_.size()) picks_.push_back(rc::gen::inRange(least, most + 1)(random));
  return picks_[next_pick_++].value();
}

double trial::pick_within(double limit) {
  const double size = static_cast<double>(pick(0, 8)) / 8 * limit;
  return pick(0, 1) == 0 ? size : 0 - size;
}

vector<> trial::pick_vector(std::size_t size, double limit) {
  random_stream random(pick_seed(), vectors_++);  // So two vectors differ even when both seeds shrink to 0.
  auto x = zeros(size);
  for (double& element : x.storage()) element = limit * (2 * random.uniform() - 1);
  return x;
}

void trial::note(std::string_view name, std::string_view text) {
  last_note_ = description_.size();
  description_ += fmt::format("{}{} = {}", description_.empty() ? "" : ", ", name, text);
}

double trial::note(std::string_view name, double value) {
  note(name, fmt::format("{:.6g}", value));
  return value;
}

std::size_t trial::note(std::string_view name, std::size_t value) {
  note(name, std::to_string(value));
  return value;
}

void trial::pass_over() {
  description_.resize(last_note_);
  ++passed_over_;
}

void trial::require_order(const std::string& name, double order, double expected, std::string_view advice) {
  if (!(order >= expected - 0.25))
    throw broken{fmt::format("the {} goes as h^{:.2f}, not h^{}. {}", name, order, expected, advice)};
  auto known = std::ranges::find(orders_, name, &measured_order::name);
  if (known == orders_.end()) known = orders_.insert(known, {name, order, order});
  known->least = std::min(known->least, order);
  known->greatest = std::max(known->greatest, order);
}

verification check_laws(const std::vector<law>& laws, const verify_options& options) {
  check_options(laws, options);
  verification report{.seed = options.seed};
  std::string obstacle;
  for (const law& each : laws) {
    const std::string reason = std::ranges::count(options.skip, each.name) > 0 ? "as asked" : obstacle;
    report.laws.push_back(reason.empty() ? check_law(each, options)
                                         : law_result{std::string(each.name), law_status::skipped, reason});
    if (each.is_basic && report.laws.back().status == law_status::failed)
      obstacle = fmt::format("mend '{}' first", each.name);
  }
  return report;
}

std::string shown(const vector<>& x) {
  return fmt::format("({:.6g}{})", fmt::join(x.data(), x.data() + std::min(x.size(), most_shown), ", "),
                     x.size() > most_shown ? fmt::format(", … {} in all", x.size()) : "");
}

std::string shown(batch rows) {
  return fmt::format("{{{}{}}}", fmt::join(rows.first(std::min(rows.size(), most_shown)), ", "),
                     rows.size() > most_shown ? fmt::format(", … {} in all", rows.size()) : "");
}

}  // namespace symsplit
