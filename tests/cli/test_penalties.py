"""--l1, --lower, --upper and the further losses, against independent solvers."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from conftest import report, run
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import ElasticNet, LogisticRegression, PoissonRegressor
from sklearn.svm import LinearSVC

ROWS = 300
random = np.random.default_rng(0)
Y = random.normal(size=(ROWS, 8)) + random.normal(size=(ROWS, 1)) + 0.5
MARGINS = Y @ [1, -1, 0.5, 0, 0, 0, 0.05, 0] - 0.7
TARGETS = MARGINS + random.standard_t(2, ROWS)
CLASSES = 1.0 * (MARGINS + random.logistic(size=ROWS) > 0)
COUNTS = 1.0 * random.poisson(np.exp(MARGINS / 2))


def fitted(labels, *options, **settings):
    np.save("data.npy", np.column_stack([Y, labels]))
    return report("fit", "data.npy", "--scale", "none", *options, **settings)


def assert_same(found, peer):
    expected = np.column_stack([np.atleast_2d(peer.coef_), np.atleast_1d(peer.intercept_)]).squeeze()
    assert found["stop"] == "converged"
    assert np.array(found["coefficients"]) == pytest.approx(expected, abs=1e-6)
    assert ((np.array(found["coefficients"]) == 0) == (expected == 0)).all()


@pytest.mark.parametrize("l2", [0, 0.1])
@pytest.mark.parametrize("way", [(), ("--step", 0.2, "--svrg", "--tol", 1e-9, "--epochs", 5000)])
def test_the_lasso_and_the_elastic_net(l2, way):
    peer = ElasticNet(alpha=0.2 + l2, l1_ratio=0.2 / (0.2 + l2), tol=1e-14, max_iter=10**5).fit(Y, TARGETS)
    found = fitted(TARGETS, "--loss", "squared", "--l1", 0.2, "--l2", l2, *way)
    assert_same(found, peer)
    assert 0 in peer.coef_
    loss = np.mean((peer.predict(Y) - TARGETS) ** 2) / 2
    assert found["objective"] == pytest.approx(
        loss + 0.2 * sum(abs(peer.coef_)) + l2 / 2 * sum(peer.coef_**2)
    )
    assert found["relative_gradient"] <= 1e-8


def saga(l1, l2, features, labels):
    settings = {"C": 1 / (len(labels) * (l1 + l2)), "l1_ratio": l1 / (l1 + l2), "random_state": 0}
    return LogisticRegression(solver="saga", tol=1e-12, max_iter=10**5, **settings).fit(features, labels)


@pytest.mark.parametrize("labels", [CLASSES, np.digitize(TARGETS, [-1.5, 0.5])])
@pytest.mark.parametrize("l2", [0, 0.01])
def test_classes(labels, l2):
    assert_same(fitted(labels, "--l1", 0.02, "--l2", l2), saga(0.02, l2, Y, labels))


def test_sparse_rows():
    features = scipy.sparse.random(500, 60, 0.1, random_state=1).toarray()
    labels = 1.0 * (features[:, :10].sum(1) + np.random.default_rng(1).logistic(size=500) / 4 > 0.5)
    dump_svmlight_file(features, labels, "data.svm", zero_based=False)
    assert_same(report("fit", "data.svm", "--l1", 0.003, "--l2", 0), saga(0.003, 0, features, labels))


def test_bounds_leave_the_intercept_free():
    limits = [0] * 8 + [-np.inf], [0.5] * 8 + [np.inf]
    peer = scipy.optimize.lsq_linear(np.column_stack([Y, np.ones(ROWS)]), TARGETS, limits, "bvls", 1e-14)
    found = fitted(TARGETS, "--loss", "squared", "--l2", 0, "--lower", 0, "--upper", 0.5)
    assert found["coefficients"] == pytest.approx(peer.x, abs=1e-7)
    assert {0, 0.5} <= {*found["coefficients"]}
    assert (found["lower"], found["upper"], found["coefficients"][-1] < 0) == (0, 0.5, True)


def test_a_checkpoint_knows_its_penalty():
    part = ("--l1", 0.02, "--checkpoint", "c.json")
    fitted(CLASSES, *part, "--epochs", 2)
    assert fitted(CLASSES, *part, "--resume")["coefficients"] == fitted(CLASSES, "--l1", 0.02)["coefficients"]
    for other in (("--l1", 0.03), ()):
        assert (
            "penalty"
            in run("fit", "data.npy", "--scale", "none", *other, "--resume", "c.json", status=1).stderr
        )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--l1 -1", "l1 must be non-negative"),
        ("--lower 1 --upper 0", "lower must be"),
        ("--l1 1 --step 0.1 --method adam", "when there is a penalty"),
        ("--huber-delta 2", "needs --loss huber"),
        ("--loss huber --huber-delta 0", "huber_delta must be positive"),
    ],
)
def test_bad_usage(words, message):
    assert message in run("fit", *words.split(), status=2).stderr


@pytest.mark.parametrize("l2", [0, 0.01])
def test_poisson(l2):
    peer = PoissonRegressor(alpha=l2, solver="newton-cholesky", tol=1e-12).fit(Y, COUNTS)
    assert_same(fitted(COUNTS, "--loss", "poisson", "--l2", l2, "--output", "m.json"), peer)
    assert report("predict", "m.json", "data.npy")["predictions"] == pytest.approx(peer.predict(Y), rel=1e-6)
    assert "needs at least 0" in run("fit", "-", "--loss", "poisson", input="1,2\n2,-1\n", status=1).stderr


@pytest.mark.parametrize(("delta", "l2"), [(1, 0), (0.3, 0.01), (0.001, 0), (0.001, 0.001)])
def test_huber(delta, l2):
    found = fitted(TARGETS, "--loss", "huber", "--huber-delta", delta, "--l2", l2, "--output", "m.json")
    # Given which residuals are within δ, the minimiser solves a linear system.
    rows = np.column_stack([Y, np.ones(ROWS)])
    residuals = rows @ found["coefficients"] - TARGETS
    near = abs(residuals) <= delta
    hessian = rows[near].T @ rows[near] + np.diag([ROWS * l2] * 8 + [0])
    exact = np.linalg.solve(
        hessian, rows[near].T @ TARGETS[near] - delta * rows[~near].T @ np.sign(residuals[~near])
    )
    assert found["coefficients"] == pytest.approx(exact, abs=1e-6)
    assert json.loads(Path("m.json").read_text())["huber_delta"] == delta
    assert report("predict", "m.json", "data.npy")["predictions"] == pytest.approx(rows @ exact, abs=1e-5)


def test_huber_with_no_row_near_its_line():
    found = report("fit", "-", "--loss", "huber", input="a,y\n1,100\n1,-100\n2,300\n2,-300\n3,500\n3,-700\n")
    assert (found["stop"], found["objective"]) == ("converged", pytest.approx(2000 / 6 - 0.5))


def test_squared_hinge():
    peer = LinearSVC(C=1 / (0.01 * ROWS), dual=False, tol=1e-14).fit(Y, CLASSES)
    options = ("--loss", "squared-hinge", "--l2", 0.01, "--intercept", "penalized", "--output", "m.json")
    assert_same(fitted(CLASSES, *options), peer)
    made = report("predict", "m.json", "data.npy")
    assert made["predictions"] == list(peer.predict(Y))
    assert "probabilities" not in made
    assert run("predict", "m.json", "data.npy").stdout.split()[:2] == [
        "prediction",
        f"{made['predictions'][0]:.0f}",
    ]
