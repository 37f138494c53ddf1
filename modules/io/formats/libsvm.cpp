// Reads LIBSVM text: a label or label:weight, an optional qid:N, and index:value pairs on each line.
module;
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :diagnostic;
import :source;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t greatest_index = 1 << 24;

/// Removes a comment. The # of a spreadsheet's error, such as #N/A, does not start one.
std::string_view without_comment(std::string_view line) {
  for (std::size_t mark = 0; (mark = line.find('#', mark)) != std::string_view::npos;) {
    auto rest = line.substr(mark);
    const std::string_view token = next_token(rest);
    if (!is_spreadsheet_error(token) || token.ends_with('#')) return trim(line.substr(0, mark));
    mark += token.size();
  }
  return trim(line);
}

bool is_query(std::string_view token) { return token.starts_with("qid:"); }

/// Whether the token starts with digits and a colon.
bool has_index(std::string_view token) {
  const auto digits = static_cast<std::size_t>(std::ranges::find_if_not(token, is_digit) - token.begin());
  return digits > 0 && token.substr(digits).starts_with(':');
}

class entry_reader {
 public:
  entry_reader(source& in, table& cells, std::optional<std::size_t> base)
      : in_(in), cells_(cells), base_(base) {}

  /// The line's entries, by rising index.
  const std::vector<std::pair<std::uint32_t, double>>& read(std::string_view rest, std::size_t line) {
    entries_.clear();
    for (auto token = next_token(rest); !token.empty(); token = next_token(rest))
      if (!is_query(token)) entries_.push_back(read_entry(token, line));
    const auto index_of = [](const auto& entry) { return entry.first; };
    if (!std::ranges::is_sorted(entries_, {}, index_of)) std::ranges::sort(entries_, {}, index_of);
    if (const auto twice = std::ranges::adjacent_find(entries_, {}, index_of); twice != entries_.end())
      in_.fail(line, fmt::format("index {} appears twice", twice->first));
    return entries_;
  }

 private:
  std::pair<std::uint32_t, double> read_entry(std::string_view token, std::size_t line) {
    const std::size_t colon = token.find(':');
    const auto digits = token.substr(0, colon);
    if (!has_index(token))
      in_.fail(line, diagnostic("{} is not index:value; if this is not LIBSVM, give {}", in_quotes(token),
                                option{"format"}));
    const std::size_t index = parse_count(digits).value_or(SIZE_MAX);
    if (index > greatest_index)
      in_.fail(line, fmt::format("index {} is past the limit of {}", in_quotes(digits), greatest_index));
    if (index == 0 && base_ == 1)
      in_.fail(line, diagnostic("there is an index 0, but indices were taken to start at 1; train with {}",
                                option{"index_base", "0"}));
    const auto text = token.substr(colon + 1);
    auto value = parse_number(text);
    if ((value && std::isnan(*value)) || ((!value || cells_.missing_values()) && cells_.is_missing(text))) {
      cells_.note_missing(fmt::format("index {}", index), text);
      value = missing_cell;
    } else if (!value || std::isinf(*value))
      in_.fail(line, fmt::format("the value of index {}, {}, is {}", index, in_quotes(text),
                                 value ? "infinite or too large" : "not a number"));
    return {static_cast<std::uint32_t>(index), value.value_or(missing_cell)};
  }

  source& in_;
  table& cells_;
  std::optional<std::size_t> base_;
  std::vector<std::pair<std::uint32_t, double>> entries_;
};

/// Calls visit(line) for the first lines that are not empty, until it returns false.
void look_at_lines(source& in, const auto& visit) {
  in.look_ahead([&] {
    std::size_t bytes = 0;
    for (std::optional<text_line> line; bytes < 1 << 22 && (line = in.line()); bytes += line->text.size() + 1)
      if (const auto text = without_comment(line->text); !text.empty() && !visit(text)) break;
    return 0;
  });
}

bool is_commented_row(std::string_view comment) {
  auto rest = comment.substr(comment.find('#') + 1);
  return parse_number(next_token(rest)) && has_index(next_token(rest));
}

/// Such as 1,3: whole numbers, with commas between them.
bool is_label_list(std::string_view token) {
  return token.find(',') != std::string_view::npos &&
         token.find_first_not_of("0123456789,") == std::string_view::npos;
}

/// Whether a:b at the start of a line is XGBoost's label:weight, rather than index:value in a row without a
/// label. It is label:weight in any of these cases:
/// - On some line, a could not be the row's least index.
/// - The values of a are exactly 0 and 1.
/// - In training, a takes 2 to 10 values, all below the other indices, and b varies.
bool has_weighted_labels(source& in, const data_schema* schema) {
  if (schema && !schema->weighted_labels) return false;
  bool is_no_index = false;
  std::set<std::string> labels;
  std::set<std::string> weights;
  std::size_t least_index = SIZE_MAX;
  look_at_lines(in, [&](std::string_view rest) {
    const auto first = next_token(rest);
    const auto second = next_token(rest);
    if (first.find(':') == std::string_view::npos || is_query(first)) return true;
    const auto label = first.substr(0, first.find(':'));
    labels.emplace(label);
    weights.emplace(first.substr(label.size()));
    least_index = std::min(least_index, parse_count(second.substr(0, second.find(':'))).value_or(SIZE_MAX));
    is_no_index =
        !has_index(first) || is_query(second) ||
        (has_index(second) && parse_count(second.substr(0, second.find(':'))) <= parse_count(label));
    return !is_no_index;
  });
  if (is_no_index || labels == std::set<std::string>{"0", "1"}) return true;
  const auto is_below = [&](const std::string& label) { return parse_count(label) < least_index; };
  if (!schema)
    return labels.size() > 1 && labels.size() <= 10 && weights.size() > 1 &&
           std::ranges::all_of(labels, is_below);
  if (!labels.empty() && std::ranges::all_of(labels, [&](const std::string& label) {
        return schema->classes.empty() || schema->class_of(label);
      }))
    in.fail(
        "the lines could start with label:weight or with index:value; start each with a plain label, such as "
        "0");
  return false;
}

