"""Frozen: every flag and JSON key of version 0.1.0. See README.md."""

import json
import math
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

SAMPLES = Path(__file__).parent.parent / "io" / "samples"
ROWS = SAMPLES / "checkpoint-rows.csv"
METHODS = "sgd heavy-ball nesterov euler lie-trotter strang aoboa ubu adam adagrad"
ORDERINGS = "rm rr sms incremental shuffle-once symmetric-incremental symmetric-shuffle-once"
FIT_KEYS = """rows l2 method ordering svrg step friction batch_size epochs stop objective gradient_norm
    relative_gradient classes coefficients"""
STUDY_KEYS = "rows l2 smoothness objective minimizer realizations"
PLAIN = "--loss squared --scale none --l2 0"
MEAN = f"mean.csv {PLAIN} --intercept none"  # The gradient is x - 3.
DESCENT = f"fit {MEAN} --method sgd --ordering rr --batches 1"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mean.csv").write_text("a,y\n1,2\n1,4\n")
    shutil.copy(ROWS, "rows.csv")


def run(words, status=0, text=None):
    command = [os.environ["SYMSPLIT"], *words.split()]
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    return done.stdout


def report(words, status=0, text=None):
    return json.loads(run(words + " --json", status, text))


def has_keys(found, keys):
    return set(keys.split()) <= set(found)


def close(expected, tolerance=1e-6):
    return pytest.approx(expected, abs=tolerance, rel=0)


def test_version_help_and_status():
    assert run("--version").startswith("symsplit ")
    for command in ("fit", "predict", "bias", "progress", "exact"):
        assert command in run("--help")
        assert "--json" in run(f"{command} --help")
    run("fit --unknown", status=2)
    run("fit absent.csv", status=1)
    assert report(f"{DESCENT} --step 5", status=1)["stop"] == "diverged"


def test_the_automatic_fit():
    found = report(f"fit {MEAN} --tol 1e-10 --epochs 500 --batch-size 2 --ordering rr --seed 1 --threads 1")
    assert has_keys(found, FIT_KEYS + " preconditioner retries")
    assert [found[key] for key in ("rows", "l2", "ordering", "batch_size")] == [2, 0, "rr", 2]
    assert [*found["coefficients"], found["objective"], found["gradient_norm"]] == close([3, 0.5, 0], 1e-9)
    assert (found["stop"], found["classes"]) == ("converged", [])
    assert found["relative_gradient"] <= 1e-10
    assert "coefficient" in run(f"fit {MEAN}")


@pytest.mark.parametrize(
    ("words", "x", "estimator"),
    [
        ("--step 1/2 --epochs 2", 2.25, "last"),
        ("--step 0.5 --epochs 2 --svrg", 2.25, "last"),
        ("--step 0.5 --tol 0.3", 2.25, "last"),
        ("--step 0.5 --epochs 2 --ratio 0.5", 1.875, "last"),
        ("--step 0.1 --epochs 23 --delta 0.5", 3 - 3 * 0.9**22 * 0.95, "last"),
        ("--step 0.5 --epochs 4 --average", 3 - 9 / 32, "average"),
        ("--step 0.5 --epochs 4 --burn-in 3", 3 - 3 / 16, "average"),
        ("--step 0.25 --epochs 2 --burn-in 1 --extrapolate", 2 * 1.3125 - 2.25, "extrapolated"),
    ],
)
def test_a_given_step(words, x, estimator):
    found = report(f"{DESCENT} {words}")
    assert has_keys(found, FIT_KEYS)
    assert found["coefficients"] == close([x], 1e-14)
    assert (found["estimator"], found["svrg"]) == (estimator, "--svrg" in words)


