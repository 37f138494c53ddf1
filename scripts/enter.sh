# shellcheck shell=bash
# Sourced by the other scripts: stops at the first error, and works from the checkout's root with its tools.
set -euo pipefail
if [[ -n ${SYMSPLIT_DATA_DIR:-} ]]; then SYMSPLIT_DATA_DIR=$(realpath "$SYMSPLIT_DATA_DIR"); fi
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PATH="$PWD/.tools/bin:$PATH"
export GLIBC_TUNABLES=${GLIBC_TUNABLES:-glibc.malloc.hugetlb=1} # Compilers run some 8 % faster on huge pages.

# After `scripts/setup oldest`.
use_oldest_cmake() { export PATH="$PWD/.tools/oldest/cmake/data/bin:$PATH"; }

# After `cmake --preset release`.
release_compiler() {
  sed -n 's/^set(CMAKE_CXX_COMPILER "\(.*\)")$/\1/p' build/release/CMakeFiles/*/CMakeCXXCompiler.cmake | tail -n 1
}

# For runs in which the tests on the paper's data sets may not skip.
require_data() {
  export SYMSPLIT_DATA_DIR=${SYMSPLIT_DATA_DIR:-$PWD/../shared/data}
  for file in CTG.txt satTrn.txt chess.txt; do
    [[ -f $SYMSPLIT_DATA_DIR/$file ]] || { echo "set SYMSPLIT_DATA_DIR to the folder that holds $file" && exit 1; }
  done
}
