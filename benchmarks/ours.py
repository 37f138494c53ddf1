"""The library, through the functions of built_in.cpp, many_parameters.cpp and own_problem.cpp."""

import ctypes as c
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[Any]
ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build/release"
# A process can load only one oneTBB. scikit-learn-intelex needs its own, which is newer and serves us too.
c.CDLL(str(Path(sys.prefix) / "lib/libtbb.so.12"))
library = c.CDLL(str(BUILD / "benchmarks/libbenchmarks.so"))
for name in ("epochs", "fit", "hessian", "gradient", "shuffled_read", "load", "own_problem"):
    getattr(library, "time_" + name).restype = c.c_double
library.use_target.restype = c.c_char_p
library.evaluate_model.restype = c.c_double
library.fit_model.restype = c.c_bool


class Job(c.Structure):
    _fields_ = (
        *(
            (name, c.c_void_p)
            for name in ("values", "row_starts", "column_indices", "labels", "coefficients")
        ),
        *((name, c.c_size_t) for name in ("rows", "columns", "item_size", "batch_size", "epochs", "threads")),
        ("ordering", c.c_char_p),
        *((name, c.c_double) for name in ("l2", "step", "friction", "tolerance", "l1", "bytes", "passes")),
    )


def call(work: str, features: Any, labels: Array, **settings: Any) -> tuple[float, Array, Job]:
    """Returns the seconds taken, the coefficients, and the job with its other results."""
    outputs = int(labels.max()) + 1 if labels.max() > 1 else 1
    arrays = {
        "values": features,
        "labels": labels,
        "coefficients": np.zeros(outputs * (features.shape[1] + 1)),
    }
    if scipy.sparse.issparse(features):
        arrays["values"] = features.data
        arrays["row_starts"] = features.indptr.astype(np.uint64)
        arrays["column_indices"] = features.indices.astype(np.uint32)
    shape = {"rows": features.shape[0], "columns": features.shape[1], "item_size": features.dtype.itemsize}
    job = Job(**{name: array.ctypes.data for name, array in arrays.items()}, **shape, **settings)
    return getattr(library, "time_" + work)(c.byref(job)), arrays["coefficients"], job


def own_problem(dimension: int, batch_size: int, epochs: int, through_library: bool) -> tuple[float, float]:
    check = c.c_double()
    sizes = map(c.c_size_t, (dimension, batch_size, epochs))
    return library.time_own_problem(*sizes, c.c_bool(through_library), c.byref(check)), check.value


def load(path: str) -> tuple[float, float]:
    check = c.c_double()
    return library.time_load(path.encode(), c.byref(check)), check.value


class Model(c.Structure):
    """A factorisation or a network, on a table whose last column holds the labels."""

    _fields_ = (
        ("table", c.c_void_p),
        *((name, c.c_size_t) for name in ("rows", "inputs", "parameters", "width")),
        ("is_network", c.c_bool),
        *((name, c.c_double) for name in ("ridge", "lower")),
    )

    def __init__(self, table: Array, parameters: int, **settings: float) -> None:
        super().__init__(table.ctypes.data, len(table), table.shape[1] - 1, parameters, **settings)
        self.array = table  # The pointer alone would not keep it alive.

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """Returns F and its gradient."""
        gradient = np.empty_like(x)
        return library.evaluate_model(c.byref(self), x.ctypes, gradient.ctypes), gradient

    def fit(self, start: Array, has_objective: bool, epochs: int) -> tuple[Array, float, bool]:
        """Returns the last x, the passes, and whether it converged."""
        x, passes = start.copy(), c.c_double()
        settings = c.c_bool(has_objective), c.c_size_t(epochs)
        converged = library.fit_model(c.byref(self), *settings, x.ctypes, c.byref(passes))
        return x, passes.value, converged
