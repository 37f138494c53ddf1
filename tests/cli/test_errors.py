"""--standard-errors, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from conftest import report, run

ASK = ("--l2", 0, "--standard-errors")


def table(labels_of, extra=lambda x: []):
    """Writes three columns in mixed units, and gives them with a column of ones, and the labels."""
    random = np.random.default_rng(0)
    z = random.normal(size=(300, 3))
    x = z * [1, 1e-3, 20] + [0, 0.01, 2000]
    y = labels_of(z @ [0.5, -0.3, 0.4] + 0.2, random)
    np.savetxt("d.csv", np.column_stack([x, *extra(x), y]), delimiter=",", fmt="%.17g")
    return np.column_stack([x, np.ones(300)]), y


def noisy(m, random):
    return m + random.normal(size=m.size) * (1 + m**2) / 2


def classes(m, random):
    return random.uniform(size=m.size) < 1 / (1 + np.exp(-m))


@pytest.mark.parametrize("scale", ["standard", "none"])
@pytest.mark.parametrize(
    "loss, labels_of, model",
    [
        ("squared", noisy, sm.OLS),
        ("logistic", classes, lambda y, x: sm.GLM(y, x, sm.families.Binomial())),
        (
            "poisson",
            lambda m, random: random.poisson(np.exp(m)),
            lambda y, x: sm.GLM(y, x, sm.families.Poisson()),
        ),
    ],
)
def test_errors_are_statsmodels(loss, labels_of, model, scale):
    x, y = table(labels_of)
    peer = model(y * 1.0, x).fit(**({} if loss == "squared" else {"tol": 1e-13}))
    ours = report("fit", "d.csv", "--loss", loss, "--scale", scale, *ASK)
    assert ours["original_coefficients"] == pytest.approx(peer.params, rel=1e-6)
    assert ours["standard_errors"] == pytest.approx(peer.bse, rel=1e-6)


def test_weights_and_the_sandwich():
    x, y = table(noisy, lambda x: [1 + x[:, 0] ** 2])
    weighted = report("fit", "d.csv", "--loss", "squared", "--weights", 4, *ASK)
    assert weighted["standard_errors"] == pytest.approx(sm.WLS(y, x, 1 + x[:, 0] ** 2).fit().bse, rel=1e-6)
    robust = report("fit", "d.csv", "--loss", "huber", "--huber-delta", 1000, "--drop", 4, *ASK)
    assert robust["standard_errors"] == pytest.approx(sm.OLS(y, x).fit(cov_type="HC0").bse, rel=1e-6)


def test_softmax_errors_are_those_of_coefficients_that_sum_to_zero():
    x, y = table(lambda m, random: np.digitize(m + random.logistic(size=m.size), [-0.5, 1]))
    against_first = sm.MNLogit(y, x).fit(disp=False).cov_params()
    centre = np.kron((np.eye(3) - 1 / 3)[:, 1:], np.eye(4))
    expected = np.sqrt(np.diag(centre @ against_first @ centre.T))
    assert np.ravel(report("fit", "d.csv", *ASK)["standard_errors"]) == pytest.approx(expected, rel=1e-5)


def test_dependent_columns_have_no_error_and_the_others_keep_theirs():
    x, y = table(noisy, lambda x: [3 * x[:, 0]])
    words = ("fit", "d.csv", "--loss", "squared", *ASK)
    errors = report(*words)["standard_errors"]
    assert errors[0] is None and errors[3] is None
    assert errors[1:3] == pytest.approx(sm.OLS(y, x).fit().bse[1:3], rel=1e-3)
    printed = run(*words).stdout
    assert "standard error" in printed and "undetermined" in printed


def test_it_says_where_the_errors_do_not_hold():
    table(classes)
    assert "standard_errors" not in report("fit", "d.csv")
    assert "shrunk" in run("fit", "d.csv", "--standard-errors").stderr
    assert "two rows" in run("fit", "d.csv", "--class-weights", "balanced", *ASK).stderr
    assert "--l1" in run("fit", "d.csv", "--l1", 0.1, *ASK, status=2).stderr
    assert "--step" in run("fit", "d.csv", "--step", 0.1, *ASK, status=2).stderr
    assert "bound" in run("fit", "d.csv", "--lower", 0, *ASK).stderr
    assert report("fit", "d.csv", "--lower", 0, *ASK)["standard_errors"] == [None] * 4
    assert None not in report("fit", "d.csv", "--lower", -9, *ASK)["standard_errors"]
    assert "did not converge" in run("fit", "d.csv", "--epochs", 0, *ASK).stderr
