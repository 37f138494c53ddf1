// The library's only use of oneTBB.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>

namespace symsplit::kernels {

/// Calls work(0) … work(count − 1), in parallel. While it waits, the calling thread takes on no other work,
/// so it may lend its thread-local storage to the tasks.
void parallel_for(std::size_t count, const std::function<void(std::size_t)>& work);

/// Caps the number of threads until the handle is dropped.
std::shared_ptr<void> limit_threads(std::size_t threads);

}  // namespace symsplit::kernels
