// What can be wrong with a table's columns.
module;
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>
module symsplit.io;
import :cells;
import :decoder;
import :diagnostic;
import :numbers;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t few_words = 10;  // Few enough to list, or to correct by hand.

/// Whether `count` odd cells among `others` are few enough to be typing slips. Slips are no reason to drop
/// their column, which may even be the label.
bool are_slips(std::size_t count, std::size_t others) {
  constexpr std::size_t others_per_slip = 10;
  return count > 0 && others > 0 && (count == 1 || count * others_per_slip <= others);
}

/// Whether some word is a real value: it has a digit, and either is a bound such as <5 or 3+, or comes again.
bool has_worded_values(const table_column& column) {
  const bool repeats = column.words.count > column.levels.size();
  return std::ranges::any_of(column.levels, [&](const sighting& word) {
    return std::ranges::any_of(word.text, is_digit) && (repeats || word.text.find_first_of("<>+") != nowhere);
  });
}

/// Whether a numeric feature has just one distinct word, which seems to mean "missing", such as n.d.
bool has_missing_mark(const table_column& column) {
  constexpr std::size_t numbers_per_mark = 2;  // With fewer, the numbers may be codes too.
  return column.role == column_role::feature && column.levels.size() == 1 &&
         column.all_words * numbers_per_mark <= column.all_numbers;
}

bool has_stray_words(const table_column& column) {
  return (are_slips(column.all_words, column.all_numbers) || has_missing_mark(column)) &&
         !has_worded_values(column);
}

/// Whether a word can be listed as a missing value: it is short and plain, and no column's category.
bool can_be_listed(const table& cells, const std::string& word) {
  constexpr std::size_t longest = 30;
  const auto is_category = [&](const table_column& column) {
    return !has_stray_words(column) && column.codes.contains(word);
  };
  return word.size() <= longest && word.find_first_of(",\t\n") == std::string::npos &&
         to_utf8(word) == word && std::ranges::none_of(cells.columns, is_category);
}

/// Different stray words on one line are more likely units or headings than missing values.
bool has_a_line_of_words(const table& cells) {
  std::map<std::size_t, std::string_view> first_at_line;
  return std::ranges::any_of(cells.columns, [&](const table_column& column) {
    return has_stray_words(column) &&
           first_at_line.emplace(column.words.line, column.words.text).first->second != column.words.text;
  });
}

/// Options that would treat all the stray words and infinities as missing values. Empty unless a short list
/// does it. The list replaces the default spellings, so it must repeat them. With several readers there is no
/// cure, since each has seen only some of the words.
findings::cure as_missing(const table& cells) {
  if (cells.readers().gather) return {};
  std::set<std::string> words;
  std::set<std::string> spellings(cells.missing_spellings.begin(), cells.missing_spellings.end());
  if (const auto& given = cells.missing_values())
    spellings.insert(given->begin(), given->end());
  else
    spellings.insert({"NA", "N/A", "NaN", "nan", "null", "NULL", "?", "<NA>"});
  for (const table_column& column : cells.columns) {
    if (column.infinite.count > 0) spellings.insert({"inf", "-inf"});
    if (!has_stray_words(column)) continue;
    for (const auto& [word, code] : column.codes) words.insert(word);
  }
  const auto is_listable = [&](const std::string& word) { return can_be_listed(cells, word); };
  if (words.size() > few_words || has_a_line_of_words(cells) || !std::ranges::all_of(words, is_listable))
    return {};
  spellings.merge(words);
  findings::cure cure{{"missing_values", fmt::format("{}", fmt::join(spellings, ","))}};
  if (cells.options().missing == missing_policy::error) cure.push_back({"missing", "mean"});
  return cure;
}

/// What is wrong with a column, and at which line.
struct column_fault {
  std::size_t line;
  diagnostic problem;
  findings::cure cure;
  bool is_elsewhere = false;  ///< The fault is in another reader's rows, and that reader reports it.
};

class column_check {
 public:
  column_check(const table& cells, const table_column& column, const findings::cure& as_missing)
      : cells_(cells), column_(column), as_missing_(as_missing) {}

  /// Nothing if the column is plainly numbers or plainly categories.
  std::optional<column_fault> fault() const {
    const table_column& column = column_;
    if (column.disguised.count > 0)
      return {{column.disguised.line,
               {"{} is not a plain number; remove units and stray thousands separators, check {} and {}, or "
                "give {}",
                shown(column.disguised), option{"separator"}, option{"decimal"}, categorical_},
               cure_for_words(column.disguised.count)}};
    if (needs_numbers() && column.words.count > 0)
      return {{column.words.line, shown(column.words) + " is not a number", cure_for_words(0)}};
    if (column.infinite.count > 0)
      return {{column.infinite.line,
               {"{} is infinite or too large; correct it, or give {} if it marks a missing value",
                shown(column.infinite), option{"missing_values"}},
               column.is_text() ? cure_for_words(0) : as_missing_}};
    if (column.all_numbers > 0 && column.all_words > 0) return mixture();
    if (column.surplus.count > 0)
      return {{column.surplus.line,
               {"the column has more than the limit of {} categories{}", most_categories,
                can_go() ? diagnostic("; give {}", drop_) : ""},
               by_dropping()}};
    if (!looks_like_ids()) return std::nullopt;
    return {{column.words.line,
             {"the column has {} different values, such as {}, in {} rows, like an id or a date; give {}, or "
              "{} to keep it",
              column.counts.size(), shown(column.words), cells_.all_rows, drop_, categorical_},
             by_dropping()}};
  }

