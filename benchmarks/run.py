"""Runs the benchmarks named on the command line, or all but `sizes`, and prints their tables."""

import sys

import builds
import epochs
import lasso
import many_parameters
import solutions
import whole_jobs
from ours import BUILD
from workloads import WORKLOADS

# These come first: they fork, which is safe only until this process has used oneTBB or OpenMP.
SOLUTIONS = (*WORKLOADS, "classes")
FORKING = (solutions.more_rows, solutions.orderings, lasso.lasso)
PAIRS = (
    *(epochs.small, epochs.large, epochs.sparse, epochs.products, whole_jobs.bias, epochs.own_problem),
    *(epochs.scaling, whole_jobs.load, whole_jobs.mpi, builds.build),
)

if __name__ == "__main__":
    known = [
        *SOLUTIONS,
        "sizes",
        "ceres",
        "least_squares",
        "many_parameters",
        *(benchmark.__name__ for benchmark in (*FORKING, *PAIRS)),
    ]
    asked = {*sys.argv[1:]} or {*known} - {"sizes"}
    if "fit" in asked:
        asked = asked - {"fit"} | {*WORKLOADS}
    if not asked <= {*known}:
        raise SystemExit("the benchmarks are " + ", ".join(known) + "; fit is the first seven")
    named = [name for name in SOLUTIONS if name in asked]
    if "sizes" in asked:  # Workloads named with it are raced only in that way.
        solutions.sizes(named or [*WORKLOADS])
    elif named:
        solutions.table(named)
    if "ceres" in asked:
        print(whole_jobs.output_of(BUILD / "bin/beside_ceres"), end="")
    if "least_squares" in asked:
        print(whole_jobs.output_of(BUILD / "bin/least_squares"))
    if "many_parameters" in asked:
        many_parameters.table()
    if asked - {*SOLUTIONS, "sizes", "ceres", "least_squares", "many_parameters"}:
        print(
            "| work | ours | against | theirs | theirs ÷ ours |\n| --- | --- | --- | --- | --- |", flush=True
        )
    for benchmark in (*FORKING, *PAIRS):
        if benchmark.__name__ in asked:
            benchmark()
