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


def ranks_of(job):
    tasks = Path(f"/proc/{job.pid}/task").iterdir()
    return [int(pid) for task in tasks for pid in (task / "children").read_text().split()]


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
        (2, PARTS, ("--label", "weight", "--loss", "huber", "--huber-delta", "auto")),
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


def test_one_hot_columns_fit_without_a_penalty():
    rows = np.genfromtxt("all.csv", delimiter=",", skip_header=1, dtype=None, encoding="utf-8")
    levels = [rows[field] == level for field in ("f2", "f3") for level in np.unique(rows[field])]
    features = np.column_stack([rows["f1"], *levels])
    residuals = features @ np.linalg.lstsq(features, rows["f0"])[0] - rows["f0"]
    found = fit(2, *PARTS, "--label", "size", "--loss", "squared", "--l2", 0)
    assert (found["stop"], found["objective"]) == (
        "converged",
        pytest.approx(np.mean(residuals**2) / 2, rel=1e-9),
    )


def test_columns_that_it_cannot_resolve_are_named():
    years = np.arange(2000.0, 2032, 2)
    table = np.column_stack([*(years**k for k in range(1, 7)), (years - 2016) ** 4])
    np.savetxt("powers.csv", table, "%.17g", ",", header="a,b,c,d,e,f,y", comments="")
    errors = across(2, "fit", "powers.csv", "--loss", "squared", "--l2", 0, status=1).stderr
    assert "nearly dependent: 'a', 'b'" in errors


def test_a_column_that_sets_a_class_apart_is_named():
    """Only the second file has the flag set, and only for one class."""
    Path("p.csv").write_text("u,flag,y\n1,0,no\n2,0,no\n1,0,yes\n2,0,yes\n")
    Path("q.csv").write_text("u,flag,y\n1,1,yes\n2,1,yes\n")
    assert "quasi-separation by 'flag'" in across(2, "fit", "p.csv", "q.csv", "--l2", 0).stderr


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


def test_an_ordering_that_learns_is_refused():
    refusal = across(2, "fit", *PARTS, "--step", 0.1, "--ordering", "grab-sms", status=2)
    assert "needs all the rows in one process" in refusal.stderr


def test_a_killed_job_resumes():
    steps = (*PARTS, "--step", 0.01, "--ordering", "local-sms", "--checkpoint", "run.json")
    with subprocess.Popen(launch(2, "fit", *steps, "--epochs", 10**9), stderr=subprocess.DEVNULL) as job:
        deadline = time.monotonic() + 60
        while not Path("run.json").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(ranks_of(job)[-1], signal.SIGKILL)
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


def test_offsets_are_shared_out_with_their_rows():
    options = ("--offset", "size", "--positive", "high", "--l2", 0.01)
    for ranks, files in ((2, PARTS), (3, ["all.csv"])):
        assert fit(ranks, *files, *options)["coefficients"] == pytest.approx(
            report("fit", "all.csv", *options)["coefficients"], abs=1e-6
        )


def test_sigterm_saves_the_last_finished_period_at_once():
    """The ranks are held inside a period, so it cannot be the period's end that saves."""
    words = ("--step", 0.01, "--epochs", 10**9, "--checkpoint", "run.json", "--checkpoint-every", 1000)
    with subprocess.Popen(launch(2, "fit", *PARTS, *words), stderr=subprocess.PIPE, text=True) as job:
        try:
            next(line for line in job.stderr if "done after" in line)
            first = json.loads(Path("run.json").read_text())["epochs"]
            root, other = sorted(
                ranks_of(job),
                key=lambda pid: b"_WORLD_RANK=0" not in Path(f"/proc/{pid}/environ").read_bytes(),
            )
            os.kill(other, signal.SIGSTOP)
            time.sleep(0.2)
            os.kill(root, signal.SIGTERM)
            deadline = time.monotonic() + 30
            while (saved := json.loads(Path("run.json").read_text())["epochs"]) == first:
                assert time.monotonic() < deadline
                time.sleep(0.01)
        finally:
            job.terminate()
    assert saved > first
    words = (*PARTS, "--step", 0.01, "--epochs", json.loads(Path("run.json").read_text())["epochs"] + 2)
    assert fit(2, *words, "--resume", "run.json")["coefficients"] == fit(2, *words)["coefficients"]


def test_a_pinned_rank_says_that_it_has_few_threads():
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("it needs two cores")

    def notices(binding, *words):
        *start, count, ranks, program = launch(1)
        words = [*start, "--bind-to", binding, count, ranks, program, "fit", "all.csv", *words]
        return subprocess.run(words, capture_output=True, text=True, timeout=60, check=True).stderr

    assert "uses 1 thread, not 2; if mpirun has pinned it, give mpirun --bind-to none" in notices(
        "hwthread", "--threads", "2"
    )
    assert "--bind-to none" in notices("hwthread")
    assert "thread" not in notices("hwthread", "--threads", "1")
    assert "thread" not in notices("none", "--threads", "2")
