"""Files that people really have."""

import bz2
import csv
import gzip
import json
import lzma
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import report, run
from sklearn.linear_model import LogisticRegression

FILES = Path(__file__).parent.parent / "reference" / "files"
CLEAN = (FILES / "clean.csv").read_bytes()


@pytest.mark.parametrize(
    "case", json.loads((FILES / "expected.json").read_text()), ids=lambda case: case["file"]
)
def test_each_case_matches_its_twin_or_is_refused(case):
    words = ("fit", FILES / case["file"], *case["options"])
    if "refusal_names" in case:
        assert case["refusal_names"] in run(*words, status=1).stderr.replace(case["file"], "")
        return
    twin = report("fit", FILES / case["same_coefficients_as"], *case["its_options"])
    assert report(*words)["coefficients"] == pytest.approx(twin["coefficients"], abs=1e-7)


class zstd:
    @staticmethod
    def compress(data, *options, program="zstd"):
        return subprocess.run([program, "-c", *options], input=data, capture_output=True, check=True).stdout


@pytest.mark.parametrize("packer", [gzip, bz2, lzma, zstd])
def test_compressed_files_are_read_whole_or_not_at_all(packer):
    rows = np.random.default_rng(0).normal(size=(40_000, 2))  # Several chunks, even when packed.
    text = CLEAN + "".join(f"{a},{b},{int(a > b / 2 + 1e3 * (a % 1e-3))}\n" for a, b in rows).encode()
    Path("plain").write_bytes(text)
    packed = packer.compress(text[:1000]) + packer.compress(text[1000:])
    Path("packed").write_bytes(packed)
    with open("packed") as stream:
        assert report("fit", "-", stdin=stream)["coefficients"] == report("fit", "plain")["coefficients"]
    small = packer.compress(CLEAN)
    for broken in (packed[:-9], small[:-6] + bytes([small[-6] ^ 1]) + small[-5:], small + b"more"):
        Path("packed").write_bytes(broken)
        assert "the compressed data are" in run("fit", "packed", status=1).stderr


def test_large_windows_and_skipped_frames_are_read():
    # The fast match finder keeps the encoder's own memory small.
    wide = [{"id": lzma.FILTER_LZMA2, "preset": 0, "dict_size": 1 << 28}]
    for packed in (
        lzma.compress(CLEAN, filters=wide),
        zstd.compress(CLEAN, "--long=31"),
        zstd.compress(CLEAN, program="pzstd"),
    ):
        Path("packed").write_bytes(packed)
        assert report("fit", "packed") == report("fit", "-", input=CLEAN.decode())


def test_a_file_that_unpacks_without_end_is_refused():
    Path("trap.gz").write_bytes(gzip.compress(b"1," + b"0" * 2**20 + b",1\n") * 4096)
    assert "unpacks to over 250 times its size" in run("fit", "trap.gz", status=1).stderr


@pytest.mark.parametrize("kind", ["?", "i1", "u1", ">i2", "u4", "i8"])
def test_arrays_of_integers_with_labels_apart(kind):
    random = np.random.default_rng(1)
    features = random.integers(0 if kind[0] in "?u" else -3, 2, (60, 3)).astype(kind)
    labels = random.integers(2, size=60).astype(kind)
    np.save("X.npy", features)
    np.save("y.npy", labels)
    np.savetxt("twin.csv", np.column_stack([features, labels]), "%d", ",")
    Path("y.txt").write_text("sold\n" + "".join("yes\n" if z else "no\n" for z in labels))
    twin = report("fit", "twin.csv")["coefficients"]
    assert report("fit", "X.npy", "--labels", "y.txt")["coefficients"] == twin
    assert report("fit", "X.npy", "--labels", "y.npy", "--output", "model.json")["coefficients"] == twin
    assert report("predict", "model.json", "X.npy", "--labels", "y.npy") == report(
        "predict", "model.json", "twin.csv"
    )
    np.save("y.npy", labels[1:])
    assert (
        "there are 60 rows, but y.npy has 59 labels"
        in run("fit", "X.npy", "--labels", "y.npy", status=1).stderr
    )


def test_the_command_line_that_a_refusal_ends_with_works():
    rows = [[f"p{i}", f"Name {i}, Mr", "" if i % 4 == 0 else 20 + i, i % 3, i % 2] for i in range(40)]
    name = "it's $(data).csv"
    with open(name, "w") as file:
        csv.writer(file).writerows([["id", "name", "age", "class", "survived"], *rows])
    lines = run("fit", name, "--missing", "error", "--json", status=1).stderr.splitlines()
    assert [word in line for word, line in zip(("'id'", "'name'", "'age'"), lines, strict=False)] == [
        True
    ] * 3
    done = subprocess.run(lines[-1], shell=True, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["rows"] == 40
    assert shlex.split(lines[-1])[2] == name


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_categories_survive_any_way_of_saving(quoting, separator, encoding):
    kinds = ["a;b", "c, d", 'e "f"', "g|h", "café", "it's", "k #l", "m\nn", "12:30"]
    rows = [[kinds[i % 9], i % 5 + 0.25, kinds[i % 2 * 6]] for i in range(45)]
    with open("data.csv", "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator, quoting=quoting).writerows([["kind", "a", "y"], *rows])
    run("fit", "data.csv", "--output", "model.json")
    model = json.loads(Path("model.json").read_text())
    assert model["columns"][0]["categories"] == sorted(kinds)
    assert model["columns"][1]["center"] == pytest.approx(2.25)
    assert model["classes"] == [["a;b"], ["k #l"]]


def test_many_categories_give_the_coefficients_of_scikit_learn():
    random = np.random.default_rng(2)
    kinds, a = np.arange(2000) % 400, random.normal(size=2000)
    labels = a + np.sin(kinds) + random.logistic(size=2000) > 0
    Path("data.csv").write_text(
        "a,c,y\n" + "".join(f"{u},w{k:03},{z:d}\n" for u, k, z in zip(a, kinds, labels, strict=True))
    )
    features = np.column_stack([(a - a.mean()) / a.std(), np.eye(400)[kinds]])
    peer = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(features, labels)
    found = report("fit", "data.csv", "--output", "model.json")
    assert found["coefficients"] == pytest.approx([*peer.coef_[0], *peer.intercept_], abs=1e-6)
    assert report("predict", "model.json", "data.csv")["accuracy"] == peer.score(features, labels)


def test_a_far_index_costs_nothing_and_keeps_its_place():
    text = "1 1:1 FAR:2\n0 2:1\n1 2:-1 FAR:1\n0 1:0.5\n"
    Path("near.svm").write_text(text.replace("FAR", "3"))
    Path("far.svm").write_text(text.replace("FAR", "100000"))
    near = report("fit", "near.svm", "--output", "near.json")["coefficients"]
    far = report("fit", "far.svm", "--output", "far.json")["coefficients"]
    assert far == [*near[:2], *[0] * 99_997, *near[2:]]
    assert Path("far.json").stat().st_size < 1000
    assert report("predict", "far.json", "far.svm") == report("predict", "near.json", "near.svm")
    assert set(report("fit", "far.svm", "--lower", 0.5)["coefficients"][2:-2]) == {0.5}
    steps = ("fit", "far.svm", "--step", 0.1, "--checkpoint", "run.json")
    run(*steps, "--epochs", 4)
    assert (
        report(*steps, "--epochs", 8, "--resume")["coefficients"]
        == report(*steps, "--epochs", 8)["coefficients"]
    )
