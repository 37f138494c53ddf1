"""The paper's experiments against tests/reference. SYMSPLIT_FULL=1 runs every cell."""

import csv
import json
import os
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


@pytest.mark.parametrize("name", PAPER)
def test_regularisation_and_minimiser(name):
    found = report("bias", *paper_problem(name), "--realizations", 1, "--epochs", 2)
    for key in ("rows", "l2", "smoothness", "objective", "minimizer"):
        assert found[key] == pytest.approx(KNOWN[name][key], abs=1e-9, rel=0), key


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


def test_averaging_and_extrapolation_gain_accuracy():
    def rmse(estimator, epochs):
        cell = ("--methods", "heavy-ball", "--orderings", "sms", "--steps", 0.05, "--realizations", 20)
        return report("bias", *paper_problem("ctg"), *cell, "--estimator", estimator, "--epochs", epochs)[
            "cells"
        ][0]["rmse"]

    last = rmse("last", 2000)
    assert last / rmse("average", 2000) >= 10
    assert last / rmse("extrapolated", 1000) >= 25


def test_svrg_converges_to_the_minimiser():
    found = report("fit", *paper_problem("ctg"), "--step", 0.3, "--friction", 0.5, "--svrg", "--tol", 1e-10)
    assert found["stop"] == "converged"
    assert np.linalg.norm(np.subtract(found["coefficients"], KNOWN["ctg"]["minimizer"])) < 1e-8
