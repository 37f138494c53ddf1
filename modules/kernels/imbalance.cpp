#include "kernels/imbalance.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "kernels/memory.hpp"
#include "kernels/targets.hpp"

#define HWY_TARGET_INCLUDE "kernels/imbalance.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come before these headers.
#include <hwy/highway.h>

#include "kernels/rows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace symsplit::kernels::HWY_NAMESPACE {

/// The part of an imbalance that belongs to the intercepts, whose feature is 1.
class intercept_imbalance {
 public:
  void clear(size_t intercepts) { entries_.assign(intercepts, {}); }

  HWY_INLINE double next_difference(double multiple, const double* r_a, const double* r_b) {
    double product = 0;
    for (auto& [s, last] : entries_) {
      s += multiple * last;
      last = *r_a++ - *r_b++;
      product += s * last;
    }
    return product;
  }

 private:
  std::vector<std::array<double, 2>> entries_;
};

/// For dense rows at least one SIMD vector long. A row's last vector overlaps the one before it.
/// `multiple` depends on the previous pair's result. So the product with the new difference d is computed as
/// s · d + multiple (last · d), whose two sums can start before `multiple` is known.
template <class D>
class dense_imbalance final : public imbalance {
  using T = hn::TFromD<D>;
  static constexpr D d{};
  static constexpr size_t lanes = hn::MaxLanes(d);

 public:
  explicit dense_imbalance(const linear_task<T>& task)
      : task_(task), whole_((task.columns - 1) / lanes * lanes) {}

  void clear() override {
    vectors_ = zeroed(storage_, 2 * task_.outputs * (whole_ + lanes));
    intercepts_.clear(task_.width > task_.columns ? task_.outputs : 0);
  }

  double next_difference(double multiple, row_gradient a, row_gradient b) override {
    const T* const y_a = task_.values + a.row * task_.stride;
    const T* const y_b = task_.values + b.row * task_.stride;
    const size_t whole = whole_;
    const size_t tail = task_.columns - lanes;
    const auto times = hn::Set(d, static_cast<T>(multiple));
    auto with_s = hn::Zero(d);
    auto with_last = hn::Zero(d);
    T* at = vectors_;
    for (size_t k = 0; k < task_.outputs; ++k) {
      const auto r_a = hn::Set(d, static_cast<T>(a.residuals[k]));
      const auto r_b = hn::Set(d, static_cast<T>(b.residuals[k]));
      const auto difference_at = [&](size_t j) HWY_ATTR {
        return hn::NegMulAdd(r_b, hn::LoadU(d, y_b + j), hn::Mul(r_a, hn::LoadU(d, y_a + j)));
      };
      const auto take = [&](hn::Vec<D> difference) HWY_ATTR {
        const auto s = hn::Load(d, at);
        const auto last = hn::Load(d, at + lanes);
        with_s = hn::MulAdd(s, difference, with_s);
        with_last = hn::MulAdd(last, difference, with_last);
        hn::Store(hn::MulAdd(times, last, s), d, at);
        hn::Store(difference, d, at + lanes);
        at += 2 * lanes;
      };
      for (size_t j = 0; j < whole; j += lanes) take(difference_at(j));
      take(hn::IfThenZeroElse(hn::FirstN(d, whole - tail), difference_at(tail)));
    }
    return hn::GetLane(hn::SumOfLanes(d, with_s)) + multiple * hn::GetLane(hn::SumOfLanes(d, with_last)) +
           intercepts_.next_difference(multiple, a.residuals, b.residuals);
  }

 private:
  linear_task<T> task_;
  size_t whole_;  // The columns before the last vector.
  std::vector<T> storage_;
  T* vectors_ = nullptr;  // A vector of s, then one of the last difference, and so on.
  intercept_imbalance intercepts_;
};

/// For sparse rows, and very short dense ones. s · g is a residual times the row's margin at the point s, so
/// the gradient's loops can compute it.
template <class T>
class scalar_imbalance final : public imbalance {
 public:
  explicit scalar_imbalance(const linear_task<T>& task)
      : task_(task), last_(task.outputs * block), lines_(last_) {
    reserve_on_huge_pages(s_, task.outputs * task.width);
    s_.resize(task.outputs * task.width);
    task_.points = s_.data();
    task_.count = task.outputs;
  }

  void clear() override {
    std::ranges::fill(s_, 0);
    intercepts_.clear(task_.width > task_.columns ? task_.outputs : 0);
  }

  void expect(std::span<const size_t> next, std::span<const size_t> later) const override {
    constexpr size_t bytes_in_cache = 1 << 19;
    if (task_.row_starts && s_.size() * sizeof(T) > bytes_in_cache)
      for (const size_t i : next)
        for (size_t k = 0; k < task_.outputs; ++k)
          for (size_t j = task_.row_starts[i]; j < task_.row_starts[i + 1]; ++j)
            __builtin_prefetch(&s_[k * task_.width + task_.column_indices[j]]);
    for (const size_t i : later) scalar_rows<T>(task_, nullptr, nullptr).prefetch_row(i);
  }

  double next_difference(double multiple, row_gradient a, row_gradient b) override {
    if (multiple != 0) {
      for (size_t k = 0; k < task_.outputs; ++k)
        for (size_t i = k * block; i < k * block + 2; ++i) lines_[i] = static_cast<T>(multiple) * last_[i];
      scalar_rows<T>(task_, nullptr, s_.data()).accumulate(rows_, lines_.data());
    }
    rows_ = {a.row, b.row};
    scalar_rows<T>(task_, nullptr, nullptr).margins(rows_, lines_.data(), false);
    double product = intercepts_.next_difference(multiple, a.residuals, b.residuals);
    for (size_t k = 0; k < task_.outputs; ++k) {
      last_[k * block] = static_cast<T>(a.residuals[k]);
      last_[k * block + 1] = static_cast<T>(-b.residuals[k]);
      product += a.residuals[k] * lines_[k * block] - b.residuals[k] * lines_[k * block + 1];
    }
    return product;
  }

 private:
  linear_task<T> task_;
  std::vector<T> s_;
  std::array<size_t, 2> rows_{};  // Of the last pair.
  std::vector<T> last_, lines_;   // Its r_a and −r_b, and scratch, each with a line for every output.
  intercept_imbalance intercepts_;
};

template <class T, size_t Lanes = hn::MaxLanes(hn::ScalableTag<T>{})>
std::unique_ptr<imbalance> widest_imbalance(const linear_task<T>& task) {
  if constexpr (Lanes * sizeof(T) < 16)
    return std::make_unique<scalar_imbalance<T>>(task);
  else if (task.row_starts || task.columns < Lanes)
    return widest_imbalance<T, Lanes / 2>(task);
  else
    return std::make_unique<dense_imbalance<hn::CappedTag<T, Lanes>>>(task);
}

std::unique_ptr<imbalance> of_floats(const linear_task<float>& task) { return widest_imbalance(task); }
std::unique_ptr<imbalance> of_doubles(const linear_task<double>& task) { return widest_imbalance(task); }

}  // namespace symsplit::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace symsplit::kernels {
namespace {

HWY_EXPORT(of_floats);
HWY_EXPORT(of_doubles);

}  // namespace

std::unique_ptr<imbalance> imbalance_for(const linear_task<float>& task) {
  return HWY_DYNAMIC_DISPATCH(of_floats)(task);
}

std::unique_ptr<imbalance> imbalance_for(const linear_task<double>& task) {
  return HWY_DYNAMIC_DISPATCH(of_doubles)(task);
}

}  // namespace symsplit::kernels
#endif
