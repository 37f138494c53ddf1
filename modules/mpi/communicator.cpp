module;
#include <fmt/core.h>
#include <mpi.h>

#include <algorithm>
#include <array>
#include <exception>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>
module symsplit.mpi;

namespace symsplit {
namespace {

// The gravest first.
constexpr std::array reasons{stop_reason::diverged, stop_reason::stalled, stop_reason::stopped,
                             stop_reason::converged, stop_reason::completed};
enum tally : std::size_t { failures, summing, first_reason, tallies = first_reason + reasons.size() };

bool is_running() {
  int running = 0;
  MPI_Initialized(&running);
  return running != 0;
}

}  // namespace

mpi_session::mpi_session() : started_(!is_running()) {
  int provided = 0;
  if (started_)
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED,
                    &provided);  // The kernels' threads never call MPI.
}

mpi_session::~mpi_session() {
  if (!started_) return;
  if (std::uncaught_exceptions() > 0) MPI_Abort(MPI_COMM_WORLD, 1);
  MPI_Finalize();
}

communicator::communicator() {
  if (!is_running()) throw std::logic_error("MPI is not running; make an mpi_session first");
  handle_ = MPI_Comm_c2f(MPI_COMM_WORLD);
}

int communicator::rank() const {
  int rank = 0;
  MPI_Comm_rank(MPI_Comm_f2c(handle_), &rank);
  return rank;
}

int communicator::size() const {
  int size = 0;
  MPI_Comm_size(MPI_Comm_f2c(handle_), &size);
  return size;
}

void communicator::sum(std::span<double> values) const {
  MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_DOUBLE, MPI_SUM,
                MPI_Comm_f2c(handle_));
}

std::string communicator::broadcast(std::string text, int from) const {
  auto length = static_cast<int>(text.size());
  MPI_Bcast(&length, 1, MPI_INT, from, MPI_Comm_f2c(handle_));
  text.resize(static_cast<std::size_t>(length));
  MPI_Bcast(text.data(), length, MPI_CHAR, from, MPI_Comm_f2c(handle_));
  return text;
}

void communicator::together(const std::function<void()>& work) const {
  ballot mine;
  try {
    work();
  } catch (...) {
    mine.failure = current_failure();
  }
  meeting all(*this, 0);
  all.start();
  all.hold(mine);
}

std::string current_failure() {
  try {
    throw;
  } catch (const std::exception& error) {
    return error.what();
  } catch (...) {
    return "an unknown exception";
  }
}

std::span<double> meeting::start() {
  buffer_.assign(size_ + tallies, 0);
  return std::span(buffer_).first(size_);
}

std::optional<stop_reason> meeting::hold(const ballot& mine) {
  const auto counts = std::span(buffer_).last(tallies);
  counts[failures] = mine.failure ? 1 : 0;
  counts[summing] = mine.wants_sum ? 1 : 0;
  for (std::size_t k = 0; k < reasons.size(); ++k) counts[first_reason + k] = mine.stop == reasons[k] ? 1 : 0;
  ranks_.sum(buffer_);

  if (counts[failures] > 0) {
    std::vector<double> failed(static_cast<std::size_t>(ranks_.size()));
    failed[static_cast<std::size_t>(ranks_.rank())] = mine.failure ? 1 : 0;
    ranks_.sum(failed);
    const auto first = static_cast<int>(std::ranges::find(failed, 1) - failed.begin());
    throw rank_error(fmt::format("rank {}: {}", first, ranks_.broadcast(mine.failure.value_or(""), first)));
  }
  if (counts[summing] > 0 && counts[summing] < ranks_.size())
    throw rank_error("only some ranks asked for a gradient; their options or their observers' calls differ");
  for (std::size_t k = 0; k < reasons.size(); ++k)
    if (counts[first_reason + k] > 0) return reasons[k];
  return std::nullopt;
}

}  // namespace symsplit
