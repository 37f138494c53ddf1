#pragma once

#include <cstddef>

namespace symsplit::kernels {

/// Asks the system to back untouched memory with huge pages. It is only a hint.
void prefer_huge_pages(void* begin, std::size_t bytes);

}  // namespace symsplit::kernels
