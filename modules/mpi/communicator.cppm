/// The few MPI calls that this module and its users need, without <mpi.h>.
module;
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>
export module symsplit.mpi:communicator;
import symsplit;

namespace symsplit {

/// Thrown on every rank when any rank fails. It has the message of the lowest rank that failed.
export struct rank_error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Starts MPI unless it is running, and finalises what it started. If an exception destroys the session, it
/// aborts the job instead, since other ranks may be waiting. If MPI allows no threads, the library uses one
/// thread while the session lives.
export class mpi_session {
 public:
  mpi_session();
  mpi_session(const mpi_session&) = delete;
  mpi_session& operator=(const mpi_session&) = delete;
  ~mpi_session();

 private:
  bool started_ = false;
  std::optional<thread_limit> one_thread_;
};

/// A group of MPI processes, or ranks. All ranks must make the same calls in the same order, rank() and
/// size() aside. A call that MPI reports as failed throws std::runtime_error.
export class communicator {
 public:
  communicator();                                         ///< MPI_COMM_WORLD
  explicit communicator(int handle) : handle_(handle) {}  ///< From MPI_Comm_c2f.

  int rank() const;
  int size() const;

  /// Replaces the values with their sums over the ranks.
  void sum(std::span<double> values) const;
  std::string broadcast(std::string text, int from = 0) const;
  /// Every rank's text, by rank.
  std::vector<std::string> gather(const std::string& text) const;

  /// Does work that does not communicate, such as reading a file. If the work throws on any rank, every rank
  /// gets a rank_error.
  void together(const std::function<void()>& work) const;

 private:
  int handle_;
};

/// paper_l2 of all the ranks' rows.
export double paper_l2(matrix_view<double> shard, intercept_kind intercept, const communicator& ranks);

/// What a rank adds to a collective, beside its share of the sum.
struct rank_report {
  bool wants_sum = false;
  std::size_t rows = 0;  ///< In its share of the sum.
  std::optional<stop_reason> stop{};
  std::optional<std::string> failure{};
};

std::string current_failure();

/// One all-reduce of a sum and of the ranks' reports. It is the only collective call of a run, and the only
/// way to share a failure. Every call has the same size, so a rank that fails or stops can join whichever
/// call the others have reached.
class collective {
 public:
  collective(communicator ranks, std::size_t size) : ranks_(ranks), size_(size) {}

  /// Zeroes this rank's share of the sum, and returns it to be filled.
  std::span<double> start();

  /// Returns the gravest reason to stop that any rank has. Throws rank_error if any has failed.
  std::optional<stop_reason> reduce(const rank_report& mine);

  std::size_t rows() const { return rows_; }  ///< In the last sum.

 private:
  communicator ranks_;
  std::size_t size_, rows_ = 0;
  std::vector<double> buffer_;
};

}  // namespace symsplit
