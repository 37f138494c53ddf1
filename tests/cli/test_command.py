"""Usage, output and plots."""

import math
import os
import xml.dom.minidom
from pathlib import Path

import pytest
from conftest import report, run

QUICK = ("--realizations", 2, "--epochs", 4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "[OPTIONS] [SUBCOMMAND]"),
        ("fit --step 0", "step must be positive"),
        ("fit --step nan", "step must be positive"),
        ("fit --step fast", "--step needs a number"),
        ("fit --step 0.1 --friction -1", "friction must be non-negative"),
        ("fit --step 0.1 --batch-size 0", "batch_size must be at least 1"),
        ("fit --step 0.1 --epochs -1", "not a whole number"),
        ("fit --step 0.1 --method newton", "must be one of sgd, heavy-ball"),
        ("fit --method sgd", "requires --step"),
        ("fit --l2 -1", "l2 must be non-negative"),
        ("fit --threads 0", "threads must be at least 1"),
        ("fit --resume", "--resume needs a file"),
        ("fit --step 0.1 --epochs 4 --burn-in 4", "burn-in must be shorter"),
        ("fit --step 0.1 --ratio 0.9 --delta 0.1", "excludes"),
        ("fit --step 0.1 --extrapolate --tol 0.1", "excludes"),
        ("fit --batches 2 --batch-size 2", "excludes"),
        ("fit --label 3", "need a FILE"),
        ("fit --class-weights 7=2", "LABEL=WEIGHT for labels of the data"),
        ("fit --class-weights balanced --loss squared", "does not go with --loss squared"),
        ("bias --steps 0.1,0", "must be positive"),
        ("bias --plot a.gif", ".svg or .png"),
        ("exact --curvatures 1,2 --targets 1,2,3", "curvatures must be 3"),
        ("exact --targets 1,2,3,4,5,6,7,8,9,10", "too many orders"),
    ],
)
def test_bad_usage_has_status_2(words, message):
    done = run(*words.split(), status=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_failures_have_status_1():
    assert "cannot read absent.csv" in run("fit", "absent.csv", status=1).stderr
    assert "unstable" in run("exact", "--steps", 1, status=1).stderr
    assert "cannot write" in run("fit", "--output", "absent/model.json", status=1).stderr
    assert report("fit", "--step", 100, "--output", "model.json", status=1)["stop"] == "diverged"
    assert not Path("model.json").exists()


def test_fit_says_when_it_has_not_converged():
    assert "did not converge" in run("fit", "--epochs", 2).stderr
    assert "did not converge" in run("fit", "--tol", 1e-30, status=1).stderr


def test_a_step_runs_exactly_the_named_method():
    Path("data.csv").write_text("a,y\n1,2\n1,4\n")
    plain = ("fit", "data.csv", "--loss", "squared", "--scale", "none", "--intercept", "none", "--l2", 0)
    found = report(*plain, "--method", "sgd", "--step", 0.5, "--batches", 1, "--epochs", 3)
    assert (found["epochs"], found["stop"], found["coefficients"]) == (4, "completed", [3 - 3 / 16])


def test_schedules_and_averages_follow_their_formulas():
    # F(x) = (x - 1)² / 2, so each epoch multiplies the error by 1 - h.
    plain = ("fit", "-", "--loss", "squared", "--scale", "none", "--intercept", "none", "--l2", 0)
    sgd = (*plain, "--method", "sgd", "--ordering", "rr", "--step", "1/2", "--batches", 1)

    def error(*words):
        return 1 - report(*sgd, *words, input="a,y\n1,1\n")["coefficients"][0]

    assert error("--epochs", 3, "--ratio", "1/2") == pytest.approx(1 / 2 * 3 / 4 * 7 / 8)
    assert error("--epochs", 4, "--average") == pytest.approx((1 / 8 + 1 / 16) / 2)
    assert error("--epochs", 4, "--burn-in", 1) == pytest.approx((1 / 4 + 1 / 8 + 1 / 16) / 3)


@pytest.mark.parametrize(
    ("words", "odds"),
    [
        ("--drop w", 3),
        ("--weights w", 4),
        ("--weights w --class-weights balanced", 1),
        ("--drop w --class-weights NO=6", 1 / 2),
    ],
)
def test_weights_set_the_odds_of_a_model_without_information(words, odds):
    text = "w,a,y\n1,5,no\n1,5,yes\n1,5,yes\n2,5,yes\n"
    found = report("fit", "-", *words.split(), input=text)
    assert found["coefficients"] == pytest.approx([0, math.log(odds)], abs=1e-6)


def test_a_long_table_is_cut_short():
    printed = run("fit", "-", input="0 1:1\n1 150:1\n").stdout
    assert printed.splitlines()[-2].startswith("100 ")
    assert printed.endswith("and 51 more; --json and --output give all\n")


def test_results_do_not_depend_on_the_threads():
    assert report("bias", *QUICK, "--threads", 1) == report("bias", *QUICK, "--threads", 2)
    assert report("bias", *QUICK, "--seed", 1) != report("bias", *QUICK)


def test_a_diverged_cell_is_marked():
    words = ("bias", "--steps", "0.01,0.1,1000", "--methods", "sgd", "--orderings", "rr", *QUICK)
    cells = report(*words)["cells"]
    assert [(cell["diverged"], cell["rmse"] is None) for cell in cells] == [(False, False)] * 2 + [
        (True, True)
    ]
    assert "diverged" in run(*words, "--plot", "gap.svg").stdout


def test_exact_gives_the_orders_of_the_theory():
    slopes = report("exact", "--methods", "sgd,exact")["slopes"]
    assert [row["slope"] for row in slopes] == pytest.approx([0.5, 1, 1, 0.5, 1.5, 2], abs=0.1)


@pytest.mark.parametrize("words", [("bias", *QUICK), ("progress", *QUICK), ("exact",)])
def test_plots_are_written_under_any_name(words):
    name = '|a\'; system "touch pwned" `touch pwned` $(touch pwned)\n'
    run(*words, "--plot", name + ".svg")
    run(*words, "--plot", name + ".png")
    assert "heavy-ball, sms" in xml.dom.minidom.parse(name + ".svg").toxml()
    assert Path(name + ".png").read_bytes().startswith(b"\x89PNG")
    assert len(os.listdir()) == 2


def test_a_missing_gnuplot_is_reported_before_the_run():
    assert "needs gnuplot" in run("bias", "--plot", "a.svg", status=1, env={"PATH": "/absent"}).stderr
