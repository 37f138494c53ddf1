module;
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <exception>
#include <functional>
#include <limits>
#include <map>
#include <string>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;

namespace symsplit {
namespace {

constexpr const char* schedule_part = "schedule";
constexpr std::size_t group_count = 61;

void add_part(run_identity& identity, const std::string& part, std::string declared, double probe,
              named_numbers finer) {
  identity.probes[part] = probe;
  identity.finer_probes[part] = std::move(finer);
  if (!declared.empty()) identity.declared[part] = std::move(declared);
}

/// The rows in one of the 61 groups. Rows are cut into contiguous blocks of `width`. Block b goes to group b
/// mod 61, plus a shift that grows by one after every `run` blocks.
std::vector<std::size_t> rows_in_group(std::size_t size, std::size_t width, std::size_t run,
                                       std::size_t group) {
  std::vector<std::size_t> rows;
  for (std::size_t round = 0; round * group_count * width < size; ++round) {
    const std::size_t first = round * group_count;
    const std::size_t block = first + (group + group_count - first / run % group_count) % group_count;
    for (std::size_t i = block * width; i < std::min(size, (block + 1) * width); ++i) rows.push_back(i);
  }
  return rows;
}

/// The schedule's finer probes: running sums of h at the starts of periods. Random weights make the order of
/// the steps matter. Each of the first 4096 periods is sampled. Later gaps are 1/4096 of the periods so far,
/// so a long run is cheap to probe.
///
/// A sum is stored whenever the number of periods has grown by an eighth, and at the end. Runs of different
/// lengths are compared at the sums that both have, which leaves at most the last ninth of the shorter run
/// unchecked.
named_numbers schedule_sums(const any_schedule& schedule, double step, std::size_t periods,
                            std::size_t period) {
  named_numbers sums;
  random_stream random(0);
  double sum = 0;
  for (std::size_t p = 0, mark = 0, next = 0; p < periods; p = next) {
    sum += (1 + random.uniform()) * schedule(step, p * period);
    next = p + std::min(1 + p / 4096, periods - p);
    if (p - mark >= mark / 8 || next == periods) {
      sums[fmt::format("epoch {}", p * period)] = sum;
      mark = p;
    }
  }
  return sums;
}

/// The schedule's probe in format version 1.
double version_1_sum(const any_schedule& schedule, double step) try {
  double sum = 0;
  for (std::size_t epoch = 0; epoch < 1 << 16; epoch += 1 + epoch / 8) sum += schedule(step, epoch);
  return sum;
} catch (const std::exception&) {
  return -1;  // A schedule that throws here cannot have written the file, and -1 matches no sum.
}

/// Any two numbers that are not finite match, since a file stores them all as null.
bool is_near(double stored, double wanted, double allowed) {
  return std::isfinite(wanted) ? std::abs(stored - wanted) <= allowed : !std::isfinite(stored);
}

/// One probe may happen to be near zero, so the allowance also grows with the mean size of the probes.
bool are_near(const named_numbers& stored, const named_numbers& wanted, double tolerance) {
  double typical = 0;
  for (const auto& [name, value] : wanted)
    if (stored.contains(name) && std::isfinite(value))
      typical += std::abs(value) / static_cast<double>(wanted.size());
  return std::ranges::all_of(wanted, [&](const auto& probe) {
    const auto& [name, value] = probe;
    return !stored.contains(name) || is_near(stored.at(name), value, tolerance * (std::abs(value) + typical));
  });
}

/// `in_quotes` would cut declared settings short, and they often differ only at the end.
std::string whole_in_quotes(std::string text) {
  if (text.size() > 1000) return in_quotes(text);
  std::ranges::replace_if(text, [](unsigned char c) { return c < ' ' || c == 0x7f; }, '?');
  return fmt::format("'{}'", text);
}

std::string differs(const std::string& name) { return fmt::format("its {} differs", name); }

std::string differs(const std::string& name, const std::string& stored, const std::string& wanted) {
  return fmt::format("its {} is {}, not {}", name, whole_in_quotes(stored), whole_in_quotes(wanted));
}

std::string difference_in_settings(std::map<std::string, std::string> stored, const run_identity& wanted) {
  for (const auto& [name, value] : wanted.settings) {
    const auto found = stored.extract(name);
    if (found && found.mapped() == value) continue;
    return !found || value.starts_with('#') ? differs(name) : differs(name, found.mapped(), value);
  }
  return stored.empty() ? "" : differs(in_quotes(stored.begin()->first));
}

std::string difference_in_part(const std::string& part, const run_identity& stored,
                               const run_identity& wanted) {
  double tolerance = wanted.tolerance;
  if (tolerance <= wanted.usual_tolerance && stored.declared.contains(part) &&
      wanted.declared.contains(part)) {
    if (stored.declared.at(part) != wanted.declared.at(part))
      return differs(part, stored.declared.at(part), wanted.declared.at(part));
    // A derived class inherits its base's declared settings, even if it behaves differently. So the probes
    // are still compared, but loosely: to 5e-7 in double, and 1e-2 in float.
    tolerance = std::sqrt(tolerance);
  }
  const double probe = wanted.probes.at(part);
  if (!stored.probes.contains(part) || !is_near(stored.probes.at(part), probe, tolerance * std::abs(probe)))
    return differs(part);
  const bool finer = stored.finer_probes.contains(part) && wanted.finer_probes.contains(part);
  return finer && !are_near(stored.finer_probes.at(part), wanted.finer_probes.at(part), tolerance)
             ? differs(part)
             : "";
}

}  // namespace

std::string first_difference(const run_identity& stored, run_identity wanted, std::size_t version) {
  if (std::string reason = difference_in_settings(stored.settings, wanted); !reason.empty()) return reason;
  if (version == 1 && wanted.version_1_schedule && wanted.probes.contains(schedule_part))
    wanted.probes[schedule_part] = wanted.version_1_schedule();
  for (const auto& [part, probe] : wanted.probes)
    if (std::string reason = difference_in_part(part, stored, wanted); !reason.empty()) return reason;
  return "";
}

void add_settings(run_identity& identity,
                  std::initializer_list<std::pair<const std::string, std::string>> settings) {
  identity.settings.insert(settings);
}

// Probes the problem by its gradient over groups of rows. Each pass splits the rows into 61 groups. The first
// pass groups every 61st row. Later passes group contiguous blocks of 61, with a different shift in each
// pass. No two rows share a group in every pass, so swapping any two changes a probe. This takes ⌈log₆₁ N⌉
// passes.
//
// Each group gives a finer probe. The main probe is a weighted sum over the first pass. It is all that
// version 1 stores, so such a file misses a swap of two rows that are a multiple of 61 apart.
void add_problem(run_identity& identity, std::string declared, std::size_t size, random_stream random,
                 const std::function<double(batch)>& response) {
  constexpr std::size_t never = std::numeric_limits<std::size_t>::max();
  named_numbers finer;
  double probe = 0;
  for (std::size_t pass = 0, span = 1; pass == 0 || span < size; ++pass, span *= group_count)
    for (std::size_t group = 0; group < group_count; ++group) {
      const auto rows =
          rows_in_group(size, pass == 0 ? 1 : group_count, pass < 2 ? never : span / group_count, group);
      if (rows.empty()) continue;
      const double value = finer[fmt::format("pass {} group {}", pass, group)] = response(rows);
      if (pass == 0) probe += (1 + random.uniform()) * value;
    }
  add_part(identity, "problem (data, loss or regularisation)", std::move(declared), probe, std::move(finer));
}

void add_penalty(run_identity& identity, const any_penalty& penalty, std::size_t dimension) {
  if (!penalty) return;
  std::string& known = identity.settings["penalty"] = penalty.declared_settings();
  if (!known.empty()) return;
  auto moved = zeros(dimension);
  for (std::size_t j = 0; j < dimension; ++j)
    for (const double u : {-1e6, -3.0, -0.01, 0.02, 5.0, 2e6}) moved(j) += penalty.prox(j, u, 0.125) / u;
  known = hash_of(precision_cast<double>(precision_cast<float>(moved)));
}

// Version 1 stores only `probe`, from the run with h = 1/4, so it cannot tell two large frictions apart.
void add_method(run_identity& identity, std::string declared, double probe, double x_probe, double v_probe) {
  add_part(identity, "method or friction", std::move(declared), probe, {{"x", x_probe}, {"v", v_probe}});
}

// The main probe must not depend on the run's length, so it is just the given step. The schedule itself is
// checked by the finer probes.
void add_schedule(run_identity& identity, const any_schedule& schedule, double step, std::size_t epochs,
                  std::size_t period) {
  const std::size_t periods = epochs == 0 || period == 0 ? 0 : (epochs - 1) / period + 1;
  add_part(identity, schedule_part, settings_of(schedule), step,
           schedule_sums(schedule, step, periods, period));
  identity.version_1_schedule = [schedule, step] { return version_1_sum(schedule, step); };
}

void word_hash::add(std::uint64_t word) {
  for (int byte = 0; byte < 8; ++byte, word >>= 8) state_ = (state_ ^ (word & 0xff)) * 0x100000001b3;
}

void word_hash::add(const vector<>& values) {
  add(values.size());
  for (const double value : values.storage()) add(std::bit_cast<std::uint64_t>(value));
}

std::string word_hash::text() const { return fmt::format("#{:016x}", state_); }

std::string exact_text(double value) { return number_name(value); }

std::string hash_of(const vector<>& values) {
  word_hash hash;
  hash.add(values);
  return hash.text();
}

std::string ordering_setting(any_ordering ordering) {
  if (!ordering.declared_settings().empty()) return ordering.declared_settings();
  batch_list batches(32, 3);
  draw_period(ordering, batches, {.period = ordering.learns() ? 0U : 1U});
  const auto whole_gradient = [](std::size_t i, const vector<>&, vector<>& g) {
    g = {static_cast<double>(i * i % 37) - 18, static_cast<double>(i * i * i % 41) - 20};
  };
  if (ordering.learns())
    learn_order(ordering, batches, row_problem(batches.rows(), 2, whole_gradient), zeros(2));
  word_hash hash;
  for (const batch rows : batches)
    for (const std::size_t row : rows) hash.add(row);
  for (std::size_t k = 0; k < batches.stages() && batches.scales_steps(); ++k)
    hash.add(std::bit_cast<std::uint32_t>(static_cast<float>(batches.stage(k).step_factor)));
  return hash.text();
}

}  // namespace symsplit
