module;
#include <fmt/format.h>
#include <mpi.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>
module symsplit.mpi;

namespace symsplit {
namespace {

// In order of precedence, when the ranks have different reasons to stop.
constexpr std::array reasons{stop_reason::diverged, stop_reason::stalled, stop_reason::stopped,
                             stop_reason::converged, stop_reason::completed};
enum tally : std::size_t {
  failures,
  summing,
  summed_rows,
  first_reason,
  tallies = first_reason + reasons.size()
};

/// By default MPI ends the job on an error, but a program may have asked for codes.
void check(int code, const char* call) {
  if (code == MPI_SUCCESS) return;
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  if (MPI_Error_string(code, text.data(), &length) != MPI_SUCCESS) length = 0;
  throw std::runtime_error(
      fmt::format("{} failed with code {}: {}", call, code, std::string_view(text.data(), length)));
}

int ask(int (*query)(int*), const char* call) {
  int answer = 0;
  check(query(&answer), call);
  return answer;
}

bool has_started() { return ask(MPI_Initialized, "MPI_Initialized") != 0; }
bool has_ended() { return ask(MPI_Finalized, "MPI_Finalized") != 0; }
int thread_level() { return ask(MPI_Query_thread, "MPI_Query_thread"); }

void require_running() {
  if (!has_started()) throw std::logic_error("MPI is not running; make an mpi_session first");
  if (has_ended()) throw std::logic_error("MPI has been finalized, and cannot be used again");
  if (thread_level() < MPI_THREAD_SERIALIZED && ask(MPI_Is_thread_main, "MPI_Is_thread_main") == 0)
    throw std::logic_error(
        "only the thread that started MPI may communicate, at the thread level that it granted");
}

MPI_Comm usable(int handle) {
  require_running();
  return MPI_Comm_f2c(handle);
}

/// Sends the items in pieces, since MPI's counts are ints.
template <class T>
void in_pieces(std::span<T> items, const auto& send) {
  constexpr std::size_t most = (1 << 26) / sizeof(T);
  for (std::size_t first = 0; first < items.size(); first += most)
    send(&items[first], static_cast<int>(std::min(most, items.size() - first)));
}

}  // namespace

mpi_session::mpi_session() : started_(!has_started()) {
  int provided = 0;
  if (started_)  // The kernels' threads never call MPI.
    check(MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided), "MPI_Init_thread");
  if (has_ended()) require_running();
  if (thread_level() < MPI_THREAD_FUNNELED) one_thread_.emplace(1);
}

mpi_session::~mpi_session() {
  int ended = 0;
  if (!started_ || MPI_Finalized(&ended) != MPI_SUCCESS || ended != 0) return;
  if (std::uncaught_exceptions() > 0 || MPI_Finalize() != MPI_SUCCESS) MPI_Abort(MPI_COMM_WORLD, 1);
}

communicator::communicator() {
  require_running();
  handle_ = MPI_Comm_c2f(MPI_COMM_WORLD);
}

int communicator::rank() const {
  int rank = 0;
  check(MPI_Comm_rank(usable(handle_), &rank), "MPI_Comm_rank");
  return rank;
}

int communicator::size() const {
  int size = 0;
  check(MPI_Comm_size(usable(handle_), &size), "MPI_Comm_size");
  return size;
}

void communicator::sum(std::span<double> values) const {
  in_pieces(values, [ranks = usable(handle_)](double* first, int count) {
    check(MPI_Allreduce(MPI_IN_PLACE, first, count, MPI_DOUBLE, MPI_SUM, ranks), "MPI_Allreduce");
  });
}

std::string communicator::broadcast(std::string text, int from) const {
  const auto send = [from, ranks = usable(handle_)](std::byte* first, int count) {
    check(MPI_Bcast(first, count, MPI_BYTE, from, ranks), "MPI_Bcast");
  };
  std::uint64_t length = text.size();
  in_pieces(std::as_writable_bytes(std::span(&length, 1)), send);
  text.resize(length);
  in_pieces(std::as_writable_bytes(std::span(text)), send);
  return text;
}

std::vector<std::string> communicator::gather(const std::string& text) const {
  std::vector<std::string> all(static_cast<std::size_t>(size()));
  for (int from = 0; std::string& each : all) {
    each = broadcast(from == rank() ? text : "", from);
    ++from;
  }
  return all;
}

void communicator::together(const std::function<void()>& work) const {
  rank_report mine;
  try {
    work();
  } catch (...) {
    mine.failure = current_failure();
  }
  collective all(*this, 0);
  all.start();
  all.reduce(mine);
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

std::span<double> collective::start() {
  buffer_.assign(size_ + tallies, 0);
  return std::span(buffer_).first(size_);
}

std::optional<stop_reason> collective::reduce(const rank_report& mine) {
  const auto counts = std::span(buffer_).last(tallies);
  counts[failures] = mine.failure ? 1 : 0;
  counts[summing] = mine.wants_sum ? 1 : 0;
  counts[summed_rows] = static_cast<double>(mine.rows);
  for (std::size_t k = 0; k < reasons.size(); ++k) counts[first_reason + k] = mine.stop == reasons[k] ? 1 : 0;
  ranks_.sum(buffer_);
  rows_ = static_cast<std::size_t>(counts[summed_rows]);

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
