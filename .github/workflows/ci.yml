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
      - name: Install git, without which the checkout would have no history
        run: apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates git
      - uses: actions/checkout@v4
      - name: Fetch the paper's data sets, as its authors ship them
        run: |
          git config --global --add safe.directory '*'
          git clone https://github.com/lshaw8317/symbatchopt /tmp/paper
          git -C /tmp/paper checkout a5d96715d64f69138b3845cc80ebdc94c51bf367
      - run: bash .ci/run
        env:
          SYMSPLIT_DATA_DIR: /tmp/paper
