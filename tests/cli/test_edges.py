"""Documented limits, warnings and unusual places to read and write."""

import io
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import command, report, run


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


SMALL = npy(np.array([[1.0, 0], [2, 1]]))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (SMALL[:6] + b"\x09" + SMALL[7:], (), "version 9 of the .npy format is unknown"),
        (SMALL.replace(b"False", b"Maybe"), (), "neither True nor False"),
        (npy(np.zeros((70_000, 2)))[:-8], (), "more than the file holds"),
        (b"\xff\xfea\x00\x00\xdc,\x00y\x00", (), "not valid in the encoding that it starts in"),
        (b"Age,AGE,y\n1,2,0\n3,4,1\n", ("--drop", "age"), "'age' could mean 'Age' or 'AGE'"),
        (b"a,y\n1,0\n3,1\n", ("--drop", "a"), "no column besides the label"),
        (b"1 1:1 2:2 3:3\n0 1:1 two\n", (), "'two' is not index:value"),
        (b"1 1:1\n2:1\n0 1:2\n", (), "line 2, column 1: the value is missing"),
        (b"1 1:1\nNA 2:1\n0 1:2\n", (), "line 2, column 1: the value is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(content, options, message):
    Path("data").write_bytes(content)
    assert message in run("fit", "data", *options, status=1).stderr


def test_libsvm_labels_may_be_words_or_absent():
    Path("data.svm").write_text("spam 1:1\nham 2:1\n")
    assert report("fit", "data.svm", "--output", "model.json")["classes"] == ["ham", "spam"]
    found = report("predict", "model.json", "-", input="2:1\n1:1\n")
    assert (found["predictions"], "accuracy" in found) == (["ham", "spam"], False)


def test_a_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe")
    with subprocess.Popen(command("fit", "--output", "pipe"), stdout=subprocess.DEVNULL) as running:
        assert json.loads(Path("pipe").read_text())["format"] == "symsplit-model"
    assert running.returncode == 0
    assert Path("pipe").is_fifo()


def test_a_folder_is_refused_before_the_run():
    assert "it is a folder" in run("fit", "--output", ".", status=1).stderr


def test_separable_classes_get_a_warning():
    done = run("fit", "-", "--l2", 0, input="a,b,y\n0,2,1\n2,0,1\n1,0,0\n0,1,0\n")
    assert "the classes are separable" in done.stderr
    assert "quasi-separation" not in done.stderr


def test_a_step_that_raises_the_objective_gets_a_warning():
    plain = ("--loss", "squared", "--scale", "none", "--intercept", "none", "--l2", 0, "--method", "sgd")
    done = run("fit", "-", *plain, "--step", 2.1, "--batches", 1, "--epochs", 2, input="a,y\n1,2\n1,4\n")
    assert "the step is too large" in done.stderr  # Each step multiplies the error by -1.1.


def test_a_plot_of_nothing_is_refused():
    words = ("bias", "--steps", 1000, "--methods", "sgd", "--realizations", 1, "--epochs", 4)
    assert "nothing to plot" in run(*words, "--plot", "a.svg", status=1).stderr
