"""Logistic regression with an L1 penalty alone, beside liblinear, skglm and adelie."""

import math
from functools import partial
from typing import Any

import adelie
import numpy as np
import ours
import scipy.sparse
import workloads
from measure import require, row, seconds_for
from ours import Array
from race import THREADS, Run, Solver, finished, loosest, take_turns
from skglm import SparseLogisticRegression
from sklearn.linear_model import LogisticRegression


class Lasso:
    """Its strength is a hundredth of the least that makes every coefficient zero."""

    def __init__(self, name: str, size: float) -> None:
        self.features, self.labels, _ = workloads.WORKLOADS[name](0, size)
        self.l1 = abs(self.features.T @ (self.labels - self.labels.mean())).max() / len(self.labels) / 100
        self.minimizer = finished(self.fit, 1e-8).x
        self.least = self.objective(self.minimizer)

    def objective(self, x: Array) -> float:
        margins = self.features @ x[:-1] + x[-1]
        return float(np.mean(np.logaddexp(0, margins) - self.labels * margins) + self.l1 * abs(x[:-1]).sum())

    def gap(self, x: Array) -> float:
        gap = (self.objective(x) - self.least) / (math.log(2) - self.least)
        require(gap > -1e-12, "a solver went below our minimum")
        return gap

    def fit(self, tolerance: float) -> Run:
        seconds, x, job = ours.call(
            "fit", self.features, self.labels, l2=0, l1=self.l1, tolerance=tolerance, threads=THREADS
        )
        require(not math.isnan(job.passes), "fit did not converge")
        return Run(seconds, x, job.passes)

    def run_model(self, model: Any, features: Any) -> Run:
        return Run(
            seconds_for(lambda: model.fit(features, self.labels)), np.append(model.coef_, model.intercept_)
        )

    def liblinear(self, tolerance: float) -> Run:
        """Its penalty on the intercept is scaled down until it is lost in the goal."""
        settings = {
            "C": 1 / (self.l1 * len(self.labels)),
            "l1_ratio": 1,
            "intercept_scaling": 1000,
            "max_iter": 1000,
        }
        return self.run_model(
            LogisticRegression(solver="liblinear", tol=tolerance, **settings), self.features
        )

    def skglm(self, by_columns: Any, tolerance: float) -> Run:
        return self.run_model(SparseLogisticRegression(self.l1, tol=tolerance, max_iter=1000), by_columns)

    def adelie(self, by_columns: Any, penalties: int, threads: int, tolerance: float) -> Run:
        """Its path falls geometrically to our strength from the one that leaves no column."""
        path = self.l1 * np.geomspace(1, 100, penalties)[::-1].copy()
        states = []

        def solve() -> None:
            wrap = adelie.matrix.sparse if scipy.sparse.issparse(by_columns) else adelie.matrix.dense
            features = wrap(by_columns, method="naive", n_threads=threads)
            labels = adelie.glm.binomial(self.labels.astype(float))
            settings = {"n_threads": threads, "early_exit": False, "progress_bar": False}
            states.append(
                adelie.grpnet(features, labels, lmda_path=path, tol=tolerance, irls_tol=tolerance, **settings)
            )

        seconds = seconds_for(solve)
        return Run(seconds, np.append(states[0].betas[-1].toarray(), states[0].intercepts[-1]))

    def peers(self) -> dict[str, Solver]:
        """Those that want the data by columns are given a copy, which is not timed."""
        y = self.features
        by_columns = scipy.sparse.csc_matrix(y) if scipy.sparse.issparse(y) else np.asfortranarray(y)
        SparseLogisticRegression(self.l1, max_iter=1, max_epochs=1).fit(
            by_columns, self.labels
        )  # Compiles it.
        peers: dict[str, Solver] = {"`liblinear`": self.liblinear, "skglm": partial(self.skglm, by_columns)}
        for penalties, way in ((1, "cold"), (10, "along ten penalties")):
            for threads in sorted({1, THREADS}):
                peers[f"adelie, {way}, {threads} of {THREADS} threads"] = partial(
                    self.adelie, by_columns, penalties, threads
                )
        return peers


def lasso() -> None:
    """A peer is stopped at ten times our time."""
    for name in ("embeddings", "text", "genes"):
        problem = Lasso(name, 0.2)
        found = loosest(problem.fit, problem.gap, 600)
        if isinstance(found, str):
            raise SystemExit("fit did not reach the goal: " + found)
        tolerance, first = found
        used = np.count_nonzero(problem.minimizer[:-1])
        rows = len(problem.labels)
        work = f"L1 `fit`, {name}, {rows:,} rows, {used:,} columns in use, {first.passes:.0f} passes"
        for peer, solve in problem.peers().items():
            found = loosest(solve, problem.gap, 20 * first.seconds)
            if isinstance(found, str):
                print(f"| {work} | {first.seconds:.3g} s | {peer} | {found} | |", flush=True)
            else:
                mine, theirs = take_turns((problem.fit, tolerance), (solve, found[0]))
                row(work, mine.seconds, peer, theirs.seconds, "s")
