"""Where a command would mislead, it does what was meant, or says so and gives the way out."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from conftest import report, run


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    shutil.copytree(Path(__file__).parents[1] / "reference/surprises", ".", dirs_exist_ok=True)


def columns(name):
    """The features with a column of ones, and the labels."""
    table = np.loadtxt(name, delimiter=",", skiprows=1)
    return np.column_stack([table[:, :-1], np.ones(len(table))]), table[:, -1]


def notices(*words, **options):
    return run("fit", *words, **options).stderr


def test_a_header_of_numbers_is_matched_by_name():
    run("fit", "bands.csv", "--header", "--loss", "squared", "--l2", 0, "--output", "bands.json")
    features, labels = columns("bands.csv")
    expected = (features @ np.linalg.lstsq(features, labels)[0])[
        : len(np.loadtxt("new_bands.csv", delimiter=",")) - 1
    ]
    assert report("predict", "bands.json", "new_bands.csv")["predictions"] == pytest.approx(expected)


def test_predictions_line_up_with_the_rows():
    run("fit", "gaps.csv", "--loss", "squared", "--output", "gaps.json")
    predict = ("predict", "gaps.json", "new_gaps.csv")
    filled = report(*predict, "--missing", "mean")["predictions"]
    assert filled[4] == pytest.approx(columns("gaps.csv")[1].mean())
    assert report(*predict, "--missing", "drop")["predictions"] == [*filled[:4], None, *filled[5:]]
    assert (
        "skipped 1 empty row, so any later predictions move up (the first at line 6: empty)"
        "; give --missing drop"
    ) in run(*predict).stderr


def test_a_column_that_counts_the_rows_gets_a_notice():
    assert "column 1 ('rownames') seems to number the rows" in notices("counted.csv")
    assert "give --drop 1" in notices("counted.csv")


def test_a_class_or_a_category_that_is_set_apart_is_named():
    assert "quasi-separation by 'x1'" in notices("apart.csv", "--l2", 0, "--lower", 0)
    assert "quasi-separation by 'zone=quiet'" in notices("claims.csv", "--loss", "poisson", "--l2", 0)


def test_a_delta_that_does_not_suit_the_residuals_gets_a_warning():
    huber = ("prices.csv", "--loss", "huber")
    assert "--huber-delta 1 is too small" in notices(*huber)
    assert "far above most residuals" in notices(*huber, "--huber-delta", 1e9)
    for delta in ("auto", report("fit", *huber, "--huber-delta", "auto")["huber_delta"]):
        assert "warning" not in notices(*huber, "--huber-delta", delta)
    assert "needs --loss huber" in notices(
        "prices.csv", "--loss", "squared", "--huber-delta", "auto", status=2
    )


def test_a_delta_that_makes_outliers_of_all_but_the_zero_labels_gets_a_warning():
    claims = "x,y\n1,0\n2,0\n3,0\n4,3000\n5,0\n6,5000\n7,0\n8,8000\n9,0\n10,9000\n"
    assert "40 % of the residuals are over 40 times" in notices("-", "--loss", "huber", input=claims)
    one_outlier = "x,y\n" + "".join(f"{x},{x + x % 2 / 2 + 900 * (x == 3)}\n" for x in range(10))
    assert "warning" not in notices("-", "--loss", "huber", input=one_outlier)


def test_the_automatic_delta_is_that_of_statsmodels():
    features, labels = columns("prices.csv")
    peer = sm.RLM(labels, features).fit(conv="coefs", tol=1e-10)
    found = report(
        "fit", "prices.csv", "--loss", "huber", "--huber-delta", "auto", "--l2", 0, "--output", "model.json"
    )
    assert found["huber_delta"] == pytest.approx(
        1.345 * peer.scale, rel=5e-4
    )  # It is rounded to four digits.
    assert found["original_coefficients"] == pytest.approx(peer.params, rel=1e-4)
    assert json.loads(Path("model.json").read_text())["huber_delta"] == found["huber_delta"]


def test_the_automatic_delta_copes_with_exact_rows():
    words = ("fit", "-", "--loss", "huber", "--huber-delta", "auto")
    text = "a,y\n" + "".join(f"{a / 2},{a + 1 + 500 * (a % 10 == 3)}\n" for a in range(50))
    done = run(*words, "--l2", 0, "--json", input=text)
    assert "half of the rows can be fitted exactly" in done.stderr
    assert json.loads(done.stdout)["original_coefficients"] == pytest.approx([2, 1], abs=1e-4)
    # λ leaves residuals of its own, and they grow as δ falls.
    assert report(*words, input=text)["original_coefficients"][0] == pytest.approx(2, rel=0.1)
    for last in (0, 5):
        text = f"a,y\n1,0\n2,0\n3,{last}\n4,0\n5,0\n"
        assert report(*words, input=text)["original_coefficients"] == pytest.approx([0, 0], abs=1e-4)


def test_a_model_that_misses_the_origin_says_so():
    words = ("origin.csv", "--loss", "squared", "--l2", 0, "--intercept", "none")
    assert "does not pass through the origin; add --scale none" in notices(*words)
    assert "warning" not in notices(*words, "--scale", "none")
    features, labels = columns("origin.csv")
    slope = np.linalg.lstsq(features[:, :1], labels)[0]
    assert report("fit", *words, "--scale", "none")["original_coefficients"] == pytest.approx(slope)


def test_bounds_that_the_printed_coefficients_need_not_keep_get_a_notice():
    words = ("box.csv", "--loss", "squared", "--l2", 0, "--lower", 0)
    assert "add --scale none to bound them" in notices(*words, "--upper", 1)
    assert "warning" not in notices(*words)
    slopes = report("fit", *words, "--upper", 1, "--scale", "none")["original_coefficients"][:-1]
    assert all(0 <= slope <= 1 for slope in slopes)
    assert "add --scale none" in notices("-", "--scale", "standard", "--upper", 1, input="0 1:1\n1 1:9\n")

    line = ("-", "--loss", "squared", "--lower", 0)
    assert "do not hold for the intercept" in notices(*line, input="1,-9\n2,-7\n")
    assert "bounds" not in notices(*line, "--intercept", "penalized", "--scale", "none", input="1,-9\n2,-7\n")


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("", ""),
        ("--batches 4", "ordering friction"),
        ("--step 0.1", "ordering friction"),
        ("--step 0.1 --method sgd", "ordering"),
        ("--step 0.1 --method adam --batches 1", ""),
        ("--step 0.1 --method strang --batches 1 --ordering sms4", "ordering friction"),
    ],
)
def test_the_table_shows_only_the_settings_that_were_used(words, shown):
    keys = [line.split(" ")[0] for line in run("fit", *words.split()).stdout.splitlines()]
    assert [key for key in keys if key in ("ordering", "friction")] == shown.split()
    assert {"ordering", "friction"} <= report("fit", *words.split()).keys()


@pytest.mark.parametrize(("words", "loss"), [("", "logistic"), ("--loss squared-hinge", "squared-hinge")])
def test_the_table_names_the_loss(words, loss):
    assert run("fit", *words.split()).stdout.split()[:2] == ["loss", loss]


def test_a_friction_without_effect_gets_a_notice():
    assert "no effect" in notices("--step", 0.1, "--method", "adagrad", "--friction", 2)
    assert "no effect" not in notices("--step", 0.1, "--method", "ubu", "--friction", 2)


@pytest.mark.parametrize("seconds", [-1, "nan"])
def test_a_time_between_checkpoints_that_is_none_is_refused(seconds):
    assert "at least 0" in notices("--checkpoint", "run.json", "--checkpoint-every", seconds, status=2)
    assert not Path("run.json").exists()


@pytest.mark.parametrize(
    ("words", "are_equal"),
    [
        ("--l2 0", True),
        ("--scale none", True),
        ("", False),
        ("--scale none --l2 0.1", False),
        ("--scale none --l1 0.1", False),
    ],
)
def test_when_a_weight_of_two_is_a_repeated_row(words, are_equal):
    words = ("fit", "-", "--loss", "squared", "--weights", "w", *words.split())
    weighted, repeated = (
        report(*words, input="a,w,y\n1,1,2\n2,1,1\n" + last)["original_coefficients"]
        for last in ("7,2,9\n", "7,1,9\n7,1,9\n")
    )
    assert (weighted == pytest.approx(repeated, rel=1e-6)) == are_equal
