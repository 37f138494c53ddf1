/// Vectors, and the few operations on them that the update rules are written in. These are plain loops:
/// an xtensor expression checks shapes on every assignment, which dominates a step in low dimensions.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <type_traits>
#include <utility>
#if __has_include(<xtensor/containers/xtensor.hpp>)
#include <xtensor/containers/xtensor.hpp>
#else
#include <xtensor/xtensor.hpp>
#endif
export module symsplit:vector;
import :errors;

export namespace symsplit {

/// A dense vector: x(j) is entry j.
template <class T = double>
using vector = xt::xtensor<T, 1>;

/// A dense row-major matrix: m(i, j) is the entry in row i and column j.
template <class T = double>
using matrix = xt::xtensor<T, 2>;

template <class T = double>
vector<T> zeros(std::size_t size) {
  return vector<T>(typename vector<T>::shape_type{size}, T{0});
}

template <class To, class From>
vector<To> precision_cast(const vector<From>& from) {
  auto to = zeros<To>(from.size());
  std::copy_n(from.data(), from.size(), to.data());
  return to;
}

/// y ← a y
template <class T>
inline void scale(vector<T>& y, double a) {
  for (T& element : y.storage()) element *= static_cast<T>(a);
}

/// y ← y + a x
template <class T>
inline void add_scaled(vector<T>& y, double a, const vector<T>& x) {
  if (x.storage().size() != y.storage().size()) require_size("x", x.size(), y.size());
  const T* next = x.data();
  for (T& element : y.storage()) element += static_cast<T>(a) * *next++;
}

template <class T>
double dot(const vector<T>& x, const vector<T>& y) {
  require_size("y", y.size(), x.size());
  double sum = 0;
  for (std::size_t j = 0; j < x.size(); ++j) sum += static_cast<double>(x.flat(j)) * y.flat(j);
  return sum;
}

/// ‖x‖₂
template <class T>
double norm(const vector<T>& x) {
  return std::sqrt(dot(x, x));
}

/// ‖x − y‖₂
template <class T>
double distance(vector<T> x, const vector<T>& y) {
  require_size("y", y.size(), x.size());
  add_scaled(x, -1, y);
  return norm(x);
}

}  // namespace symsplit

namespace symsplit {

template <class To, class From>
decltype(auto) in_precision(const vector<From>& x) {
  if constexpr (std::is_same_v<To, From>)
    return x;
  else
    return precision_cast<To>(x);
}

template <class To, class From>
vector<To> in_precision(vector<From>&& x) {
  if constexpr (std::is_same_v<To, From>)
    return std::move(x);
  else
    return precision_cast<To>(x);
}

template <class T>
std::span<const std::byte> bytes_of(const vector<T>& x) {
  return std::as_bytes(std::span(x.data(), x.size()));
}

template <class T>
bool is_finite(const vector<T>& x) {
  return std::all_of(x.data(), x.data() + x.size(), [](T element) { return std::isfinite(element); });
}

}  // namespace symsplit
