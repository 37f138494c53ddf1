# shellcheck shell=bash
# Sourced by the other scripts: stops at the first error, and works from the checkout's root with its tools.
set -euo pipefail
if [[ -n ${SYMSPLIT_DATA_DIR:-} ]]; then SYMSPLIT_DATA_DIR=$(realpath "$SYMSPLIT_DATA_DIR"); fi
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PATH="$PWD/.tools/bin:$PATH"

# After `scripts/setup oldest`.
use_oldest_cmake() { export PATH="$PWD/.tools/oldest/cmake/data/bin:$PATH"; }
