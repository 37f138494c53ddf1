"""Problems of one's own with many parameters, beside SciPy's L-BFGS-B on the same gradient code and start."""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize
from ours import Array, Model

EPOCHS = 2000  # The default of `fit`.
SAME = 1e-12  # Two values of F count as the same within this share, which is a little over their rounding.


class Case(NamedTuple):
    name: str
    model: Model
    start: Array


def factorisation(
    size: int, entries: int, seed: int = 0, noise: float = 0.1, ridge: float = 0, lower: float = -math.inf
) -> Case:
    """Of a square matrix of rank 5, from some of its entries. With a bound, its factors are positive."""
    rank = 5
    random = np.random.default_rng(seed)
    truth, start = random.normal(size=(2, 2 * size, rank))
    if lower == 0:
        truth, start = abs(truth), abs(start)
    u, v = np.divmod(random.choice(size * size, entries, replace=False), size)
    labels = (truth[u] * truth[size + v]).sum(axis=1) + noise * random.normal(size=entries)
    table = np.column_stack([rank * u, rank * (size + v), labels])
    start = 0.1 * start.ravel()
    name = f"{'non-negative ' if lower == 0 else ''}factorisation, {entries:,} × {len(start):,}"
    return Case(name, Model(table, len(start), width=rank, ridge=ridge, lower=lower), start)


def network(inputs: int, units: int, rows: int, seed: int = 0, noise: float = 0.1, ridge: float = 0) -> Case:
    """One hidden layer of tanh units. The labels come from a network with a quarter as many."""
    random = np.random.default_rng(seed)
    features = random.normal(size=(rows, inputs))
    hidden = np.tanh(features @ random.normal(size=(inputs, units // 4)) / math.sqrt(inputs))
    labels = hidden @ random.normal(size=units // 4) + noise * random.normal(size=rows)
    first, second = random.normal(size=inputs * units), random.normal(size=units)
    start = np.concatenate([first / math.sqrt(inputs), np.zeros(units), second / math.sqrt(units), [0]])
    table = np.column_stack([features, labels])
    model = Model(table, len(start), width=units, is_network=True, ridge=ridge, lower=-math.inf)
    return Case(f"{inputs}-{units}-1 network, {rows:,} × {len(start):,}", model, start)


def lbfgsb(case: Case, passes: int) -> Array:
    """The least F after each pass. It goes on until it can lower F no more, or the passes run out."""
    values: list[float] = []

    def evaluate(x: Array) -> tuple[float, Array]:
        value, gradient = case.model.evaluate(x)
        values.append(value)
        return value, gradient

    options = {"ftol": 0, "gtol": 0, "maxfun": passes, "maxiter": passes}
    bounds = scipy.optimize.Bounds(case.model.lower, math.inf)
    scipy.optimize.minimize(evaluate, case.start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.minimum.accumulate(values[:passes])


def compare(case: Case, has_objective: bool = False, epochs: int = EPOCHS) -> None:
    """L-BFGS-B gets as many passes as `fit` took, and is charged only those that reached its last F."""
    x, passes, converged = case.model.fit(case.start, has_objective, epochs)
    values = lbfgsb(case, math.ceil(passes))
    theirs = np.count_nonzero(values > values[-1] * (1 + SAME)) + 1
    name = case.name + (", with values" if has_objective else "")
    print(
        f"| {name} | {passes:.0f} | {case.model.evaluate(x)[0]:.9g} | {'yes' if converged else 'no'} "
        f"| {theirs} | {values[-1]:.9g} |",
        flush=True,
    )


def table() -> None:
    print("| problem | `fit`'s passes | its F | converged | L-BFGS-B's passes | its F |")
    print("| --- | --- | --- | --- | --- | --- |")
    compare(factorisation(500, 50_000))
    compare(factorisation(500, 50_000), has_objective=True)
    compare(factorisation(300, 12_000))
    compare(factorisation(80, 3000))
    compare(factorisation(500, 50_000, lower=0), epochs=100)
    compare(network(60, 32, 5000))
    compare(network(20, 16, 1000), epochs=1000)
