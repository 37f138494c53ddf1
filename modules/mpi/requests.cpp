module;
#include <array>
#include <cstddef>
#include <mutex>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>
module symsplit.mpi;

namespace symsplit {
namespace {

template <class T>
void share_items(const communicator& ranks, T* first, std::size_t count) {
  broadcast_bytes(ranks, std::as_writable_bytes(std::span(first, count)), 0);
}

void share_values(const communicator& ranks, auto&... values) { (share_items(ranks, &values, 1), ...); }

template <class T>
void share_list(const communicator& ranks, std::vector<T>& list, std::size_t size) {
  list.resize(size);
  share_items(ranks, list.data(), size);
}

void share_list(const communicator& ranks, vector<>& list, std::size_t size) {
  if (list.size() != size) list = zeros(size);
  share_items(ranks, list.data(), size);
}

void share_lists(const communicator& ranks, auto&... lists) {
  std::array sizes{lists.size()...};
  share_values(ranks, sizes);
  const std::size_t* size = sizes.data();
  (share_list(ranks, lists, *size++), ...);
}

/// A result only views its names, so they are kept for good.
void share_name(const communicator& ranks, std::string_view& name) {
  static std::set<std::string> names;
  static std::mutex turn;
  const std::string text = ranks.broadcast(std::string(name));
  const std::scoped_lock lock(turn);
  name = *names.insert(text).first;
}

}  // namespace

void share(const communicator& ranks, request& asked) {
  share_values(ranks, asked.kind);
  share_lists(ranks, asked.rows, asked.x, asked.u);
}

void share(const communicator& ranks, snapshot<>& run) {
  share_values(ranks, run.epochs, run.step, run.averaged_periods);
  share_lists(ranks, run.x, run.v, run.memory, run.average);
}

void share(const communicator& ranks, fit_result<>& done) {
  share(ranks, static_cast<snapshot<>&>(done));
  share_values(ranks, done.stop, done.friction, done.batch_size, done.retries, done.relative_gradient,
               done.objective_gap, done.passes);
  share_lists(ranks, done.dependent_columns, done.separating_columns);
  share_name(ranks, done.preconditioner);
  share_name(ranks, done.metric);
}

}  // namespace symsplit
