"""Penalised fits on which coordinate descent crawls, and bounds that are not active."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
import scipy.sparse
import scipy.special
from conftest import report, run
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LassoLars

STALLS = Path(__file__).parents[1] / "reference" / "stalls"


def save(features, labels):
    np.save("data.npy", np.column_stack([features, labels]))
    return "fit", "data.npy", "--scale", "none", "--l2", 0


def lasso_minimum(features, labels, strength):
    peer = LassoLars(strength, max_iter=10**4).fit(features, labels)
    return np.mean((peer.predict(features) - labels) ** 2) / 2 + strength * abs(peer.coef_).sum()


@pytest.mark.parametrize("case", json.loads((STALLS / "expected.json").read_text()), ids=lambda c: c["file"])
@pytest.mark.parametrize("tolerance", [1e-8, 1e-3])
def test_ill_conditioned_files(case, tolerance):
    found = report("fit", STALLS / case["file"], *case["options"], "--tol", tolerance)
    assert found["stop"] == "converged"
    assert found["objective"] <= case["objective_at_most"] * (1 + tolerance)


@pytest.mark.parametrize("scale", ["none", "standard"])
def test_a_bound_that_is_not_active_costs_no_digits(scale):
    """As in Wampler's fifth problem. A sixth difference is orthogonal to any quintic."""
    powers = np.arange(21.0)[:, None] ** np.arange(1, 6)
    residuals = np.convolve(np.resize([3e5, -2e5, 1e5], 15), [1, -6, 15, -20, 15, -6, 1])
    np.save("data.npy", np.column_stack([powers, 1 + powers.sum(1) + residuals]))
    found = report("fit", "data.npy", "--loss", "squared", "--scale", scale, "--l2", 0, "--lower", 0)
    assert found["stop"] == "converged"
    assert found.get("original_coefficients", found["coefficients"]) == pytest.approx(np.ones(6), rel=1e-4)


@pytest.mark.parametrize("strength", [0, 0.01])
@pytest.mark.parametrize("unit", [1e8, 1e12])
def test_huber_on_large_labels(unit, strength):
    """There it is within δ²/2 of the mean absolute residual, whose minimum is a linear programme."""
    random = np.random.default_rng(0)
    rows, columns = 300, 12
    features = random.normal(size=(rows, columns))
    labels = features @ random.normal(size=columns) + random.standard_t(3, rows)
    terms = np.column_stack([features, np.ones(rows), np.eye(rows)])
    costs = np.r_[np.full(columns, strength), 0, np.full(rows, 1 / rows)]
    least = scipy.optimize.linprog(np.tile(costs, 2), A_eq=np.hstack([terms, -terms]), b_eq=labels).fun
    found = report(*save(features, unit * labels), "--loss", "huber", "--l1", strength)
    assert found["stop"] == "converged"
    assert found["objective"] == pytest.approx(unit * least - 0.5, rel=1e-8)


@pytest.mark.parametrize("strength", [1e-3, 1e-6])
@pytest.mark.parametrize("columns", [300, 2500])
def test_the_squared_hinge_on_wide_data(columns, strength):
    random = np.random.default_rng(0)
    features = random.normal(size=(40, columns))
    signs = np.sign(features[:, :5].sum(1))
    found = report(*save(features, signs > 0), "--loss", "squared-hinge", "--l1", strength)
    x = np.array(found["coefficients"])
    slopes = -2 * signs * np.maximum(1 - signs * (features @ x[:-1] + x[-1]), 0) / len(signs)
    gradient, used = slopes @ features / strength, x[:-1] != 0
    assert found["stop"] == "converged"
    assert slopes.sum() / strength == pytest.approx(0, abs=1e-4)
    assert gradient[used] == pytest.approx(-np.sign(x[:-1][used]), abs=1e-4)
    assert abs(gradient[~used]).max() <= 1


@pytest.mark.parametrize("bounds", [(), ("--lower", -100), ("--lower", -100, "--upper", 100)])
@pytest.mark.parametrize(
    ("loss", "labels", "apart"),
    [("logistic", [0, 1, 1, 0, 0], "a class"), ("poisson", [0, 2, 4, 0, 0], "rows with no counts")],
)
def test_a_category_with_no_finite_coefficient_is_named(loss, labels, apart, bounds):
    Path("data.csv").write_text("rare,y\n" + "".join(f"{int(i > 2)},{z}\n" for i, z in enumerate(labels)))
    words = "fit", "data.csv", "--loss", loss, "--scale", "none", "--l2", 0
    done = run(*words, *bounds, "--json")
    assert f"quasi-separation by 'rare': with --l2 0, a column that sets {apart} apart" in done.stderr
    assert json.loads(done.stdout)["coefficients"][-1] == pytest.approx(np.log(2))
    assert "is arbitrary or is its bound" in run(*words, "--lower", -1).stderr
    assert "quasi-separation" not in run(*words, "--l1", 0.01).stderr


def test_dependent_columns_are_named_under_bounds_too():
    random = np.random.default_rng(0)
    first, hidden = random.normal(size=(2, 50))
    words = save(np.column_stack([first, first + 1e-14 * hidden]), hidden)
    assert "nearly dependent" in run(*words, "--loss", "squared", "--lower=-1e300", status=1).stderr


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_an_exact_non_negative_fit_ends_at_once(loss):
    random = np.random.default_rng(0)
    labels = 1 + random.poisson(3, 30)
    found = report(*save(random.normal(size=(30, 600)), labels), "--loss", loss, "--lower", 0)
    least = np.mean(labels - labels * np.log(labels)) if loss == "poisson" else 0
    assert (found["stop"], found["objective"]) == ("converged", pytest.approx(least, abs=1e-10))
    assert found["passes"] < 60


def test_a_faint_lasso_on_wide_sparse_rows():
    features = scipy.sparse.random(100, 3000, 0.03, random_state=0).toarray()
    labels = features[:, :30].sum(1) + np.random.default_rng(0).normal(size=100)
    dump_svmlight_file(features, labels, "data.svm", zero_based=False)
    least = lasso_minimum(features, labels, 1e-6)
    found = report("fit", "data.svm", "--loss", "squared", "--l2", 0, "--l1", 1e-6)
    assert found["stop"] == "converged"
    assert found["objective"] <= least * (1 + 1e-8)
    assert found["passes"] < 300


def test_counts_under_a_bound_that_excludes_zero():
    """The bound holds the slope, and the intercept then makes the means add up to the counts."""
    column, counts = np.linspace(9000, 9100, 50), np.resize([3, 1, 4], 50)
    found = report(*save(column, counts), "--loss", "poisson", "--lower", 0.1)
    intercept = np.log(counts.sum()) - scipy.special.logsumexp(0.1 * column)
    assert found["coefficients"] == pytest.approx([0.1, intercept], rel=1e-9)


def test_a_faint_lasso_on_many_neighbouring_channels():
    random = np.random.default_rng(0)
    features = scipy.signal.lfilter([0.14], [1, -0.99], random.normal(size=(60, 2500)))
    labels = features[:, ::250].sum(1) + random.normal(size=60)
    least = lasso_minimum(features, labels, 1e-6)
    found = report(*save(features, labels), "--loss", "squared", "--l1", 1e-6)
    assert found["stop"] == "converged"
    assert found["objective"] <= least * (1 + 1e-8)
    assert found["passes"] < 100
