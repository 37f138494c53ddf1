"""Frozen: the flags, JSON keys and files that release 604227e added. See README.md."""

import json
import math
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

SAMPLES = Path(__file__).parent / "samples" / "604227e"
ENDS = json.loads((SAMPLES / "ends.json").read_text())  # Where the release's unbroken runs ended.
PLAIN = "--loss squared --scale none --l2 0"
MEAN = f"mean.csv {PLAIN} --intercept none"  # The gradient is x - 3.

# Each column has the deviation 2, so scaling does not round, and the data hash alike on any machine.
ROWS = np.loadtxt(SAMPLES / "rows.csv", delimiter=",", skiprows=1)
RAW, SOLD, COUNT = ROWS[:, :3], ROWS[:, 3], ROWS[:, 4]
SCALED = (RAW - RAW.mean(axis=0)) / 2
LOGISTIC = "rows.csv --label sold --drop count"
COUNTS = "rows.csv --drop sold"
PARTS = "a.csv b.csv --label sold --drop count"
INDICES = {"sparse.svm": (1, 500, 1024), "compact.svm": (1, 500, 70000)}
CODES = np.arange(520) % 260  # So many categories are stored sparsely.


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data()


def write_data():
    Path("mean.csv").write_text("a,y\n1,2\n1,4\n")
    shutil.copy(SAMPLES / "rows.csv", "rows.csv")
    header, *lines = Path("rows.csv").read_text().splitlines(keepends=True)
    Path("a.csv").write_text(header + "".join(lines[:6]))
    Path("b.csv").write_text(header + "".join(lines[6:]))
    for name, indices in INDICES.items():
        pairs = (" ".join(f"{j}:{u:g}" for j, u in zip(indices, row, strict=True) if u) for row in RAW)
        Path(name).write_text("".join(f"{z:g} {text}\n" for z, text in zip(SOLD, pairs, strict=True)))
    Path("codes.csv").write_text("code,y\n" + "".join(f"c{k:03},{k % 4}\n" for k in CODES))


