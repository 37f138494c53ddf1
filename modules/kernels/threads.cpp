#include "kernels/threads.hpp"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/info.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>
#include <oneapi/tbb/task_group.h>

#include <algorithm>
#include <atomic>
#include <exception>

// ThreadSanitizer cannot see oneTBB's own synchronisation. So the tsan preset compiles this file without
// instrumentation, and these macros tell the sanitizer of the fork and the join.
#ifdef SYMSPLIT_TSAN
#include <sanitizer/tsan_interface.h>
#define RELEASE(token) __tsan_release(&(token))
#define ACQUIRE(token) __tsan_acquire(&(token))
#else
#define RELEASE(token) static_cast<void>(token)
#define ACQUIRE(token) static_cast<void>(token)
#endif

namespace symsplit::kernels {

void parallel_for(std::size_t count, const std::function<void(std::size_t)>& work, placement tasks) {
  if (count == 1) {
    work(0);
    return;
  }
  char fork = 0;
  char join = 0;
  // No exception goes through oneTBB, which may have been built for another standard library.
  std::atomic<bool> failed = false;
  std::exception_ptr failure;
  const auto task = [&](std::size_t k) {
    ACQUIRE(fork);
    try {
      if (!failed.load(std::memory_order_relaxed)) work(k);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
    RELEASE(join);
  };
  // Our own context, so that a cancellation in the caller's tasks cannot leave this work half done.
  tbb::task_group_context context(tbb::task_group_context::isolated);
  RELEASE(fork);
  tbb::this_task_arena::isolate([&] {
    if (tasks == placement::fixed)
      tbb::parallel_for(std::size_t{0}, count, task, tbb::static_partitioner{}, context);
    else
      tbb::parallel_for(std::size_t{0}, count, task, tbb::simple_partitioner{}, context);
  });
  ACQUIRE(join);
  if (failure) std::rethrow_exception(failure);
}

void for_each_piece(std::size_t count, std::size_t size,
                    const std::function<void(std::size_t, std::size_t)>& work) {
  parallel_for((count + size - 1) / size,
               [&](std::size_t p) { work(p * size, std::min(count, (p + 1) * size)); });
}

std::shared_ptr<void> limit_threads(std::size_t threads) {
  const auto cores = static_cast<std::size_t>(tbb::info::default_concurrency());
  return std::make_shared<tbb::global_control>(tbb::global_control::max_allowed_parallelism,
                                               std::min(threads, cores));
}

}  // namespace symsplit::kernels
