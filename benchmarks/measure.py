"""Data, timing and reporting that the benchmarks share."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from ours import Array

L2 = 1e-4


def seconds_for(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(*timers: Callable[[], float], repeats: int = 5) -> list[float]:
    """The timers take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [[timer() for timer in timers] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def row(work: str, ours: float, against: str, theirs: float, unit: str) -> None:
    print(
        f"| {work} | {ours:.3g} {unit} | {against} | {theirs:.3g} {unit} | {theirs / ours:.2f} |", flush=True
    )


def require(agree: object, what: str) -> None:
    if not agree:
        raise SystemExit(f"the answers do not agree: {what}")


def draw_labels(features: Any) -> Array:
    random = np.random.default_rng(1)
    margins = features @ random.normal(size=features.shape[1])
    return np.asarray(2 * margins / margins.std() + random.logistic(size=len(margins)) > 0, dtype=float)


def dense_data(rows: int, columns: int, scales: Any = 1.0) -> tuple[Array, Array]:
    features = np.random.default_rng(0).standard_normal((rows, columns))
    features *= scales
    return features, draw_labels(features)


def objective(features: Any, labels: Array, x: Array) -> float:
    margins = features @ x[:-1] + x[-1]
    return float(np.mean(np.logaddexp(0, margins) - labels * margins) + L2 / 2 * x[:-1] @ x[:-1])
