// What is wrong with a table's columns, and how that is told.
module;
#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <string>
#include <vector>
module symsplit.io;
import :cells;
import :decoder;
import :diagnostic;
import :numbers;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_faults_shown = 30;

std::string shown(const sighting& cell) {
  return cell.text.empty() ? "empty" : in_quotes(to_utf8(cell.text).value_or(cell.text));
}

diagnostic about_mixture(const table_column& column, const option& categorical) {
  const bool stray_word = column.words.count > 0 && column.words.count <= column.numbers.count;
  const sighting& stray = stray_word ? column.words : column.numbers;
  return {"{} is {}; correct it, or give {}{}{}",
          in_quotes(stray.text),
          stray_word ? "a word among numbers" : "a number among words",
          categorical,
          stray.line < 10 ? diagnostic(" (or {}, if this line is above the data)", option{"skip"}) : "",
          stray_word ? diagnostic(", or {} if it marks a missing value", option{"missing_values"}) : ""};
}

}  // namespace

std::string table::describe(const table_column& column) const {
  if (column.place == width_) return "the label";
  return named_ ? fmt::format("column {} ({})", column.number(), in_quotes(column.name))
                : "column " + column.number();
}

/// By its position, unless that is the name of another.
option table::naming(const char* field, const table_column& column) const {
  const auto namesake = std::ranges::find(columns, column.number(), &table_column::name);
  return {field, namesake == columns.end() || &*namesake == &column ? column.number() : column.name};
}

void table::keep_fault(const diagnostic& problem, const std::vector<option>& cure) {
  if (++fault_count_ <= most_faults_shown)
    faults_ = fault_count_ == 1 ? problem : diagnostic("{}\n{}", faults_, problem);
  is_curable_ &= !cure.empty();
  for (const option& each : cure)
    if (each.field == "drop" || std::ranges::count(remedy_, each.field, &option::field) == 0)
      remedy_.push_back(each);
}

void table::report(const diagnostic& problem, const std::vector<option>& cure) {
  keep_fault(diagnostic("{}: {}", file_, problem), cure);
}

void table::report(std::size_t line, const table_column& column, const diagnostic& problem,
                   const std::vector<option>& cure) {
  keep_fault(column.place == width_
                 ? diagnostic("{}, row {}: {}", options().labels, line, problem)
                 : diagnostic("{}, {} {}, {}: {}", file_, line_word, line, describe(column), problem),
             cure);
}

void table::raise_faults() const {
  if (!has_faults()) return;
  const auto dropped = std::ranges::count(remedy_, "drop", &option::field);
  const bool leaves_features =
      dropped == 0 || dropped < std::ranges::count(columns, column_role::feature, &table_column::role);
  const std::string rest =
      fault_count_ > most_faults_shown ? fmt::format("\nand {} more", fault_count_ - most_faults_shown) : "";
  diagnostic("{}{}", faults_, rest).raise(is_curable_ && leaves_features ? remedy_ : std::vector<option>{});
}

void table::fail(const diagnostic& problem) {
  report(problem);
  faults_.raise();
}

void table::fail(std::size_t line, const table_column& column, const diagnostic& problem) {
  report(line, column, problem);
  faults_.raise();
}

void table::add_notice(const sighting& seen, std::string_view pattern, std::string_view noun) {
  if (seen.count > 0)
    notices.push_back(fmt::format("{} (the first at {} {}: {})",
                                  replaced(pattern, {"{}"}, counted(seen.count, noun)), line_word, seen.line,
                                  shown(seen)));
}

/// Returns whether the column is plainly numbers or plainly categories.
bool table::check_kind(table_column& column) {
  const bool is_label = column.role == column_role::label;
  if (schema() && is_label) return false;  // Its labels need not be known.
  const bool can_go = column.role == column_role::feature && !schema();
  const option drop = naming("drop", column);
  const option categorical = naming("categorical", column);
  const auto refuse = [&](std::size_t line, const diagnostic& problem) {
    report(line, column, problem, can_go ? std::vector{drop} : std::vector<option>{});
    column.is_faulty = true;
    return false;
  };
  const diagnostic or_drop = can_go ? diagnostic(", or give {}", drop) : "";
  const bool needs_numbers = column.role == column_role::weight || (schema() && !column.categorical) ||
                             (is_label && options().loss && !any_loss(*options().loss).classifies());

  if (column.disguised.count > 0)
    return refuse(
        column.disguised.line,
        diagnostic("{} is not a plain number; remove units and stray thousands separators, check {} "
                   "and {}, or give {}",
                   shown(column.disguised), option{"separator"}, option{"decimal"}, categorical));
  if (needs_numbers && column.words.count > 0)
    return refuse(column.words.line, shown(column.words) + " is not a number");
  if (column.infinite.count > 0)
    return refuse(column.infinite.line,
                  diagnostic("{} is infinite or too large; correct it{}", shown(column.infinite), or_drop));
  if (column.numbers.count > 0 && column.is_text())
    return refuse(column.words.count > 0 && column.words.count <= column.numbers.count ? column.words.line
                                                                                       : column.numbers.line,
                  about_mixture(column, categorical));
  if (column.surplus.count > 0)
    return refuse(column.surplus.line,
                  diagnostic("the column has more than the limit of {} categories{}", most_categories,
                             can_go ? diagnostic("; give {}", drop) : ""));
  if (can_go && !column.categorical && column.words.count > 0 && column.counts.size() >= 5 &&
      10 * column.counts.size() > 8 * all_rows_)
    return refuse(column.words.line,
                  diagnostic("the column has {} different values, such as {}, in {} rows, like an id or a "
                             "date; give {}, or {} to keep it",
                             column.counts.size(), shown(column.words), all_rows_, drop, categorical));
  return true;
}

diagnostic table::about_missing(const sighting& seen) const {
  const bool could_be_a_word = !seen.text.empty() && !is_spreadsheet_error(seen.text) && !missing_values_;
  return {"the value is missing ({}){}; give {} or {}{}",
          shown(seen),
          seen.count > 1 ? fmt::format(", in {} rows in all", seen.count) : "",
          option{"missing", "drop"},
          option{"missing", "mean"},
          could_be_a_word ? diagnostic(", or {} without it if it is a value", option{"missing_values"}) : ""};
}

void table::check_missing(const table_column& column) {
  const bool lacks_labels =
      column.role == column_role::label && column.missing.count == rows_seen_ && rows_seen_ > 0;
  if (lacks_labels && sparse)
    report("no line starts with a label, or with what could only be label:weight");
  else if (lacks_labels)
    report(diagnostic("the label, {}, has no values; choose another with {}", describe(column),
                      option{"label"}));
  else if (column.missing.count > 0 && options().missing == missing_policy::error)
    report(column.missing.line, column, about_missing(column.missing), {{"missing", "mean"}});
}

}  // namespace symsplit
