// Whether the command has the cores that its user expects.
module;
#include <fmt/format.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>
module cli;

namespace cli {
namespace {

/// The number of cores that a process may run on, or 0 if that is unknown.
std::size_t cores_of(pid_t process) {
  cpu_set_t allowed;
  return sched_getaffinity(process, sizeof allowed, &allowed) == 0
             ? static_cast<std::size_t>(CPU_COUNT(&allowed))
             : 0;
}

std::size_t ranks_on_this_host(const command_group& ranks) {
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), HOST_NAME_MAX);
  return static_cast<std::size_t>(std::ranges::count(ranks.gather(host.data()), host.data()));
}

}  // namespace

void note_few_cores(const arguments& given) {
  const std::size_t own = cores_of(getpid());
  // By default a rank should have its share of the cores that its launcher has.
  const std::size_t share = given.ranks.gather ? cores_of(getppid()) / ranks_on_this_host(given.ranks) : own;
  const std::size_t wanted = given.threads.value_or(share);
  if (own == 0 || own >= wanted) return;
  notice(fmt::format("{} may run on only {}, so it uses {}, not {}{}",
                     given.ranks.gather ? "rank 0" : "this process", counted(own, "core"),
                     counted(own, "thread"), wanted,
                     given.ranks.gather ? "; if mpirun has pinned it, give mpirun --bind-to none" : ""));
}

}  // namespace cli
