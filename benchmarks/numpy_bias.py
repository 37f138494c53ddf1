"""The bias experiment in NumPy, vectorised over realisations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[Any]


def squared_errors(
    y: Array, z: Array, l2: float, minimizer: Array, h: float, epochs: int, realizations: int, seed: int
) -> list[Array]:
    """For sgd, heavy-ball and nesterov under rm, rr and sms, in that order, at friction 1 with 8 batches."""
    random = np.random.default_rng(seed)
    n = -(-len(z) // 8)
    eta = np.exp(-h)
    errors = []
    for method in ("sgd", "heavy-ball", "nesterov"):
        for ordering in ("rm", "rr", "sms"):
            x = np.tile(minimizer, (realizations, 1))
            v = np.zeros_like(x)
            order = np.tile(np.arange(len(z)), (realizations, 1))
            batches: list[Array] = []
            for epoch in range(epochs):
                if ordering == "rm":
                    batches = [
                        np.array([random.choice(len(z), n, replace=False) for _ in x]) for _ in range(8)
                    ]
                elif ordering == "sms" and epoch % 2 == 1:
                    batches.reverse()
                else:
                    batches = np.split(random.permuted(order, axis=1, out=order), range(n, len(z), n), axis=1)
                for rows in batches:
                    at = x + h * eta * v if method == "nesterov" else x
                    block = y.take(rows, axis=0)
                    residuals = expit(np.matvec(block, at)) - z.take(rows)
                    g = (np.vecmat(residuals, block) + rows.shape[1] * l2 * at) / n
                    v = -g if method == "sgd" else eta * v - h * g
                    x = x + h * v
            errors.append(((x - minimizer) ** 2).sum(axis=1))
    return errors
