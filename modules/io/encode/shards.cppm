/// One dataset, read from several files by several processes.
module;
#include <cstddef>
#include <functional>
#include <string>
#include <vector>
export module symsplit.io:shards;
import :dataset;
import :options;

export namespace symsplit {

struct process_group {
  std::size_t rank = 0, size = 1;
  /// Gives every process the message of each, by rank. One process needs none.
  std::function<std::vector<std::string>(const std::string&)> gather{};
};

/// This process's share of the files' rows. All call it with the same arguments, and all get the schema of
/// the joined files, or the same error. Columns are matched by name, and take the first file's order. With
/// more files than processes, each takes a run of files. With fewer, those that share a file take its rows in
/// turn. The notices are those of all the files, and `dropped_rows` is empty.
dataset read_shard(const std::vector<std::string>& files, const read_options& options = {},
                   const process_group& group = {});

}  // namespace symsplit
