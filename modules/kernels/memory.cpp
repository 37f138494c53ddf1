#include "kernels/memory.hpp"

#include <sys/mman.h>

#include <memory>

namespace symsplit::kernels {

void prefer_huge_pages([[maybe_unused]] void* begin, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t huge_page = std::size_t{2} << 20;
  if (std::align(huge_page, huge_page, begin, bytes))
    madvise(begin, bytes - bytes % huge_page, MADV_HUGEPAGE);
#endif
}

}  // namespace symsplit::kernels
