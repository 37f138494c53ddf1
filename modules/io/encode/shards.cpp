// Each share of a file has a reader on a thread of its own. The readers pool what they have learnt in rounds:
// each posts a message, and the calling thread exchanges the messages with the other processes. A reader that
// fails posts its error in the next round, so no reader is left waiting.
module;
#include <fmt/format.h>

#include <algorithm>
#include <barrier>
#include <cstddef>
#include <exception>
#include <filesystem>
#include <fstream>
#include <functional>
#include <set>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>
module symsplit.io;
import :convert;
import :sharing;
import :table;

namespace symsplit {
namespace {

constexpr std::size_t most_files = 256;  // They are all open at once.

// The first letter of a message.
constexpr char asking = 'a', done = 'd', file_fault = 'f', bad_argument = 'u';

/// Serialises an error as two pieces. The first alternates its texts with its options' fields and values,
/// each ended by a null. The second is the remedy.
std::string packed(const file_error& error) {
  std::string message(1, file_fault);
  std::string remedy;
  for (const auto& [field, value] : error.remedy()) remedy += fmt::format("{0}{2}{1}{2}", field, value, '\0');
  append_piece(message, error.message([](const file_error::option& named) {
    return '\0' + named.field + '\0' + named.value + '\0';
  }) + '\0');
  append_piece(message, remedy);
  return message;
}

std::vector<std::string> split_at_nulls(std::string_view text) {
  std::vector<std::string> parts;
  for (std::size_t end = 0; (end = text.find('\0')) != std::string_view::npos; text.remove_prefix(end + 1))
    parts.emplace_back(text.substr(0, end));
  return parts;
}

/// Whether all the failed readers suggest the same remedy. Otherwise none would cure all the faults.
bool share_a_remedy(const std::vector<std::string>& endings) {
  std::set<std::string> remedies;
  for (const std::string& ending : endings)
    if (ending[0] == file_fault) remedies.insert(pieces_of(std::string_view(ending).substr(1)).at(1));
  return remedies.size() == 1;
}

[[noreturn]] void raise_packed(const std::string& message, bool with_remedy) {
  if (message[0] == bad_argument) throw std::invalid_argument(message.substr(1));
  const auto pieces = pieces_of(std::string_view(message).substr(1));
  const auto parts = split_at_nulls(pieces.at(0));
  const auto cures = split_at_nulls(with_remedy ? pieces.at(1) : "");
  std::vector<std::string> texts{parts.at(0)};
  std::vector<file_error::option> options;
  std::vector<file_error::option> remedy;
  for (std::size_t k = 1; k + 2 < parts.size(); k += 3) {
    options.push_back({parts[k], parts[k + 1]});
    texts.push_back(parts[k + 2]);
  }
  for (std::size_t k = 0; k + 1 < cures.size(); k += 2) remedy.push_back({cures[k], cures[k + 1]});
  throw file_error(texts, options, remedy);
}

class rounds {
 public:
  struct abandoned {};

  explicit rounds(std::size_t readers)
      : posted_(readers), barrier_(static_cast<std::ptrdiff_t>(readers + 1)) {}

  /// For reader k. Returns whether there is another round.
  bool post(std::size_t k, std::string message) {
    posted_[k] = std::move(message);
    barrier_.arrive_and_wait();
    barrier_.arrive_and_wait();
    return goes_on_;
  }

  std::vector<std::string> gather(std::size_t k, const std::string& message) {
    if (!post(k, asking + message)) throw abandoned{};
    std::vector<std::string> all = heard_;
    for (std::string& each : all) each.erase(0, 1);
    return all;
  }

  /// For a reader that could not be started.
  void withdraw(std::size_t k, std::string message) {
    posted_[k] = std::move(message);
    barrier_.arrive_and_drop();
  }

  /// For the calling thread. Returns every reader's last message.
  std::vector<std::string> carry(const process_group& group) {
    std::exception_ptr failure;
    while (goes_on_) {
      barrier_.arrive_and_wait();
      try {
        exchange(group);
      } catch (...) {
        failure = std::current_exception();
      }
      goes_on_ =
          !failure && std::ranges::all_of(heard_, [](const std::string& each) { return each[0] == asking; });
      barrier_.arrive_and_wait();
    }
    if (failure) std::rethrow_exception(failure);
    return heard_;
  }

 private:
  void exchange(const process_group& group) {
    std::string own;
    for (const std::string& each : posted_) append_piece(own, each);
    heard_.clear();
    for (const std::string& process : group.gather ? group.gather(own) : std::vector{own})
      for (std::string& each : pieces_of(process)) heard_.push_back(std::move(each));
  }

