"""The default fit against scikit-learn."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from conftest import data_file, report
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import OneHotEncoder, StandardScaler

FIT_PAGE = (Path(__file__).parents[2] / "docs/how-fit-works.md").read_text()
CLAIMED_ERROR = 9e-8


def test_the_manual_claims_the_error_that_is_held_here():
    assert float(re.search(r"differ\s+by\s+at\s+most\s+([\d.e-]+),", FIT_PAGE)[1]) == CLAIMED_ERROR


def assert_agrees(found, features, labels, squared=False, weights=None, units=1, **settings):
    """`units` are column scales that scikit-learn is spared, which is the same problem when l2 is 0."""
    penalty = found["l2"] * len(labels)
    if squared:
        peer = Ridge(alpha=penalty, solver="svd")
    else:
        solver = "newton-cholesky" if features.shape[1] < 600 else "newton-cg"
        peer = LogisticRegression(C=1 / penalty if penalty else np.inf, solver=solver, tol=1e-12, **settings)
    peer.fit(features / units, labels, sample_weight=weights)
    expected = np.column_stack([np.atleast_2d(peer.coef_ / units), np.atleast_1d(peer.intercept_)]).squeeze()
    error = np.linalg.norm(found["coefficients"] - expected) / np.linalg.norm(expected)
    print(f"relative error {error:.1e} after {found['epochs']} epochs")
    assert found["stop"] == "converged"
    assert found["relative_gradient"] <= 1e-8
    assert error <= CLAIMED_ERROR


@pytest.mark.data
@pytest.mark.parametrize(
    ("file", "header", "drop", "positive"), [("CTG.txt", 1, ("--drop", "CLASS"), 3), ("satTrn.txt", 0, (), 2)]
)
def test_numeric_data_sets(file, header, drop, positive):
    table = np.loadtxt(data_file(file), skiprows=header)
    features, labels = StandardScaler().fit_transform(table[:, : -2 if drop else -1]), table[:, -1]
    fit = ("fit", data_file(file), *drop)
    assert_agrees(report(*fit, "--positive", positive), features, labels == positive)
    assert_agrees(report(*fit), features, labels)
    assert_agrees(report(*fit, "--loss", "squared"), features, labels, squared=True)


@pytest.mark.data
def test_chess():
    table = np.loadtxt(data_file("chess.txt"), dtype=str, delimiter=",")
    features, won = OneHotEncoder(sparse_output=False).fit_transform(table[:, :-1]), table[:, -1] == "won"
    assert_agrees(report("fit", data_file("chess.txt")), features, won)
    np.save("chess.npy", np.column_stack([features, won]))
    assert_agrees(
        report("fit", "chess.npy", "--scale", "none", "--loss", "squared"), features, won, squared=True
    )


def draw_labels(random, features, strength=2, shift=0):
    direction = random.normal(size=features.shape[1]) / np.sqrt(features.shape[1])
    margins = strength * StandardScaler().fit_transform(features) @ direction + shift
    return 1.0 * (margins + random.logistic(size=len(features)) > 0)


HARD = {
    "small": lambda r: (r.normal(size=(6, 2)), np.arange(6) % 2, ()),
    "badly scaled": lambda r: (
        y := r.normal(size=(2000, 10)) * np.logspace(-4, 4, 10),
        draw_labels(r, y),
        (),
    ),
    "far from zero": lambda r: (y := r.normal(size=(2000, 10)) + 1000, draw_labels(r, y), ()),
    "nearly separable": lambda r: (y := r.normal(size=(1000, 5)), draw_labels(r, y, 100), ("--l2", 1e-8)),
    "imbalanced": lambda r: (y := r.normal(size=(50000, 20)), draw_labels(r, y, 2, -9), ()),
    "collinear": lambda r: (
        y := r.normal(size=(3000, 1)) + r.normal(size=(3000, 12)) / 1000,
        draw_labels(r, y),
        ("--l2", 1e-7),
    ),
    "heavy tails": lambda r: (y := r.standard_cauchy((5000, 8)), draw_labels(r, y), ()),
    "wide": lambda r: (y := r.normal(size=(40, 400)) * np.logspace(-2, 2, 400), draw_labels(r, y), ()),
    "very wide": lambda r: (y := r.normal(size=(100, 5000)) + 3, draw_labels(r, y), ()),
    "unregularised": lambda r: (y := r.normal(size=(500, 5)), draw_labels(r, y), ("--l2", 0)),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_hard_cases(name, loss):
    features, labels, options = HARD[name](np.random.default_rng(0))
    np.save("data.npy", np.column_stack([features, labels]))
    assert_agrees(
        report("fit", "data.npy", "--scale", "none", "--loss", loss, *options),
        features,
        labels,
        loss == "squared",
    )


def test_badly_scaled_without_regularisation():
    features, labels, _ = HARD["badly scaled"](np.random.default_rng(0))
    np.save("data.npy", np.column_stack([features, labels]))
    assert_agrees(
        report("fit", "data.npy", "--scale", "none", "--l2", 0), features, labels, units=features.std(0)
    )


@pytest.mark.parametrize("classes", [2, 4])
def test_row_and_class_weights(classes):
    random = np.random.default_rng(0)
    features, weights = random.normal(size=(500, 4)), random.uniform(0, 3, 500)
    labels = np.argmax(
        features[:, :classes] + random.gumbel(size=(500, classes)) + np.arange(classes), axis=1
    )
    np.save("data.npy", np.column_stack([weights, features, labels]))
    for ours, theirs in (("balanced", "balanced"), ("1=5", {1: 5})):
        found = report("fit", "data.npy", "--scale", "none", "--weights", 1, "--class-weights", ours)
        assert_agrees(found, features, labels, weights=weights, class_weight=theirs)


@pytest.mark.parametrize(("columns", "classes"), [(50, 2), (3000, 2), (1000, 3)])
def test_sparse_files(columns, classes):
    random = np.random.default_rng(0)
    features = scipy.sparse.random(2000, columns, 20 / columns, format="csr", random_state=0)
    labels = np.argmax(
        features @ random.normal(size=(columns, classes)) + random.gumbel(size=(2000, classes)), axis=1
    )
    dump_svmlight_file(features, labels, "data.svm")
    assert_agrees(report("fit", "data.svm"), features, labels)