def test_every_method_and_ordering():
    pairs = [(name, "sms") for name in METHODS.split()] + [("ubu", name) for name in ORDERINGS.split()]
    for method, ordering in pairs:
        words = f"--method {method} --ordering {ordering} --step 0.5 --friction 1.5 --batches 1 --epochs 600"
        found = report(f"fit {MEAN} {words}")
        echoed = [found[key] for key in ("method", "ordering", "step", "friction", "epochs", "stop")]
        assert echoed == [method, ordering, 0.5, 1.5, 600, "completed"]
        assert found["coefficients"] == close([3], 1e-3)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("--format delimited --separator comma --decimal point --header", "1,2\n1,3\n2,5\n"),
        ("--separator , --no-header", "1,3\n2,5\n"),
        ("--separator semicolon --decimal comma", "1,0;3\n2;5\n"),
        ("--separator ;", "1;3\n2;5\n"),
        ("--separator tab --skip 1", "9\t9\n1\t3\n2\t5\n"),
        ("--separator space --label 1", "3 1\n5 2\n"),
        ("--separator pipe --label y --missing error", "y|u\n3|1\n5|2\n"),
        ("--missing drop", "u,y\n1,3\nNA,9\n2,5\n"),
        ("--missing mean", "u,y\n1,3\nNA,4\n2,5\n"),
        ("--format libsvm --index-base 1", "3 1:1\n5 1:2\n"),
        ("--format libsvm --index-base 0", "3 0:1\n5 0:2\n"),
    ],
)
def test_file_options(words, text):
    """Each file holds points of y = 2u + 1."""
    assert report(f"fit - {PLAIN} {words} --output m.json", text=text)["coefficients"] == close([2, 1])
    assert report(f"predict m.json - {words}", text=text)["rmse"] == close(0)


def test_npy():
    np.save("line.npy", [[1.0, 3], [2, 5]])
    assert report(f"fit line.npy --format npy {PLAIN}")["coefficients"] == close([2, 1])


@pytest.mark.parametrize(
    ("words", "text", "expected"),
    [
        ("--l2 0 --scale standard --intercept free --drop k", "k,u,y\n7,1,3\n9,2,5\n", [1, 4]),
        ("--l2 1 --intercept penalized", "u,y\n1,3\n2,5\n", [0.5, 2]),
        ("--l2 0 --intercept none --scale none --weights w", "w,u,y\n3,1,0\n1,1,4\n", [1]),
        ("--l2 0 --intercept none --categorical u --categories one-hot", "u,y\n1,3\n2,5\n", [3, 5]),
        ("--l2 0 --scale none --categorical u --categories ordinal", "u,y\n10,3\n20,5\n", [2, 3]),
    ],
)
def test_problem_options(words, text, expected):
    assert report(f"fit - --loss squared {words}", text=text)["coefficients"] == close(expected)


def test_classes():
    text = "u,y\n1,a\n1,b\n1,b\n1,c\n"
    fit = "fit - --l2 0 --scale none --intercept none"
    assert report(f"{fit} --loss logistic --positive b,c", text=text)["coefficients"] == close([math.log(3)])
    for weights, odds in (("balanced", 1), ("a=1,b=4", 8)):
        found = report(f"{fit} --loss softmax --class-weights {weights} --epochs 500", text=text)
        assert found["classes"] == ["a", "b", "c"]
        assert found["coefficients"][1][0] - found["coefficients"][0][0] == close(math.log(odds))


def test_the_papers_settings():
    Path("two.csv").write_text("u,y\n1,0\n2,1\n3,0\n4,1\n")
    found = report("fit two.csv --paper")
    assert found["l2"] == close(4 / (4 * 4 * 2))
    assert found == report("fit two.csv --l2 paper --intercept penalized --categories ordinal")
    assert report("fit")["rows"] == 1024


def test_predict_and_the_model_file():
    shutil.copy(SAMPLES / "model-1.json", "old.json")
    found = report("predict old.json - --output p.csv", text="colour,size,sold\nred,14,yes\nblue,10,yes\n")
    p = 1 / (1 + np.exp([-3.5, 0.5]))
    assert (found["rows"], found["classes"], found["predictions"]) == (2, ["no", "yes"], ["yes", "no"])
    assert np.array(found["probabilities"]) == close(np.c_[1 - p, p], 1e-14)
    assert [found["accuracy"], found["loss"]] == close([0.5, -np.log(p).mean()], 1e-14)
    lines = Path("p.csv").read_text().splitlines()
    assert (lines[0], lines[1][:4]) == ("prediction,p(no),p(yes)", "yes,")

    run("fit rows.csv --output m.json")
    model = json.loads(Path("m.json").read_text())
    assert model["format"] == "symsplit-model"
    assert has_keys(
        model, "version loss l2 intercept categories classes columns named file_columns coefficients"
    )
    assert model["label"] == {"name": "y", "position": 2}
    assert has_keys(model["columns"][0], "name position categories center scale fill")
    run(f"fit - {PLAIN} --output m.json", text="3 1:1\n5 1:2\n")
    assert has_keys(json.loads(Path("m.json").read_text())["sparse"], "columns index_base scales")


