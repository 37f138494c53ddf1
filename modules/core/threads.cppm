module;
#include <cstddef>
#include <memory>
export module symsplit:threads;

namespace symsplit {

/// While it lives, the process's oneTBB work uses at most this many threads. Results do not depend on it.
export class thread_limit {
 public:
  explicit thread_limit(std::size_t threads);

 private:
  std::shared_ptr<void> control_;
};

}  // namespace symsplit
