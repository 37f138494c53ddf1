// The fused gradient kernel. For each block of rows it computes the margins, then the residuals, then their
// sum, so each row is read from memory once. It prefetches the next block meanwhile. Highway compiles the
// kernel for each instruction set, and picks the best at run time.
#include "kernels/linear_gradient.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <functional>
#include <vector>

#include "kernels/memory.hpp"
#include "kernels/targets.hpp"
#include "kernels/threads.hpp"

#define HWY_TARGET_INCLUDE "kernels/linear_gradient.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come before these headers.
#include <hwy/highway.h>

#include "kernels/rows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace symsplit::kernels::HWY_NAMESPACE {

/// Past the last row, `out` keeps its old contents.
template <class T>
HWY_INLINE void gather(const T* values, std::span<const size_t> rows, T* HWY_RESTRICT out) {
  for (size_t i = 0; i < rows.size() && values; ++i) out[i] = values[rows[i]];
}

/// r ← ((Σu) diag(u) − uuᵀ) r, for one row whose entries of r lie `block` apart. An equal shift of r does not
/// change the product. Shifting by the likeliest class's entry keeps that class from cancelling the others'
/// digits.
template <class T>
HWY_INLINE void mix_classes(std::span<const T> u, T* HWY_RESTRICT r) {
  const T shift = r[static_cast<size_t>(std::ranges::max_element(u) - u.begin()) * block];
  T total = 0;
  T mixed = 0;
  for (size_t k = 0; k < u.size(); ++k) {
    total += u[k];
    mixed += u[k] * (r[k * block] -= shift);
  }
  for (size_t k = 0; k < u.size(); ++k) r[k * block] = u[k] * (total * r[k * block] - mixed);
}

template <class T>
HWY_INLINE void adjust_residuals(const linear_task<T>& task, std::span<const size_t> rows, const T* weights,
                                 T* HWY_RESTRICT r) {
  for (size_t k = 0; k < task.count && weights; ++k)
    for (size_t i = 0; i < block; ++i) r[k * block + i] *= weights[i];
  for (size_t k = 0; k < task.count && rows.size() < block; ++k)
    std::fill(r + k * block + rows.size(), r + (k + 1) * block, T{0});
  for (size_t k = 0; k < task.count && task.store; ++k)
    for (size_t i = 0; i < rows.size(); ++i) task.store[rows[i] * task.count + k] = r[k * block + i];
  for (size_t k = 0; k < task.count && task.baseline; ++k)
    for (size_t i = 0; i < rows.size(); ++i) r[k * block + i] -= task.baseline[rows[i] * task.count + k];
  for (size_t i = 0; i < rows.size() && task.mixing; ++i)
    mix_classes<T>({task.mixing + rows[i] * task.count, task.count}, r + i);
}

template <class Rows, class T>
HWY_INLINE void prefetch_rows(const linear_task<T>& task, const Rows& data, std::span<const size_t> rows,
                              size_t first, size_t count) {
  for (size_t i = first; task.beyond_cache && i < std::min(first + count, rows.size()); ++i) {
    data.prefetch_row(rows[i]);
    if (task.row_starts && i + block < rows.size()) __builtin_prefetch(task.row_starts + rows[i + block]);
    if (task.labels) __builtin_prefetch(task.labels + rows[i]);
    if (task.offsets) __builtin_prefetch(task.offsets + rows[i]);
    if (task.baseline) __builtin_prefetch(task.baseline + rows[i] * task.count);
  }
}

template <class T>
HWY_INLINE void add_intercepts(const linear_task<T>& task, T* HWY_RESTRICT m) {
  for (size_t k = 0; k < task.count && task.width > task.columns; ++k) {
    const T intercept = task.points[k * task.width + task.columns];
    for (size_t i = 0; i < block; ++i) m[k * block + i] += intercept;
  }
}

template <class T>
HWY_INLINE void add_offsets(const linear_task<T>& task, std::span<const size_t> rows, T* HWY_RESTRICT m) {
  for (size_t k = 0; k < task.count && task.offsets; ++k)
    for (size_t i = 0; i < rows.size(); ++i) m[k * block + i] += task.offsets[rows[i]];
}

