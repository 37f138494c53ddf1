name: CI
on: [push, pull_request]
permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 90
    steps:
      - &install-git
        name: Install git, without which the checkout would have no history
        run: apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates curl git
      - uses: actions/checkout@v4
      - &fetch-data
        name: Fetch the paper's data sets, as its authors ship them, and NIST's regressions
        run: |
          git config --global --add safe.directory '*'
          git clone https://github.com/lshaw8317/symbatchopt /tmp/paper
          git -C /tmp/paper checkout a5d96715d64f69138b3845cc80ebdc94c51bf367
          names=$(grep -oP '^ +\{"\K[A-Z]\w+' tests/nist.hpp | paste -sd,)
          curl --fail --retry 3 --create-dirs --output '/tmp/paper/nist/#1.dat' \
            "https://www.itl.nist.gov/div898/strd/nls/data/LINKS/DATA/{$names}.dat"
      - run: bash .ci/run
        env:
          SYMSPLIT_DATA_DIR: /tmp/paper

  # The same trials as scripts/try-toolchains. Unstable changes daily, so its failures block nothing.
  toolchain:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: "debian:13", compiler: clang++-19 }
          - { system: "debian:unstable", compiler: g++-15 }
          - { system: "debian:unstable", compiler: g++-16 }
    runs-on: ubuntu-latest
    container: ${{ matrix.system }}
    continue-on-error: ${{ matrix.system == 'debian:unstable' }}
    timeout-minutes: 90
    env:
      CXX: ${{ matrix.compiler }}
      SYMSPLIT_DATA_DIR: /tmp/paper
    steps:
      - *install-git
      - uses: actions/checkout@v4
      - *fetch-data
      - run: scripts/setup mpi && scripts/test && scripts/test-package
