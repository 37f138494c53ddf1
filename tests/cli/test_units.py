"""Coefficients and predictions in the units of the user's file."""

import numpy as np
import pytest
from conftest import report, run

LINE = "metres,y\n" + "".join(f"{x},{3 * x + 5}\n" for x in (100, 200, 400))
EXACT = ("fit", "-", "--loss", "squared", "--l2", 0, "--tol", 1e-12)


def test_the_table_and_the_json_give_the_line_of_the_file():
    assert report(*EXACT, input=LINE)["original_coefficients"] == pytest.approx([3, 5])
    *_, title, _, slope, intercept = run(*EXACT, input=LINE).stdout.splitlines()
    assert "in the units of the file's columns" in title
    table = {name: float(value) for name, value in map(str.split, (slope, intercept))}
    assert table == pytest.approx({"metres": 3, "(intercept)": 5})


def test_centring_gives_an_intercept_to_a_model_without_one():
    found = report(*EXACT, "--intercept", "none", input=LINE)
    assert len(found["coefficients"]) == 1
    assert found["original_coefficients"] == pytest.approx([3, -700])  # Through zero at the mean, 700/3.
    unscaled = report(*EXACT, "--intercept", "none", "--scale", "none", input=LINE)
    assert unscaled["original_coefficients"] == unscaled["coefficients"]


def test_original_coefficients_give_the_predicted_probabilities():
    random = np.random.default_rng(0)
    features = random.normal(size=(30, 2)) * [1e-3, 50] + [1, -400]
    np.savetxt("train.txt", np.c_[features, np.arange(30) % 3])
    original = np.array(report("fit", "train.txt", "--output", "model.json")["original_coefficients"])
    odds = np.exp(features @ original[:, :2].T + original[:, 2])
    found = report("predict", "model.json", "train.txt")["probabilities"]
    assert np.array(found) == pytest.approx(odds / odds.sum(axis=1, keepdims=True))


def test_a_time_is_printed_to_the_second():
    times = "day,time\n" + "".join(f"{day},{1_700_000_000 + 86_400 * day}\n" for day in range(4))
    printed = run(*EXACT, "--output", "model.json", input=times).stdout
    assert "e+09" not in printed.splitlines()[-1]
    printed = run("predict", "model.json", "-", input="day\n5\n").stdout
    assert float(printed.splitlines()[1]) == pytest.approx(1_700_432_000, abs=0.5)