def test_checkpoints():
    fit = f"{DESCENT} --step 0.5 --checkpoint c.json --checkpoint-every 0"
    run(f"{fit} --epochs 1")
    saved = json.loads(Path("c.json").read_text())
    assert (saved["format"], saved["x"], saved["epochs"], saved["step"]) == (
        "symsplit-checkpoint",
        [1.5],
        1,
        0.5,
    )
    assert has_keys(saved, "version v memory average averaged_periods checksum settings probes")
    assert report(f"{fit} --epochs 2 --resume")["coefficients"] == [2.25]
    run(f"{fit} --seed 1 --resume", status=1)


@pytest.mark.parametrize(
    ("name", "words", "tolerance", "expected"),
    [
        ("fit", "--tol 1e-12", 1e-10, [0.820586124228015, 0.26321240276945546, 0.21260955496902867]),
        ("adam", "--method adam", 1e-13, [0.7890605415908215, 0.26481748222843626, 0.201804971827684]),
        (
            "svrg",
            "--method nesterov --friction 2 --svrg --burn-in 2",
            1e-13,
            [0.26384344147125505, 0.10910079418099797, 0.04802736479118776],
        ),
    ],
)
def test_released_checkpoints_resume(name, words, tolerance, expected):
    """The checkpoints and the numbers are the output of version 0.1.0."""
    shutil.copy(SAMPLES / f"checkpoint-1-{name}.json", "c.json")
    steps = "" if name == "fit" else "--step 0.1 --batch-size 3 --epochs 12"
    found = report(f"fit rows.csv --seed 7 {steps} {words} --resume c.json")
    assert found["coefficients"] == close(expected, tolerance)


# With h = 1/2, rows 2 and then 4 settle at x = 10/3 after 8/3, and with h = 1 at 4 after 2. X* is 3.
@pytest.mark.parametrize(("estimator", "rmse"), [("last", 1 / 3), ("average", 0), ("extrapolated", 0)])
def test_bias(estimator, rmse):
    study = "--methods sgd --orderings incremental --friction 2 --batches 2 --realizations 2 --seed 1"
    found = report(f"bias {MEAN} {study} --steps 0.25,0.5 --epochs 200 --estimator {estimator} --plot b.svg")
    assert has_keys(found, STUDY_KEYS)
    assert [found["smoothness"], found["objective"], *found["minimizer"]] == close([1, 0.5, 3])
    cell = found["cells"][1]
    echoed = [cell[key] for key in ("method", "ordering", "step", "epochs", "diverged")]
    assert echoed == ["sgd", "incremental", 0.5, 200, False]
    assert [cell["rmse"], cell["rmse_se"]] == close([rmse, 0])
    assert has_keys(found["slopes"][0], "method ordering slope slope_se")
    assert "<svg" in Path("b.svg").read_text()


@pytest.mark.parametrize(("start", "rmse"), [("minimizer", [0, 0]), ("zero", [3, 0])])
def test_progress(start, rmse):
    """At h = 1/L = 1, Euler's method first gains its velocity, and then lands on X*."""
    study = "--methods euler --orderings rr --friction 2 --batches 1 --realizations 2 --threads 1"
    found = report(f"progress {MEAN} {study} --delta 1/6 --epochs 2 --start {start}")
    assert has_keys(found, STUDY_KEYS)
    (curve,) = found["curves"]
    assert [curve[key] for key in ("method", "ordering", "diverged", "epochs")] == [
        "euler",
        "rr",
        False,
        [1, 2],
    ]
    assert curve["rmse"] + curve["rmse_se"] == close([*rmse, 0, 0])
    run(f"progress rows.csv --realizations 2 --epochs 4 --start {start} --plot p.png")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_exact():
    problem = "--curvatures 1,1 --targets 0,3 --friction 2"
    found = report(f"exact {problem} --methods sgd,exact --orderings shuffle-once --steps 0.5,1 --plot e.svg")
    cell = found["cells"][0]
    assert (found["minimizer"], cell["method"], cell["ordering"], cell["step"]) == (
        1.5,
        "sgd",
        "shuffle-once",
        0.5,
    )
    assert [cell["mse"], cell["mean_error"], cell["spread"]] == close([0.25, 0, 0.5])
    assert found["slopes"][0] == {"method": "sgd", "ordering": "shuffle-once", "slope": close(math.log2(3))}
    assert found["slopes"][1]["method"] == "exact"
    assert "<svg" in Path("e.svg").read_text()
