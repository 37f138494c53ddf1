// Reads LIBSVM text: a label, an optional qid:N, and index:value pairs on each line.
module;
#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :complaint;
import :source;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t greatest_index = 1 << 24;

std::string_view next_token(std::string_view& rest) {
  rest = trim(rest);
  const auto token =
      rest.substr(0, static_cast<std::size_t>(std::ranges::find_if(rest, is_blank) - rest.begin()));
  rest.remove_prefix(token.size());
  return token;
}

std::string_view without_comment(std::string_view line) { return trim(line.substr(0, line.find('#'))); }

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
      in_.fail(line, complaint("{} is not index:value; if this is not LIBSVM, give {}", in_quotes(token),
                               option{"format"}));
    const std::size_t index = parse_count(digits).value_or(SIZE_MAX);
    if (index > greatest_index)
      in_.fail(line, fmt::format("index {} is past the limit of {}", in_quotes(digits), greatest_index));
    if (index == 0 && base_ == 1)
      in_.fail(line, complaint("there is an index 0, but indices were taken to start at 1; train with {}",
                               option{"index_base", "0"}));
    const auto text = token.substr(colon + 1);
    const auto value = parse_number(text);
    if (value ? std::isnan(*value) : is_missing(text))
      cells_.note_missing(fmt::format("index {}", index), text);
    else if (!value || std::isinf(*value))
      in_.fail(line, fmt::format("the value of index {}, {}, is {}", index, in_quotes(text),
                                 value ? "infinite or too large" : "not a number"));
    return {static_cast<std::uint32_t>(index), value.value_or(missing_cell)};
  }

  source& in_;
  table& cells_;
  std::optional<std::size_t> base_;
  std::vector<std::pair<std::uint32_t, double>> entries_;
};

/// Takes the label off the front of the line, if it has one.
void read_label(table& cells, std::string_view& line) {
  table_column& column = cells.columns[0];
  auto rest = line;
  const auto label = next_token(rest);
  if (label.find(':') != std::string_view::npos) {
    cells.add_missing(column, "");
    return;
  }
  line = rest;
  if (const auto value = parse_number(label))
    cells.add_number(column, *value, label);
  else if (is_missing(label))
    cells.add_missing(column, label);
  else
    cells.add_word(column, label);
}

}  // namespace

bool looks_like_libsvm(source& in) {
  return in.look_ahead([&] {
    int lead = 0;  // Of tokens that are pairs over those that are not, labels aside.
    for (std::optional<text_line> line;
         std::abs(lead) < 200 && (line = in.line()) && line->number < 10'000;) {
      auto rest = without_comment(line->text);
      const bool delimited = next_token(rest).find_first_of(",;") != std::string_view::npos;
      if (delimited && rest.empty()) --lead;
      for (auto token = next_token(rest); !token.empty(); token = next_token(rest)) {
        const std::size_t colon = token.find(':');
        const bool pair = has_index(token) && parse_number(token.substr(colon + 1));
        lead += is_query(token) || pair ? 1 : -1;
      }
    }
    return lead > 0;
  });
}

table read_libsvm(source& in, const read_options& options, const data_schema* schema) {
  if (!options.label.empty() || !options.weights.empty() || !options.drop.empty() ||
      !options.categorical.empty())
    in.fail(complaint("a LIBSVM file has no named columns, so {}, {}, {} and {} do not apply",
                      option{"label"}, option{"weights"}, option{"drop"}, option{"categorical"}));
  table cells(in.name(), options, schema, 1, {}, false);
  const auto given_base =
      schema && !options.index_base ? std::optional(schema->index_base) : options.index_base;
  entry_reader entries(in, cells, given_base);
  sparse_matrix<>& sparse = cells.sparse.emplace();
  const std::size_t end = schema ? schema->sparse_columns + given_base.value_or(1) : SIZE_MAX;
  std::size_t base = given_base.value_or(1);
  std::size_t unknown = 0;

  while (const auto line = in.line()) {
    auto rest = without_comment(line->text);
    if (rest.empty()) continue;
    cells.start_row(line->number);
    read_label(cells, rest);
    const auto& row = entries.read(rest, line->number);
    if (!row.empty() && row[0].first == 0) base = 0;
    if (!cells.end_row()) continue;
    sparse.reserve(std::bit_ceil(sparse.values.size() + row.size()));
    for (const auto& [index, value] : row) {
      unknown += index < end ? 0 : 1;
      if (index >= end) continue;
      sparse.column_indices.push_back(index);
      sparse.values.push_back(value);
    }
    sparse.row_starts.push_back(sparse.values.size());
  }

  cells.finish();
  sparse.columns = schema ? schema->sparse_columns : 0;
  for (std::uint32_t& index : sparse.column_indices) {
    index -= static_cast<std::uint32_t>(base);
    sparse.columns = std::max<std::size_t>(sparse.columns, index + 1);
  }
  if (unknown > 0)
    cells.notices.push_back(
        fmt::format("ignored {} values whose indices are past those of the training data", unknown));
  cells.index_base = base;
  cells.layout = fmt::format("LIBSVM, indices from {}, {} stored values", base, sparse.values.size());
  return cells;
}

}  // namespace symsplit
