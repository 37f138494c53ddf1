"""The paper's experiments against tests/reference. SYMSPLIT_FULL=1 runs every cell."""

import csv
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import PAPER, paper_problem, report

REFERENCE = Path(__file__).parent.parent / "reference"
FULL = "SYMSPLIT_FULL" in os.environ
KNOWN = json.loads((REFERENCE / "logistic.json").read_text())


def reference_rows(file, dataset):
    return [
        row
        for row in csv.DictReader((REFERENCE / file).read_text().splitlines())
        if row["dataset"] == dataset
    ]


@pytest.mark.data
@pytest.mark.parametrize("name", PAPER)
def test_regularisation_and_minimiser(name):
    found = report("bias", *paper_problem(name), "--realizations", 1, "--epochs", 2)
    for key in ("rows", "l2", "smoothness", "objective", "minimizer"):
        assert found[key] == pytest.approx(KNOWN[name][key], abs=1e-9, rel=0), key


@pytest.mark.data
@pytest.mark.parametrize("name", ["ctg", "statlog"])
def test_bias_table(name):
    subset = () if FULL else ("--steps", "0.01" if name == "ctg" else "0.1")
    cells = report("bias", *paper_problem(name), *subset)["cells"]
    expected = {
        (r["method"], r["ordering"], r["step"], int(r["epochs"])): float(r["rmse"])
        for r in reference_rows("bias.csv", name)
    }
    ratios = [
        c["rmse"] / expected[c["method"], c["ordering"], f"{c['step']:.6g}", c["epochs"]] for c in cells
    ]
    print(f"{name}: {len(ratios)} cells, ratios from {min(ratios):.3f} to {max(ratios):.3f}")
    assert ratios == pytest.approx([1] * (54 if FULL else 9), abs=0.25)


@pytest.mark.data
@pytest.mark.parametrize(("name", "delta"), [("ctg", "1/4"), ("statlog", "1/6")][: 2 if FULL else 1])
def test_decreasing_step_table(name, delta):
    subset = () if FULL else ("--orderings", "sms")
    curves = report("progress", *paper_problem(name), "--delta", delta, *subset)["curves"]
    expected = {
        (r["method"], r["ordering"], int(r["epochs"])): float(r["rmse"])
        for r in reference_rows("decreasing-step.csv", name)
    }
    ratios = [c["rmse"][-1] / expected[c["method"], c["ordering"], c["epochs"][-1]] for c in curves]
    print(f"{name}: {len(ratios)} curves, ratios from {min(ratios):.3f} to {max(ratios):.3f}")
    assert ratios == pytest.approx([1] * (9 if FULL else 3), abs=0.25)


@pytest.mark.data
def test_averaging_and_extrapolation_gain_accuracy():
    def rmse(estimator, epochs):
        cell = ("--methods", "heavy-ball", "--orderings", "sms", "--steps", 0.05, "--realizations", 20)
        return report("bias", *paper_problem("ctg"), *cell, "--estimator", estimator, "--epochs", epochs)[
            "cells"
        ][0]["rmse"]

    last = rmse("last", 2000)
    assert last / rmse("average", 2000) >= 10
    assert last / rmse("extrapolated", 1000) >= 25


@pytest.mark.data
def test_svrg_converges_to_the_minimiser():
    found = report("fit", *paper_problem("ctg"), "--step", 0.3, "--friction", 0.5, "--svrg", "--tol", 1e-10)
    assert found["stop"] == "converged"
    assert np.linalg.norm(np.subtract(found["coefficients"], KNOWN["ctg"]["minimizer"])) < 1e-8


def headline():
    """The README's factors by which heavy ball with sms beats SGD with rr, for each step."""
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    claim = r"(\d+) times smaller at h = ([\d.]+), (\d+) times at ([\d.]+), the same at ([\d.]+)"
    first, small, second, middle, large = re.search(claim, readme).groups()
    return {small: int(first), middle: int(second), large: 1}


def test_the_headline_is_that_of_the_reference_table():
    rmse = {
        (r["method"], r["ordering"], r["step"]): float(r["rmse"]) for r in reference_rows("bias.csv", "ctg")
    }
    gains = {step: rmse["sgd", "rr", step] / rmse["heavy-ball", "sms", step] for step in headline()}
    assert headline() == pytest.approx(gains, rel=0.1)


@pytest.mark.data
def test_the_headline_is_what_a_run_gives():
    def cells(method, ordering):
        study = ("--methods", method, "--orderings", ordering, "--steps", ",".join(headline()))
        return report("bias", *paper_problem("ctg"), *study, "--realizations", 100 if FULL else 16)["cells"]

    for gain, plain, best in zip(
        headline().values(), cells("sgd", "rr"), cells("heavy-ball", "sms"), strict=True
    ):
        found = plain["rmse"] / best["rmse"]
        error = np.hypot(plain["rmse_se"] / plain["rmse"], best["rmse_se"] / best["rmse"])
        print(f"h = {plain['step']}: {found:.3g} times, with a relative standard error of {error:.2f}")
        assert abs(np.log(found / gain)) < 3 * error < np.log(2)
