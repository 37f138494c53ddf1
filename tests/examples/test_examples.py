"""What each example prints. ctest runs test_NAME for the example NAME, so one without a test fails."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()


@pytest.fixture
def printed(request, tmp_path):
    """The output of the example that the test is named after, which must leave no file behind."""
    program = Path(os.environ["EXAMPLES"]) / request.node.name.removeprefix("test_")
    done = subprocess.run([program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (done.stderr, os.listdir(tmp_path)) == ("", [])
    return done.stdout


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?|nan|inf\b", text)]


def blocks(language, page):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.S | re.M)


def assert_readme_shows_part_of(example):
    source = " ".join((ROOT / "examples" / example).read_text().split())
    assert any(" ".join(block.split()) in source for block in blocks("cpp", README))


def page_of_project(folder, name):
    """A tutorial's page, whose blocks must make up the project's files."""
    page = (ROOT / "docs" / name).read_text()
    for language, file in (("cmake", "CMakeLists.txt"), ("cpp", "main.cpp")):
        assert (
            "".join(blocks(language, page)).split() == (ROOT / "examples" / folder / file).read_text().split()
        )
    return page


def test_first_fit(printed):
    from scipy.optimize import curve_fit  # Each example is a run of its own, and the others need no SciPy.

    assert_readme_shows_part_of("first_fit.cpp")
    assert printed in README
    peer, c = curve_fit(lambda t, a, b: a * np.exp(b * t), np.arange(5), [8.1, 3.9, 2.0, 1.1, 0.5], [8, -1])
    estimates, errors = np.reshape(numbers(printed)[:4], (2, 2)).T
    assert estimates == pytest.approx(peer, abs=1e-4)
    assert errors == pytest.approx(np.sqrt(np.diag(c)), rel=1e-3)


def test_first_run(printed):
    assert (ROOT / "examples/first_run.cpp").read_text() in README
    assert printed in README
    reshuffled, mirrored = numbers(printed)
    assert 0 < mirrored < reshuffled / 10 < 1e-4


def test_first_check(printed):
    assert_readme_shows_part_of("first_check.cpp")
    assert "".join(printed.splitlines(keepends=True)[:4]) in README
    assert numbers(printed)[0] == pytest.approx(2**4, rel=0.01)
    assert "FAILED" not in printed


def test_splitting(printed):
    page = page_of_project("splitting", "tutorial-splitting.md")
    returns, orders, own, report = printed.split("\n\n")
    assert all(part in page for part in (returns, orders, own))
    assert [numbers(line)[-1] == 1 for line in returns.splitlines()] == [False, False, True]
    found = [numbers(line)[-1] for line in [*orders.splitlines(), own]]
    assert found == pytest.approx([1, 1 / 2, 3 / 2, 5 / 2, 5 / 2], abs=0.1)
    assert all(line in page for line in report.splitlines() if not line.startswith(" "))
    assert report.count("ok      ") == 5


def test_averaging(printed):
    last, average, extrapolated = numbers(printed)
    assert 0 < extrapolated < average / 2
    assert average < last / 2


def test_balancing(printed):
    mirrored, balanced = numbers(printed)
    assert 0 < balanced < mirrored / 2


def test_checkpoints(printed):
    fit = [os.environ["SYMSPLIT"], "fit", "--l2", "1/1024", "--intercept", "free", "--json"]
    least = json.loads(subprocess.run(fit, capture_output=True, check=True).stdout)["objective"]
    (objective,) = numbers(printed)
    assert least < objective < least + 1e-3


def test_composing_flows(printed):
    rows = {line[:20].strip(): numbers(line) for line in printed.splitlines()[1:]}
    assert list(rows) == ["O K A (heavy ball)", "B A", "A B A", "U K U", "O A K A O"]
    for name, (reversal, coarse, fine) in rows.items():
        assert reversal < 1e-14 if name == name[::-1] else reversal > 1e-3
        assert coarse / fine == pytest.approx(100, rel=0.1)  # Second order, from two figures each.


def test_neural_network(printed):
    rows = [line.split() for line in printed.splitlines()[2:]]
    names = ("rr", "sms", "grab-sms")
    assert [row[:2] for row in rows] == [[h, name] for h in ("0.3", "0.1", "0.03") for name in names]
    losses = [float(row[2]) for row in rows]
    assert losses[1::3] == pytest.approx(losses[::3], rel=0.03)  # As docs/methods.md says.
    assert all(0.01 < loss < 0.04 for loss in losses)  # Noise of deviation 0.2 alone costs 0.02.


def test_new_integrator(printed):
    reversal, local_order, rmse_order = numbers(printed)
    assert reversal < 1e-14
    assert [local_order, rmse_order] == pytest.approx([3, 2], abs=0.05)


def test_own_problem(printed):
    *path, mean = map(numbers, printed.splitlines())
    assert [epoch for epoch, *_ in path] == [1000, 2000, 3000, 4000]
    assert path[-1][1:] == pytest.approx([1, 1], abs=1e-3)
    # Each of an epoch's four steps takes a tenth off the error, and 0.9^(4 * 50) is the first below 1e-9.
    assert mean == [2.75, 2.75, 50]


def test_train_model(printed):
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    peer = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced", tol=1e-10))
    peer.fit(list(enumerate([30, 45, 20, 50, 25, 40, 35, 55], 1)), [0, 0, 1, 0, 1, 1, 1, 1])
    assert numbers(printed) == pytest.approx(peer.predict_proba([[1.5, 50], [7.5, 25]])[:, 1], abs=5e-4)


def test_own_loss(printed):
    assert numbers(printed) == [4, 0.25]  # Each group's mean is its own best fit.


def test_autodiff(printed):
    assert numbers(printed) == [3, 1.5]  # The errors cancel in pairs.


def test_tutorial(printed):
    page = page_of_project("tutorial", "tutorial-fit.md")
    assert printed in page
    free, bounded = map(numbers, printed.split("\n\n"))
    estimates, errors = np.reshape(free[:6], (3, 2)).T
    assert all(abs(estimates - [5000, 2e-6, -30]) < 3 * errors)
    assert all(errors < 1e-2 * abs(estimates))
    assert bounded[2] == 0


def test_verification(printed):
    problem, method, mistake = printed.split("\n\n")
    assert "FAILED" not in problem + method
    assert "ok      gradient" in problem
    assert "ok      bias orders" in method
    assert mistake.split("\n", 1)[1] in (ROOT / "docs/verify.md").read_text()
