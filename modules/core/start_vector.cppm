/// The type of the `start` member of the options.
module;
#include <algorithm>
#include <concepts>
#include <utility>
#include <vector>
export module symsplit:start_vector;
import :vector;

namespace symsplit {

/// A `vector<T>` that can also be made from a `std::vector<T>`. The template parameter is the vector's type,
/// since xtensor needs that to recognise a class derived from one of its own.
template <class Vector>
struct vector_or_list : Vector {
  using Vector::Vector;

  vector_or_list() = default;
  vector_or_list(const Vector& x) : Vector(x) {}
  vector_or_list(Vector&& x) : Vector(std::move(x)) {}

  /// A template, so that a list in braces never chooses this constructor.
  template <std::floating_point Number>
  vector_or_list(const std::vector<Number>& x) : Vector(zeros<typename Vector::value_type>(x.size())) {
    std::copy_n(x.data(), x.size(), this->data());
  }
};

/// Declare a member of this type `mutable`. If the member were const, Clang would reject
/// `given ? options.start : zeros(d)`.
template <class T>
using start_vector = vector_or_list<vector<T>>;

}  // namespace symsplit
