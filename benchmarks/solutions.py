"""Time to a solution: `fit` beside other solvers, on the problems of workloads.py."""

import itertools
import math
import statistics
from functools import cached_property, partial
from typing import Any

import numpy as np
import ours
import scipy.sparse
import scipy.special
import workloads
from glum import GeneralizedLinearRegressor
from measure import require, row, seconds_for
from ours import Array
from race import GOAL, THREADS, Run, Solver, finished, loosest, take_turns
from sklearn.linear_model import LogisticRegression
from sklearnex.linear_model import LogisticRegression as IntelLogisticRegression

SIZE = 0.5
SIZES = (0.1, 0.2, 0.5, 1)
SEEDS = (0, 1)
PATIENCE = 60  # Seconds, for the first peer.
FAR_BEHIND = 5  # Times our time. A lead beyond it need not be measured.
DEFAULT_TOLERANCE = 1e-8

Results = dict[str, tuple[float, Run] | str]


def many_classes(seed: int, size: float) -> workloads.Workload:
    random = np.random.default_rng(seed)
    features = random.standard_normal((int(20_000 * size), 100))
    scores = features @ random.normal(size=(100, 200)) / 5 + random.gumbel(size=(len(features), 200))
    return features, scores.argmax(1).astype(float), 1 / len(features)


class Problem:
    def __init__(self, name: str, size: float = SIZE, seed: int = 0) -> None:
        self.features, self.labels, self.l2 = workloads.WORKLOADS.get(name, many_classes)(seed, size)
        self.classes = int(self.labels.max()) + 1
        self.c = 1 / (self.l2 * len(self.labels))

    @cached_property
    def minimizer(self) -> Array:
        return finished(self.fit, DEFAULT_TOLERANCE).x

    @cached_property
    def least(self) -> float:
        return self.objective(self.minimizer)

    def objective(self, x: Array) -> float:
        lines = x.reshape(-1, self.features.shape[1] + 1)
        margins = self.features @ lines[:, :-1].T + lines[:, -1]
        if self.classes == 2:
            margins = np.column_stack([np.zeros(len(margins)), margins])
        own = margins[np.arange(len(margins)), self.labels.astype(int)]
        loss = np.mean(scipy.special.logsumexp(margins, axis=1) - own)
        return float(loss + self.l2 / 2 * np.sum(lines[:, :-1] ** 2))

    def gap(self, x: Array) -> float:
        gap = (self.objective(x) - self.least) / (math.log(self.classes) - self.least)
        require(gap > -1e-12, "a solver went below our minimum")
        return gap

    def data_bytes(self) -> int:
        y = self.features
        return sum(a.nbytes for a in ((y.data, y.indices, y.indptr) if scipy.sparse.issparse(y) else (y,)))

    def fit(self, tolerance: float, **settings: Any) -> Run:
        seconds, x, job = ours.call(
            "fit", self.features, self.labels, l2=self.l2, tolerance=tolerance, threads=THREADS, **settings
        )
        require(not math.isnan(job.passes), "fit did not converge")
        return Run(seconds, x, job.passes, job.bytes)

    def run_model(self, model: Any, features: Any) -> Run:
        seconds = seconds_for(lambda: model.fit(features, self.labels))
        return Run(seconds, np.column_stack([np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)]))

    def scikit_learn(self, solver: str, tolerance: float, **settings: Any) -> Run:
        model = LogisticRegression(C=self.c, solver=solver, tol=tolerance, max_iter=100_000, **settings)
        return self.run_model(model, self.features)

    def intelex(self, tolerance: float) -> Run:
        """Only its L-BFGS on dense rows is its own; the rest falls back on scikit-learn.

        Its tolerance is for the gradient of the sum, where scikit-learn's is for that of the mean.
        """
        model = IntelLogisticRegression(
            C=self.c, tol=tolerance * len(self.labels), max_iter=100_000, n_jobs=THREADS
        )
        return self.run_model(model, self.features)

    def glum(self, by_columns: Any, tolerance: float) -> Run:
        settings = {"family": "binomial", "alpha": self.l2, "l1_ratio": 0, "max_iter": 1000}
        return self.run_model(GeneralizedLinearRegressor(gradient_tol=tolerance, **settings), by_columns)

    def peers(self) -> dict[str, Solver]:
        """The likeliest winner comes first, so that the others are stopped soon."""
        names = ("newton-cg", "lbfgs", "newton-cholesky")
        solvers: dict[str, Solver] = {name: partial(self.scikit_learn, name) for name in names}
        is_sparse = scipy.sparse.issparse(self.features)
        if not is_sparse:
            solvers["intelex"] = self.intelex
        if self.classes == 2:
            # liblinear penalises the intercept b. With its column scaled by s, that costs F about λb²/2s⁴.
            allowed = GOAL * (math.log(2) - self.least) / 4
            scale = max(1.0, (self.l2 * self.minimizer[-1] ** 2 / (2 * allowed)) ** 0.25)
            liblinear = partial(self.scikit_learn, "liblinear", intercept_scaling=scale)
            y = self.features
            solvers |= {
                "liblinear-dual": partial(liblinear, dual=True),
                "liblinear": liblinear,
                "glum": partial(self.glum, y.tocsc() if is_sparse else np.asfortranarray(y)),
            }
        solvers["saga"] = partial(self.scikit_learn, "saga")
        first = "liblinear-dual" if is_sparse else "intelex"
        return {first: solvers[first]} | solvers

    def tuned(self, solve: Solver) -> tuple[Solver, float]:
        found = loosest(solve, self.gap, 600, digits=3)
        if isinstance(found, str):
            raise SystemExit("fit did not reach the goal: " + found)
        return solve, found[0]


