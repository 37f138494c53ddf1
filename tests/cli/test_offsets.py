"""--offset, against statsmodels."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from conftest import report, run
from scipy.optimize import minimize

random = np.random.default_rng(0)
FEATURES = random.normal(size=(300, 2)) * [1, 20] + [0, 100]
OFFSETS = np.log(random.uniform(0.1, 30, 300))
DESIGN = np.column_stack([FEATURES, np.ones(300)])
MARGINS = DESIGN @ [0.5, -0.01, 0.2] + OFFSETS
LABELS = {
    "poisson": random.poisson(np.exp(MARGINS)),
    "logistic": MARGINS + random.logistic(size=300) > 1,
    "squared": MARGINS + random.standard_t(3, size=300),
}
FAMILIES = {"poisson": sm.families.Poisson, "logistic": sm.families.Binomial, "squared": sm.families.Gaussian}


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.17g", ",", header=header, comments="")


def fit(loss, labels, *options):
    save("rows.csv", "a,shift,b,y", FEATURES[:, 0], OFFSETS, FEATURES[:, 1], labels)
    return report("fit", "rows.csv", "--loss", loss, "--offset", "shift", "--l2", 0, *options)


@pytest.mark.parametrize("loss", FAMILIES)
def test_estimates_errors_and_predictions_are_those_of_statsmodels(loss):
    found = fit(loss, LABELS[loss], "--standard-errors", "--output", "model.json")
    peer = sm.GLM(1.0 * LABELS[loss], DESIGN, FAMILIES[loss](), offset=OFFSETS).fit(tol=1e-14)
    assert found["original_coefficients"] == pytest.approx(peer.params, rel=1e-7)
    assert found["standard_errors"] == pytest.approx(peer.bse, rel=1e-6)

    save("new.csv", "other,b,a,shift", 2 * OFFSETS, FEATURES[:, 1], FEATURES[:, 0], -OFFSETS)
    for options, offsets in (((), -OFFSETS), (("--offset", "other"), 2 * OFFSETS)):
        made = report("predict", "model.json", "new.csv", *options)
        means = np.array(made["probabilities"])[:, 1] if loss == "logistic" else made["predictions"]
        assert means == pytest.approx(peer.predict(DESIGN, offset=offsets), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("loss", "labels", "value"),
    [
        ("huber", "squared", lambda m, z: np.where(abs(m - z) < 1, (m - z) ** 2 / 2, abs(m - z) - 0.5)),
        ("squared-hinge", "logistic", lambda m, z: np.maximum(0, 1 - (2 * z - 1) * m) ** 2),
    ],
)
def test_the_other_losses_reach_their_minimum(loss, labels, value):
    def objective(x):
        return np.mean(value(DESIGN @ x + OFFSETS, LABELS[labels]))

    found = fit(loss, LABELS[labels])
    assert objective(found["original_coefficients"]) == pytest.approx(found["objective"], rel=1e-12)
    assert found["objective"] <= minimize(objective, np.zeros(3)).fun * (1 + 1e-9)


def test_minibatch_steps_reach_the_same_minimiser():
    steps = ("--step", 0.1, "--svrg", "--tol", 1e-10, "--epochs", 5000)
    assert fit("poisson", LABELS["poisson"], *steps)["coefficients"] == pytest.approx(
        fit("poisson", LABELS["poisson"])["coefficients"], abs=1e-7
    )


def test_a_model_without_offsets_can_be_given_some():
    run("fit", "-", "--loss", "squared", "--l2", 0, "--output", "model.json", input="a,y\n1,3\n2,5\n")
    for text, column in (("o,a\n10,3\n", "o"), ("10,3\n", 1), ("3,10,17\n", 2)):
        made = report("predict", "model.json", "-", "--offset", column, input=text)
        assert made["predictions"] == pytest.approx([17])
    assert (
        "is a feature" in run("predict", "model.json", "-", "--offset", "a", input="a\n3\n", status=1).stderr
    )


def test_a_missing_offset_is_never_made_up():
    Path("rows.csv").write_text("a,o,y\n1,1,4\n2,2,7\n3,,100\n")
    words = ("--loss", "squared", "--l2", 0, "--offset", "o", "--missing", "mean", "--output", "model.json")
    assert report("fit", "rows.csv", *words)["original_coefficients"] == pytest.approx([2, 1])
    assert report("predict", "model.json", "rows.csv", "--missing", "mean")["predictions"][2] is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,o,y\n1,low,0\n2,high,1\n", "'low' is not a number"),
        ("a,o,y\n1,-inf,0\n2,0,1\n", "infinite"),
        ("a,o,y\n1,0,p\n2,0,q\n3,0,r\n", "--offset needs a loss with one margin"),
        (
            "a,o\n1,0\n2,1\n",
            "column 2 ('o') cannot be the label, as it is the offset; choose another with --label",
        ),
        ("0 1:1\n1 1:2\n", "do not apply"),
    ],
)
def test_bad_offsets_are_refused(text, message):
    assert message in run("fit", "-", "--offset", 2, input=text, status=1).stderr


def test_an_exposure_in_place_of_its_logarithm_gets_a_warning():
    words = ("fit", "-", "--loss", "poisson", "--offset", "days")
    assert "give its logarithm" in run(*words, input="a,days,y\n1,40,4\n2,41,7\n").stderr
    assert "warning" not in run(*words, input="a,days,y\n1,3.7,4\n2,3.8,7\n").stderr


def test_a_rate_alone_needs_a_constant_column():
    words = ("fit", "-", "--loss", "poisson", "--offset", "o")
    assert "add a constant one" in run(*words, input="o,y\n0,1\n1,7\n", status=1).stderr
    found = report(*words, input="one,o,y\n1,0,1\n1,1,7\n")["original_coefficients"]
    assert found == pytest.approx([0, np.log(8 / (1 + np.e))])