 private:
  bool can_go() const { return column_.role == column_role::feature && !cells_.schema(); }
  findings::cure by_dropping() const { return can_go() ? findings::cure{drop_} : findings::cure{}; }

  bool needs_numbers() const {
    const std::optional<loss_kind> loss = cells_.options().loss;
    if (column_.role == column_role::label) return loss && !any_loss(*loss).classifies();
    return column_.role != column_role::feature || (cells_.schema() && !column_.categorical);
  }

  /// A column of words that differ in nearly every row is an id or a date, and would give each row a feature
  /// of its own.
  bool looks_like_ids() const {
    constexpr std::size_t least_values = 5;
    constexpr double distinct_share = 0.8;
    const std::size_t values = column_.counts.size();
    return can_go() && !column_.categorical && column_.words.count > 0 && values >= least_values &&
           static_cast<double>(values) > distinct_share * static_cast<double>(cells_.all_rows);
  }

  /// A few words among numbers are best read as missing values. A few numbers among words, plain or
  /// disguised, are best read as categories. Only the user knows what a mixture such as True, False, 0
  /// and 1 means, so that has no cure.
  findings::cure cure_for_words(std::size_t disguised) const {
    if (has_stray_words(column_)) return as_missing_;
    const bool has_stray_numbers = are_slips(column_.all_numbers + disguised, column_.all_words - disguised);
    const bool has_few_words =
        column_.levels.size() <= few_words || are_slips(column_.all_words, column_.all_numbers);
    if (!has_stray_numbers && column_.all_numbers > 0 && has_few_words) return {};
    if (!has_stray_numbers || needs_numbers() || looks_like_ids() || column_.surplus.count > 0)
      return by_dropping();
    findings::cure cure{categorical_};
    if (column_.missing.count > 0 && cells_.options().missing == missing_policy::error)
      cure.push_back({"missing", "mean"});
    return cure;
  }

  column_fault mixture() const {
    const bool stray_word = column_.all_words <= column_.all_numbers;
    const sighting& stray = stray_word ? column_.words : column_.numbers;
    constexpr std::size_t top_lines = 10;  // A title or a line of units would be above this line.
    return {
        stray.line,
        {"{} is {}; correct it, or give {}{}{}", in_quotes(stray.text),
         stray_word ? "a word among numbers" : "a number among words", categorical_,
         stray.line < top_lines ? diagnostic(" (or {}, if this line is above the data)", option{"skip"}) : "",
         stray_word ? diagnostic(", or {} if it marks a missing value", option{"missing_values"}) : ""},
        cure_for_words(0),
        stray.count == 0};
  }

  const table& cells_;
  const table_column& column_;
  const findings::cure& as_missing_;
  option drop_ = column_.as_option("drop"), categorical_ = column_.as_option("categorical");
};

void check_missing(table& cells, const table_column& column) {
  const bool lacks_labels =
      column.role == column_role::label && column.missing.count == cells.rows_seen() && cells.rows_seen() > 0;
  if (lacks_labels && cells.sparse)
    cells.log.report("no line starts with a label, or with an unambiguous label:weight");
  else if (lacks_labels)
    cells.log.report(
        diagnostic("the label, {}, has no values; choose another with {}", column.title(), option{"label"}));
  else if (column.missing.count > 0 && cells.options().missing == missing_policy::error)
    cells.log.report(column.missing.line, column, about_missing(cells, column.missing),
                     {{"missing", "mean"}});
}

}  // namespace

diagnostic about_missing(const table& cells, const sighting& seen) {
  const bool could_be_a_word =
      !seen.text.empty() && !is_spreadsheet_error(seen.text) && !cells.missing_values();
  return {"the value is missing ({}){}; give {} or {}{}",
          shown(seen),
          seen.count > 1 ? fmt::format(", in {} rows in all", seen.count) : "",
          option{"missing", "drop"},
          option{"missing", "mean"},
          could_be_a_word
              ? diagnostic(", or {} without it in the list if it is a real value", option{"missing_values"})
              : ""};
}

void note_blank_lines(table& cells, const sighting& lines) {
  if (cells.schema()) cells.log.add_notice(lines, "made no prediction for {}", "blank line");
}

void check_columns(table& cells) {
  cells.log.features =
      static_cast<std::size_t>(std::ranges::count(cells.columns, column_role::feature, &table_column::role));
  const findings::cure for_slips = as_missing(cells);
  for (table_column& column : cells.columns) {
    // The labels of rows to predict need not be known.
    if (column.role == column_role::unused || (cells.schema() && column.role == column_role::label)) continue;
    const std::optional<column_fault> fault = column_check(cells, column, for_slips).fault();
    column.is_faulty = fault.has_value();
    if (!fault) check_missing(cells, column);
    if (fault && !fault->is_elsewhere) cells.log.report(fault->line, column, fault->problem, fault->cure);
  }
}

}  // namespace symsplit
