"""Hard fits: the right answer, or a plain refusal."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import report, run

FITS = Path(__file__).parent.parent / "reference" / "fits"
CASES = json.loads((FITS / "expected.json").read_text())


def write(header, *columns, formats="%.17g"):
    np.savetxt("data.csv", np.column_stack(columns), formats, ",", header=header, comments="")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_answers_from_80_digits(case):
    found = report("fit", FITS / case["file"], *case["options"])
    assert found["stop"] == "converged"
    assert found["objective"] == pytest.approx(case["objective"], rel=1e-6)
    assert found["coefficients"] == pytest.approx(case["coefficients"], rel=1e-5)
    assert 0 <= found["objective_gap"] <= 1e-8 * found["objective"]


@pytest.mark.parametrize("seed", range(8))
def test_a_clock_in_milliseconds_converges(seed):
    random = np.random.default_rng(seed)
    clock, other = random.integers(10**8, size=60), random.normal(size=60).round(3)
    score = clock / 3e7 + other + random.logistic(size=60)
    for name, start in (("near.svm", 0), ("far.svm", 17 * 10**11)):
        rows = zip(score > np.median(score), start + clock, other, strict=True)
        Path(name).write_text("".join(f"{int(z)} 1:{t} 2:{y}\n" for z, t, y in rows))
    near, far = report("fit", "near.svm"), report("fit", "far.svm")
    assert far["stop"] == "converged"
    assert far["objective"] == pytest.approx(near["objective"], rel=1e-9)


@pytest.mark.parametrize("scale", ["standard", "none"])
@pytest.mark.parametrize("degree", [6, 7, 9])
def test_columns_beyond_double_precision_are_named(degree, scale):
    noise = np.random.default_rng(0).normal(size=40)
    lines = [
        ",".join([*(str((1981 + i) ** k) for k in range(1, degree + 1)), f"{z:.3f}"])
        for i, z in enumerate(noise)
    ]
    Path("data.csv").write_text("".join(f"t{k}," for k in range(1, degree + 1)) + "y\n" + "\n".join(lines))
    fit = ("fit", "data.csv", "--loss", "squared", "--l2", 0, "--scale", scale)
    done = run(*fit, "--json", "--output", "model.json", status=1)
    assert json.loads(done.stdout)["stop"] == "stalled"
    assert "nearly dependent: 't1', 't2', 't3', 't4', 't5'" in done.stderr
    run(*fit, "--epochs", 1000, "--output", "model.json", status=1)
    assert not Path("model.json").exists()


@pytest.mark.parametrize("scale", ["standard", "none"])
@pytest.mark.parametrize("offset", [0, 1e3, 1e7])
def test_columns_that_are_dependent_in_decimals_fit(offset, scale):
    random = np.random.default_rng(0)
    a, b, noise = random.normal(size=(3, 200)).round(3)
    z = (a - b + noise).round(3)
    write("a,b,total,y", offset + a, b, offset + a + b, z, formats="%.3f")
    found = report("fit", "data.csv", "--loss", "squared", "--l2", 0, "--scale", scale)
    squares = np.linalg.lstsq(np.column_stack([a, b, np.ones(200)]), z)[1][0]
    assert found["objective"] == pytest.approx(squares / 400, rel=1e-8)


def test_quasi_separation_is_named():
    rows = "1,red,no\n2,red,yes\n3,red,no\n4,red,yes\n2,blue,yes\n3,blue,yes\n"
    Path("data.csv").write_text("size,colour,sold\n" + rows)
    warning = run("fit", "data.csv", "--l2", 0).stderr
    assert "quasi-separation by 'colour=blue', 'colour=red'" in warning
    assert "give --l2 a positive value" in warning
    assert "warning" not in run("fit", "data.csv").stderr

    write("dose,y", [0, 0, 0, 0, 7], [0, 1, 0, 1, 1])  # Standardising moves its zero.
    assert "quasi-separation by 'dose'" in run("fit", "data.csv", "--l2", 0).stderr


def test_a_minimiser_at_zero_converges():
    rows = "w,a,y\n1,5,no\n1,5,yes\n2,5,yes\n3,5,yes\n"
    found = report("fit", "-", "--weights", "w", "--class-weights", "balanced", input=rows)
    assert found["coefficients"] == pytest.approx([0, 0], abs=1e-14)
