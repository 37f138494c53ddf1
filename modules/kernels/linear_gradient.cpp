// The fused gradient: margins, residuals and sums for one block of rows after another, so that each row is
// read from memory once. Highway compiles it for each instruction set and picks the best at run time.
#include "kernels/linear_gradient.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <functional>
#include <limits>
#include <memory>
#include <numbers>
#include <vector>

#include "kernels/threads.hpp"

// The tiles keep vectors in arrays, which needs a vector length known at compile time.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#define HWY_TARGET_INCLUDE "kernels/linear_gradient.cpp"
#include <hwy/foreach_target.h>
// That must come before these.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

#include "kernels/rows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace symsplit::kernels::HWY_NAMESPACE {

template <class T>
using block_tag = hn::CappedTag<T, block>;

/// exp(−|m|) as a ratio. It is 2ᵏ exp(r), with |r| ≤ ln(2)/2, where the [6/6] Padé approximant P(r)/P(−r) is
/// exact to rounding. That takes half the operations of a polynomial, and its division merges with the
/// sigmoid's.
template <class D, class V>
HWY_INLINE void exp_ratio(D d, V m, V& small, V& large) {
  using T = hn::TFromD<D>;
  constexpr int mantissa_bits = std::numeric_limits<T>::digits - 1;
  constexpr double bias = std::numeric_limits<T>::max_exponent - 1;
  constexpr double ln2_head = 0.693359375;  // Short, so that its multiples are exact.
  constexpr double ln2_tail = -2.1219444005469058277e-4;
  const auto c = [d](double value) HWY_ATTR { return hn::Set(d, static_cast<T>(value)); };

  // Adding 2^mantissa_bits rounds k, and leaves it in the low bits, ready to become an exponent; −bias gives
  // 0.
  const V a = hn::Min(hn::Abs(m), c(bias * std::numbers::ln2));
  const V shift = c(static_cast<double>(1ULL << mantissa_bits) + bias);
  const V shifted = hn::NegMulAdd(a, c(std::numbers::log2e), shift);
  const V power =
      hn::BitCast(d, hn::ShiftLeft<mantissa_bits>(hn::BitCast(hn::RebindToUnsigned<D>{}, shifted)));
  const V minus_k = hn::Sub(shift, shifted);
  const V r = hn::MulAdd(minus_k, c(ln2_tail), hn::MulSub(minus_k, c(ln2_head), a));
  const V r2 = hn::Mul(r, r);
  const V even = hn::MulAdd(hn::MulAdd(hn::Add(r2, c(840)), r2, c(75600)), r2, c(665280));
  const V odd_over_r = hn::MulAdd(hn::MulAdd(r2, c(42), c(10080)), r2, c(332640));
  small = hn::Mul(power, hn::MulAdd(odd_over_r, r, even));
  large = hn::NegMulAdd(odd_over_r, r, even);
}

/// m ← σ(m) − z = (1 − z) σ(m) − z σ(−m) for a block, which neither overflows nor cancels at large margins.
/// Two short loops let the processor overlap more vectors than one long one.
template <class D, class T>
HWY_INLINE void sigmoid_residuals(D d, T* HWY_RESTRICT m, const T* labels) {
  constexpr size_t lanes = hn::MaxLanes(d);
  std::array<hn::Vec<D>, block / lanes> small;
  std::array<hn::Vec<D>, block / lanes> large;
  for (size_t i = 0; i < block / lanes; ++i) exp_ratio(d, hn::Load(d, m + i * lanes), small[i], large[i]);
  for (size_t i = 0; i < block / lanes; ++i) {
    const auto z = hn::Load(d, labels + i * lanes);
    const auto positive = hn::Gt(hn::Load(d, m + i * lanes), hn::Zero(d));
    const auto up = hn::Mul(hn::Sub(hn::Set(d, 1), z), hn::IfThenElse(positive, large[i], small[i]));
    const auto difference = hn::NegMulAdd(z, hn::IfThenElse(positive, small[i], large[i]), up);
    hn::Store(hn::Div(difference, hn::Add(large[i], small[i])), d, m + i * lanes);
  }
}

/// m ← softmax(m) − [k = z], for margins that lie `block` apart.
template <class D, class V>
HWY_INLINE void softmax_residuals(D d, hn::TFromD<D>* m, size_t classes, V z) {
  V top = hn::Load(d, m);
  for (size_t k = 1; k < classes; ++k) top = hn::Max(top, hn::Load(d, m + k * block));
  V total = hn::Zero(d);
  V others = hn::Zero(d);  // The label's residual is −others / total, without cancellation.
  const auto is_label = [&](size_t k)
                            HWY_ATTR { return hn::Eq(z, hn::Set(d, static_cast<hn::TFromD<D>>(k))); };
  for (size_t k = 0; k < classes; ++k) {
    const V e = hn::Exp(d, hn::Sub(hn::Load(d, m + k * block), top));
    hn::Store(e, d, m + k * block);
    total = hn::Add(total, e);
    others = hn::Add(others, hn::IfThenZeroElse(is_label(k), e));
  }
  for (size_t k = 0; k < classes; ++k)
    hn::Store(hn::Div(hn::IfThenElse(is_label(k), hn::Neg(others), hn::Load(d, m + k * block)), total), d,
              m + k * block);
}

