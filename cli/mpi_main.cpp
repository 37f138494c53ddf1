// symsplit-mpi: the same command, with the rows spread over the ranks.
#include <new>
#include <optional>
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
  if (name != "local-rr" && name != "local-sms")
    ordering_named(name);
  else if (!given.step)
    throw std::invalid_argument("--ordering " + name + " needs --step");
  const dataset data = cli::prepare_fit(given);
  const auto shard = cli::make_problem(given, data);
  const distributed problem(shard);
  if (shard.l2() == 0 && shard.loss().classifies())
    cli::notice("warning: with --l2 0, a column that sets a class apart is not detected across ranks");
  const any_ordering ordering = [&]() -> any_ordering {
    if (name == "local-rr") return {name, problem.local_rr()};
    return name == "local-sms" ? any_ordering(name, problem.local_sms()) : ordering_named(name);
  }();
  cli::fit_and_report(given, data, shard, problem, ordering);
  return 0;
}

}  // namespace

int main(int count, char** words) try {
  const mpi_session session;
  const communicator world;
  const cli::team ranks{
      {static_cast<std::size_t>(world.rank()), static_cast<std::size_t>(world.size()),
       [&](const std::string& text) { return world.gather(text); }},
      [&](matrix_view<> features, intercept_kind intercept) { return paper_l2(features, intercept, world); }};
  return cli::run_command_line(count, words, ranks, fit_across_ranks);
} catch (const std::bad_alloc&) {
  return 1;  // The session has ended the job.
}
