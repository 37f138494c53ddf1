"""Models, predictions and checkpoints."""

import csv
import io
import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import command, report, run

SHOP = "size,colour,sold\n1,red,no\n2,blue,no\n3,red,yes\n4,blue,no\n5,red,yes\n6,blue,yes\n"


def test_predict_applies_the_scaling_and_categories_by_name():
    Path("train.csv").write_text(SHOP)
    done = run("fit", "train.csv", "--output", "model.json", "--json")
    assert "commas, with a header; 6 rows" in done.stderr
    assert "label 'sold': no (3 rows), yes (3 rows)" in done.stderr
    size, blue, red, intercept = json.loads(done.stdout)["coefficients"]
    margins = size * (np.array([9, 0]) - 3.5) / np.arange(1, 7).std() + [red, blue] + intercept
    p = 1 / (1 + np.exp(-margins))

    found = report("predict", "model.json", "-", input="Sold;Colour;Size\nYES;red;9\nyes;blue;0\n")
    assert (found["predictions"], found["accuracy"]) == (["yes", "no"], 0.5)
    assert np.array(found["probabilities"]) == pytest.approx(np.c_[1 - p, p])
    assert found["loss"] == pytest.approx(-np.log(p).mean())
    assert "accuracy" not in report("predict", "model.json", "-", input="colour,size\nred,9\n")
    gaps = report("predict", "model.json", "-", "--missing", "drop", input="colour,size\nred,\nred,9\n")
    assert gaps["predictions"] == [None, "yes"]


def test_a_file_without_names_is_matched_by_position():
    Path("train.csv").write_text(SHOP)
    run("fit", "train.csv", "--output", "model.json")
    done = run("predict", "model.json", "-", "--json", "--no-header", input="9,red\n0,blue\n")
    assert "matched the columns by position" in done.stderr
    assert json.loads(done.stdout)["predictions"] == ["yes", "no"]


def test_the_predictions_file_keeps_a_row_for_each_of_the_input():
    Path("train.csv").write_text(SHOP)
    run("fit", "train.csv", "--output", "model.json")
    run(
        "predict",
        "model.json",
        "-",
        "--missing",
        "drop",
        "--output",
        "out.csv",
        input="colour,size\nred,?\nred,9\n",
    )
    header, dropped, kept = Path("out.csv").read_text().splitlines()
    assert (header, dropped, kept[:4]) == ("prediction,p(no),p(yes)", "NA,NA,NA", "yes,")


def test_user_text_stays_text():
    labels = ["=1+1", '@a"b', "-x,\\"]
    with Path("train.csv").open("w", newline="") as file:
        csv.writer(file).writerows([['"; rm', "y"]] + [[i // 3, labels[i // 3]] for i in range(9)])
    run("fit", "train.csv", "--l2", 1e-3, "--output", "model.json")
    assert report("predict", "model.json", "train.csv", "--output", "out.csv")["predictions"][::3] == labels
    with Path("out.csv").open(newline="") as file:
        assert [row[0] for row in csv.reader(file)][1::3] == ["'" + label for label in labels]


def test_an_output_never_replaces_the_input():
    Path("train.csv").write_text(SHOP)
    run("fit", "train.csv", "--output", "./train.csv", status=2)
    assert Path("train.csv").read_text() == SHOP


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("kind", ["<f4", "<f8", ">f8"])
def test_numpy_files_come_through_a_pipe(kind, order):
    array = np.array([[1, 0.5, 0], [2, -1, 1], [3, 4, 0], [5, 0.25, 1]], dtype=kind, order=order)
    np.savetxt("twin.txt", array)
    stream = io.BytesIO()
    np.save(stream, array)
    piped = subprocess.run(
        command("fit", "-", "--json"), input=stream.getvalue(), capture_output=True, check=True
    )
    assert json.loads(piped.stdout) == report("fit", "twin.txt")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_bits(stop):
    fit = (
        "fit",
        "--step",
        0.01,
        "--svrg",
        "--burn-in",
        2,
        "--checkpoint-every",
        0,
        "--checkpoint",
        "run.json",
    )
    with subprocess.Popen(command(*fit, "--epochs", 10**9), stdout=subprocess.DEVNULL) as running:
        while not Path("run.json").exists() and running.poll() is None:
            time.sleep(0.01)
        running.send_signal(stop)
    assert running.returncode == (-stop if stop == signal.SIGKILL else 1)
    epochs = json.loads(Path("run.json").read_text())["epochs"] + 10
    assert report(*fit, "--epochs", epochs, "--resume") == report(*fit, "--epochs", epochs)


def test_a_checkpoint_is_tied_to_its_data_and_settings():
    Path("train.csv").write_text(SHOP)
    run("fit", "train.csv", "--epochs", 2, "--checkpoint", "run.json")
    resume = ("fit", "train.csv", "--resume", "run.json")
    assert report(*resume) == report("fit", "train.csv")
    assert "its seed is '0', not '1'" in run(*resume, "--seed", 1, status=1).stderr
    assert "other data or settings" in run(*resume, "--l2", 0.2, status=1).stderr
    Path("train.csv").write_text(SHOP.replace("6,", "6.001,"))
    assert "other data or settings" in run(*resume, status=1).stderr


def test_several_files_are_fitted_as_one():
    Path("a.csv").write_text("u,v,y\n1,0,3\n2,0,5\n")
    Path("b.csv").write_text("y,v,u\n8,1,2\n10,1,3\n")  # y = 2u + 3v + 1
    Path("c.csv").write_text("")
    words = ("fit", "a.csv", "--loss", "squared", "b.csv", "c.csv", "--l2", 0)
    assert report(*words, "--output", "model.json")["original_coefficients"] == pytest.approx([2, 3, 1])
    assert report("predict", "model.json", "-", input="5,1\n")["predictions"] == pytest.approx([14])
    assert "c.csv: skipped the file" in run(*words).stderr
    assert "standard input" in run("fit", "a.csv", "-", status=2).stderr
    assert "are one file" in run(*words, "--output", "b.csv", status=2).stderr