/// One number of each row of a block. Past the last row it keeps its old values.
template <class T>
HWY_INLINE void gather(const T* values, std::span<const size_t> rows, T* HWY_RESTRICT out) {
  for (size_t i = 0; i < rows.size() && values; ++i) out[i] = values[rows[i]];
}

/// Turns a block's margins into residuals in place.
template <class T>
HWY_INLINE void to_residuals(const linear_task<T>& task, const T* labels, T* HWY_RESTRICT m) {
  const block_tag<T> d;
  const size_t size = task.count * block;
  if (task.residual == link::sigmoid) {
    for (size_t j = 0; j < size; j += block) sigmoid_residuals(d, m + j, labels);
  } else if (task.residual == link::softmax) {
    for (size_t k = 0; k < task.count; k += task.classes)
      for (size_t i = 0; i < block; i += hn::Lanes(d))
        softmax_residuals(d, m + k * block + i, task.classes, hn::Load(d, &labels[i]));
  } else {
    for (size_t j = 0; j < size; j += hn::Lanes(d))
      hn::Store(hn::Sub(hn::Load(d, m + j), hn::Load(d, &labels[j % block])), d, m + j);
  }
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
  for (size_t i = 0; i < rows.size() && task.probabilities; ++i) {
    const T* p = task.probabilities + rows[i] * task.count;
    T mean = 0;
    for (size_t k = 0; k < task.count; ++k) mean += p[k] * r[k * block + i];
    for (size_t k = 0; k < task.count; ++k) r[k * block + i] = p[k] * (r[k * block + i] - mean);
  }
}

/// This thread's scratch space, zeroed and aligned for any vector.
template <class T>
T* zeroed_scratch(size_t size) {
  thread_local std::vector<T> storage;
  size_t bytes = size * sizeof(T) + 64;
  storage.assign(bytes / sizeof(T), 0);
  void* begin = storage.data();
  return static_cast<T*>(std::align(64, size * sizeof(T), begin, bytes));
}

template <class Rows, class T>
HWY_INLINE void prefetch_rows(const linear_task<T>& task, const Rows& data, std::span<const size_t> rows,
                              size_t first, size_t count) {
  for (size_t i = first; task.beyond_cache && i < std::min(first + count, rows.size()); ++i) {
    data.prefetch_row(rows[i]);
    if (task.row_starts && i + block < rows.size()) __builtin_prefetch(task.row_starts + rows[i + block]);
    if (task.labels) __builtin_prefetch(task.labels + rows[i]);
    if (task.baseline) __builtin_prefetch(task.baseline + rows[i] * task.count);
  }
}

template <class T>
HWY_INLINE void add_intercepts(const linear_task<T>& task, T* HWY_RESTRICT m) {
  for (size_t k = 0; k < task.count && task.intercept; ++k) {
    const T intercept = task.points[k * task.width() + task.columns];
    for (size_t i = 0; i < block; ++i) m[k * block + i] += intercept;
  }
}

template <class Rows, class T>
HWY_NOINLINE void run_blocks(const linear_task<T> task, std::span<const size_t> rows, T* out,
                             bool margins_only) {
  const size_t size = task.count * block;
  T* const m = zeroed_scratch<T>(2 * size + Rows::scratch_size(task));
  T* const totals = m + size;  // Of the residuals, which are the intercepts' gradients.
  alignas(64) std::array<T, block> labels{};
  alignas(64) std::array<T, block> weights{};
  Rows data(task, totals + size, out);

  if (!margins_only) std::fill_n(out, task.count * task.width(), T{0});
  prefetch_rows(task, data, rows, 0, block);
  for (size_t first = 0; first < rows.size(); first += block) {
    const auto here = rows.subspan(first, std::min(block, rows.size() - first));
    prefetch_rows(task, data, rows, first + block, block / 2);
    gather(task.labels, here, labels.data());
    gather(task.weights, here, weights.data());
    data.margins(here, m);
    add_intercepts(task, m);
    prefetch_rows(task, data, rows, first + block + block / 2, block / 2);
    if (margins_only) {
      for (size_t j = 0; j < here.size() * task.count; ++j)
        *out++ = m[j % task.count * block + j / task.count];
      continue;
    }
    to_residuals(task, labels.data(), m);
    adjust_residuals(task, here, task.weights ? weights.data() : nullptr, m);
    data.accumulate(here, m);
    for (size_t j = 0; j < size; ++j) totals[j] += m[j];
  }
  if (margins_only) return;
  data.finish();
  for (size_t j = 0; j < size && task.intercept; ++j)
    out[j / block * task.width() + task.columns] += totals[j];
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

/// A power of two, such that each part's work far exceeds waking a thread and adding up its result.
template <class T>
std::size_t count_parts(const linear_task<T>& task, std::size_t rows) {
  const std::size_t least_work = std::max<std::size_t>(1 << 17, 8 * task.width());
  return std::bit_floor(std::clamp<std::size_t>(rows * (task.entries_per_row + 8) / least_work, 1, 64));
}

}  // namespace

template <class T>
void sum_gradients(const linear_task<T>& task, std::span<const std::size_t> rows, T* out) {
  const std::size_t parts = count_parts(task, rows.size());
  if (parts == 1) {
    dispatch(task, rows, out, false);
    return;
  }
  const std::size_t size = task.count * task.width();
  thread_local std::vector<T> storage;
  storage.resize((parts - 1) * size);
  T* const others = storage.data();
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