/// Takes the label off the front of the line, if it has one, and returns its weight.
double read_label(source& in, table& cells, std::string_view& line) {
  auto rest = line;
  const auto token = next_token(rest);
  const std::size_t colon = token.find(':');
  const bool has_label = colon == std::string_view::npos || (cells.weighted_labels && !is_query(token));
  const auto label = has_label ? token.substr(0, colon) : "";
  if (is_label_list(label))
    in.fail(in.lines(),
            diagnostic("{} gives the row several labels, and multi-label LIBSVM cannot be fitted; "
                       "make a file for each label",
                       in_quotes(label)));
  cells.add_text(cells.columns[0], label);
  if (has_label) line = rest;
  if (!has_label || colon == std::string_view::npos) return 1;
  const auto weight = parse_number(token.substr(colon + 1));
  if (!weight || !std::isfinite(*weight))
    in.fail(in.lines(), diagnostic("the weight in {} is not a finite number", in_quotes(token)));
  return *weight;
}

}  // namespace

bool looks_like_libsvm(source& in) {
  // The number of tokens that are index:value pairs, less the number that are not. Labels do not count. A
  // lead of 200 either way settles the question.
  int lead = 0;
  bool is_first = true;
  look_at_lines(in, [&](std::string_view rest) {
    const bool is_header = std::exchange(is_first, false) && rest.find(':') == std::string_view::npos &&
                           rest.find_first_of(" \t") != std::string_view::npos;
    if (is_header) return false;
    const auto label = next_token(rest);
    const bool delimited =
        label.find_first_of(",;|") != std::string_view::npos && (rest.empty() || !is_label_list(label));
    if (delimited) --lead;
    for (auto token = next_token(rest); !token.empty(); token = next_token(rest)) {
      const bool pair = has_index(token) && parse_number(token.substr(token.find(':') + 1));
      lead += !delimited && (is_query(token) || pair) ? 1 : -1;
    }
    return std::abs(lead) < 200;
  });
  return lead > 0;
}

table read_libsvm(source& in, const reading& asked) {
  const auto& [options, schema, readers] = asked;
  if (!options.label.empty() || !options.labels.empty() || !options.weights.empty() ||
      !options.offset.empty() || !options.drop.empty() || !options.categorical.empty())
    in.fail(diagnostic("a LIBSVM file has no named columns, so {}, {}, {}, {}, {} and {} do not apply",
                       option{"label"}, option{"labels"}, option{"weights"}, option{"offset"}, option{"drop"},
                       option{"categorical"}));
  table cells = start_table(in.name(), asked, {.is_sparse = true});
  cells.weighted_labels = has_weighted_labels(in, schema);
  const auto given_base =
      schema && !options.index_base ? std::optional(schema->index_base) : options.index_base;
  entry_reader entries(in, cells, given_base);
  sparse_matrix<>& sparse = *cells.sparse;
  bool has_zero = false;
  sighting commented_rows;
  sighting blanks;
  sighting blanks_among_rows;

  while (const auto line = in.line()) {
    auto rest = without_comment(line->text);
    if (rest.empty() && is_commented_row(line->text)) commented_rows.note(line->number, line->text);
    if (trim(line->text).empty()) blanks.note(line->number, "");
    if (rest.empty() || !cells.start_row(line->number)) continue;
    blanks_among_rows = blanks;
    const double weight = read_label(in, cells, rest);
    const auto& row = entries.read(rest, line->number);
    has_zero |= !row.empty() && row[0].first == 0;
    if (!cells.end_row()) continue;
    if (cells.weighted_labels && !schema) cells.weights.push_back(weight);
    sparse.reserve(std::bit_ceil(sparse.values.size() + row.size()));
    for (const auto& [index, value] : row) {
      sparse.column_indices.push_back(index);
      sparse.values.push_back(value);
    }
    sparse.row_starts.push_back(sparse.values.size());
  }

  finish_table(cells);
  cells.log.add_notice(commented_rows, "skipped {} that could be data", "commented line");
  note_blank_lines(cells, blanks_among_rows);
  cells.index_base = given_base.value_or(readers.total(has_zero ? 1 : 0) > 0 ? 0 : 1);
  for (std::uint32_t& index : sparse.column_indices) {
    index -= static_cast<std::uint32_t>(cells.index_base);
    sparse.columns = std::max<std::size_t>(sparse.columns, index + 1);
  }
  cells.layout =
      fmt::format("LIBSVM{}, indices from {}, {}", cells.weighted_labels ? " with label:weight" : "",
                  cells.index_base, counted(readers.total(sparse.values.size()), "stored value"));
  return cells;
}

}  // namespace symsplit
