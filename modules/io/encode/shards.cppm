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
  /// Sends a message, and returns the messages of all the processes, by rank. May be empty for one process.
  std::function<std::vector<std::string>(const std::string&)> gather{};
};

/// Reads this process's share of the files' rows. All processes must call it with the same arguments. All get
/// the schema of the joined files, or the same error. Columns are matched by name, and take the first file's
/// order. With more files than processes, each process reads consecutive files. With fewer, the processes
/// that share a file take its rows in turn. The notices cover all the files, and `dropped_rows` is empty.
dataset read_shard(const std::vector<std::string>& files, const read_options& options = {},
                   const process_group& group = {});

}  // namespace symsplit
