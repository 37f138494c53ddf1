#pragma once

#include <cstddef>
#include <memory>
#include <vector>

namespace symsplit::kernels {

inline void prefetch(const void* begin, std::size_t bytes) {
  const char* first = static_cast<const char*>(begin);
  for (std::size_t offset = 0; offset < bytes; offset += 64) __builtin_prefetch(first + offset);
  __builtin_prefetch(first + bytes - 1);
}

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

/// `size` zeros inside `storage`, aligned for any SIMD vector.
template <class T>
inline T* zeroed(std::vector<T>& storage, std::size_t size) {
  std::size_t bytes = size * sizeof(T) + 64;
  storage.assign(bytes / sizeof(T), 0);
  void* begin = storage.data();
  return static_cast<T*>(std::align(64, size * sizeof(T), begin, bytes));
}

/// Moves a thread's scratch vector out while it is in use, and back afterwards. A user's loss may re-enter a
/// kernel on the same thread, and must not get the same storage.
template <class T>
struct moved_out {
  std::vector<T>& home;
  std::vector<T> items{};

  explicit moved_out(std::vector<T>& spare) : home(spare) { items.swap(home); }
  moved_out(const moved_out&) = delete;
  ~moved_out() { items.swap(home); }
};

}  // namespace symsplit::kernels
