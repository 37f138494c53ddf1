// symsplit-mpi: the same command, with the rows spread over the ranks.
#include <exception>
#include <functional>
#include <new>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
import cli;
import symsplit.mpi;
using namespace symsplit;

namespace {

int fit_across_ranks(const cli::arguments& asked) {
  cli::arguments given = asked;
  const std::string name = given.ordering.value_or("sms");
  // A bad ordering is refused before a long read.
  const bool is_local = name == "local-rr" || name == "local-sms";
  if (is_local && !given.step) throw std::invalid_argument("--ordering " + name + " needs --step");
  if (!is_local && ordering_named(name).learns())
    throw std::invalid_argument("--ordering " + name +
                                " needs all the rows in one process, as it balances them one after another");
  const dataset data = cli::prepare_fit(given);
  const auto shard = cli::make_problem(given, data);
  const distributed problem(shard);
  const any_ordering ordering = [&]() -> any_ordering {
    if (name == "local-rr") return {name, problem.local_rr()};
    return name == "local-sms" ? any_ordering(name, problem.local_sms()) : ordering_named(name);
  }();
  cli::fit_and_report(given, data, shard, problem, ordering);
  return 0;
}

/// Runs the work, and throws on every rank if it throws on any. A rank that failed rethrows its own
/// exception, whose type decides the advice and the exit status.
void together(const communicator& world, const std::function<void()>& work) {
  std::exception_ptr failure;
  try {
    world.together([&] {
      try {
        work();
      } catch (...) {
        std::rethrow_exception(failure = std::current_exception());
      }
    });
  } catch (const rank_error&) {
    std::rethrow_exception(failure ? failure : std::current_exception());
  }
}

cli::command_group group_of(const communicator& world) {
  return {
      {static_cast<std::size_t>(world.rank()), static_cast<std::size_t>(world.size()),
       [&](const std::string& text) { return world.gather(text); }},
      [&](std::span<double> values) { world.sum(values); },
      [&](const std::string& text) { return world.broadcast(text); },
      [&](const std::function<void()>& work) { together(world, work); },
      [&](matrix_view<> features, intercept_kind intercept) { return paper_l2(features, intercept, world); },
      [&](const linear_problem<>& shard, const fit_options<>& options) {
        return fit(distributed(shard, world), options);
      }};
}

}  // namespace

int main(int count, char** words) try {
  const mpi_session session;
  const communicator world;
  return cli::run_command_line(count, words, group_of(world), fit_across_ranks);
} catch (const std::bad_alloc&) {
  return 1;  // The session has ended the job.
}
