/// Chooses the separator and the quote: each pair is tried on the first rows, and the one that gives the most
/// consistent, well-typed columns wins.
module;
#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>
module symsplit.io:dialects;
import :cells;
import :diagnostic;
import :files;
import :numbers;
import :options;
import :records;
import :sample;
import :schema;
import :source;

namespace symsplit {

/// Excel may declare the separator in a first line such as "sep=;". If so, consumes that line and returns the
/// separator.
std::optional<char> take_declared_separator(source& in) {
  const auto [line, number] = in.look_ahead([&] {
    auto first = in.line();
    while (first && (trim(first->text).empty() || dialect{}.is_comment(first->text))) first = in.line();
    return first ? std::pair(replaced(first->text.substr(0, 1000), {"\""}, ""), first->number)
                 : std::pair(std::string(), in.lines());
  });
  if (line.size() < 5 || !fold_case(line).starts_with("sep=") ||
      line.find_first_not_of(line[4], 4) != nowhere)
    return std::nullopt;
  while (in.lines() < number) in.line();
  return line[4];
}

/// How well a cell speaks for the dialect: 1 for a number, and 1/2 for a word. A word scores 0 if another
/// dialect would have split or unquoted it.
double merit_of(std::string_view cell, bool is_quoted, dialect style) {
  const bool has_commas = !is_quoted && cell.find(',') != nowhere;
  if (is_number(cell) && !(has_commas && (style.separator == '|' || cell.ends_with(',')))) return 1;
  if (is_quoted) return 0.5;
  const bool is_wrapped =
      cell.size() > 1 && cell.front() == cell.back() && (cell[0] == '"' || cell[0] == '\'');
  return is_wrapped || cell.starts_with(style.quote) || cell.find_first_of("\t;,|") != nowhere ? 0 : 0.5;
}

struct candidate {
  dialect style;
  double merit = 0;  ///< The mean merit of the cells. A row of the wrong length scores 0.
  std::size_t misfits = 0;
  bool has_apostrophes = false;  ///< Some cell starts with an apostrophe.
  bool has_quotes = false;
};

/// Scores the dialect on the sample. Nothing unless it splits most rows into several cells.
std::optional<candidate> try_dialect(source& in, dialect style) try {
  const sample top(in, style);
  candidate found{style};
  std::size_t cut = 0;
  for (const sample_row& row : top.rows()) {
    cut += row.cells.size() > 1 ? 1 : 0;
    found.misfits += row.fits(top.width()) ? 0 : 1;
    for (std::size_t j = 0; j < top.width() && row.fits(top.width()); ++j)
      found.merit +=
          merit_of(row.cells[j], row.quoted[j], style) / static_cast<double>(top.width() * top.rows().size());
    found.has_quotes |= std::ranges::count(row.quoted, true) > 0;
    found.has_apostrophes |=
        std::ranges::any_of(row.cells, [](const std::string& cell) { return cell.starts_with('\''); });
  }
  return 2 * cut > top.rows().size() ? std::optional(found) : std::nullopt;
} catch (const file_error&) {
  return std::nullopt;  // If the file itself is at fault, reading it will throw again.
}

/// A model whose words start with apostrophes was trained on a file where they were not quotes.
bool keeps_apostrophes(const data_schema& schema) {
  const auto starts = [](const std::string& word) { return word.starts_with('\''); };
  const auto any_starts = [&](const std::vector<std::string>& words) {
    return std::ranges::any_of(words, starts);
  };
  return std::ranges::any_of(schema.classes, any_starts) ||
         std::ranges::any_of(schema.columns, [&](const column_rule& rule) {
           return starts(rule.name) || any_starts(rule.categories);
         });
}

/// Scores a separator with double quotes, or with single quotes if those fit better.
std::optional<candidate> try_separator(source& in, char separator, const data_schema* schema) {
  const auto usual = try_dialect(in, {separator, '"'});
  if (!usual || !usual->has_apostrophes || usual->has_quotes || (schema && keeps_apostrophes(*schema)))
    return usual;
  const auto single = try_dialect(in, {separator, '\''});
  return single && single->merit > usual->merit && single->misfits <= usual->misfits ? single : usual;
}

option separator_option(char separator) {
  return {"separator", separator == '\t' ? "'\\t'" : std::string{'\'', separator, '\''}};
}

/// An option outranks what the file declares, and that outranks a guess.
dialect choose_dialect(source& in, const read_options& options, const data_schema* schema) {
  const auto declared = take_declared_separator(in);
  if (const auto known = options.separator ? options.separator : declared)
    return try_separator(in, *known, schema).value_or(candidate{{*known}}).style;

  std::vector<candidate> all;
  for (const char separator : {'\t', ';', ',', '|', ' '}) {
    if (separator == ' ' && !all.empty() && all[0].style.separator == '\t')
      break;  // It would cut at the tabs too.
    if (const auto found = try_separator(in, separator, schema)) all.push_back(*found);
  }
  if (all.empty()) return {};
  // Separators within 10 % of the best merit are about as good. Among them, the one with the fewest rows of
  // the wrong length wins. A single row, such as the header, can decide.
  const double most = std::ranges::max(all, {}, &candidate::merit).merit;
  const auto is_close = [&](const candidate& each) { return each.merit >= 0.9 * most; };
  const candidate best = std::ranges::min(
      all, {}, [&](const candidate& each) { return std::pair(!is_close(each), each.misfits); });
  // The user is asked if a rival is about as good and fits as many rows, or if it fits more rows and has at
  // least 40 % of the best merit.
  for (const candidate& rival : all) {
    const char separator = rival.style.separator;
    if (separator == best.style.separator || separator == ' ') continue;  // Words often hold spaces.
    if ((is_close(rival) && rival.misfits == best.misfits) ||
        (rival.merit >= 0.4 * most && rival.misfits < best.misfits))
      in.fail(diagnostic("two separators fit the rows; give {} or {}", separator_option(best.style.separator),
                         separator_option(separator)));
  }
  return best.style;
}

}  // namespace symsplit
