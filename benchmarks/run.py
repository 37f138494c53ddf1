"""Runs the benchmarks named on the command line, or all of them, and prints one table."""

import sys

import epochs
import whole_jobs

BENCHMARKS = (
    *(epochs.small, epochs.large, epochs.sparse, whole_jobs.fit, whole_jobs.bias, epochs.own_problem),
    *(epochs.scaling, whole_jobs.load, whole_jobs.mpi, whole_jobs.build),
)

if __name__ == "__main__":
    named = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if not set(sys.argv[1:]) <= set(named):
        raise SystemExit("the benchmarks are " + ", ".join(named))
    print("| work | ours | against | theirs | theirs ÷ ours |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or named:
        named[name]()
