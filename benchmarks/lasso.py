"""Logistic regression with an L1 penalty alone, beside liblinear and skglm."""

import math
from functools import partial
from typing import Any

import numpy as np
import ours
import scipy.sparse
import workloads
from measure import require, row, seconds_for
from ours import Array
from race import THREADS, Run, Solver, finished, loosest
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


def lasso() -> None:
    """A peer is stopped at five times our time."""
    for name, size in (("text", 0.2), ("embeddings", 0.2)):
        problem = Lasso(name, size)
        y = problem.features
        by_columns = y.tocsc() if scipy.sparse.issparse(y) else np.asfortranarray(y)
        SparseLogisticRegression(problem.l1, max_iter=1, max_epochs=1).fit(
            by_columns, problem.labels
        )  # Compiles it.
        found = loosest(problem.fit, problem.gap, 600)
        if isinstance(found, str):
            raise SystemExit("fit did not reach the goal: " + found)
        mine = found[1]
        used = np.count_nonzero(problem.minimizer[:-1])
        work = f"L1 `fit`, {name}, {y.shape[0]:,} rows, {used:,} columns in use, {mine.passes:.0f} passes"
        peers: dict[str, Solver] = {
            "`liblinear`": problem.liblinear,
            "skglm": partial(problem.skglm, by_columns),
        }
        for peer, solve in peers.items():
            found = loosest(solve, problem.gap, 5 * mine.seconds)
            if isinstance(found, str):
                print(f"| {work} | {mine.seconds:.3g} s | {peer} | {found} | |", flush=True)
            else:
                row(work, mine.seconds, peer, found[1].seconds, "s")