  std::vector<std::string> posted_, heard_;
  std::barrier<> barrier_;
  bool goes_on_ = true;
};

/// Returns the reader's last message.
std::string read_share(const std::string& path, const reading& asked, dataset& data) try {
  std::ifstream file = open_file(path);
  data = read_stream(file, path, asked);
  std::string message(1, done);
  for (const std::string& notice : data.notices) append_piece(message, fmt::format("{}: {}", path, notice));
  return message;
} catch (const file_error& error) {
  return packed(error);
} catch (const std::invalid_argument& error) {
  return bad_argument + std::string(error.what());
} catch (const std::exception& error) {
  return packed(file_error(fmt::format("{}: {}", path, error.what())));
}

vector<> joined(const std::vector<dataset>& shares, vector<> dataset::* part, std::size_t rows) {
  auto all = zeros(rows);
  all.fill(1);  // The weight of a row that has none.
  for (double* next = all.data(); const dataset& share : shares) {
    std::copy_n((share.*part).data(), (share.*part).size(), next);
    next += share.labels.size();
  }
  return all;
}

dataset joined(std::vector<dataset> shares) {
  if (shares.size() == 1) return std::move(shares[0]);
  dataset all{.schema = shares[0].schema,
              .sparse = {.columns = shares[0].sparse.columns},
              .layout = shares[0].layout};
  std::size_t rows = 0;
  for (const dataset& share : shares) rows += share.labels.size();
  all.labels = joined(shares, &dataset::labels, rows);
  if (std::ranges::any_of(shares, [](const dataset& share) { return share.weights.size() > 0; }))
    all.weights = joined(shares, &dataset::weights, rows);
  if (!all.schema.offset.empty()) all.offsets = joined(shares, &dataset::offsets, rows);
  if (all.sparse.columns == 0) all.dense = allocate_matrix(rows, all.schema.features());
  for (double* next = all.dense.data(); dataset& stored : shares) {
    const dataset share = std::move(stored);
    if (all.sparse.columns == 0) next = std::copy_n(share.dense.data(), share.dense.size(), next);
    for (const std::size_t end : std::span(share.sparse.row_starts).subspan(1))
      all.sparse.row_starts.push_back(all.sparse.values.size() + end);
    all.sparse.values.insert(all.sparse.values.end(), share.sparse.values.begin(), share.sparse.values.end());
    all.sparse.column_indices.insert(all.sparse.column_indices.end(), share.sparse.column_indices.begin(),
                                     share.sparse.column_indices.end());
  }
  return all;
}

void check_request(const std::vector<std::string>& paths, const read_options& options,
                   const process_group& group) {
  if (paths.empty() || std::ranges::count(paths, "-") > 0)
    throw std::invalid_argument("there must be at least one file, and standard input cannot be among them");
  if (paths.size() > 1 && !options.labels.empty())
    throw std::invalid_argument("a file of labels can go with only one data file");
  if (paths.size() > most_files * group.size)
    throw std::invalid_argument(
        fmt::format("there must be at most {} files for each process, but there are {} in all; join some",
                    most_files, paths.size()));
  if (group.rank >= group.size || (group.size > 1 && !group.gather))
    throw std::invalid_argument(
        fmt::format("the group must have a rank below its size, and a gather, but has rank {} of {}",
                    group.rank, group.size));
}

/// Without the files that some process sees to be empty, unless all are.
std::vector<std::string> with_rows(const std::vector<std::string>& paths, const process_group& group) {
  std::string marks;
  std::error_code unknown;
  for (const std::string& path : paths) marks += std::filesystem::file_size(path, unknown) == 0 ? '0' : '1';
  const auto all = group.gather ? group.gather(marks) : std::vector{marks};
  std::vector<std::string> kept;
  for (std::size_t k = 0; k < paths.size(); ++k)
    if (std::ranges::none_of(all, [k](const std::string& seen) { return k < seen.size() && seen[k] == '0'; }))
      kept.push_back(paths[k]);
  return kept.empty() ? paths : kept;
}

}  // namespace

dataset read_shard(const std::vector<std::string>& files, const read_options& options,
                   const process_group& group) {
  check_request(files, options, group);
  const std::vector<std::string> paths = with_rows(files, group);
  // With F files, P processes and S = max(F, P) shares, share s reads file s F / S on process s P / S.
  const std::size_t count = std::max(paths.size(), group.size);
  const auto first_share = [&](std::size_t owner, std::size_t owners) {
    return (owner * count + owners - 1) / owners;
  };
  const std::size_t first = first_share(group.rank, group.size);
  std::vector<dataset> shares(first_share(group.rank + 1, group.size) - first);
  rounds exchanges(shares.size());
  const auto read = [&](std::size_t k) {
    const std::size_t file = (first + k) * paths.size() / count;
    const std::size_t start = first_share(file, paths.size());
    const sharing readers{.gather = [&](const std::string& message) { return exchanges.gather(k, message); },
                          .stride = first_share(file + 1, paths.size()) - start,
                          .offset = first + k - start};
    try {
      exchanges.post(k, read_share(paths[file], {options, nullptr, readers}, shares[k]));
    } catch (const rounds::abandoned&) {
      return;  // Another reader has failed.
    }
  };
  std::vector<std::string> endings;
  {
    std::vector<std::jthread> readers;
    readers.reserve(shares.size());
    for (std::size_t k = 0; k < shares.size(); ++k) try {
        readers.emplace_back(read, k);
      } catch (const std::system_error& error) {
        exchanges.withdraw(
            k, packed(file_error(fmt::format("cannot start a thread for each file: {}", error.what()))));
      }
    endings = exchanges.carry(group);
  }
  for (const std::string& ending : endings)
    if (ending[0] != done && ending[0] != asking) raise_packed(ending, share_a_remedy(endings));
  std::vector<std::string> notices;
  for (const std::string& file : files)
    if (std::ranges::count(paths, file) == 0) notices.push_back(file + ": skipped the file, which is empty");
  for (const std::string& ending : endings) {
    if (ending[0] != done)
      throw std::invalid_argument("the processes must read with the same paths and options");
    for (const std::string& notice : pieces_of(std::string_view(ending).substr(1)))
      if (std::ranges::count(notices, notice) == 0) notices.push_back(notice);
  }
  dataset data = joined(std::move(shares));
  data.notices = std::move(notices);
  data.dropped_rows.clear();
  return data;
}

}  // namespace symsplit
