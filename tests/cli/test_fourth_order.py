"""sms4 on the command line."""

from pathlib import Path

import pytest
from conftest import paper_problem, report, run

SMS4 = ("--method", "strang", "--ordering", "sms4")


def test_exact_shows_the_fourth_order_at_its_default_steps():
    done = report("exact", "--methods", "strang,sgd", "--orderings", "sms4,triple-jump")
    assert [line["slope"] for line in done["slopes"]] == pytest.approx([4, 4, 1, 1], abs=0.15)
    assert "rounding" in run("exact", "--methods", "ubu", "--orderings", "sms4", "--steps", "1e-6").stderr


def test_the_demo_adds_one_line_and_marks_it():
    short = ("bias", "--realizations", 2, "--steps", "0.01,0.03", "--epochs", 44)
    paper, both = report(*short), report(*short, "--fourth-order", "--plot", "bias.svg")
    assert both["cells"][:18] == paper["cells"]
    assert both["cells"][18:] == report(*short, "--methods", "strang", "--orderings", "sms4")["cells"]
    assert both["cells"][18]["epochs"] == 50
    assert Path("bias.svg").read_text().count("(ours)") > 0
    assert "heavy-ball, sms (ours)" not in Path("bias.svg").read_text()


def test_a_run_resumes_and_knows_its_step_factors():
    fit = ("fit", "--step", 0.02, *SMS4)
    assert "ran 20 epochs, not 15" in run(*fit, "--epochs", 15, "--checkpoint", "run.json").stderr
    resumed = report(*fit, "--epochs", 40, "--resume", "run.json")
    assert resumed["coefficients"] == report(*fit, "--epochs", 40)["coefficients"]
    assert "ordering" in run(*fit[:-1], "triple-jump", "--resume", "run.json", status=1).stderr
    assert report(*fit, "--epochs", 10, "--average")["estimator"] == "average"


def test_the_automatic_fit_takes_it():
    found = report("fit", "--ordering", "sms4", "--batches", 8)
    assert found["coefficients"] == pytest.approx(report("fit")["coefficients"], abs=1e-6)


@pytest.mark.parametrize("method", ["adam", "adagrad"])
def test_adaptive_methods_are_refused(method):
    refusal = run("fit", "--step", 0.1, "--method", method, "--ordering", "sms4", status=2)
    assert "a negative step has no meaning" in refusal.stderr


@pytest.mark.data
def test_it_gains_at_small_steps_and_loses_at_large_ones():
    study = ("--methods", "heavy-ball", "--orderings", "sms", "--fourth-order", "--realizations", 20)
    cells = report("bias", *paper_problem("ctg"), *study, "--steps", "0.1,0.01")["cells"]
    assert [cell["rmse"] for cell in cells] == pytest.approx([2.0e-3, 7.1e-6, 9.8e-3, 7.6e-7], rel=0.4)