def run(words, text=None, ranks=0):
    program = [os.environ["SYMSPLIT"]]
    if ranks:
        program = [*os.environ["MPIRUN"].split(), str(ranks), os.environ["SYMSPLIT_MPI"]]
    command = [*program, *words.split()]
    done = subprocess.run(command, input=text or "", capture_output=True, text=True, timeout=100, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def report(words, text=None, ranks=0):
    return json.loads(run(words + " --json", text, ranks))


def close(expected, tolerance=1e-6):
    return pytest.approx(expected, abs=tolerance, rel=0)


def sigmoid(m):
    return 1 / (1 + np.exp(-m))


def softmax(m):
    return np.exp(m) / np.exp(m).sum(axis=1, keepdims=True)


SLOPES = {
    "logistic": lambda m: sigmoid(m) - SOLD[:, None],
    "hinge": lambda m: 2 * np.where(SOLD[:, None] == 1, np.minimum(m - 1, 0), np.maximum(m + 1, 0)),
    "softmax": lambda m: softmax(m) - np.eye(3)[COUNT.astype(int)],
    "poisson": lambda m: np.exp(m) - COUNT[:, None],
    "huber": lambda m: np.clip(m - COUNT[:, None], -0.5, 0.5),
}


def minimiser(loss="logistic", features=SCALED, l2=1 / 16, l1=0, lower=-np.inf, upper=np.inf):
    """By proximal gradient descent, with a free intercept."""
    y = np.c_[features, np.ones(16)]
    h = 8 / np.linalg.norm(y, 2) ** 2
    x = np.zeros((4, 3 if loss == "softmax" else 1))
    for _ in range(100_000):
        last, x = x, x - h * y.T @ SLOPES[loss](y @ x) / 16
        x[:3] = np.clip((x[:3] - np.clip(x[:3], -h * l1, h * l1)) / (1 + h * l2), lower, upper)
        if abs(x - last).max() < 1e-12:
            return x.T.ravel()
    raise AssertionError("the reference did not converge")


def resumed(sample, words, ranks=0):
    """The report, and the coefficients of the columns that occur."""
    shutil.copy(SAMPLES / sample, "c.json")
    found = report(f"fit {words} --resume c.json", ranks=ranks)
    x = np.ravel(found["coefficients"])
    if indices := INDICES.get(words.split()[0]):
        used = [*(j - 1 for j in indices), -1]
        assert len(x) == indices[-1] + 1 and not np.delete(x, used).any()
        x = x[used]
    return found, x


def expect_minimiser(name, words, stages, expected, ranks=0):
    for stage in stages.split():
        found, x = resumed(f"fit-{name}-{stage}.json", words, ranks)
        assert found["stop"] == "converged", stage
        assert x == close(expected), stage


def expect_path(name, words, ranks=0):
    found, x = resumed(f"run-{name}.json", f"{words} {STEPS} --epochs 60", ranks)
    assert (found["stop"], found["epochs"]) == ("completed", 60)
    assert x == close(ENDS[name], 1e-12)


# Each fit's words, the stages in which it wrote checkpoints, and its problem.
FITS = {
    "plain": (LOGISTIC, "fresh mid-round confirmed", {}),
    "unpenalised": (f"{LOGISTIC} --l2 0", "mid-round newton", {"l2": 0}),
    "batched": (f"{LOGISTIC} --batch-size 4 --ordering rr --seed 7", "minibatches", {}),
    "l1": (f"{LOGISTIC} --l1 1/64 --l2 0", "fresh proximal converged", {"l1": 1 / 64, "l2": 0}),
    "bounds": (
        f"{LOGISTIC} --scale none --lower 0 --upper 1/4 --l1 1/64",
        "proximal converged",
        {"features": RAW, "lower": 0, "upper": 1 / 4, "l1": 1 / 64},
    ),
    "hinge": (f"{LOGISTIC} --loss squared-hinge", "confirmed", {"loss": "hinge"}),
    "softmax": (f"{COUNTS} --loss softmax", "mid-round", {"loss": "softmax"}),
    "poisson": (f"{COUNTS} --loss poisson", "mid-round", {"loss": "poisson"}),
    "huber": (f"{COUNTS} --loss huber --huber-delta 1/2", "mid-round", {"loss": "huber"}),
    "compact": ("compact.svm", "mid-round", {"features": RAW}),
}
MPI_FITS = {
    "mpi": (PARTS, "mid-round", {}),
    "mpi-l1": (f"{PARTS} --l1 1/64 --l2 0", "proximal", {"l1": 1 / 64, "l2": 0}),
}

# Each run wrote its checkpoint after 30 epochs.
STEPS = "--step 1/32 --batch-size 5 --seed 7"
RUNS = {
    "plain": LOGISTIC,
    "average": f"{LOGISTIC} --method aoboa --friction 2 --ordering rr --burn-in 10 --ratio 0.99",
    "adam": f"{LOGISTIC} --method adam --ordering rm --delta 1/4",
    "adagrad": f"{COUNTS} --loss softmax --class-weights 0=2 --method adagrad --ordering shuffle-once",
    "weights": "rows.csv --label sold --weights count --scale none --intercept penalized --method euler",
    "l1": f"{LOGISTIC} --l1 1/16 --svrg --method nesterov",
    "bounds": f"{LOGISTIC} --scale none --lower 0 --upper 1/4 --method sgd",
    "sms4": f"{LOGISTIC} --method strang --ordering sms4 --burn-in 10",
    "triple-jump": f"{LOGISTIC} --method ubu --ordering triple-jump",
    "sparse": "sparse.svm --method lie-trotter",
    "compact": "compact.svm --ordering symmetric-incremental",
}
MPI_RUNS = {
    "mpi": f"{PARTS} --svrg",
    "local-rr": f"{PARTS} --ordering local-rr --l1 1/16",
    "local-sms": f"{PARTS} --ordering local-sms --burn-in 10",
}

# Each model's rows to predict, as text and as the values of its columns.
SHOP = ("colour,size\nred,14\nblue,9\n", [(14, "red"), (9, "blue")])
MODELS = {
    "1-logistic": SHOP,
    "1-softmax": SHOP,
    "1-poisson": SHOP,
    "1-huber": SHOP,
    "1-hinge": SHOP,
    "1-codes": ("code,y\nc259,3\nc001,1\n", [("c259",), ("c001",)]),
    "1-sparse": ("0 0:2 2:3\n0 1:4\n", [(2, 0, 3), (0, 4, 0)]),
    "2-dense": ("size;code\n1.200,5;3.10\n-;3.1\n", [(1200.5, "3.10"), (None, "3.1")]),
    "2-compact": ("0 1:2 9:5 70000:3\n0 500:4\n", [(2, 0, 3), (0, 4, 0)]),
}


def encoded(model, row):
    if "sparse" in model:
        return np.divide(row, model["sparse"]["scales"] or 1)
    features = []
    for rule, value in zip(model["columns"], row, strict=True):
        if rule["categories"] and model["categories"] == "one-hot":
            features += [value == category for category in rule["categories"]]
        elif rule["categories"]:
            features.append((rule["categories"].index(value) - rule["center"]) / rule["scale"])
        else:
            features.append(((rule["fill"] if value is None else value) - rule["center"]) / rule["scale"])
    return features


class TestCommand:
    def test_the_automatic_fits_keys(self):
        found = report("fit - --loss squared --l2 0", "u,y\n1,3\n5,11\n")
        assert [*found["coefficients"], *found["original_coefficients"]] == close([4, 7, 2, 1])
        assert found["objective_gap"] == close(0)
        assert found["passes"] > 0 and isinstance(found["metric"], str)
        assert not {"l1", "lower", "upper"} & set(found)

    @pytest.mark.parametrize("solver", ["", "--step 1/2 --method sgd --batches 1"])
    @pytest.mark.parametrize(
        ("key", "value", "x", "objective"), [("l1", 1, 2, 3), ("lower", 5, 5, 2.5), ("upper", 2, 2, 1)]
    )
    def test_penalties(self, solver, key, value, x, objective):
        found = report(f"fit {MEAN} {solver} --{key} {value}")
        assert found[key] == value
        assert [*found["coefficients"], found["objective"], found["gradient_norm"]] == close(
            [x, objective, 0]
        )

    @pytest.mark.parametrize(
        ("loss", "labels", "x", "prediction"),
        [
            ("poisson", (2, 4), math.log(3), 3),
            ("huber --huber-delta 2", (0, 0, 9), 1, 1),
            ("squared-hinge", (0, 1, 1, 1), 0.5, None),
        ],
    )
    def test_losses(self, loss, labels, x, prediction):
        text = "u,y\n" + "".join(f"1,{z}\n" for z in labels)
        found = report(f"fit - --loss {loss} --l2 0 --scale none --intercept none --output m.json", text)
        assert found["coefficients"] == close([x])
        made = report("predict m.json -", text)
        if prediction is None:
            assert (made["accuracy"], made["loss"]) == close((0.75, 0.75)) and "probabilities" not in made
        else:
            assert made["predictions"] == close([prediction] * len(labels))

    def test_labels_missing_values_and_standard_output(self):
        Path("u.csv").write_text("u\n1\n-999\n3\n")
        Path("y.csv").write_text("y\n3\n5\n7\n")
        data = "u.csv --labels y.csv --missing-values=-999,none --missing mean"
        Path("m.json").write_text(run(f"fit {data} {PLAIN} --output -"))
        model = json.loads(Path("m.json").read_text())
        assert model["coefficients"] == close([2, 1]) and sorted(model["missing_values"]) == ["-999", "none"]
        assert report(f"predict m.json {data}")["rmse"] == close(0)
        header, *values = run(f"predict m.json {data} --output -").split()
        assert header == "prediction" and [float(value) for value in values] == close([3, 5, 7])

    @pytest.mark.parametrize("study", ["bias --steps 0.5", "progress"])
    def test_the_studies_take_the_new_data_options(self, study):
        Path("u.csv").write_text("u\n1\n-\n1\n")
        Path("y.csv").write_text("y\n0\n0\n9\n")
        data = "u.csv --labels y.csv --missing-values=- --missing mean --scale none --intercept none"
        plan = "--methods sgd --orderings sms4 --batches 1 --realizations 2 --epochs 10"
        found = report(f"{study} {data} --loss huber --huber-delta 2 --l2 1/3 {plan}")
        assert found["minimizer"] == close([2 / 3])  # (2x - 2)/3 + x/3 = 0

    @pytest.mark.parametrize(
        ("ordering", "outer", "stages"),
        [("sms4", 5 / (4 - 4 ** (1 / 3)), 5), ("triple-jump", 3 / (2 - 2 ** (1 / 3)), 3)],
    )
    def test_step_factors(self, ordering, outer, stages):
        found = report(f"fit {MEAN} --step 0.1 --method sgd --batches 1 --epochs 1 --ordering {ordering}")
        assert (found["ordering"], found["epochs"]) == (ordering, 2 * stages)
        left = (1 - 0.1 * outer) ** (stages - 1) * (1 - 0.1 * (stages - (stages - 1) * outer))
        assert found["coefficients"] == close([3 - 3 * left**2], 1e-13)
        exact = report(f"exact --targets 1,2,4 --methods strang --orderings {ordering} --steps 0.002,0.004")
        assert exact["slopes"][0]["ordering"] == ordering and exact["slopes"][0]["slope"] > 3.9

    def test_fourth_order(self):
        plan = "--methods sgd --orderings rr --batches 1 --realizations 2 --steps 0.1,0.2 --epochs 10"
        found = report(f"bias {MEAN} {plan} --fourth-order")
        lines = [(line["method"], line["ordering"]) for line in found["slopes"]]
        assert lines == [("sgd", "rr"), ("strang", "sms4")]
        assert [cell["rmse"] for cell in found["cells"]] == close([0] * 4)  # A full batch has no bias.

    def test_the_files_keys(self):
        text = "size;code;y\n1.200,5;3.1;1\n900;3.10;2\n800;3.1;4\n"
        options = "--loss huber --huber-delta 2 --categorical code --decimal comma --checkpoint c.json"
        model = json.loads(run(f"fit - {options} --output -", text))
        assert [model[key] for key in ("huber_delta", "decimal", "literal_codes")] == [2, ",", True]
        assert {"declared", "finer_probes"} <= set(json.loads(Path("c.json").read_text()))
        model = json.loads(run("fit - --loss squared --output -", "1:3 2:5\n0:4 70000:6\n"))
        assert (model["sparse"]["kept"], model["weighted_labels"]) == ([1, 69999], True)

    @pytest.mark.parametrize("name", MODELS)
    def test_models_predict(self, name):
        shutil.copy(SAMPLES / f"model-{name}.json", "m.json")
        model = json.loads(Path("m.json").read_text())
        text, rows = MODELS[name]
        y = np.array([[*encoded(model, row), 1] for row in rows])
        m = y @ np.reshape(model["coefficients"], (-1, y.shape[1])).T
        found = report("predict m.json -" + (" --missing mean" if name == "2-dense" else ""), text)
        if not model["classes"]:
            assert found["predictions"] == close(
                np.exp(m[:, 0]) if model["loss"] == "poisson" else m[:, 0], 1e-12
            )
            return
        p = softmax(m if model["loss"] == "softmax" else np.c_[0 * m, m])
        assert found["predictions"] == [model["classes"][k][0] for k in p.argmax(axis=1)]
        if model["loss"] != "squared-hinge":
            assert np.array(found["probabilities"]) == close(p, 1e-12)

    @pytest.mark.parametrize("name", FITS)
    def test_fits_resume_to_the_same_minimiser(self, name):
        words, stages, problem = FITS[name]
        expect_minimiser(name, words, stages, minimiser(**problem))

    def test_a_fit_of_many_categories_resumes_to_the_same_minimiser(self):
        """Each category has two rows and Nλ is 1, so it gets 2/3 of its distance from the mean."""
        expected = [*(2 / 3 * (CODES[:260] % 4 - 1.5)), 1.5]
        expect_minimiser("codes", "codes.csv --loss squared", "confirmed", expected)

    @pytest.mark.parametrize("name", RUNS)
    def test_runs_resume_along_the_same_path(self, name):
        expect_path(name, RUNS[name])

    def test_checkpoints_of_two_ranks_resume_in_one_process(self):
        expect_minimiser("mpi", LOGISTIC, "mid-round", minimiser())
        expect_path("mpi", f"{LOGISTIC} --svrg")


class TestMpi:
    def test_version_and_flags(self):
        assert run("--version", ranks=1).startswith("symsplit ")
        flags = """help json seed threads step ordering batches batch-size epochs tol output checkpoint
            checkpoint-every resume method friction svrg ratio delta average burn-in extrapolate label labels
            missing missing-values format separator decimal header no-header skip index-base drop categorical
            positive weights class-weights loss huber-delta l2 intercept scale categories paper
            l1 lower upper"""
        listed = run("fit --help", ranks=1).replace(",", " ").split()
        assert {f"--{flag}" for flag in flags.split()} <= set(listed)

    def test_a_fit_and_its_keys(self):
        options = "--l1 1/64 --lower 0 --upper 1/4 --scale none --tol 1e-9 --threads 1 --output m.json"
        found = report(f"fit {PARTS} {options}", ranks=2)
        keys = """rows l2 l1 lower upper method ordering svrg step friction batch_size epochs stop objective
            gradient_norm relative_gradient classes coefficients original_coefficients passes metric
            preconditioner retries objective_gap"""
        assert set(keys.split()) <= set(found)
        expected = minimiser(**FITS["bounds"][2])
        assert found["coefficients"] == close(expected)
        assert json.loads(Path("m.json").read_text())["coefficients"] == close(expected)

    def test_a_given_step_on_a_shared_file(self):
        steps = "--step 1/2 --method sgd --batches 1 --ordering local-sms --epochs 4 --average"
        found = report(f"fit {MEAN} {steps} --checkpoint c.json --checkpoint-every 0", ranks=2)
        assert (found["rows"], found["ordering"], found["estimator"]) == (2, "local-sms", "average")
        assert found["coefficients"] == close([3 - 9 / 32], 1e-14)
        assert json.loads(Path("c.json").read_text())["epochs"] == 4

    @pytest.mark.parametrize("name", MPI_FITS)
    def test_fits_resume_to_the_same_minimiser(self, name):
        words, stages, problem = MPI_FITS[name]
        expect_minimiser(name, words, stages, minimiser(**problem), ranks=2)

    @pytest.mark.parametrize("name", MPI_RUNS)
    def test_runs_resume_along_the_same_path(self, name):
        expect_path(name, MPI_RUNS[name], ranks=2)