def heat(problem: Problem, peers: dict[str, Solver], tolerances: dict[str, float], limit: float) -> Results:
    """Each peer's tolerance and run, or why it has none. It is stopped at `limit`, or twice the best time.

    Its search starts a digit looser than any tolerance that is known from a problem of this kind.
    """
    results: Results = {}
    for peer, solve in peers.items():
        digits = max(1, round(-math.log10(tolerances.get(peer, 1))) - 1)
        found = results[peer] = loosest(solve, problem.gap, limit, digits)
        if not isinstance(found, str):
            limit = min(limit, 2 * found[1].seconds)
    return results


def ranked(results: Results) -> dict[str, tuple[float, Run]]:
    """Those that reached the goal, fastest first."""
    reached = [(peer, found) for peer, found in results.items() if not isinstance(found, str)]
    return dict(sorted(reached, key=lambda entry: entry[1][1].seconds))


def listed(results: Results, but: str = "") -> str:
    return ", ".join(
        f"`{peer}` " + (found if isinstance(found, str) else f"{found[1].seconds:.3g} s")
        for peer, found in results.items()
        if peer != but
    )


def compare(name: str) -> float:
    """Prints the workload's row, and returns our lead."""
    problem = Problem(name)
    peers = problem.peers()
    results = heat(problem, peers, {}, PATIENCE)
    reached = ranked(results)
    require(reached, f"no peer solved {name}")
    best = next(iter(reached))
    entries = problem.tuned(problem.fit), (problem.fit, DEFAULT_TOLERANCE)
    tolerance, theirs = reached[best]
    if theirs.seconds < 5:
        mine, default, theirs = take_turns(*entries, (peers[best], tolerance))
    else:
        mine, default = take_turns(*entries)
    lead = theirs.seconds / mine.seconds
    cells = (
        *(name, f"{mine.seconds:.3g} s", f"{mine.passes:.0f}"),
        f"{mine.peak_bytes / 1e6:.0f} of {problem.data_bytes() / 1e6:.0f} MB",
        *(f"`{best}` {theirs.seconds:.3g} s", f"{lead:.1f}"),
        *(f"{default.seconds:.3g} s, {default.passes:.0f} passes", listed(results, but=best)),
    )
    print("| " + " | ".join(cells) + " |", flush=True)
    return lead


def table(names: list[str]) -> None:
    print(
        "| workload | `fit` | passes | peak memory | fastest peer | lead | `fit` by default | other peers |"
    )
    print("| --- " * 8 + "|", flush=True)
    leads = {name: compare(name) for name in names}
    if leads.keys() >= workloads.WORKLOADS.keys():
        mean = statistics.geometric_mean(leads[name] for name in workloads.WORKLOADS)
        print(f"\nThe geometric mean of the seven leads is {mean:.1f}.")
    print(flush=True)


def race_sizes(name: str) -> None:
    """Prints a row for each size and seed.

    All the peers run on the first seed of each size, and on the second those that have finished some
    problem. After the first problem they are stopped once they are far behind us.
    """
    tolerances: dict[str, float] = {}
    for size, seed in itertools.product(SIZES, SEEDS):
        problem = Problem(name, size, seed)
        (mine,) = take_turns(problem.tuned(problem.fit))
        peers = {
            peer: solve for peer, solve in problem.peers().items() if peer in tolerances or seed == SEEDS[0]
        }
        results = heat(problem, peers, tolerances, 2 * FAR_BEHIND * mine.seconds if tolerances else PATIENCE)
        reached = ranked(results)
        tolerances |= {peer: tolerance for peer, (tolerance, _) in reached.items()}
        require(tolerances, f"no peer solved {name}")
        times = [run.seconds for _, run in reached.values()]
        were_stopped = any(str(result).startswith("over") for result in results.values())
        no_time = f"over {FAR_BEHIND}" if were_stopped else "no peer finished"
        lead = f"{times[0] / mine.seconds:.1f}" if times else no_time
        cells = (name, size, seed, f"{mine.seconds:.3g} s", f"{mine.passes:.0f}", lead, listed(results))
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def sizes(names: list[str]) -> None:
    print("| workload | size | seed | `fit` | passes | lead | peers |\n" + "| --- " * 7 + "|", flush=True)
    for name in names:
        race_sizes(name)
    print(flush=True)


def more_rows() -> None:
    """At a tolerance of 1e-4."""
    for name in ("correlated", "clicks"):
        usual, tall = (finished(Problem(name, size).fit, 1e-4) for size in (SIZE, 10 * SIZE))
        against = f"ours at ten times the rows, {tall.passes:.0f} passes"
        row(f"`fit`, {name}, {usual.passes:.0f} passes", usual.seconds, against, tall.seconds, "s")


def orderings() -> None:
    problem = Problem("correlated")
    names = ("rr", "sms")
    batched = (
        partial(problem.fit, batch_size=len(problem.labels) // 4, ordering=name.encode()) for name in names
    )
    usual, *runs = take_turns(problem.tuned(problem.fit), *map(problem.tuned, batched))
    for name, run in zip(names, runs, strict=True):
        against = f"ours with 4 batches and `{name}`, {run.passes:.0f} passes"
        row(f"`fit`, correlated, {usual.passes:.0f} passes", usual.seconds, against, run.seconds, "s")
