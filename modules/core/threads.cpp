module;
#include "kernels/threads.hpp"
module symsplit;

namespace symsplit {

thread_limit::thread_limit(std::size_t threads) {
  if (threads == 0) reject("threads", 0, "at least 1");
  control_ = kernels::limit_threads(threads);
}

}  // namespace symsplit
