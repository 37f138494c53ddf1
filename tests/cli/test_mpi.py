"""symsplit-mpi and the MPI example, against one process on the joined rows."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import report, run


def launch(ranks, *words, program="SYMSPLIT_MPI"):
    return [*os.environ["MPIRUN"].split(), str(ranks), os.environ[program], *map(str, words)]


def across(ranks, *words, status=0, **options):
    done = subprocess.run(
        launch(ranks, *words, **options), capture_output=True, text=True, timeout=60, check=False
    )
    assert done.returncode == status, done.stderr
    return done


def fit(ranks, *words):
    return json.loads(across(ranks, "fit", *words, "--json").stdout)


@pytest.fixture(autouse=True)
def data(in_scratch_folder):
    """a.csv lacks the colour blue and the class high, and its sizes are smaller."""
    random = np.random.default_rng(0)
    lines = []
    for i in range(600):
        size, colour = random.normal() + i / 200, ("red", "green", "blue")[i % (2 if i < 100 else 3)]
        level = int(np.clip(size + (colour == "red") + random.logistic(), 0, 1 if i < 100 else 2))
        lines.append(f"{size},{50 * random.normal() + 1e4},{colour},{('low', 'mid', 'high')[level]}\n")
    for name, rows in (("a", lines[:100]), ("b", lines[100:400]), ("c", lines[400:]), ("all", lines)):
        Path(name + ".csv").write_text("size,weight,colour,y\n" + "".join(rows))


PARTS = ("a.csv", "b.csv", "c.csv")


@pytest.mark.parametrize(
    ("ranks", "files", "options"),
    [
        (3, PARTS, ()),
        (2, PARTS, ("--class-weights", "balanced", "--scale", "none")),
        (3, ("all.csv",), ("--paper", "--positive", "high")),
        (2, PARTS, ("--l1", 0.01, "--positive", "high")),
        (2, PARTS, ("--l1", 0.01, "--l2", 0.01)),
        (2, PARTS, ("--label", "size", "--loss", "huber")),
        (2, PARTS, ("--step", 0.1, "--svrg", "--average")),
    ],
)
def test_shards_give_the_model_of_the_joined_rows(ranks, files, options):
    shards = fit(ranks, *files, *options, "--output", "shards.json")
    joined = report("fit", "all.csv", *options, "--output", "joined.json")
    assert [shards[key] for key in ("rows", "classes", "stop")] == [
        joined[key] for key in ("rows", "classes", "stop")
    ]
    assert np.array(shards["coefficients"]) == pytest.approx(
        np.array(joined["coefficients"]), rel=1e-6, abs=1e-6
    )
    scores = [report("predict", model, "all.csv") for model in ("shards.json", "joined.json")]
    assert scores[0].get("loss", scores[0].get("rmse")) == pytest.approx(
        scores[1].get("loss", scores[1].get("rmse"))
    )


def test_columns_that_it_cannot_resolve_are_named():
    random = np.random.default_rng(2)
    ticks, other = random.integers(8, size=200), random.normal(size=200)
    table = np.column_stack([1e15 + ticks, other, ticks + other + random.normal(size=200) / 10])
    np.savetxt("clock.csv", table, "%.17g", ",", header="t,u,y", comments="")
    for options in ((), ("--l1", 1e-4)):
        across(2, "fit", "clock.csv", "--scale", "none", "--loss", "squared", *options, status=1)
    assert "nearly dependent: 'colour=blue'" in across(2, "fit", *PARTS, "--l2", 0, status=1).stderr
    plain = ("--l2", 0, "--drop", "colour", "--positive", "high")
    assert fit(2, *PARTS, *plain)["coefficients"] == pytest.approx(
        report("fit", "all.csv", *plain)["coefficients"], abs=1e-6
    )


def test_sparse_files_of_different_widths():
    random = np.random.default_rng(1)
    lines = [f"{i % 2} {1 + i % 7}:{random.normal() + i % 2} {20 + 5 * i}:1\n" for i in range(400)]
    for name, rows in (("a", lines[:50]), ("b", lines[50:]), ("all", lines)):
        Path(name).write_text("".join(rows))
    assert fit(2, "a", "b")["coefficients"] == pytest.approx(report("fit", "all")["coefficients"], abs=1e-6)


def test_a_local_ordering_reaches_the_minimiser():
    steps = ("--step", 0.3, "--friction", 0.5, "--svrg", "--tol", 1e-9, "--epochs", 5000, "--l2", 0.05)
    found = fit(2, *PARTS, *steps, "--ordering", "local-sms")
    best = report("fit", "all.csv", "--l2", 0.05)
    assert np.array(found["coefficients"]) == pytest.approx(np.array(best["coefficients"]), abs=1e-6)


def test_a_killed_job_resumes():
    steps = (*PARTS, "--step", 0.01, "--ordering", "local-sms", "--checkpoint", "run.json")
    with subprocess.Popen(launch(2, "fit", *steps, "--epochs", 10**9), stderr=subprocess.DEVNULL) as job:
        deadline = time.monotonic() + 60
        while not Path("run.json").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        ranks = [
            pid
            for task in Path(f"/proc/{job.pid}/task").iterdir()
            for pid in (task / "children").read_text().split()
        ]
        os.kill(int(ranks[-1]), signal.SIGKILL)
        assert job.wait(60) != 0
    epochs = json.loads(Path("run.json").read_text())["epochs"] + 20
    resumed = fit(2, *steps, "--epochs", epochs, "--resume")
    assert resumed["coefficients"] == fit(2, *steps, "--epochs", epochs)["coefficients"]


def test_an_automatic_fit_resumes_on_another_number_of_ranks():
    across(2, "fit", *PARTS, "--epochs", 2, "--checkpoint", "run.json")
    resumed = fit(3, *PARTS, "--resume", "run.json")
    assert np.array(resumed["coefficients"]) == pytest.approx(
        np.array(report("fit", "all.csv")["coefficients"]), abs=1e-6
    )


def test_a_fault_on_one_rank_is_told_once_and_ends_the_job():
    Path("gap.csv").write_text("size,weight,colour,y\n1,2,red,low\n,2,red,low\n")
    errors = across(2, "fit", "a.csv", "gap.csv", "--output", "model.json", status=1).stderr
    assert (
        errors.count("gap.csv, line 3, column 1 ('size'): the value is missing (empty); give --missing drop")
        == 1
    )
    assert "cannot read absent.csv" in across(2, "fit", "a.csv", "absent.csv", status=1).stderr
    assert "are one file" in across(2, "fit", "a.csv", "b.csv", "--output", "b.csv", status=2).stderr
    assert not Path("model.json").exists()


def test_the_example():
    across(2, "shards.json", *PARTS, program="MPI_FIT")
    run("fit", "all.csv", "--output", "joined.json")
    shards, joined = (
        report("predict", model, "all.csv")["probabilities"] for model in ("shards.json", "joined.json")
    )
    assert np.array(shards) == pytest.approx(np.array(joined), abs=1e-6)
