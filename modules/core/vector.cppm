/// Vectors, and the few operations on them that the update rules are written in. These are plain loops:
/// an xtensor expression checks shapes on every assignment, which dominates a step in low dimensions.
module;
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <type_traits>
#if __has_include(<xtensor/containers/xtensor.hpp>)
#include <xtensor/containers/xtensor.hpp>
#else
#include <xtensor/xtensor.hpp>
#endif
export module symsplit:vector;

export namespace symsplit {

template <class T = double>
using vector = xt::xtensor<T, 1>;

/// Row-major.
template <class T = double>
using matrix = xt::xtensor<T, 2>;

template <class T = double>
vector<T> zeros(std::size_t size) {
  return vector<T>(typename vector<T>::shape_type{size}, T{0});
}

/// y ← a y
template <class T>
inline void scale(vector<T>& y, double a) {
  for (T& element : y.storage()) element *= static_cast<T>(a);
}

/// y ← y + a x, for vectors of one size.
template <class T>
inline void add_scaled(vector<T>& y, double a, const vector<T>& x) {
  const T* next = x.data();
  for (T& element : y.storage()) element += static_cast<T>(a) * *next++;
}

template <class T>
double dot(const vector<T>& x, const vector<T>& y) {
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
  add_scaled(x, -1, y);
  return norm(x);
}

}  // namespace symsplit

namespace symsplit {

template <class T>
bool is_finite(const vector<T>& x) {
  return std::all_of(x.data(), x.data() + x.size(), [](T element) { return std::isfinite(element); });
}

}  // namespace symsplit
