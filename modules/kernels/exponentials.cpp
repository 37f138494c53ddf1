#include "kernels/exponentials.hpp"

#include <array>
#include <limits>
#include <numbers>

#include "kernels/linear_gradient.hpp"
#include "kernels/targets.hpp"

#define HWY_TARGET_INCLUDE "kernels/exponentials.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come before these headers.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace symsplit::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <class T>
using block_tag = hn::CappedTag<T, block>;

/// exp(−|m|), as the ratio small / large. It equals 2ᵏ exp(r) with |r| ≤ ln(2)/2, and there the [6/6] Padé
/// approximant P(r)/P(−r) is exact to rounding. The approximant takes half the operations of a polynomial,
/// and its division merges with the sigmoid's.
template <class D, class V>
HWY_INLINE void exp_ratio(D d, V m, V& small, V& large) {
  using T = hn::TFromD<D>;
  constexpr int mantissa_bits = std::numeric_limits<T>::digits - 1;
  constexpr double bias = std::numeric_limits<T>::max_exponent - 1;
  constexpr double ln2_head = 0.693359375;  // Short, so that its multiples are exact.
  constexpr double ln2_tail = -2.1219444005469058277e-4;
  const auto c = [d](double value) HWY_ATTR { return hn::Set(d, static_cast<T>(value)); };

  // Adding 2^mantissa_bits rounds k and leaves it in the low bits, ready to become an exponent. At the cap on
  // |m|, k = −bias, which makes the power 0.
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
HWY_INLINE void sigmoid_line(D d, T* HWY_RESTRICT m, const T* labels) {
  constexpr size_t lanes = hn::MaxLanes(d);
  std::array<hn::Vec<D>, block / lanes> small;
  std::array<hn::Vec<D>, block / lanes> large;
  for (size_t i = 0; i < block / lanes; ++i) exp_ratio(d, hn::LoadU(d, m + i * lanes), small[i], large[i]);
  for (size_t i = 0; i < block / lanes; ++i) {
    const auto z = hn::LoadU(d, labels + i * lanes);
    const auto positive = hn::Gt(hn::LoadU(d, m + i * lanes), hn::Zero(d));
    const auto up = hn::Mul(hn::Sub(hn::Set(d, 1), z), hn::IfThenElse(positive, large[i], small[i]));
    const auto difference = hn::NegMulAdd(z, hn::IfThenElse(positive, small[i], large[i]), up);
    hn::StoreU(hn::Div(difference, hn::Add(large[i], small[i])), d, m + i * lanes);
  }
}

/// m ← softmax(m) − [k = z], for margins that lie `block` apart.
template <class D, class V>
HWY_INLINE void softmax_lanes(D d, hn::TFromD<D>* m, size_t classes, V z) {
  V top = hn::LoadU(d, m);
  for (size_t k = 1; k < classes; ++k) top = hn::Max(top, hn::LoadU(d, m + k * block));
  V total = hn::Zero(d);
  V others = hn::Zero(d);  // The label's residual is −others / total, without cancellation.
  const auto is_label = [&](size_t k)
                            HWY_ATTR { return hn::Eq(z, hn::Set(d, static_cast<hn::TFromD<D>>(k))); };
  for (size_t k = 0; k < classes; ++k) {
    const V e = hn::Exp(d, hn::Sub(hn::LoadU(d, m + k * block), top));
    hn::StoreU(e, d, m + k * block);
    total = hn::Add(total, e);
    others = hn::Add(others, hn::IfThenZeroElse(is_label(k), e));
  }
  for (size_t k = 0; k < classes; ++k)
    hn::StoreU(hn::Div(hn::IfThenElse(is_label(k), hn::Neg(others), hn::LoadU(d, m + k * block)), total), d,
               m + k * block);
}

template <class T>
HWY_INLINE void sigmoid_lines(std::span<T> m, const T* labels) {
  for (size_t j = 0; j < m.size(); j += block) sigmoid_line(block_tag<T>{}, &m[j], labels);
}

template <class T>
HWY_INLINE void softmax_lines(std::span<T> m, const T* labels, size_t classes) {
  const block_tag<T> d;
  for (size_t j = 0; j < m.size(); j += classes * block)
    for (size_t i = 0; i < block; i += hn::Lanes(d))
      softmax_lanes(d, &m[j + i], classes, hn::LoadU(d, labels + i));
}

void sigmoid_float(std::span<float> m, const float* z) { sigmoid_lines(m, z); }
void sigmoid_double(std::span<double> m, const double* z) { sigmoid_lines(m, z); }
void softmax_float(std::span<float> m, const float* z, size_t classes) { softmax_lines(m, z, classes); }
void softmax_double(std::span<double> m, const double* z, size_t classes) { softmax_lines(m, z, classes); }

}  // namespace symsplit::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace symsplit::kernels {

HWY_EXPORT(sigmoid_float);
HWY_EXPORT(sigmoid_double);
HWY_EXPORT(softmax_float);
HWY_EXPORT(softmax_double);

void sigmoid_residuals(std::span<float> m, const float* labels) {
  HWY_DYNAMIC_DISPATCH(sigmoid_float)(m, labels);
}

void sigmoid_residuals(std::span<double> m, const double* labels) {
  HWY_DYNAMIC_DISPATCH(sigmoid_double)(m, labels);
}

void softmax_residuals(std::span<float> m, const float* labels, std::size_t classes) {
  HWY_DYNAMIC_DISPATCH(softmax_float)(m, labels, classes);
}

void softmax_residuals(std::span<double> m, const double* labels, std::size_t classes) {
  HWY_DYNAMIC_DISPATCH(softmax_double)(m, labels, classes);
}

}  // namespace symsplit::kernels
#endif
