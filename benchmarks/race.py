"""Times solvers to one accuracy, each in a process of its own that can be stopped."""

import math
import multiprocessing
import os
import resource
import statistics
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection

from ours import Array
from threadpoolctl import threadpool_limits

THREADS = 2
MEMORY_CAP = 16 << 30
GOAL = 1e-8


@dataclass
class Run:
    seconds: float
    x: Array
    passes: float = math.nan
    peak_bytes: float = math.nan


Solver = Callable[[float], Run]  # From a tolerance.


def _work(solve: Solver, tolerance: float, answer: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    warnings.simplefilter("ignore")
    try:
        answer.send(solve(tolerance))
    except MemoryError:
        answer.send("out of memory")


def attempt(solve: Solver, tolerance: float, limit: float) -> Run | str:
    """The run, or why there is none."""
    if len(os.sched_getaffinity(0)) < THREADS:
        raise SystemExit(
            f"a race needs {THREADS} cores; importing adelie leaves one unless OMP_PROC_BIND=false"
        )
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(solve, tolerance, sender))
    # Setting the limit in the child would start OpenBLAS's threads, and they would spin beside the solver.
    with threadpool_limits(THREADS):
        child.start()
        sender.close()
        try:
            answer: Run | str = receiver.recv() if receiver.poll(limit + 0.2) else f"over {limit:.2g} s"
        except EOFError:
            answer = "failed"
        child.kill()
        child.join()
    return answer


def finished(solve: Solver, tolerance: float) -> Run:
    run = attempt(solve, tolerance, 600)
    if isinstance(run, str):
        raise SystemExit("a solver that must finish did not: " + run)
    return run


def loosest(
    solve: Solver, gap: Callable[[Array], float], limit: float, digits: int = 1
) -> tuple[float, Run] | str:
    """The loosest power of ten as tolerance that reaches the goal, and its run.

    `limit` is twice the time to beat. The search starts at this many digits.
    """
    missed = 0
    while digits < 15:
        run = attempt(solve, 10.0**-digits, limit)
        if isinstance(run, str):
            return run
        if (excess := gap(run.x) / GOAL) <= 1:
            for looser in range(digits - 1, missed, -1):
                other = attempt(solve, 10.0**-looser, limit)
                if isinstance(other, str) or gap(other.x) > GOAL:
                    break
                digits, run = looser, other
            return 10.0**-digits, run
        if run.seconds > limit / 2:  # It has lost already.
            return f"over {run.seconds:.2g} s"
        # A digit gains about two in the gap. This goes most of the way that that predicts.
        missed, digits = digits, digits + max(1, round(math.log10(excess) / 2.5))
    return "never close enough"


def take_turns(*entries: tuple[Solver, float], turns: int = 3) -> list[Run]:
    """Each solver's run of median time, at its tolerance."""
    rounds = [[finished(*entry) for entry in entries] for _ in range(turns)]
    return [
        next(run for run in runs if run.seconds == statistics.median_low(each.seconds for each in runs))
        for runs in zip(*rounds, strict=True)
    ]
