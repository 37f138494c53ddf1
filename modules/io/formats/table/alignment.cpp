// Several files that are read as one must have the same columns. Their order is that of the first file.
module;
#include <fmt/format.h>

#include <algorithm>
#include <cstddef>
#include <map>
#include <set>
#include <span>
#include <string>
#include <utility>
#include <vector>
module symsplit.io;
import :cells;
import :sharing;
import :table;

namespace symsplit {
namespace {

/// What the readers tell each other about their files.
struct file_outline {
  std::string kind;
  std::vector<std::string> names{};
};

file_outline outline_of(table& cells) {
  if (cells.sparse) return {"LIBSVM entries"};
  if (!cells.named()) return {counted(cells.file_columns(), "column") + " and no header"};
  file_outline own{"a header"};
  for (const table_column& column : cells.data_columns()) own.names.push_back(column.name);
  return own;
}

file_outline first_outline(const table& cells, const file_outline& own) {
  std::string message;
  append_piece(message, own.kind);
  for (const std::string& name : own.names) append_piece(message, name);
  const std::vector<std::string> pieces = pieces_of(cells.readers().gather(message)[0]);
  return {pieces.at(0), {pieces.begin() + 1, pieces.end()}};
}

/// Names that could be prose count only if all the files have them, or if some file has a sure header.
void drop_disputed_names(table& cells) {
  const auto folded = [](const file_outline& outline) {
    std::multiset<std::string> names;
    for (const std::string& name : outline.names) names.insert(fold_case(name));
    return names;
  };
  if (cells.readers().total(cells.named() && cells.trusts_names ? 1 : 0) > 0) return;
  const file_outline own = outline_of(cells);
  const bool differs = folded(own) != folded(first_outline(cells, own));
  if (cells.readers().total(differs ? 1 : 0) == 0 || cells.trusts_names) return;
  for (table_column& column : cells.columns) {
    column.name = column.number();
    column.is_named = false;
  }
  cells.log.add_notice(
      "matched the columns by position, as the files do not all have the names in this one's comment");
}

/// Puts the columns in the order of `names`. Exact matches are paired first, and then names that differ only
/// in case.
void put_in_order(table& cells, const std::vector<std::string>& names) {
  const std::span<table_column> own = cells.data_columns();
  std::vector<table_column*> twins(names.size());
  std::vector<bool> is_paired(own.size());
  for (const bool ignores_case : {false, true}) {
    const auto key = [=](const std::string& name) { return ignores_case ? fold_case(name) : name; };
    std::map<std::string, std::size_t> unpaired;
    for (std::size_t j = 0; j < own.size(); ++j)
      if (!is_paired[j]) unpaired.emplace(key(own[j].name), j);
    for (std::size_t k = 0; k < names.size(); ++k) {
      if (twins[k]) continue;
      if (const auto found = unpaired.extract(key(names[k]))) {
        twins[k] = &own[found.mapped()];
        is_paired[found.mapped()] = true;
      }
    }
  }
  if (const auto lack = std::ranges::find(twins, nullptr); lack != twins.end())
    cells.log.fail(fmt::format("the files must have the same columns, but this lacks {}; here {}",
                               in_quotes(names[static_cast<std::size_t>(lack - twins.begin())]),
                               list_columns(cells)));
  for (std::size_t j = 0; j < own.size(); ++j)
    if (!is_paired[j])
      cells.log.fail("the files must have the same columns, but the first lacks " + in_quotes(own[j].name));

  std::vector<table_column> ordered;
  for (std::size_t k = 0; k < names.size(); ++k) ordered.emplace_back(std::move(*twins[k])).name = names[k];
  std::ranges::move(ordered, own.begin());
}

}  // namespace

void align_with_first_file(table& cells) {
  if (!cells.readers().gather) return;
  drop_disputed_names(cells);
  const file_outline own = outline_of(cells);
  const file_outline first = first_outline(cells, own);
  if (own.kind != first.kind)
    cells.log.fail(fmt::format("the files must have the same columns, but this has {} where the first has {}",
                               own.kind, first.kind));
  if (cells.named()) put_in_order(cells, first.names);

  const std::size_t numbered = cells.readers().total(cells.columns.size() - cells.file_columns());
  cells.has_shared_positions = numbered == 0 || numbered == cells.readers().total(1);
}

}  // namespace symsplit
