#pragma once

#include <cstddef>
#include <vector>

namespace symsplit::kernels {

/// Asks the system to back untouched memory with huge pages. It is only a hint.
void prefer_huge_pages(void* begin, std::size_t bytes);

template <class T>
void reserve_on_huge_pages(std::vector<T>& items, std::size_t capacity) {
  if (capacity <= items.capacity()) return;
  std::vector<T> grown;
  grown.reserve(capacity);
  prefer_huge_pages(grown.data(), capacity * sizeof(T));
  grown.assign(items.begin(), items.end());
  items.swap(grown);
}

}  // namespace symsplit::kernels
