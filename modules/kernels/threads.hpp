// The library's only use of oneTBB.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>

namespace symsplit::kernels {

/// `fixed` gives each task to the same thread in every call, where its data may still be in cache.
enum class placement { as_needed, fixed };

/// Calls work(0) … work(count − 1), in parallel. While it waits, the calling thread takes on no other work,
/// so it may lend its thread-local storage to the tasks. All the calls are made, unless one throws.
void parallel_for(std::size_t count, const std::function<void(std::size_t)>& work,
                  placement tasks = placement::as_needed);

/// Calls work(first, last) in parallel, on pieces of 0 … count − 1. Every piece but the last has this size.
void for_each_piece(std::size_t count, std::size_t size,
                    const std::function<void(std::size_t, std::size_t)>& work);

/// Caps the number of threads until the handle is dropped.
std::shared_ptr<void> limit_threads(std::size_t threads);

}  // namespace symsplit::kernels
