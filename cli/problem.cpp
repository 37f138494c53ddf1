// Hands the data options to the library, and says what it understood.
module;
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

using namespace symsplit;

/// The number of rows in each class, followed by the number of all rows, over all the processes.
std::vector<double> count_rows(const command_group& ranks, const dataset& data) {
  std::vector<double> rows(data.schema.classes.size() + 1);
  for (std::size_t i = 0; i < data.labels.size() && rows.size() > 1; ++i)
    if (!std::isnan(data.labels(i)) && (data.weights.size() == 0 || data.weights(i) > 0))
      ++rows[static_cast<std::size_t>(data.labels(i))];
  rows.back() = static_cast<double>(data.labels.size());
  ranks.sum(rows);
  return rows;
}

void describe(const arguments& given, const dataset& data) {
  const std::string name = given.files.empty()      ? "simulated data"
                           : given.files.size() > 4 ? counted(given.files.size(), "file")
                                                    : fmt::format("{}", fmt::join(given.files, ", "));
  auto sizes = count_rows(given.ranks, data);
  const data_schema& schema = data.schema;
  notice(fmt::format("{}: {}; {}, {} giving {}", name, data.layout,
                     counted(static_cast<std::size_t>(sizes.back()), "row"),
                     counted(schema.sparse ? schema.sparse_columns : schema.columns.size(), "column"),
                     counted(schema.features(), "feature")));
  std::string label =
      schema.named ? fmt::format("label '{}'", schema.label) : "label in column " + schema.label;
  sizes.pop_back();
  for (std::size_t k = 0; k < sizes.size(); ++k)
    label += fmt::format("{} {} ({})", k == 0 ? ":" : ",", schema.class_name(k),
                         counted(static_cast<std::size_t>(sizes[k]), "row"));
  if (!sizes.empty() && any_loss(schema.loss).outputs(sizes.size()) == 1)
    label += "; class 1 is " + schema.class_name(1);
  const bool labelled = given.ranks.size > 1 ||
                        std::ranges::any_of(data.labels.storage(), [](double z) { return !std::isnan(z); });
  notice("  " + (labelled ? label : "no labels"));
  if (!schema.offset.empty() && given.data.offset.empty())
    notice(fmt::format("  adding the offset in column '{}', as in training", schema.offset));
  for (const std::string& text : data.notices) notice("  " + text);
}

void warn_of_raw_exposures(const command_group& ranks, const dataset& data) {
  constexpr double greatest_logarithm = 37;  // About log 2⁵³. A double cannot hold larger counts exactly.
  if (data.schema.loss != loss_kind::poisson) return;
  auto beyond = static_cast<double>(
      std::ranges::count_if(data.offsets.storage(), [](double o) { return o > greatest_logarithm; }));
  ranks.sum({&beyond, 1});
  if (beyond > 0)
    notice(fmt::format(
        "warning: the offset is over {} in {}; it is added to the logarithm of the mean, so for an "
        "exposure, give its logarithm",
        greatest_logarithm, counted(static_cast<std::size_t>(beyond), "row")));
}

dataset simulate(const read_options& options) {
  if (!options.label.empty() || !options.labels.empty() || !options.weights.empty() ||
      !options.offset.empty() || !options.drop.empty() || !options.positive.empty() ||
      options.scale == scaling::standard)
    throw std::invalid_argument(
        "--label, --labels, --weights, --offset, --drop, --positive and --scale need a FILE");
  const auto [features, labels] = simulated_data();
  dataset data = dataset_from_arrays(
      features, labels, {.loss = options.loss, .scale = scaling::none, .huber_delta = options.huber_delta});
  data.layout = "generated as in the paper";
  for (column_rule& rule : data.schema.columns) rule.fill = 0;  // The simulated features have mean 0.
  return data;
}

std::vector<double> class_weights(const std::vector<std::string>& given, const dataset& data,
                                  const command_group& ranks) {
  if (given.empty()) return {};
  if (data.schema.classes.empty())
    throw std::invalid_argument(
        fmt::format("--class-weights does not go with --loss {}", any_loss(data.schema.loss).name()));
  if (given == std::vector<std::string>{"balanced"})
    return balanced_class_weights(data, [&](std::span<double> totals) { ranks.sum(totals); });
  std::vector<double> weights(data.schema.classes.size(), 1);
  for (const std::string& entry : given) {
    const std::size_t mark = entry.rfind('=');
    const auto found = mark == std::string::npos ? std::nullopt : data.schema.class_of(entry.substr(0, mark));
    if (!found)
      throw std::invalid_argument(fmt::format(
          "--class-weights takes balanced, or LABEL=WEIGHT for labels of the data, but has '{}'", entry));
    weights[*found] = to_number(entry.substr(mark + 1), "--class-weights");
  }
  return weights;
}

}  // namespace

double to_number(const std::string& text, std::string_view option) {
  const auto parse = [&](const std::string& part) {
    double value = 0;
    const char* const last = part.data() + part.size();
    if (const auto [end, error] = std::from_chars(part.data(), last, value);
        error != std::errc{} || end != last)
      throw std::invalid_argument(fmt::format("{} needs a number, but has '{}'", option, text));
    return value;
  };
  const std::size_t slash = text.find('/');
  return parse(text.substr(0, slash)) / (slash == std::string::npos ? 1 : parse(text.substr(slash + 1)));
}

dataset load_data(const arguments& given, bool compact, const data_schema* schema) {
  if ((given.data.huber_delta != 1 || given.finds_huber_delta) && given.data.loss != loss_kind::huber)
    throw std::invalid_argument("--huber-delta needs --loss huber");
  read_options options = given.data;
  options.compact = compact;
  options.spell_option = as_flag;
  dataset data = [&] {
    if (given.ranks.gather || given.files.size() > 1) return read_shard(given.files, options, given.ranks);
    return given.files.empty() ? simulate(options) : read_dataset(given.files[0], options, schema);
  }();
  describe(given, data);
  warn_of_raw_exposures(given.ranks, data);
  if (given.finds_huber_delta) {
    data.schema.huber_delta = automatic_huber_delta(given, data);
    notice(fmt::format("  the residuals give --huber-delta {}", data.schema.huber_delta));
  }
  return data;
}

intercept_kind intercept_of(const arguments& given) {
  return given.intercept.value_or(given.files.empty() ? intercept_kind::penalized : intercept_kind::free);
}

any_penalty penalty_of(const arguments& given) {
  any_penalty l1 = given.l1.value_or(0) == 0 ? any_penalty() : l1_penalty(given.l1.value_or(0));
  if (!given.lower && !given.upper) return l1;
  return bounds(given.lower.value_or(-HUGE_VAL), given.upper.value_or(HUGE_VAL), l1);
}

linear_problem<> make_problem(const arguments& given, const dataset& data) {
  linear_options<> options{.intercept = intercept_of(given),
                           .class_weights = class_weights(given.class_weights, data, given.ranks)};
  if (given.l2 ? given.l2 != "paper" : !given.files.empty())
    options.l2 = given.l2 ? to_number(*given.l2, "--l2") : 1 / count_rows(given.ranks, data).back();
  else
    options.l2 = given.ranks.paper_l2 ? given.ranks.paper_l2(data.features(), options.intercept)
                                      : paper_l2(data.features(), options.intercept);
  std::optional<linear_problem<>> problem;
  given.ranks.together([&] { problem = make_linear_problem(data, std::move(options)); });
  return std::move(*problem);
}

}  // namespace cli
