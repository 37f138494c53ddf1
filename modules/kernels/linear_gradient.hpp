// The inner loops of the linear models. A row y has one margin m = xᵀy at each point x, and its gradient
// there is r y, where the residual r is the derivative of the loss with respect to m.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace symsplit::kernels {

/// Rows taken at a time: enough to overlap the latencies of their sigmoids, and few enough to stay in cache.
constexpr std::size_t block = 16;

template <class T>
struct linear_task {
  const T* values;
  const std::size_t* row_starts;  ///< Null for a dense matrix.
  const std::uint32_t* column_indices;
  std::size_t columns;
  std::size_t stride;           ///< From one dense row to the next.
  std::size_t width;            ///< Of a point: the columns, and the intercept if there is one.
  std::size_t outputs;          ///< Points that belong to one x.
  std::size_t entries_per_row;  ///< On average.
  bool beyond_cache;            ///< Whether rows are worth prefetching.
  /// Turns lines of `block` margins into residuals, for this many rows. Null for r = m.
  void (*slopes)(const void* loss, std::span<T> margins, const T* labels, std::size_t rows);
  const void* loss;
  const T* labels;   ///< Null if there is no loss.
  const T* weights;  ///< Null for all 1.
  const T* offsets;  ///< Added to each row's margins. Null for all 0.
  const T* points;   ///< `count` of them.
  std::size_t count;
  T* store = nullptr;           ///< If set, receives each row's `count` residuals.
  const T* baseline = nullptr;  ///< If set, residuals in the same layout to subtract.
  const T* mixing = nullptr;    ///< If set, u in the same layout: r becomes ((Σu) diag(u) − uuᵀ) r.
  /// If set, is called for each block of rows in turn, with its lines of residuals. The kernel then uses one
  /// thread.
  void (*show)(void* viewer, std::span<const std::size_t> rows, const T* residuals) = nullptr;
  void* viewer = nullptr;
};

/// out ← Σ r y over the rows, at each point. A large batch is cut into parts for the threads. The cuts depend
/// only on the sizes, so the bits do not depend on the number of threads. They do depend on the instruction
/// set.
template <class T>
void sum_gradients(const linear_task<T>& task, std::span<const std::size_t> rows, T* out);

/// Writes the `count` margins of each row in turn.
template <class T>
void margins(const linear_task<T>& task, std::span<const std::size_t> rows, T* out);

}  // namespace symsplit::kernels