template <class Rows, class T>
HWY_NOINLINE void run_blocks(const linear_task<T> task, std::span<const size_t> rows, T* out,
                             bool margins_only) {
  const size_t size = task.count * block;
  thread_local std::vector<T> spare;
  moved_out scratch(spare);
  T* const m = zeroed(scratch.items, 2 * size + Rows::scratch_size(task));
  T* const totals = m + size;  // Of the residuals, which are the intercepts' gradients.
  alignas(64) std::array<T, block> labels{};
  alignas(64) std::array<T, block> weights{};
  Rows data(task, totals + size, margins_only ? nullptr : out);

  if (!margins_only) std::fill_n(out, task.count * task.width, T{0});
  prefetch_rows(task, data, rows, 0, block);
  for (size_t first = 0; first < rows.size(); first += block) {
    const auto here = rows.subspan(first, std::min(block, rows.size() - first));
    const bool in_order = task.beyond_cache && first + 2 * block <= rows.size() &&
                          rows[first + 2 * block - 1] == rows[first] + 2 * block - 1;
    if (!in_order) prefetch_rows(task, data, rows, first + block, block / 2);
    gather(task.labels, here, labels.data());
    gather(task.weights, here, weights.data());
    data.margins(here, m, in_order);
    add_intercepts(task, m);
    add_offsets(task, here, m);
    if (!in_order) prefetch_rows(task, data, rows, first + block + block / 2, block / 2);
    if (margins_only) {
      for (size_t j = 0; j < here.size() * task.count; ++j)
        *out++ = m[j % task.count * block + j / task.count];
      continue;
    }
    if (task.slopes) task.slopes(task.loss, {m, size}, labels.data(), here.size());
    adjust_residuals(task, here, task.weights ? weights.data() : nullptr, m);
    if (task.show) task.show(task.viewer, here, m);
    data.accumulate(here, m);
    for (size_t j = 0; j < size; ++j) totals[j] += m[j];
  }
  if (margins_only) return;
  data.finish();
  for (size_t j = 0; j < size && task.width > task.columns; ++j)
    out[j / block * task.width + task.columns] += totals[j];
}

/// Runs on the widest vectors that fit in a row.
template <class T, size_t Lanes = hn::MaxLanes(hn::ScalableTag<T>{})>
void run(const linear_task<T>& task, std::span<const size_t> rows, T* out, bool margins_only) {
  if constexpr (Lanes * sizeof(T) < 16)
    run_blocks<scalar_rows<T>>(task, rows, out, margins_only);
  else if (task.row_starts || task.columns < Lanes)
    run<T, Lanes / 2>(task, rows, out, margins_only);
  else
    run_blocks<dense_rows<hn::CappedTag<T, Lanes>>>(task, rows, out, margins_only);
}

void run_float(const linear_task<float>& task, std::span<const size_t> rows, float* out, bool margins_only) {
  run(task, rows, out, margins_only);
}

void run_double(const linear_task<double>& task, std::span<const size_t> rows, double* out,
                bool margins_only) {
  run(task, rows, out, margins_only);
}

}  // namespace symsplit::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace symsplit::kernels {
namespace {

HWY_EXPORT(run_float);
HWY_EXPORT(run_double);

template <class T>
void dispatch(const linear_task<T>& task, std::span<const std::size_t> rows, T* out, bool margins_only) {
  if constexpr (sizeof(T) == sizeof(float))
    HWY_DYNAMIC_DISPATCH(run_float)(task, rows, out, margins_only);
  else
    HWY_DYNAMIC_DISPATCH(run_double)(task, rows, out, margins_only);
}

/// How many parts to cut a batch into: a power of two, at most 64. Each part's work must far exceed the cost
/// of waking a thread and adding up its result. The bar is lower for a second part, which gains the most.
template <class T>
std::size_t count_parts(const linear_task<T>& task, std::size_t rows) {
  const std::size_t entries = rows * (task.entries_per_row + 8);
  const std::size_t by_results = std::max(std::min<std::size_t>(entries / (4 * task.width), 2),
                                          entries / (16 * task.outputs * task.width));
  return std::bit_floor(std::clamp<std::size_t>(std::min(entries * task.outputs >> 17, by_results), 1, 64));
}

}  // namespace

template <class T>
void sum_gradients(const linear_task<T>& task, std::span<const std::size_t> rows, T* out) {
  const std::size_t parts = task.show ? 1 : count_parts(task, rows.size());
  if (parts == 1) {
    dispatch(task, rows, out, false);
    return;
  }
  const std::size_t size = task.count * task.width;
  thread_local std::vector<T> spare;
  moved_out storage(spare);
  storage.items.resize((parts - 1) * size);
  T* const others = storage.items.data();
  const auto sum_part = [&](std::size_t p) {
    const std::size_t first = rows.size() * p / parts;
    const std::size_t last = rows.size() * (p + 1) / parts;
    dispatch(task, rows.subspan(first, last - first), p == 0 ? out : others + (p - 1) * size, false);
  };
  parallel_for(parts, std::cref(sum_part));
  for (std::size_t p = 1; p < parts; ++p)
    std::transform(out, out + size, others + (p - 1) * size, out, std::plus{});
}

template <class T>
void margins(const linear_task<T>& task, std::span<const std::size_t> rows, T* out) {
  dispatch(task, rows, out, true);
}

template void sum_gradients(const linear_task<float>&, std::span<const std::size_t>, float*);
template void sum_gradients(const linear_task<double>&, std::span<const std::size_t>, double*);
template void margins(const linear_task<float>&, std::span<const std::size_t>, float*);
template void margins(const linear_task<double>&, std::span<const std::size_t>, double*);

}  // namespace symsplit::kernels
#endif
