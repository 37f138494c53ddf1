// The instruction sets that Highway compiles for. It comes before any header of Highway's.
#pragma once

// The tiles keep vectors in arrays, which needs a vector length known at compile time.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
