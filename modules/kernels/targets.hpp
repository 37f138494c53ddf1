// The instruction sets that Highway compiles for. Include this before any header of Highway's.
#pragma once

// The tiles keep vectors in arrays, which needs a vector length known at compile time.
#define SYMSPLIT_SCALABLE_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)

// The x86 targets after AVX-512, which have the lower bits, add nothing for float and double. Highway 1.0.3
// also fails to compile if -march makes one of them its baseline.
#define SYMSPLIT_TARGETS_AFTER_AVX512 (HWY_AVX3 - 1)

#define HWY_DISABLED_TARGETS (SYMSPLIT_SCALABLE_TARGETS | SYMSPLIT_TARGETS_AFTER_AVX512)
