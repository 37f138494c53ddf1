"""The MPI example against one process on the joined rows."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import report, run


def mpi_fit(ranks, *words):
    launch = [*os.environ["MPIRUN"].split(), str(ranks), os.environ["MPI_FIT"], *words]
    return subprocess.run(launch, capture_output=True, text=True, timeout=60, check=False)


def test_shards_give_the_model_of_the_joined_rows():
    random = np.random.default_rng(0)
    features = random.normal(size=(600, 3)) * [1, 50, 0] + np.linspace(0, 3, 600)[:, None] * [1, 1, 0] + 0.1
    table = np.column_stack([features, features[:, 0] + random.logistic(size=600) > 1.5])
    for name, rows in (("a.csv", table[:100]), ("b.csv", table[100:]), ("all.csv", table)):
        np.savetxt(name, rows, delimiter=",", header="u,v,constant,y", comments="")
    done = mpi_fit(3, "shards.json", "a.csv", "b.csv")
    assert done.returncode == 0, done.stderr
    run("fit", "all.csv", "--output", "joined.json")
    shards, joined = (
        report("predict", model, "all.csv")["probabilities"] for model in ("shards.json", "joined.json")
    )
    assert np.array(shards) == pytest.approx(np.array(joined), abs=1e-6)


def test_a_bad_file_on_one_rank_ends_the_job():
    Path("a.csv").write_text("u,y\n1,0\n2,1\n")
    done = mpi_fit(2, "model.json", "a.csv", "absent.csv")
    assert done.returncode != 0
    assert "rank 1: cannot read absent.csv" in done.stderr
