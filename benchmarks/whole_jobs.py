"""Jobs timed from start to finish."""

import json
import multiprocessing
import os
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ours
import polars
import pyarrow.csv
from measure import dense_data, medians, require, row, seconds_for
from numpy_bias import squared_errors
from ours import BUILD, Array
from threadpoolctl import threadpool_limits


def output_of(*words: object) -> str:
    return subprocess.run([str(word) for word in words], capture_output=True, text=True, check=True).stdout


def timed_part(*arguments: Any) -> tuple[float, list[Array]]:
    errors: list[Array] = []
    with threadpool_limits(1):
        return seconds_for(lambda: errors.extend(squared_errors(*arguments))), errors


def bias() -> None:
    """NumPy runs 100 of the 8582 epochs of each method and ordering, as two processes of 50 realisations."""
    if "SYMSPLIT_DATA_DIR" not in os.environ:
        print("| the CTG bias experiment needs SYMSPLIT_DATA_DIR | | | | |")
        return
    file = Path(os.environ["SYMSPLIT_DATA_DIR"]) / "CTG.txt"
    command = (
        BUILD / "bin/symsplit",
        "bias",
        file,
        "--paper",
        "--drop",
        "CLASS",
        "--positive",
        3,
        "--threads",
        2,
        "--json",
    )
    part = json.loads(output_of(*command, "--steps", 0.1, "--epochs", 100))
    table = np.loadtxt(file, skiprows=1)
    y = np.column_stack([(table[:, :-2] - table[:, :-2].mean(0)) / table[:, :-2].std(0), np.ones(len(table))])
    work = partial(
        timed_part, y, 1.0 * (table[:, -1] == 3), part["l2"], np.array(part["minimizer"]), 0.1, 100, 50
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        times, errors = zip(*pool.map(work, (0, 1)), strict=True)
    require(
        np.allclose(np.sqrt(np.hstack(errors).mean(1)), [cell["rmse"] for cell in part["cells"]], rtol=0.25),
        "bias",
    )
    row(
        "the CTG bias experiment, two threads",
        seconds_for(lambda: output_of(*command)),
        "NumPy, scaled from a part",
        max(times) * 85.82,
        "s",
    )


def by_polars(path: str) -> Array:
    return polars.read_csv(path).to_numpy(order="c")


def by_pyarrow(path: str) -> Array:
    return np.concatenate(
        [batch.to_tensor(row_major=True).to_numpy() for batch in pyarrow.csv.read_csv(path).to_batches()]
    )


# Each takes all the cores, as we do, and ends with a row-major matrix.
PEER_READERS = {"Polars": by_polars, "PyArrow": by_pyarrow}


def load_once(reader: str, path: str) -> tuple[float, float, float]:
    """Returns the seconds, a value read, and how far the peak memory rose, in bytes."""

    def memory(key: str) -> float:
        return 1024 * float(Path("/proc/self/status").read_text().split(key + ":")[1].split()[0])

    before = memory("VmRSS")
    if reader == "ours":
        return *ours.load(path), memory("VmHWM") - before
    matrices: list[Array] = []
    seconds = seconds_for(lambda: matrices.append(PEER_READERS[reader](path)))
    return seconds, matrices[0][-1, 0], memory("VmHWM") - before


def load() -> None:
    features, labels = dense_data(10_600, 100)
    lines = [
        ",".join([*(f"{value:.6f}" for value in values), str(int(z))])
        for values, z in zip(features, labels, strict=True)
    ]
    peaks: dict[tuple[str, int], float] = {}
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for copies in (10, 100):
            Path(folder, f"{copies}.csv").write_text(
                "".join(f"x{j}," for j in range(100)) + "y\n" + ("\n".join(lines) + "\n") * copies
            )

        def timer(reader: str, copies: int) -> float:
            seconds, value, peaks[reader, copies] = pool.submit(
                load_once, reader, f"{folder}/{copies}.csv"
            ).result()
            require(abs(value - features[-1, 0]) < 1e-6, reader)
            return seconds

        mine, tenth, *others = medians(
            partial(timer, "ours", 100),
            partial(timer, "ours", 10),
            *(partial(timer, peer, 100) for peer in PEER_READERS),
            repeats=5,
        )
    for peer, theirs in zip(PEER_READERS, others, strict=True):
        row("loading and scaling a 1 GB CSV", mine, f"{peer}, to a row-major matrix", theirs, "s")
    row("its peak memory", peaks["ours", 100] / 1e6, "the matrix", 100 * features.nbytes / 1e6, "MB")
    row("loading a tenth of it", tenth, "ours on the whole", mine, "s")


def mpi() -> None:
    if not (BUILD / "bin/mpi_epoch").exists():
        print("| the MPI figures need a build with MPI | | | | |")
        return
    launch = (BUILD / "mpirun.txt").read_text().split(";")
    runs = [
        [output_of(*launch, "-n", ranks, BUILD / "bin/mpi_epoch").split() for ranks in (2, 1)]
        for _ in range(5)
    ]
    epochs = [f"epoch, `{name}`, batch {size}" for name in ("sms", "local-sms") for size in (16, 256, 16384)]
    works = (*epochs, "`fit`", "one shuffle", "one all-reduce")
    for work, (two, one) in zip(works, np.median(np.array(runs, dtype=float), axis=0).T, strict=True):
        row(f"two ranks, 1,000,000 × 100: {work}", 1e3 * two, "one rank", 1e3 * one, "ms")
